"""A fit held against an official release or another fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.display import MOST_ROWS, Summarised, rounded
from bayesmort._core.intervals import COLUMNS, QUANTITIES
from bayesmort.data.calendars import DateLike, as_day
from bayesmort.data.official import Estimates, read_official
from bayesmort.data.table import BLANK_SYMBOLS
from bayesmort.errors import InputError, count, shortlist, warn_of
from bayesmort.messages import Message, as_message, distinct, message
from bayesmort.results.fit import Fit, load, total_on, view_of
from bayesmort.results.storage import is_hdf5
from bayesmort.strata.labels import series_names, with_strata
from bayesmort.strata.selection import Where
from bayesmort.studies.agreement import gaps
from bayesmort.studies.agreement.pairing import Matching, match_series

_SUFFIXES = ("", "_other")
_SIDES = ("fit", "other")
_UNMATCHED = ["side", "series", "start", "end", "periods", "reason"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Summarised):
    """A fit beside other estimates. A gap is the fit minus the other, and a ratio likewise."""

    _names: tuple[str, str]
    _strata: pd.DataFrame
    _periods: pd.DataFrame
    _totals: pd.DataFrame
    _unmatched: pd.DataFrame
    _notes: Sequence[Message]

    def table(self) -> pd.DataFrame:
        """Return the gaps and interval widths of every series and period that both have."""
        return with_strata(self._strata, self._periods.index, self._periods)

    def totals(self) -> pd.DataFrame:
        """Return each series' totals over the periods for which both give an excess."""
        return with_strata(self._strata, self._totals.index, self._totals)

    def unmatched(self) -> pd.DataFrame:
        """List the series and periods of either side that were not compared, and why."""
        return self._unmatched.copy()

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the largest series, the gaps by period and their split; return the four axes."""
        from bayesmort.report.plots.agreement import plot_comparison

        names = series_names(self._strata)
        return plot_comparison(self._periods, self._totals, names, self._names, ax)

    def _summary(self) -> tuple[str, pd.DataFrame, list[str | Message]]:
        totals = self._totals.sort_values("expected", ascending=False).head(MOST_ROWS)
        shown = pd.DataFrame(
            {
                "periods": totals["periods"],
                "excess": rounded(totals["excess"]),
                "other": rounded(totals["excess_other"]),
                "gap": rounded(totals["excess_gap"]),
                "from expected": rounded(totals["gap_from_expected"]),
                "from adjusted": rounded(totals["gap_from_adjusted"]),
                "mean gap in expected %": rounded(totals["mean_expected_gap_percent"], 2),
            }
        )
        sentences: list[str | Message] = [*self._notes]
        for (side, reason), rows in self._unmatched.groupby(["side", "reason"], sort=False):
            sentences.append(
                f"Unmatched: {count(rows['periods'].sum(), 'period')} in {len(rows):,} series of "
                f"{self._names[_SIDES.index(side)]} ({shortlist(rows['series'], 2, '; ')}): "
                f"{reason}."
            )
        title = (
            f"Total excess of {self._names[0]} against {self._names[1]} ({len(totals)} of "
            f"{len(self._totals):,} matched series):"
        )
        return title, with_strata(self._strata, totals.index, shown), sentences


def compare(
    fit: Any,
    other: Any,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    where: Where | None = None,
    read: Mapping[str, Any] | None = None,
) -> Comparison:
    """Hold a fit against an official release or another fit.

    Parameters
    ----------
    fit
        A `Fit`, a saved one, or the folder that ``bayesmort estimate`` wrote.
    other
        Another such fit; Statistics Canada's table 13-10-0784 or 13-10-0792; the CDC's excess
        file; or a file or table with `date`, strata, and `expected`, `adjusted` or `excess`.
    start, end
        Compare the periods that end between these days. By default all.
    where
        The series to compare, by the strata of either side.
    read
        Options for reading `other`, such as ``{"date_order": "dmy"}``.

    Returns
    -------
    Comparison
        With `table()`, `totals()`, `unmatched()` and `plot()`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> published = fit.table().assign(expected=lambda table: table["expected"] + 10)
    >>> gaps = bm.compare(fit, published[["region", "date", "adjusted", "expected"]]).table()
    >>> round(float(gaps["gap_from_expected"].mean()), 6)
    10.0
    """
    fits = (_as_fit(fit), _as_fit(other))
    first = _from_fit(fits[0], _name(fit, "the fit")) if fits[0] else read_official(fit)
    if fits[1]:
        name = _name(other, "the other fit")
        second = _from_fit(fits[1], name, first.level)
    else:
        is_average = fits[0] is not None and view_of(fits[0]).kind("baseline") == "average"
        second = read_official(other, read, list(first.strata), is_average)
        if fits[0] and second.level not in (None, first.level):
            first = _from_fit(fits[0], first.name, second.level)
    notes = [*map(as_message, (*first.notes, *second.notes)), *_level_notes(first, second)]
    warn_of(notes)

    whole = (first, second)
    first, second = (_between(side, start, end) for side in whole)
    matching = match_series(first, second, where)
    _require_same_calendars(*whole, matching)
    if not matching.pairs:
        ours, theirs = (shortlist(series_names(it.strata), 3, "; ") for it in (first, second))
        raise InputError(
            f"No series matches: {first.name} has {ours}, and {second.name} has {theirs}. "
            "Give both the same labels."
        )
    # Blank cells are accounted for among the unmatched periods.
    remarks = [note for note in notes if not note["warn"] and note["code"] != BLANK_SYMBOLS]
    return _hold_against(first, second, fits, matching, distinct([*matching.notes, *remarks]))


def _as_fit(source: Any) -> Fit | None:
    if not isinstance(source, str | os.PathLike):
        return source if isinstance(source, Fit) else None
    path = Path(source).expanduser()
    if path.is_dir():
        return load(path / "fit.nc")
    return load(path) if path.suffix == ".nc" or is_hdf5(path) else None


def _name(source: Any, otherwise: str) -> str:
    return otherwise if isinstance(source, Fit) else str(Path(*Path(source).parts[-2:]))


def _from_fit(fit: Fit, name: str, level: float | None = None) -> Estimates:
    strata, values = fit.strata, fit.table(level)[["date", *COLUMNS]]
    values.index = np.arange(len(strata)).repeat(len(values) // len(strata))
    return Estimates(name, strata, values, level or fit.about["level"])


def _level_notes(first: Estimates, second: Estimates) -> list[Message]:
    if first.level and second.level and first.level != second.level:
        raise InputError(
            f"{first.name} has limits of {first.level:.0%} and {second.name} of "
            f"{second.level:.0%}. Compare a saved fit, whose limits can take any level."
        )
    return [
        message(
            "no-level", f"{side.name} gives no level for its limits; it is taken to be the same."
        )
        for side in (first, second)
        if side.level is None and side.values.filter(like="_upper").notna().any(axis=None)
    ]


def _require_same_calendars(first: Estimates, second: Estimates, matching: Matching) -> None:
    """Check each pair of series, as a publisher may have some by week and others by month."""
    our_calendars, their_calendars = (
        {series: _calendar(dates) for series, dates in side.values["date"].groupby(level=0)}
        for side in (first, second)
    )
    for our_series, their_series in matching.pairs:
        ours, theirs = our_calendars.get(our_series), their_calendars.get(their_series)
        if ours and theirs and ours != theirs:
            raise InputError(
                f"{first.name} has {ours}, but {second.name} has {theirs}. Give both the same "
                "periods, each dated by its last day."
            )


def _calendar(dates: pd.Series) -> str:
    """Name a series' kind of period, if it shows. Two kinds may share a last day by chance."""
    days = pd.DatetimeIndex(dates.unique()).sort_values()
    if len(days) < 2:
        return ""
    step = (days[1:] - days[:-1]).min().days
    if days.is_month_end.all() and 28 <= step <= 31:
        return "months"
    if step == 7 and days.day_of_week.nunique() == 1:
        return f"weeks dated on {days[0]:%A}s"
    return f"periods {count(step, 'day')} apart"


