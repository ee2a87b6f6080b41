"""Deaths and reports joined into arrays, as they were known on one day."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.calendars import DAY, day_number, period_number, shift, weekday
from bayesmort.data.labels import match_labels
from bayesmort.data.messages import count, note
from bayesmort.data.selection import find_stratum
from bayesmort.data.series import Array, Frequency, Triangle, whole_periods
from bayesmort.errors import InputError

DateLike = str | dt.date | np.datetime64


def as_day(value: DateLike, name: str) -> np.datetime64:
    """Read an argument as a day. Only ISO order is taken, so day and month are never guessed."""
    try:
        if isinstance(value, str):
            if not re.fullmatch(r"\d{4}-\d\d-\d\d([T ]00:00(:00)?)?", value.strip()):
                raise ValueError
        elif not isinstance(value, dt.date | np.datetime64) or pd.isna(value):
            raise ValueError
        day = np.datetime64(str(value).strip()[:10], "D")
    except ValueError:
        raise InputError(f"{name} {value!r} is not a date. Write it as YYYY-MM-DD.") from None
    if not limits.FIRST_YEAR <= int(str(day)[:4]) <= limits.LAST_YEAR:
        raise InputError(
            f"{name} {day} is outside the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}. "
            "Check the year."
        )
    return day


def series_names(strata: pd.DataFrame) -> list[str]:
    """Name each series by its labels."""
    if strata.columns.empty:
        return ["all deaths"] * len(strata)
    return [" / ".join(row) for row in strata.to_numpy(object).tolist()]


@dataclass(frozen=True)
class Reports:
    """The cells of all triangles, sorted by series and snapshot. `period` indexes the dates."""

    series: Array
    period: Array
    as_of: Array
    deaths: Array

    def rows(self, series: int) -> slice:
        """Return the cells of one series."""
        return slice(*np.searchsorted(self.series, [series, series + 1]))


@dataclass(frozen=True)
class Panel:
    """Every series on one grid of periods.

    Attributes
    ----------
    strata
        One row of labels for each series.
    deaths
        The latest counts, shaped (series, period), NaN where there is none.
    columns
        The population and the covariates, shaped likewise.
    notes
        The rules that the readers and the join applied.
    """

    strata: pd.DataFrame
    dates: Array
    frequency: Frequency
    deaths: Array
    columns: Mapping[str, Array]
    reports: Reports | None
    as_of: np.datetime64 | None
    sources: Sequence[Mapping[str, Any]]
    notes: Sequence[Mapping[str, Any]]

    @cached_property
    def last_count(self) -> int:
        """The index of the last period in which any series has a count."""
        return int(np.flatnonzero(np.isfinite(self.deaths).any(axis=0))[-1])

    def index_after(self, day: np.datetime64) -> int:
        """Count the periods that end by `day`, continuing the grid in either direction."""
        return int(whole_periods(self.dates[0], np.asarray(day), self.frequency)) + 1  # type: ignore[arg-type]

    def date_of(self, index: Array | int) -> Any:
        """Return the last day of a period, inside the grid or not."""
        return np.asarray(shift(day_number(self.dates[0]), index, self.frequency)).astype(DAY)[()]

    def triangle(self, series: int, first_target: int) -> tuple[int, Triangle] | None:
        """Return the index of the first reported period of a series, and its triangle."""
        if self.reports is None:
            return None
        rows = self.reports.rows(series)
        seen = np.isfinite(self.reports.deaths[rows])
        if not seen.any():
            return None
        period = self.reports.period[rows][seen]
        snapshots, column = np.unique(self.reports.as_of[rows][seen], return_inverse=True)
        first = int(period.min())
        dates = self.date_of(np.arange(first, self.index_after(snapshots[-1])))
        counts = np.full((len(dates), len(snapshots)), np.nan)
        counts[period - first, column] = self.reports.deaths[rows][seen]
        return first, Triangle(
            dates, snapshots, counts, max(first_target - first, 0), self.frequency
        )


def build_panel(
    deaths: pd.DataFrame, reports: pd.DataFrame | None = None, as_of: np.datetime64 | None = None
) -> Panel:
    """Join the readers' tables. Nothing dated after `as_of` is used."""
    about = deaths.attrs["bayesmort"]
    strata, frequency = list(about["strata"]), about["frequency"]
    notes, sources = list(about["notes"]), list(about["sources"])
    if reports is not None or (as_of is not None and deaths["date"].max() > as_of):
        # The last periods of the deaths are then not used, so doubts about them are moot.
        notes = [entry for entry in notes if not entry.get("recent")]
    tables = [deaths]
    if reports is not None:
        notes += reports.attrs["bayesmort"]["notes"]
        sources += reports.attrs["bayesmort"]["sources"]
        reports, as_of = _known_reports(_aligned(reports, deaths), as_of, notes)
        tables.append(reports)
    if as_of is not None:
        tables[0] = deaths = deaths[deaths["date"] <= as_of]
        if deaths.empty:
            raise InputError(f"No deaths are dated on or before {as_of}. Give a later as-of date.")

    labels, series = _number_series(tables, strata)
    days = [day_number(table["date"].to_numpy()) for table in tables]
    first, last = min(day.min() for day in days), max(day.max() for day in days)
    periods = [period_number(day, frequency) - period_number(first, frequency) for day in days]
    length = int(period_number(last, frequency) - period_number(first, frequency)) + 1
    remedy = "Check the dates for a mistyped year, or select fewer series."
    limits.check(len(labels) * length, limits.SERIES_PERIODS, "The input", "periods", remedy)

    def dense(column: str) -> Array:
        values = np.full((len(labels), length), np.nan)
        values[series[0], periods[0]] = deaths[column].to_numpy(float)
        return values

    counts, cells = dense("deaths"), None
    if reports is None:
        notes.append(note("No reports were given, so the counts are taken as complete."))
    else:
        cells = _one_snapshot_a_period(
            reports, series[1], periods[1], first.astype(DAY), frequency, notes
        )
        counts[:, periods[1].min() :] = np.nan
        seen = np.flatnonzero(np.isfinite(cells.deaths))[::-1]
        latest = seen[
            np.unique(cells.series[seen] * length + cells.period[seen], return_index=True)[1]
        ]
        counts[cells.series[latest], cells.period[latest]] = cells.deaths[latest]
    if not np.isfinite(counts).any():
        raise InputError("Every count is blank. Check the selection and the deaths column.")
    return Panel(
        strata=labels,
        dates=shift(first, np.arange(length), frequency).astype(DAY),
        frequency=frequency,
        deaths=counts,
        columns={name: dense(name) for name in deaths if name not in (*strata, "date", "deaths")},
        reports=cells,
        as_of=as_of,
        sources=sources,
        notes=notes,
    )


