"""Populations from a separate table, matched to the series and interpolated to their periods."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.cells import column_names
from bayesmort.data.formats.tables import Table
from bayesmort.data.options import ReadOptions
from bayesmort.data.parsing import strata
from bayesmort.data.parsing.rows import Rows, run_starts
from bayesmort.data.publishers import statcan
from bayesmort.data.series import Frequency
from bayesmort.errors import InputError, shortlist, suggest
from bayesmort.strata import labels
from bayesmort.strata.selection import find_stratum

_FAR = 2 * 366
_KINDS = {
    "age": r"age.*",
    "sex": r"sexe?|gender",
    "region": r"(?:region|province|state|country|territory|geo|area|jurisdiction|location).*",
}


def attach(rows: Rows, table: Table, frequency: Frequency, options: ReadOptions) -> Rows:
    """Give sorted rows the population at the middle of their periods."""
    people = _read(table, options)
    if options.as_of:
        people = people[people["day"] <= calendars.day_number(options.as_of)]
        if people.empty:
            raise InputError(
                f"{table.name} has no population dated on or before {options.as_of}. Give an "
                "earlier one, or a later as-of date."
            )
    parts = _parts(rows, people, table.name)
    reference = calendars.distinct(people["day"].to_numpy())
    sizes = parts.groupby("series").size()
    how = "inner" if parts.shape[1] > 1 else "cross"
    found = parts.merge(people.dropna(), how=how)
    sums = found.groupby(["series", "day"])["people"].agg(["sum", "size"]).reset_index()
    sums = sums[sums["size"].to_numpy() == sizes[sums["series"]].to_numpy()]
    series, days, totals = (sums[name].to_numpy() for name in ("series", "day", "sum"))

    at = rows["day"].astype(float)
    # A table with a figure for every period dates it as the deaths are dated.
    if len(reference) < 2 or np.median(np.diff(reference)) > 31:
        at = (at + calendars.period_start(rows["day"], frequency)) / 2
    population, beyond = np.empty(len(rows)), 0.0
    starts = run_starts(rows["series"])
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        known = slice(*np.searchsorted(series, rows["series"][start] + np.arange(2)))
        if known.start == known.stop:
            raise InputError(
                f"{table.name} has no population for {rows.describe(start)}. "
                "Add it, or leave that series out with --where."
            )
        population[start:stop] = _interpolate(at[start:stop], days[known], totals[known])
        beyond = max(beyond, days[known][0] - at[start], at[stop - 1] - days[known][-1])
    text = f"populations come from {table.name}"
    if len(reference) == 1:
        rows.note(f"{text}, and are constant over time.")
    elif beyond > 0:
        carried = f"carried on at its nearest rate of growth for up to {beyond:,.0f} days"
        rows.note(f"{text}, interpolated and {carried}.", warn=bool(beyond > _FAR))
    else:
        rows.note(f"{text}, interpolated.")
    rows.notes.extend(table.notes)
    return replace(rows, extras=rows.extras | {"population": population})


def _interpolate(at: Array, days: Array, people: Array) -> Array:
    """Join the figures by straight lines, and go on at the first or last rate of growth."""
    values = np.interp(at, days, people)
    for outside, edge, inner in ((at < days[0], 0, 1), (at > days[-1], -1, -2)):
        if len(days) > 1 and outside.any() and people[edge] > 0 and people[inner] > 0:
            steps = (at[outside] - days[edge]) / (days[edge] - days[inner])
            values[outside] = people[edge] * (people[edge] / people[inner]) ** steps
    return values


def _read(table: Table, options: ReadOptions) -> pd.DataFrame:
    """Return the columns `day` and `people`, and each dimension under its own name and a colon."""
    is_statcan = statcan.is_statcan(table)
    table = statcan.to_long(table) if is_statcan else table
    usual = column_names.with_role(table.headers, "population")
    value = usual[0] if usual else table.find("value", "count", "n")
    if value is None:
        raise InputError(
            f"{table.name} has no column called population among "
            f"{shortlist(map(repr, table.headers), 12)}. Rename it."
        )
    roles = ("end", "date", "period", "year")
    stamps = [header for role in roles for header in column_names.with_role(table.headers, role)]
    day = np.zeros(len(table.cells), np.int64)
    if stamps:
        dates = table.periods(stamps[0], order=options.date_order)
        if np.isnat(dates.days).any():
            raise table.fault(stamps[0], np.isnat(dates.days).argmax(), "is no date. Fill it in.")
        day = calendars.day_number(dates.days)
        if dates.unit == "year":
            day = calendars.month_start(calendars.month_of(day) - 5)
        elif dates.unit == "month" and is_statcan:
            day = calendars.period_start(day, "monthly")
    others = [header for header in table.headers if header not in (value, *stamps)]
    others = [it for it in others if it not in column_names.with_role(others, "deaths")]
    chosen = strata.choose(table, others, others if is_statcan else [], day - day.min())
    people = table.numbers(value, decimal=options.decimal, missing=options.missing, counts=True)
    if (people < 0).any():
        raise table.fault(value, (people < 0).argmax(), "cannot be a population. Correct it.")
    keys = {f":{it}": pd.array(text, "str").take(codes) for it, (codes, text) in chosen.items()}
    frame = pd.DataFrame(keys | {"day": day})
    if (again := frame.duplicated().to_numpy()).any():
        raise InputError(f"{table.place(again.argmax())} repeats an earlier row. Remove one.")
    return frame.assign(people=people)


def _kind(name: str, values: list[str]) -> str | None:
    by_name = (kind for kind, pattern in _KINDS.items() if column_names.is_named(name, pattern))
    return next(by_name, None) or labels.dimension_of(values)


def _parts(rows: Rows, people: pd.DataFrame, file: str) -> pd.DataFrame:
    """Return, for each series, the labels of the populations that add up to its own."""
    used = np.unique(rows["series"])
    ours = {str(name): rows.labels[name].iloc[used] for name in rows.labels}
    kinds = {name: _kind(name, list(column.unique())) for name, column in ours.items()}
    theirs = [name for name in people if name.startswith(":")]
    parts, matched = pd.DataFrame({"series": used}), set()
    for column in theirs:
        offered = list(people[column].unique())
        kind = _kind(column[1:], offered)
        name = find_stratum(column[1:], list(ours)) or next(
            (it for it in ours if kind and kinds[it] == kind and it not in matched), None
        )
        if name is None:
            is_only = len(offered) == 1 and kind not in ("age", "sex")
            whole = offered if is_only else _pieces("total", offered, kind)
            if not whole:
                raise InputError(
                    f"{file} is split by {column[1:]!r}, which the deaths are not. "
                    "Add that column to the deaths, or keep one of its labels in the population."
                )
            parts = parts.merge(pd.DataFrame({column: whole}), how="cross")
            continue
        matched.add(name)
        wanted = list(ours[name].unique())
        same = labels.match_labels(wanted, offered)
        pieces = {it: [same[it]] if it in same else _pieces(it, offered, kind) for it in wanted}
        for label in (label for label, found in pieces.items() if not found):
            raise InputError(
                f"{file} has no population for {name} {label!r}. Add it, or leave that series "
                f"out with --where. {suggest(label, offered)}"
            )
        parts[column] = [pieces[label] for label in ours[name].loc[parts["series"]]]
        parts = parts.explode(column, ignore_index=True).astype({column: "str"})
    covered = {kinds[name] for name in matched}
    for name in (name for name in ours if name not in matched and kinds[name] in _KINDS):
        present = list(ours[name].unique())
        is_part = kinds[name] != "region" and not labels.is_total(present[0], present)
        if kinds[name] not in covered and (len(present) > 1 or is_part):
            raise InputError(
                f"{file} is not split by {name!r}, as the deaths are. Add that column."
            )
    return parts


def _pieces(label: str, offered: list[str], kind: str | None) -> list[str]:
    """Return labels that add up to one that is not offered itself, or none."""
    if kind == "age":
        ages = {it: found for it in offered if (found := labels.age_range(it))}
        wanted = labels.age_range(label)
        return _tiling(*wanted, ages) if wanted else []
    if kind == "sex" and labels.sex_of(label) == "total":
        totals = [it for it in offered if labels.sex_of(it) == "total"]
        both = {labels.sex_of(it) for it in offered} >= {"female", "male"}
        return totals[:1] or (offered if both else [])
    return []


def _tiling(lower: float, upper: float, ages: dict[str, tuple[float, float]]) -> list[str]:
    """Cover a range of ages with the fewest groups that do not overlap."""
    paths: dict[float, list[str]] = {lower: []}
    for label, (start, stop) in sorted(ages.items(), key=lambda item: item[1]):
        if start in paths and stop <= upper:
            path = [*paths[start], label]
            paths[stop] = min(paths.get(stop, path), path, key=len)
    return paths.get(upper, [])
