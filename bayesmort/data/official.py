"""Published estimates of excess deaths: an agency's release, or any tidy table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import COLUMNS
from bayesmort._core.text import words
from bayesmort.data.apply.labels import clean_labels
from bayesmort.data.apply.timing import read_timing
from bayesmort.data.calendars import DAY
from bayesmort.data.cells import column_names
from bayesmort.data.detect.columns import date_column
from bayesmort.data.detect.contents import holds_dates, holds_labels, time_columns
from bayesmort.data.layout import Layout
from bayesmort.data.loading import read_table
from bayesmort.data.options import FILE_OPTIONS, read_options
from bayesmort.data.publishers import cdc, owid, statcan
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata.dimensions import dimension
from bayesmort.strata.selection import find_stratum

_QUANTITIES = {
    "excess": r"excess|surmortalite|excedentaires?",
    "expected": r"expected|baseline|attendus?|prevus?",
    "adjusted": r"adjusted|ajustes?|corriges?|acm",
}
_BOUNDS = {
    "_lower": r"lower|low|lo|lwr|lb|lcl|lci|inferieure?",
    "_upper": r"upper|high|higher|hi|upr|ub|ucl|uci|superieure?",
}
_NOT_DEATHS = (
    r"percent(?:age)?|pct|pourcentage|rates?|taux|ratio|per|100k|score|cumulative|cumul|cum|share|"
    r"sd|se|variance|gap|width"
)
_OWN_COLUMNS = r"released|low completeness|completeness|dispersion|reported"


@dataclass(frozen=True)
class Estimates:
    """Estimates from any source.

    Attributes
    ----------
    strata
        The labels of each series.
    values
        `date` and the three quantities with their limits, indexed by the series' position.
    level
        The level of the limits, if the source says.
    """

    name: str
    strata: pd.DataFrame
    values: pd.DataFrame
    level: float | None
    notes: Sequence[Mapping[str, Any]] = ()


def role_of(label: str) -> str | None:
    """Name the column of a fit that a header or a characteristic stands for.

    Examples
    --------
    >>> role_of("Upper 95%prediction interval of expected number of deaths")
    'expected_upper'
    >>> role_of("Percent excess") is None
    True
    """
    text = words(label)

    def has(pattern: str) -> bool:
        return bool(re.search(rf"\b(?:{pattern})\d*\b", text))

    if has(_NOT_DEATHS) or re.search(r"(?<![\d ]) *%", label):
        return None
    quantity = next((name for name, pattern in _QUANTITIES.items() if has(pattern)), None)
    bound = next((end for end, pattern in _BOUNDS.items() if has(pattern)), "")
    return quantity and quantity + bound


def read_official(
    source: Any,
    read: Mapping[str, Any] | None = None,
    strata: Sequence[str] = (),
    wants_average: bool = False,
) -> Estimates:
    """Read published estimates. A column named in `strata` is one even if it holds numbers.

    Of a projection and an average, the first is read unless the other side `wants_average`.
    """
    options = read_options(read, only=(*FILE_OPTIONS, "date", "ignore"))
    table = read_table(source, options)
    table = table.without(*map(table.column, options.ignore))
    if statcan.is_statcan(table):
        table = statcan.to_long(table)
        strata = table.headers[1:-1]
    elif table.find("Average Expected Count") and table.find("Week Ending Date"):
        table = cdc.estimates(table)
    elif owid.is_owid(table):
        table = owid.estimates(table, wants_average)

    table, date = _dated(table, options.date)
    measure = _measure_column(table)
    roles = _roles(
        table, table.coded(measure)[1] if measure else [it for it in table.headers if it != date]
    )
    used = [measure, table.find("value", "valeur") or ""] if measure else list(roles)
    if measure:
        _note_unknown_measures(table, measure, roles)
    days = table.dates(date)
    table.refuse(np.isnat(days), date, "is not a date. Give the row its date.")
    columns = _strata(table, [it for it in table.headers if it not in (date, *used)], strata)
    labels = _labels(table, columns, strata, days)
    series = np.zeros(len(days), int)
    if not labels.columns.empty:
        series = labels.groupby(list(labels), sort=False).ngroup()
    keys = pd.MultiIndex.from_arrays([series, days], names=["series", "date"])
    values = {role: _quantity(table, keys, label, measure) for label, role in roles.items()}
    frame = _completed(pd.DataFrame(values).sort_index(), table).reset_index("date")
    firsts = np.unique(series, return_index=True)[1]
    labels = labels.iloc[firsts].reset_index(drop=True)
    return Estimates(table.name, labels, frame, _level(table, roles), table.notes)


def _note_unknown_measures(table: Table, measure: str, roles: Mapping[str, str]) -> None:
    if unknown := [repr(it) for it in table.coded(measure)[1] if it not in roles]:
        table.tell(
            "unknown-measures",
            f"the rows of {shortlist(unknown)} were not used.",
            "If they are adjusted, expected or excess deaths, call them so.",
            warn=True,
        )


def _labels(table: Table, columns: list[str], known: Sequence[str], days: Array) -> pd.DataFrame:
    """Return each row's labels in those of some columns that tell series apart."""
    labels = pd.DataFrame(index=range(len(days)))
    for column in columns:
        codes, spelled = clean_labels(table, column, None)
        spelled = [it[:-1] if it.endswith(".") and it[:-1] in spelled else it for it in spelled]
        labels[column] = np.array(spelled, object)[codes]
    remarks = [it for it in columns if it not in known and _only_remarks(labels, it, days)]
    for column in remarks:
        cause = f"{column!r} changes within a series, and was not used."
        table.tell("changing-columns-ignored", cause)
    return labels.drop(columns=remarks)