def _aligned(reports: pd.DataFrame, deaths: pd.DataFrame) -> pd.DataFrame:
    """Give the reports the column names and labels of the deaths, or say how they differ."""
    ours, theirs = deaths.attrs["bayesmort"], reports.attrs["bayesmort"]
    names = {name: find_stratum(name, ours["strata"]) for name in theirs["strata"]}
    if sorted(map(str, names.values())) != sorted(ours["strata"]):
        raise InputError(
            f"The deaths have the strata {ours['strata']} but the reports have "
            f"{theirs['strata']}. Give both tables the same stratum columns."
        )
    days = [table["date"].to_numpy()[:1].astype(DAY) for table in (deaths, reports)]
    if ours["frequency"] != theirs["frequency"] or (
        ours["frequency"] == "weekly"
        and weekday(day_number(days[0])) != weekday(day_number(days[1]))
    ):
        first, second = (f"{day[0].item():%A %Y-%m-%d}" for day in days)
        raise InputError(
            f"The deaths are {ours['frequency']} and end on days like {first}, but the reports are "
            f"{theirs['frequency']} and end on days like {second}. Date both by the same periods."
        )
    reports = reports.rename(columns=names)
    for column in ours["strata"]:
        matches = match_labels(reports[column].unique(), deaths[column].unique())
        if changed := {old: new for old, new in matches.items() if old != new}:
            reports[column] = reports[column].astype(str).replace(changed)
    return reports


