"""Statistics Canada's tables, in every layout and both languages."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import grids, labels
from bayesmort.data.dates import is_date
from bayesmort.data.tables import Table, read_table
from bayesmort.data.text import fold, words
from bayesmort.errors import InputError

_DATE = ("REF_DATE", "PÉRIODE DE RÉFÉRENCE")
_VALUE = ("VALUE", "VALEUR")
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


def read_statcan(source: Any, **options: Any) -> pd.DataFrame:
    """Read any Statistics Canada table as `date`, its dimensions and `value`.

    `date` is the last day of the reference period, so 31 December for a year. The dimensions
    `region`, `age` and `sex` get short English labels, and the others keep their names.
    ``attrs["bayesmort"]`` holds `strata`, `sources`, `adjusted` and `notes`. The options are those
    of `read_table`.

    Examples
    --------
    >>> table = pd.DataFrame({"REF_DATE": ["2020"], "GEO": ["Québec"], "VALUE": ["7"]})
    >>> read_statcan(table)
            date  region  value
    0 2020-12-31  Quebec    7.0
    """
    table = read_table(source, **options)
    if not is_statcan(table):
        raise InputError(
            f"{table.name} is not a Statistics Canada table: it has neither REF_DATE and VALUE "
            "columns nor the titles of a table as displayed. Download it again as CSV."
        )
    table = to_long(table)
    frame = table.cells.assign(date=table.dates("date").astype("datetime64[us]"))
    frame = frame.reset_index(drop=True)
    frame.attrs["bayesmort"] = {
        "strata": table.headers[1:-1],
        "sources": [{"name": table.name, "sha256": table.sha256, "release": table.release}],
        "adjusted": declares_adjustment(table.about),
        "notes": table.notes,
    }
    return frame


def is_statcan(table: Table) -> bool:
    """Tell whether a table has one of Statistics Canada's layouts."""
    return bool(table.find(*_DATE) and table.find(*_VALUE)) or _is_displayed(table)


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


def to_long(table: Table) -> Table:
    """Return the columns `date` (as written), the dimensions and `value` (as floats)."""
    table = _from_displayed(table) if _is_displayed(table) else _from_full(table)
    columns = {"date": table.cells["date"]}
    for header in table.headers[1:-1]:
        name = next(
            (new for new, old in _DIMENSIONS.items() if re.fullmatch(old, words(header))), ""
        )
        name = name if name and name not in columns else header
        columns[name] = _relabel(table, header, _SHORTEN.get(name, str))
    return replace(table, cells=pd.DataFrame(columns | {"value": table.cells["value"]}))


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
    if len(set(short)) < len({fold(label) for label in written}):
        short = written
    return pd.Series(pd.array(short, "str").take(codes), table.cells.index)


def _from_full(table: Table) -> Table:
    date, value = (table.column(table.find(*names) or names[0]) for names in (_DATE, _VALUE))
    # Both languages write a decimal point, but a spreadsheet may have saved the file since.
    values = table.numbers(value)
    scale = table.find("SCALAR_FACTOR", "FACTEUR SCALAIRE")
    if scale:
        codes, names = table.coded(scale)
        values *= np.array([10.0 ** _power(name) for name in names])[codes]
    dimensions = [
        header
        for header in table.headers
        if header not in (date, value) and not re.fullmatch(_BOOKKEEPING, words(header.lower()))
    ]
    cells = table.cells[[date, *dimensions]].rename(columns={date: "date"})
    return replace(table, cells=cells.assign(value=values))


def _power(factor: str) -> int:
    """Return the power of ten in a scalar factor such as "tens of thousands"."""
    return sum(power for name, power in _SCALES.items() if re.search(name, fold(factor)))


def _is_displayed(table: Table) -> bool:
    return grids.is_displayed(table.cells.iloc[:12, :1].to_numpy(object).tolist())


def _is_period(cell: str) -> bool:
    return bool(re.fullmatch(r"(?:1[89]|2[01])\d\d", cell)) or is_date(cell)


def _unmarked(label: str, marks: set[str]) -> str:
    """Drop the numbers of footnotes that follow a label."""
    parts = label.split(" ")
    while len(parts) > 1 and parts[-1] in marks:
        parts.pop()
    return " ".join(parts)


def _from_displayed(table: Table) -> Table:
    """Unfold a table whose dimensions head its columns and rows, each label written once."""
    grid = table.cells.to_numpy(object)
    used = grid != ""
    top = int(used[:, 1:].any(axis=1).argmax())
    ends = np.flatnonzero(~used[top:, 1:].any(axis=1) & ~used[top:, 0])
    stop = top + int(ends[0]) if len(ends) else len(grid)
    marks = {cell for cell in grid[stop:, 0] if cell.isdigit()}
    block = grid[top:stop, : np.flatnonzero(used[top:stop].any(axis=0))[-1] + 1]
    # The row of units is the first with nothing in its first cell.
    units = next((row for row in range(1, len(block)) if not block[row, 0]), None)
    if units is None or not any(block[units]):
        raise InputError(
            f"{table.name} has the titles of a Statistics Canada table, but not its row of units. "
            'Download it again, or choose the layout "for database loading".'
        )
    stubs = int((block[units] != "").argmax())
    rows = [row for row in range(units + 1, len(block)) if any(block[row, stubs:])]
    width = block.shape[1] - stubs

    def spread(cells: Any) -> Any:
        names = pd.Series([_unmarked(cell, marks) or None for cell in cells], dtype=object)
        return names.ffill().fillna("").to_numpy()

    dimensions = {}
    for row in range(units):
        # The last heading row names the stubs instead of itself.
        name = block[row, stubs - 1] or block[row, 0] if row < units - 1 else ""
        dimensions[_unmarked(name, marks)] = np.tile(spread(block[row, stubs:]), len(rows))
    for stub in range(stubs):
        name = _unmarked(block[units - 1, stub], marks) or f"dimension {stub + 1}"
        dimensions[name] = np.repeat(
            spread(block[units + 1 :, stub])[np.array(rows) - units - 1], width
        )
    cells = pd.DataFrame(_name_dimensions(dimensions, table.name), dtype="str")
    cells["value"] = pd.array(block[rows, stubs:].ravel(), "str")
    cells.index = np.repeat(table.cells.index[top + np.array(rows)], width)
    french = bool(re.search(r"Tableau\s*:", table.about))
    long = replace(table, cells=cells)
    values = long.numbers("value", decimal="comma" if french else "point")
    scales = [re.search(r"x ?(1[0, ]+)", unit) for unit in spread(block[units, stubs:])]
    factors = [float(re.sub(r"\D", "", found[1])) if found else 1.0 for found in scales]
    stamp = re.search(r"(?:Release date|Date de diffusion)\s*:\s*(\d{4}-\d\d-\d\d)", table.about)
    cells = cells.assign(value=values * np.tile(factors, len(rows)))
    return replace(table, cells=cells, release=stamp[1] if stamp else table.release)


def _name_dimensions(dimensions: dict[str, Any], file: str) -> dict[str, Any]:
    """Put the reference period first as `date`, and name the heading that has no name."""
    periods = [name for name, cells in dimensions.items() if all(map(_is_period, set(cells)))]
    if not periods:
        raise InputError(
            f'{file} shows no reference period. Download it "for database loading" instead.'
        )
    named = {"date": dimensions.pop(periods[0])}
    for name, cells in dimensions.items():
        named[name or labels.dimension_of(list(set(cells))) or "Characteristics"] = cells
    return named
