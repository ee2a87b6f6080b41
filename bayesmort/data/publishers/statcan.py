"""Statistics Canada's tables, in every layout and both languages."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort._core.frames import TEXT
from bayesmort._core.text import fold, words
from bayesmort.data.formats.grids import unique_names
from bayesmort.data.publishers import statcan_displayed
from bayesmort.data.table import Table
from bayesmort.errors import InputError, count, shortlist, where_option
from bayesmort.strata.ages import age_name, age_range
from bayesmort.strata.dimensions import usual_name
from bayesmort.strata.labels import sex_of
from bayesmort.strata.places import short_region

DATE = ("REF_DATE", "PÉRIODE DE RÉFÉRENCE")
VALUE = ("VALUE", "VALEUR")
_BOOKKEEPING = (
    r"dguid|uom(?: id)?|scalar (?:factor|id)|vector|coordinate|status|symbole?|terminated|"
    r"decimale?s|.*unite de mesure|.* scalaire|vecteur|coordonnees?|statut|termine|unnamed \d+|"
    r"column \d+"
)
_SCALES = {
    "tens|dizaines": 1,
    "hundreds|centaines": 2,
    "thousands|milliers": 3,
    "millions": 6,
    "billions|milliards": 9,
}
_SEX_LABELS = {"total": "Both sexes", "female": "Females", "male": "Males"}

_NOT_COUNTS = (
    r"\b(?:rates?|taux|percent\w*|pourcent\w*|expected|attendus?|excess|surmortalite|"
    r"lower|upper|inferieure?|superieure?|rank|rang)\b"
)


def is_statcan(table: Table) -> bool:
    """Tell whether a table has one of Statistics Canada's layouts."""
    return bool(table.find(*DATE) and table.find(*VALUE)) or statcan_displayed.is_displayed(table)


def deaths(table: Table) -> tuple[Table, Table]:
    """Return `date`, the dimensions and `deaths`, once with full labels and once with short."""
    unit = table.find("UOM", "UNITÉ DE MESURE")
    if unit:
        codes, units = table.coded(unit)
        counted = [bool(re.match(r"number|nombre|person|death|deces|$", fold(it))) for it in units]
        if not any(counted):
            raise InputError(
                f"{table.name} is measured in {shortlist(units)}, not in deaths. "
                "Weekly deaths are in table 13-10-0768."
            )
        if not all(counted):
            others = [name for name, is_count in zip(units, counted, strict=True) if not is_count]
            table.tell(
                "other-units-left-out", f"rows measured in {shortlist(others)} were left out."
            )
            table = table.take(np.array(counted)[codes])
    written = {
        "date": table.find(*DATE) or "reference period",
        "deaths": table.find(*VALUE) or "the figures",
    }
    # The account begins once the figures have their scale. Rows of other units hold no deaths.
    loaded = _unfolded(table, counts=True)
    table, loaded = (_with_deaths(it) for it in (_shortened(loaded), loaded))
    return loaded, replace(table, written=written)


def _with_deaths(table: Table) -> Table:
    return replace(table, cells=table.cells.rename(columns={"value": "deaths"}))


def counted_measure(table: Table, column: str) -> str:
    """Return the one characteristic that counts deaths, or ask which is meant."""
    measures = table.coded(column)[1]
    named = [measure for measure in measures if measure] or measures
    counts = [measure for measure in named if not re.search(_NOT_COUNTS, fold(measure))]
    if not counts:
        raise InputError(
            f"{table.name} holds {shortlist(measures)}, not counts of deaths. "
            "Weekly deaths are in table 13-10-0768."
        )
    if len(counts) > 1:
        raise InputError(
            f"{table.name} holds several measures: {shortlist(counts, 8, '; ')}. "
            f"Choose one, as in {where_option(column, counts[0])}."
        )
    if len(named) > 1:
        cause = f"of {count(len(named), 'characteristic')}, {counts[0]!r} was read."
        table.tell("measure-chosen", cause)
    return counts[0]


def declares_adjustment(about: str) -> bool:
    """Tell whether a table's notes say that its counts are already adjusted for delay.

    Examples
    --------
    >>> declares_adjustment("Counts have not been adjusted for reporting delays.")
    False
    """
    cause = r"delay|retard|delai|incomplete (?:data|report)"
    claim = rf"\b(?:adjusted|ajuste\w*|corrige\w*) [^.]{{0,80}}(?:{cause})"
    denial = r"\b(?:not|never|pas|non)\b[^.,]{0,20}$"
    text = fold(about)
    return any(
        not re.search(denial, text[max(found.start() - 30, 0) : found.start()])
        for found in re.finditer(claim, text)
    )


def to_long(table: Table, counts: bool = False) -> Table:
    """Return the columns `date` (as written), the dimensions and `value` (as floats)."""
    return _shortened(_unfolded(table, counts))


def _unfolded(table: Table, counts: bool) -> Table:
    unfold = statcan_displayed.unfold if statcan_displayed.is_displayed(table) else _from_full
    return unfold(table, counts)


def _shortened(table: Table) -> Table:
    """Give the usual dimensions their short names and labels, and put them first."""
    columns = {"date": table.cells["date"]}
    for header in table.headers[1:-1]:
        name = usual_name(header)
        name = name if name in _SHORTEN and name not in columns else header
        columns[name] = _relabel(table, header, _SHORTEN.get(name, str))
    order = dict.fromkeys(["date", *(name for name in _SHORTEN if name in columns), *columns])
    cells = pd.DataFrame({name: columns[name] for name in order} | {"value": table.cells["value"]})
    return replace(table, cells=cells)


def short_age(label: str) -> str:
    """Write an age group as Statistics Canada does in English."""
    ages = age_range(label)
    if ages is None:
        return re.sub(r"(?i)^.ge (?:at time of death|au moment du décès), ", "", label)
    if re.search("under|moins", fold(label)) and not ages[0]:
        return f"under {count(ages[1], 'year')}"
    return age_name(ages)


def _short_sex(label: str) -> str:
    return _SEX_LABELS.get(sex_of(label) or "", label)


_SHORTEN: dict[str, Callable[[str], str]] = {
    "region": short_region,
    "age": short_age,
    "sex": _short_sex,
}


def _relabel(table: Table, header: str, shorten: Callable[[str], str]) -> pd.Series:
    codes, written = table.coded(header)
    short = [shorten(label) for label in written]
    # "Place of residence" and "place of occurrence" in one table must stay apart.
    if len(set(short)) < len({words(fold(label)) for label in written}):
        short = written
    return pd.Series(pd.array(short, TEXT).take(codes), table.cells.index)


def _from_full(table: Table, counts: bool = False) -> Table:
    date, value = (table.column(table.find(*names) or names[0]) for names in (DATE, VALUE))
    values = table.numbers(value, counts=counts)
    scale = table.find("SCALAR_FACTOR", "FACTEUR SCALAIRE")
    if scale:
        codes, names = table.coded(scale)
        values *= np.array([10.0 ** _power(name) for name in names])[codes]
    dimensions = [
        header
        for header in table.headers
        if header not in (date, value) and not re.fullmatch(_BOOKKEEPING, words(header.lower()))
    ]
    cells = table.cells[[date, *dimensions]].set_axis(unique_names(["date", *dimensions]), axis=1)
    return replace(table, cells=cells.assign(value=values))


def _power(factor: str) -> int:
    """Return the power of ten in a scalar factor such as "tens of thousands"."""
    return sum(power for name, power in _SCALES.items() if re.search(name, fold(factor)))
