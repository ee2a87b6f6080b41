"""Published estimates of excess deaths: Statistics Canada's, the CDC's, or any tidy table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.text import fold, words
from bayesmort.data.cells import column_names
from bayesmort.data.formats.tables import Table, read_table
from bayesmort.data.options import ReadOptions, read_options
from bayesmort.data.parsing.columns import is_blank, is_numeric
from bayesmort.data.parsing.strata import clean_labels
from bayesmort.data.publishers import statcan
from bayesmort.errors import InputError, shortlist, suggest
from bayesmort.strata.selection import find_stratum
from bayesmort.studies.agreement.gaps import COLUMNS

_QUANTITIES = {
    "excess": r"excess|surmortalite|excedentaires?",
    "expected": r"expected|baseline|attendus?|prevus?",
    "adjusted": r"adjusted|ajustes?|corriges?",
}
_BOUNDS = {
    "_lower": r"lower|low|lo|lwr|lb|lcl|lci|inferieure?",
    "_upper": r"upper|high|higher|hi|upr|ub|ucl|uci|superieure?",
}
_NOT_DEATHS = (
    r"percent(?:age)?|pct|pourcentage|rates?|taux|ratio|per|100k|score|cumulative|cum|share|"
    r"sd|se|variance|gap|width"
)
_OWN_COLUMNS = r"released|low completeness|completeness|dispersion|reported"
_CDC = {
    "Observed Number": "adjusted",
    "Average Expected Count": "expected",
    "Upper Bound Threshold": "expected_upper",
}
_OPTIONS = ("sheet", "member", "encoding", "delimiter", "date", "date_order", "decimal", "missing")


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
    source: Any, read: Mapping[str, Any] | None = None, strata: Sequence[str] = ()
) -> Estimates:
    """Read published estimates. A column named in `strata` is one even if it holds numbers."""
    options = read_options(read or {})
    if unused := sorted(options.model_fields_set - {*_OPTIONS, "ignore"}):
        raise InputError(
            f"The reading option {unused[0]!r} does not apply to published estimates. "
            + suggest(unused[0], [*_OPTIONS, "ignore"])
        )
    table = read_table(source, **{name: getattr(options, name) for name in _OPTIONS[:4]})
    if options.ignore:
        dropped = [table.column(name) for name in options.ignore]
        table = replace(table, cells=table.cells.drop(columns=dropped))
    if statcan.is_statcan(table):
        table = statcan.to_long(table)
        strata = table.headers[1:-1]
    elif table.find("Average Expected Count") and table.find("Week Ending Date"):
        table = _from_cdc(table)

    date = _date_column(table, options)
    measure = _measure_column(table)
    if measure is None:
        used = roles = _roles(table, [it for it in table.headers if it != date])
    else:
        roles = _roles(table, table.coded(measure)[1])
        used = {measure: "", table.find("value", "valeur") or "": ""}
        if unknown := [repr(it) for it in table.coded(measure)[1] if it not in roles]:
            table.note(f"the rows of {shortlist(unknown)} were not used.", warn=True)
    columns = _strata(table, [it for it in table.headers if it not in (date, *used)], strata)

    days = table.dates(date, order=options.date_order)
    if np.isnat(days).any():
        raise table.fault(date, np.isnat(days).argmax(), "is not a date. Give the row its date.")
    labels = pd.DataFrame(index=range(len(days)))
    for column in columns:
        codes, spelled = clean_labels(table, column, None)
        spelled = [it[:-1] if it.endswith(".") and it[:-1] in spelled else it for it in spelled]
        labels[column] = np.array(spelled, object)[codes]
    series = labels.groupby(columns, sort=False).ngroup() if columns else np.zeros(len(days), int)
    keys = pd.MultiIndex.from_arrays([series, days], names=["series", "date"])
    values = {}
    for label, role in roles.items():
        rows = np.ones(len(days), bool)
        if measure is not None:
            rows = (table.labels(measure) == label).to_numpy()
        part = table.take(rows)
        if (repeated := keys[rows].duplicated()).any():
            raise InputError(
                f"{part.place(repeated.argmax())} repeats an earlier row's series and date. Keep "
                "one row for each, or name the column that tells them apart as in the fit."
            )
        numbers = part.numbers(
            label if measure is None else list(used)[1],
            decimal=options.decimal,
            missing=options.missing,
            counts=True,
        )
        values[role] = pd.Series(numbers, keys[rows])
    frame = _completed(pd.DataFrame(values).sort_index(), table).reset_index("date")
    firsts = np.unique(series, return_index=True)[1]
    labels = labels.iloc[firsts].reset_index(drop=True)
    return Estimates(table.name, labels, frame, _level(table, roles), table.notes)


def _from_cdc(table: Table) -> Table:
    """Keep deaths of all causes, weighted for delay, under the names of a tidy table."""
    if outcome := table.find("Outcome"):
        rows = (table.labels(outcome).map(words) == "all causes").to_numpy()
        if not rows.any():
            raise InputError(
                f"{table.name} has no rows whose {outcome} is 'All causes'. Download it unfiltered."
            )
        table = table.take(rows)
    if kind := table.find("Type"):
        weighted = table.labels(kind).map(fold).str.startswith("predicted").to_numpy()
        if weighted.any():
            table = table.take(weighted)
        else:
            table.note("its counts are unweighted, so not adjusted for delay.", warn=True)
    table.note(
        "deaths of all causes were read. The CDC's own excess is never below zero, so observed "
        "minus expected deaths take its place."
    )
    area = table.find("State", "Jurisdiction") or table.column("State")
    kept = {area: "state", table.column("Week Ending Date"): "date"}
    kept |= {table.column(old): new for old, new in _CDC.items()}
    cells = table.cells[list(kept)].rename(columns=kept)
    return replace(table, cells=cells.rename(columns={"expected_upper": "expected upper 95"}))


def _date_column(table: Table, options: ReadOptions) -> str:
    if options.date:
        return table.column(options.date)
    for role in ("end", "date", "death", "period", "week", "month"):
        if len(found := column_names.with_role(table.headers, role)) == 1:
            return found[0]
    raise InputError(
        f"{table.name} has no one column of dates among {shortlist(table.headers, 8)}. Name the "
        'one that holds the last day of each period: --read date=NAME (Python: read={"date": ...}).'
    )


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
            "Give table 13-10-0784 or 13-10-0792, the CDC's excess file, or a table with the "
            "columns date, expected, and adjusted or excess."
        )
    for role in set(roles.values()):
        if len(rivals := [repr(it) for it in roles if roles[it] == role]) > 1:
            raise InputError(
                f"{table.name}: {' and '.join(rivals)} could each be {role}. Keep one, or leave "
                "out a column with --read ignore=NAME."
            )
    counts = column_names.with_role([it for it in labels if it not in roles], "deaths")
    if "adjusted" not in roles.values() and len(counts) == 1:
        table.note(f"{counts[0]!r} was read as the adjusted deaths.")
        roles[counts[0]] = "adjusted"
    return roles


def _strata(table: Table, headers: list[str], known: Sequence[str]) -> list[str]:
    def is_stratum(header: str) -> bool:
        if find_stratum(header, known) or column_names.is_named(header, column_names.STRATUM):
            return True
        aside = f"{_OWN_COLUMNS}|{column_names.REMARK}|{column_names.MEASURE}"
        timing = ("start", "end", "date", "period", "year", "week", "month")
        if column_names.is_named(header, aside) or any(
            column_names.with_role([header], it) for it in timing
        ):
            return False
        return not is_blank(table, header) and not is_numeric(table, header)

    strata = list(filter(is_stratum, headers))
    if aside := [
        it for it in headers if it not in strata and not column_names.is_named(it, _OWN_COLUMNS)
    ]:
        table.note(f"these columns were not used: {shortlist(aside, 8)}.")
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
        table.note(f"{missing[0]} was computed as {rules[missing[0]]}.")
    return values


def _level(table: Table, roles: Mapping[str, str]) -> float | None:
    limits = " ".join(label for label, role in roles.items() if "_" in role)
    found = set(re.findall(r"(?<![\d.])(?:50|68|80|90|95|99)(?![\d.])", limits))
    if len(found) > 1:
        raise InputError(
            f"{table.name} mixes limits of {' and '.join(sorted(found))}%. Keep those of one level."
        )
    return int(found.pop()) / 100 if found else None