def _quantity(table: Table, keys: pd.MultiIndex, label: str, measure: str | None) -> pd.Series:
    """Read the column `label`, or in a long table the rows that have it as their `measure`."""
    rows = (table.labels(measure) == label).to_numpy() if measure else np.ones(len(keys), bool)
    part = table.take(rows)
    if (repeated := keys[rows].duplicated()).any():
        raise InputError(
            f"{part.place(repeated.argmax())} repeats an earlier row's series and date. Keep "
            "one row for each, or name the column that tells them apart as in the fit."
        )
    header = (table.find("value", "valeur") or "") if measure else label
    return pd.Series(part.numbers(header, counts=True), keys[rows])


def _dated(table: Table, named: str | None) -> tuple[Table, str]:
    """Return the column of dates, which a year and a month's number are joined to make."""
    if named:
        return table, table.column(named)
    year, month = (time_columns(table, [role]) for role in ("year", "month"))
    if not (year and month) or any(holds_dates(table, it) for it in time_columns(table)):
        return table, date_column(table)
    days = read_timing(table, {"year": year[0], "month": month[0]}, Layout()).days
    cells = table.without(year[0], month[0]).cells.assign(date=days.astype(DAY))
    return replace(table, cells=cells), "date"


def _only_remarks(labels: pd.DataFrame, column: str, days: Array) -> bool:
    """Tell a column such as WHO's `type`, which changes in time and tells no two rows apart."""
    others = labels.drop(columns=column)
    if others.columns.empty or dimension(column, []) or others.assign(day=days).duplicated().any():
        return False
    return len(labels.drop_duplicates()) > len(others.drop_duplicates())


def _measure_column(table: Table) -> str | None:
    """Find the column that says, in a long table, which quantity each row holds."""
    if not table.find("value", "valeur"):
        return None
    texts = (it for it in table.headers if table.cells[it].dtype.kind not in "iufM")
    few = (it for it in texts if len(table.coded(it)[1]) < 100)
    return next((it for it in few if any(map(role_of, table.coded(it)[1]))), None)


def _roles(table: Table, labels: list[str]) -> dict[str, str]:
    roles = {label: role for label in labels if (role := role_of(label))}
    if not {"expected", "excess"} & set(roles.values()):
        raise InputError(
            f"{table.name} holds neither expected nor excess deaths, only {shortlist(labels, 8)}. "
            "Give table 13-10-0784 or 13-10-0792, the CDC's, WHO's or Our World in Data's file, or "
            "a table with the columns date, expected, and adjusted or excess."
        )
    for role in set(roles.values()):
        if len(rivals := [repr(it) for it in roles if roles[it] == role]) > 1:
            last = [it for it in roles if roles[it] == role][-1:]
            raise InputError(
                f"{table.name}: {' and '.join(rivals)} could each be {role}. Keep one, or leave "
                f"one out, as in {option('ignore', last)}."
            )
    counts = column_names.with_role([it for it in labels if it not in roles], "deaths")
    if "adjusted" not in roles.values() and len(counts) == 1:
        table.tell("adjusted-column", f"{counts[0]!r} was read as the adjusted deaths.")
        roles[counts[0]] = "adjusted"
    return roles


def _strata(table: Table, headers: list[str], known: Sequence[str]) -> list[str]:
    def is_stratum(header: str) -> bool:
        is_aside = column_names.is_named(header, f"{_OWN_COLUMNS}|{column_names.MEASURE}")
        is_aside |= header in time_columns(table) or column_names.is_named(
            header, column_names.REMARK
        )
        return not is_aside and (holds_labels(table, header) or holds_dates(table, header))

    strata = [header for header in headers if find_stratum(header, known) or is_stratum(header)]
    if aside := [
        it for it in headers if it not in strata and not column_names.is_named(it, _OWN_COLUMNS)
    ]:
        table.tell("columns-ignored", f"these columns were not used: {shortlist(aside, 8)}.")
    return strata


def _completed(values: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Derive a quantity that the source leaves out altogether from the other two."""
    given = set(values)
    values = values.reindex(columns=list(COLUMNS))
    rules = {
        "excess": "adjusted - expected",
        "adjusted": "expected + excess",
        "expected": "adjusted - excess",
    }
    if len(missing := [name for name in rules if name not in given]) == 1:
        values[missing[0]] = values.eval(rules[missing[0]])
        table.tell("quantity-derived", f"{missing[0]} was computed as {rules[missing[0]]}.")
    return values


def _level(table: Table, roles: Mapping[str, str]) -> float | None:
    limits = " ".join(label for label, role in roles.items() if "_" in role)
    found = set(re.findall(r"(?<![\d.])(?:50|68|80|90|95|99)(?![\d.])", limits))
    if len(found) > 1:
        raise InputError(
            f"{table.name} mixes limits of {' and '.join(sorted(found))}%. Keep those of one level."
        )
    return int(found.pop()) / 100 if found else None
