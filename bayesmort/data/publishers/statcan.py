"""Statistics Canada's tables, in every layout and both languages."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.text import fold, words
from bayesmort.data.formats.grids import unique_names
from bayesmort.data.formats.tables import Table
from bayesmort.data.publishers import statcan_displayed
from bayesmort.strata import labels

DATE = ("REF_DATE", "PÉRIODE DE RÉFÉRENCE")
VALUE = ("VALUE", "VALEUR")
_BOOKKEEPING = (
    r"dguid|uom(?: id)?|scalar (?:factor|id)|vector|coordinate|status|symbole?|terminated|"
    r"decimale?s|.*unite de mesure|.* scalaire|vecteur|coordonnees?|statut|termine|unnamed \d+|"
    r"column \d+"
)
_DIMENSIONS = {
    "region": r"geo|geograph(?:y|ie)(?: .*)?",
    "age": r"age(?: group| at time of death| au moment du deces)?|groupes? d age",
    "sex": r"sexe?|gender|genre",
}
_SCALES = {
    "tens|dizaines": 1,
    "hundreds|centaines": 2,
    "thousands|milliers": 3,
    "millions": 6,
    "billions|milliards": 9,
}
_SEX_LABELS = {"total": "Both sexes", "female": "Females", "male": "Males"}


def is_statcan(table: Table) -> bool:
    """Tell whether a table has one of Statistics Canada's layouts."""
    return bool(table.find(*DATE) and table.find(*VALUE)) or statcan_displayed.is_displayed(table)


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


def to_long(table: Table, **parsing: Any) -> Table:
    """Return the columns `date` (as written), the dimensions and `value` (as floats).

    `parsing` goes to `Table.numbers`.
    """
    unfold = statcan_displayed.unfold if statcan_displayed.is_displayed(table) else _from_full
    table = unfold(table, **parsing)
    columns = {"date": table.cells["date"]}
    for header in table.headers[1:-1]:
        name = next(
            (new for new, old in _DIMENSIONS.items() if re.fullmatch(old, words(header))), ""
        )
        name = name if name and name not in columns else header
        columns[name] = _relabel(table, header, _SHORTEN.get(name, str))
    order = dict.fromkeys(["date", *(name for name in _DIMENSIONS if name in columns), *columns])
    cells = pd.DataFrame({name: columns[name] for name in order} | {"value": table.cells["value"]})
    return replace(table, cells=cells)


def short_region(label: str) -> str:
    """Drop the qualifier of a region, and give a province its English name."""
    name = re.sub(r"(?i), (?:place of|lieu d).*$", "", label)
    return (labels.place_of(name) if len(name) > 3 else None) or name


def short_age(label: str) -> str:
    """Write an age group as Statistics Canada does in English."""
    ages = labels.age_range(label)
    if ages is None:
        return re.sub(r"(?i)^.ge (?:at time of death|au moment du décès), ", "", label)
    lower, upper = ages
    if upper == np.inf:
        return f"{lower} years and over" if lower else "all ages"
    if re.search("under|moins", fold(label)) and not lower:
        return f"under {upper} year{'s' * (upper > 1)}"
    if upper == lower + 1:
        return f"{lower} year{'s' * (lower != 1)}"
    return f"{lower} to {upper - 1} years"


def _short_sex(label: str) -> str:
    return _SEX_LABELS.get(labels.sex_of(label) or "", label)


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
    return pd.Series(pd.array(short, "str").take(codes), table.cells.index)


def _from_full(table: Table, **parsing: Any) -> Table:
    date, value = (table.column(table.find(*names) or names[0]) for names in (DATE, VALUE))
    values = table.numbers(value, **parsing)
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