def _between(side: Estimates, start: DateLike | None, end: DateLike | None) -> Estimates:
    values = side.values
    if start is not None:
        values = values[values["date"] >= as_day(start, "start")]
    if end is not None:
        values = values[values["date"] <= as_day(end, "end")]
    if values.empty:
        raise InputError(f"{side.name} has no period between the start and the end. Change them.")
    return replace(side, values=values)


def _hold_against(
    first: Estimates,
    second: Estimates,
    fits: tuple[Fit | None, Fit | None],
    matching: Matching,
    notes: list[Message],
) -> Comparison:
    """Tabulate each matched pair, and list every series and period that is left out."""
    sides = (first, second)
    names = [series_names(side.strata) for side in sides]
    values = [
        dict(list(side.values.set_index("date", append=True).groupby(level=0))) for side in sides
    ]
    periods, totals, unmatched = {}, {}, []

    def estimates_of(side: int, series: int) -> pd.DataFrame:
        nothing = sides[side].values.iloc[:0].set_index("date")
        return values[side][series].droplevel(0) if series in values[side] else nothing

    def leave_out(side: int, series: int, dates: pd.Index, reason: str) -> None:
        row = {"side": _SIDES[side], "series": names[side][series], "reason": reason}
        unmatched.append(row | gaps.span(dates.to_numpy()))

    for side, reasons in enumerate(matching.unmatched):
        for series, reason in sorted(reasons.items()):
            leave_out(side, series, estimates_of(side, series).index, reason)
    for pair in matching.pairs:
        tables = [estimates_of(side, series) for side, series in enumerate(pair)]
        dates = tables[0].index.intersection(tables[1].index)
        table = gaps.side_by_side(tables[0].loc[dates], tables[1].loc[dates], _SUFFIXES)
        common = dates[table["excess_gap"].notna().to_numpy()]
        for side, series in enumerate(pair):
            absent = tables[side].index.difference(dates)
            lone = tables[side].loc[dates, "excess"].dropna().index.difference(common)
            other = sides[1 - side].name
            if len(absent):
                leave_out(side, series, absent, f"{other} lacks these periods")
            if len(lone):
                leave_out(side, series, lone, f"{other} gives no excess to compare")
        if dates.empty:
            continue
        sums = [
            _total(fit, series, estimates, common, first.level)
            for fit, series, estimates in zip(fits, pair, tables, strict=True)
        ]
        table.insert(0, "date", dates)
        periods[pair[0]] = table
        totals[pair[0]] = {"other_series": names[1][pair[1]]}
        totals[pair[0]] |= gaps.total_row(common.to_numpy(), sums, table, _SUFFIXES)
    if not periods:
        ours, theirs = (
            f"{it.values['date'].min():%F} to {it.values['date'].max():%F}" for it in sides
        )
        raise InputError(
            f"No period matches: {first.name} runs from {ours}, and {second.name} from {theirs}. "
            "Estimate the periods that were published."
        )
    by_period = pd.concat(periods).droplevel(1)
    by_series = pd.DataFrame(list(totals.values()), list(totals))
    _add_unexplained_gap(by_period)
    _add_unexplained_gap(by_series)
    left_out = pd.DataFrame(unmatched, columns=_UNMATCHED)
    titles = (first.name, second.name)
    return Comparison(titles, first.strata, by_period, by_series, left_out, notes)


def _add_unexplained_gap(table: pd.DataFrame) -> None:
    """Add what is left of the gap: a published excess may not be the difference of its counts."""
    explained = table["gap_from_adjusted"] + table["gap_from_expected"]
    unexplained = gaps.without_rounding_error(table["excess_gap"] - explained, decimals=6)
    table.insert(table.columns.get_loc("gap_from_expected") + 1, "gap_unexplained", unexplained)


def _total(
    fit: Fit | None, series: int, table: pd.DataFrame, dates: pd.Index, level: float | None
) -> dict[str, float]:
    """Sum a series. Only a fit has the draws that the limits of a total need."""
    if fit is not None:
        return total_on(fit, series, dates.to_numpy(), level)
    return table.loc[dates, list(QUANTITIES)].sum(skipna=False, min_count=1).to_dict()