def _known_reports(
    reports: pd.DataFrame, as_of: np.datetime64 | None, notes: list[Any]
) -> tuple[pd.DataFrame, np.datetime64]:
    about = reports.attrs["bayesmort"]
    snapshots = reports["as_of"].to_numpy().astype(DAY)
    as_of = snapshots.max() if as_of is None else as_of
    known = snapshots <= as_of
    unfinished = known & (reports["date"].to_numpy() > snapshots)
    if not (known & ~unfinished).any():
        raise InputError(
            f"No report of a finished period is dated on or before {as_of}; the first report is "
            f"of {snapshots.min()}. Give a later as-of date."
        )
    if unfinished.any():
        text = "of periods that had not yet ended were left out."
        notes.append(note(f"{count(int(unfinished.sum()), 'report')} {text}"))
    last = snapshots[known].max()
    if as_of - last >= np.timedelta64(7, "D"):
        text = f"The last report is of {last}, before the as-of date {as_of}; delays run to {last}."
        notes.append(note(text, warn=True))
    adjusted = [
        source
        for source in about["sources"]
        if source.get("adjusted", about.get("adjusted"))
        and np.datetime64(source.get("release") or as_of) <= as_of
    ]
    if adjusted or (about.get("adjusted") and not about["sources"]):
        names = ", ".join(source["name"] for source in adjusted) or "The reports"
        text = (
            f"{names}: the metadata declares these counts ALREADY ADJUSTED for delay, and they are "
            "now adjusted again. Use raw releases as reports, or run without reports."
        )
        notes.append(note(text, warn=True))
    return reports[known & ~unfinished], as_of


def _number_series(
    tables: Sequence[pd.DataFrame], strata: list[str]
) -> tuple[pd.DataFrame, list[Array]]:
    """Return the labels of each series in order of appearance, and each row's series."""
    sizes = np.cumsum([len(table) for table in tables])
    if not strata:
        return pd.DataFrame(index=range(1)), [np.zeros(len(table), int) for table in tables]
    labels = pd.concat([table[strata] for table in tables], ignore_index=True)
    labels.attrs = {}
    series = labels.groupby(strata, sort=False, observed=True).ngroup().to_numpy()
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(series), prepend=-1))
    return labels.iloc[firsts].astype(str).reset_index(drop=True), np.split(series, sizes[:-1])


def _one_snapshot_a_period(
    reports: pd.DataFrame,
    series: Array,
    period: Array,
    first: Array,
    frequency: Frequency,
    notes: list[Any],
) -> Reports:
    """Merge snapshots that show the same delays; each cell takes the latest count among them."""
    cells = pd.DataFrame(
        {
            "series": series,
            "period": period,
            "as_of": reports["as_of"].to_numpy(),
            "deaths": reports["deaths"].to_numpy(float),
        }
    )
    cells["slot"] = whole_periods(first, cells["as_of"].to_numpy().astype(DAY), frequency)
    latest = cells.groupby(["series", "slot"])["as_of"].transform("max")
    if superseded := cells["as_of"][cells["as_of"] < latest].nunique():
        text = "superseded by a later one at the same delay; the later counts were used."
        notes.append(note(f"{count(superseded, 'snapshot')} {text}"))
    cells = cells.assign(latest=latest).dropna().sort_values("as_of", kind="stable")
    cells = cells.drop_duplicates(["series", "slot", "period"], keep="last")
    if cells.empty:
        raise InputError("Every count in the reports is blank. Check their deaths column.")
    cells = cells.sort_values(["series", "slot", "period"])
    return Reports(
        series=cells["series"].to_numpy(),
        period=cells["period"].to_numpy(),
        as_of=cells["latest"].to_numpy().astype(DAY),
        deaths=cells["deaths"].to_numpy(),
    )
