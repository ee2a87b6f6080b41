"""Publishers' own layouts, turned into tables that the general rules can read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.text import fold, words
from bayesmort.data.cells.dates import is_date
from bayesmort.data.formats.tables import Table
from bayesmort.data.options import ReadOptions
from bayesmort.data.publishers import statcan
from bayesmort.errors import InputError, count, option, shortlist
from bayesmort.strata import labels
from bayesmort.strata.selection import find_stratum

_NOT_COUNTS = (
    r"\b(?:rates?|taux|percent\w*|pourcent\w*|expected|attendus?|excess|surmortalite|"
    r"lower|upper|inferieure?|superieure?|rank|rang)\b"
)


@dataclass(frozen=True)
class Layout:
    """A table, and what its publisher's conventions settle.

    `strata` is None if they do not. `written` gives the file's own headers for renamed columns.
    """

    table: Table
    name: str = "tidy"
    strata: list[str] | None = None
    iso_weeks: bool = False
    adjusted: bool = False
    written: Mapping[str, str] = field(default_factory=dict)


def recognise(table: Table, options: ReadOptions) -> Layout:
    """Return the table as its publisher means it, or as it is."""
    adjusted = bool(table.about) and statcan.declares_adjustment(table.about)
    if statcan.is_statcan(table):
        layout = _statcan(table, options)
    elif (table.find("Split") and table.find("SplitSex")) or table.find("DTotal"):
        layout = _stmf(table)
    elif re.search(r"(?i)\\time", table.headers[0]):
        layout = _eurostat_wide(table)
    elif table.find("geo") and table.find("TIME_PERIOD", "TIME") and table.find("unit"):
        layout = _eurostat_long(table)
    elif table.find("time_unit") and table.find("time") and table.find("year"):
        layout = Layout(table, "World Mortality Dataset", iso_weeks=True)
    elif table.find("Week Ending Date") and table.find("Type", "MMWR Week"):
        layout = _cdc(table, options)
    else:
        layout = Layout(table)
    return replace(layout, adjusted=layout.adjusted or adjusted)


def melt(table: Table, headers: dict[str, str], name: str, drop: list[str] | None = None) -> Table:
    """Stack columns of counts as `deaths`, with the labels that `headers` gives them in `name`."""
    size = len(table.cells)
    limits.check(size * len(headers), limits.ROWS, table.name, "cells", "Split it by region.")
    kept = [header for header in table.headers if header not in (*headers, *(drop or ()))]
    cells = table.cells[kept].iloc[np.tile(np.arange(size), len(headers))]
    heads = pd.array(list(headers.values()), "str").take(np.arange(len(headers)).repeat(size))
    counts = pd.concat([table.cells[header] for header in headers]).array
    while name in kept:
        name += " (columns)"
    return replace(table, cells=cells.assign(**{name: heads, "deaths": counts}))


def _statcan(table: Table, options: ReadOptions) -> Layout:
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
            table.note(f"rows measured in {shortlist(others)} were left out.")
            table = table.take(np.array(counted)[codes])
    written = {
        "date": table.find(*statcan.DATE) or "reference period",
        "deaths": table.find(*statcan.VALUE) or "the figures",
    }
    table = statcan.to_long(table, decimal=options.decimal, missing=options.missing, counts=True)
    adjusted = False
    if measure := table.find("Characteristics", "Caractéristiques"):
        table, adjusted = _one_measure(table, measure, options)
    cells = table.cells.rename(columns={"value": "deaths"})
    return Layout(
        replace(table, cells=cells), "Statistics Canada", adjusted=adjusted, written=written
    )


def _one_measure(table: Table, column: str, options: ReadOptions) -> tuple[Table, bool]:
    """Keep the characteristic that counts deaths."""
    codes, measures = table.coded(column)
    if find_stratum(column, list(options.where or ())):
        return table, bool(re.search("adjusted|ajuste", fold(str(options.where))))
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
            f'Choose one with --where "{column}=..." (Python: where={{"{column}": ...}}).'
        )
    if len(named) > 1:
        table.note(f"of {count(len(named), 'characteristic')}, {counts[0]!r} was read.")
    table = table.take(np.isin(measures, [counts[0], ""])[codes])
    adjusted = bool(re.search("adjusted|ajuste", fold(counts[0])))
    return replace(table, cells=table.cells.drop(columns=column)), adjusted


def _stmf(table: Table) -> Layout:
    """Read the Human Mortality Database's short-term fluctuations: D columns, not R columns."""
    ages = {
        header: statcan.short_age(header)
        for header in table.headers
        if labels.age_range(header) is not None
    }
    keys = [table.find(*names) for names in (("CountryCode", "Country"), ("Sex",))]
    strata = [key for key in keys if key]
    kept = [*strata, table.column("Year"), table.column("Week"), *ages]
    if (split := table.find("Split")) and (table.numbers(split) > 0).any():
        table.note("the publisher estimated some age groups from broader ones (column 'Split').")
    table = melt(replace(table, cells=table.cells[kept]), ages, "age")
    return Layout(table, "Human Mortality Database, STMF", [*strata, "age"], iso_weeks=True)


def _eurostat_wide(table: Table) -> Layout:
    key = table.headers[0]
    names = key.split("\\")[0].split(",")
    parts = table.labels(key).str.split(",", expand=True)
    if parts.shape[1] != len(names) or parts.isna().any(axis=None):
        raise InputError(
            f"{table.name}: the first column should hold {', '.join(names)} in every row. "
            "Download it again."
        )
    periods = {header: header for header in table.headers[1:] if is_date(header)}
    if not periods:
        raise InputError(f"{table.name} has no weeks or months. Use a table such as demo_r_mwk_ts.")
    cells = pd.concat([parts.set_axis(names, axis=1), table.cells[list(periods)]], axis=1)
    table = melt(replace(table, cells=cells), periods, "date")
    strata = [name for name in names if name not in ("freq", "unit")]
    return Layout(table, "Eurostat", strata, iso_weeks=True)


def _eurostat_long(table: Table) -> Layout:
    time = table.find("TIME_PERIOD") or table.column("TIME")
    value = table.find("OBS_VALUE", "Value", "values") or table.column("OBS_VALUE")
    bookkeeping = r"dataflow|structure.*|last update|freq|unit|time.*|.*values?|.*flag.*|.*status.*"
    strata = [header for header in table.headers if not re.fullmatch(bookkeeping, words(header))]
    if table.find("STRUCTURE_NAME"):
        # Here a column of labels follows each column of codes.
        strata = [header for header in strata if header.islower()]
    cells = table.cells[[*strata, time, value]].set_axis([*strata, "date", "deaths"], axis=1)
    return Layout(replace(table, cells=cells), "Eurostat", strata, iso_weeks=True)


def _cdc(table: Table, options: ReadOptions) -> Layout:
    """Keep raw all-cause counts where CDC stacks weighted or partial ones beside them."""
    adjusted = False
    for name, wanted in (("Type", "Unweighted"), ("Outcome", "All causes")):
        column = table.find(name)
        if column is None:
            continue
        codes, present = table.coded(column)
        if chosen := find_stratum(column, list(options.where or ())):
            adjusted |= "predicted" in fold(str((options.where or {})[chosen]))
        elif wanted in present:
            if len(present) > 1:
                table.note(f"the rows with {column} {wanted!r} were read.")
            table = table.take(codes == present.index(wanted))
            table = replace(table, cells=table.cells.drop(columns=column))
        else:
            adjusted |= "Predicted (weighted)" in present
    return Layout(table, "CDC", adjusted=adjusted)


def one_frequency(table: Table, options: ReadOptions) -> tuple[Table, str | None]:
    """Keep one frequency where a column such as `time_unit` tells weeks from months."""
    column = table.find("time_unit", "frequency", "freq", "Group")
    if column is None:
        return table, None
    codes, written = table.coded(column)
    units = [re.sub(r"^by |ly$", "", fold(unit)) for unit in written]
    if not set(units) <= {"week", "month", "quarter", "year", "total", "annual"}:
        return table, None
    present = [f"{unit}ly" for unit in ("week", "month") if unit in units]
    if not present or (options.frequency and options.frequency not in present):
        wanted = options.frequency or "weekly or monthly"
        raise InputError(
            f"{table.name} has no {wanted} rows in this selection, only {shortlist(written)}. "
            "Select other series, or leave out the option frequency."
        )
    if len(present) > 1 and not options.frequency:
        raise mixed_frequencies(table.name)
    frequency = options.frequency or present[0]
    keep = np.array([f"{unit}ly" == frequency for unit in units])[codes]
    if not keep.all():
        left = count(int((~keep).sum()), "row")
        table.note(f"{left} that are not {frequency} were left out.", warn=not options.frequency)
    table = table.take(keep)
    cells = table.cells.drop(columns=column)
    if time := table.find("time") if table.find("year") else None:
        cells = cells.rename(columns={time: frequency.removesuffix("ly")})
    return replace(table, cells=cells), frequency


def mixed_frequencies(name: str) -> InputError:
    """Return the error for a table of weekly and monthly series."""
    return InputError(
        f"{name} mixes weekly and monthly series, which are estimated apart. Select series of "
        f"one kind with --where, or keep one kind with {option('frequency', 'weekly', 'monthly')}."
    )
