"""Rows that a cumulative table leaves out: unchanged counts, finished periods and zeros.

An absent row may also be a count that nobody knows. Each series' own rows say which it is, so
that no other series in the table can change the answer.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort.data import account, calendars, interim
from bayesmort.data.calendars import Calendar
from bayesmort.data.options import ReadOptions
from bayesmort.data.rows import Rows, run_starts
from bayesmort.data.validate import triangles
from bayesmort.errors import count, option

# A count that usually grows by this much does not stand still by chance.
_SURE_GROWTH = 8
# A table that shows counts this small is not hiding small counts.
_SMALLEST_SHOWN = 2
# A young count later grows by this factor, where one that is published late comes nearly whole.
_YOUNG_GROWTH = 1.5
# Past a large table's longest delay, this many more snapshots let a month's days all finish.
_SPARE_SNAPSHOTS = 32
# Growth matters if, kept up for as long again as the rows last, it would add this.
_NOTABLE_TAIL = 0.05


@dataclass(frozen=True)
class _Cells:
    """One series by period and by lag: the number of snapshots since the period ended.

    Attributes
    ----------
    counts
        NaN where blank or absent.
    shown, due
        Which cells have a row, and which would in a full table.
    snapshot, delay
        The index of each cell's snapshot, and its delay in whole periods.
    """

    counts: Array
    shown: Array
    due: Array
    snapshot: Array
    delay: Array

    @cached_property
    def absent(self) -> Array:
        return self.due & ~self.shown

    @cached_property
    def leading(self) -> Array:
        """The absent cells before a period's first row."""
        return self.absent & ~np.logical_or.accumulate(self.shown, axis=1)

    @cached_property
    def carried(self) -> Array:
        """Each cell's latest row so far, and zero before the first."""
        latest = np.maximum.accumulate(self.shown * np.arange(self.shown.shape[1]), axis=1)
        return np.where(self.leading, 0, np.take_along_axis(self.counts, latest, axis=1))

    @cached_property
    def steps(self) -> Array:
        """What each row adds to its period's row before. A first row shows no growth."""
        follows = self.shown & (self.shown.cumsum(axis=1) > 1)
        return np.where(follows, np.diff(self.carried, prepend=np.nan), np.nan)

    @cached_property
    def could_stand_still(self) -> Array:
        """Whether other periods grow so little at a cell's delay that it may well not have."""
        return ~(self._typical(self.steps) >= _SURE_GROWTH)

    @cached_property
    def could_be_zero(self) -> Array:
        """Whether counts at a cell's delay are small, or a small part of what they become."""
        final = np.nanmedian(self.carried[self.shown.any(axis=1), -1])
        typical = np.where(self.delay < self.delay[self.shown].min(), 0, self._typical(self.counts))
        return np.nan_to_num(typical, nan=final) < max(_SURE_GROWTH, final / 2)

    @cached_property
    def in_a_shown_snapshot(self) -> Array:
        return np.isin(self.snapshot, self.snapshot[self.shown])

    def unchanged(self) -> Array:
        """Return the absent cells that surely kept their count, or had none."""
        later = self.absent & ~self.leading
        trailing = later & ~np.logical_or.accumulate(self.shown[:, ::-1], axis=1)[:, ::-1]
        if (self.steps == 0).any():
            kept = trailing & self.could_stand_still & self.in_a_shown_snapshot
        else:
            # The table shows changes alone, so a whole snapshot can lack them only if it is small.
            new = np.diff(self.carried, prepend=0)
            arrivals = np.bincount(self.snapshot[self.shown], np.nan_to_num(new[self.shown]))
            is_small = np.median(arrivals[np.unique(self.snapshot[self.shown])]) < _SURE_GROWTH
            is_sparse = (
                later & ~trailing & self.in_a_shown_snapshot & self.could_stand_still
            ).any()
            kept = (
                later & (self.in_a_shown_snapshot | is_small) & (self.could_stand_still | is_sparse)
            )
        return kept | (self.leading & self.could_be_zero if self._omits_zeros() else False)

    def doubtful(self) -> Array:
        """Return the absent cells that may have been unchanged, but need not."""
        small = np.nanmin(self.counts, initial=np.inf) <= _SMALLEST_SHOWN
        young = (
            self.leading
            & np.isfinite(self._typical(self.counts))
            & (small and not (self.counts == 0).any())
        )
        # Between two equal counts, either reading gives the same.
        after = pd.DataFrame(self.counts).bfill(axis=1).to_numpy()
        later = self.absent & ~self.leading & self.could_stand_still & (after != self.carried)
        return (young | later) & self.in_a_shown_snapshot

    def told_unchanged(self) -> Array:
        """Return the cells to fill on the user's word. A period not yet published is no zero."""
        is_small = np.nanmin(self.counts, initial=np.inf) < _SURE_GROWTH
        return self.absent & (~self.leading | (self.could_be_zero & is_small))

    def growth_where_rows_stop(self, filled: Array) -> float:
        """Return the growth in a period at the last delays shown, if taking it as final matters."""
        longest = self.delay[self.shown].max()
        last = (self.shown | filled) & (self.delay <= longest) & (self.delay > 0.85 * longest)
        spans = np.diff(self.delay, prepend=-1)
        added, exposed = np.nansum(self.steps[last]), np.nansum((self.carried * spans)[last])
        rate = added / max(exposed - added, 1)
        matters = added >= _SURE_GROWTH and rate * longest > _NOTABLE_TAIL
        return float(rate) if matters and filled[self.delay > longest].any() else 0.0

    def _typical(self, values: Array) -> Array:
        """Return the median at each cell's delay."""
        medians = pd.Series(values[self.shown]).groupby(self.delay[self.shown]).median()
        return medians.reindex(range(self.delay.max() + 1)).to_numpy()[self.delay]

    def _omits_zeros(self) -> bool:
        if (self.counts == 0).any() or np.nanmin(self.counts, initial=np.inf) > _SMALLEST_SHOWN:
            return False
        # Late publication holds back a snapshot's newest periods, and never one among the others.
        period = np.indices(self.shown.shape)[0]
        newest = np.full(self.snapshot.max() + 1, -1)
        np.maximum.at(newest, self.snapshot[self.shown], period[self.shown])
        if (self.leading & self.could_be_zero & (period < newest[self.snapshot])).any():
            return True
        young = np.isfinite(self.counts) & np.isin(self.delay, self.delay[self.leading])
        final = np.broadcast_to(self.carried[:, -1:], young.shape)
        return bool(np.nansum(final[young]) > _YOUNG_GROWTH * self.counts[young].sum())


def settle(rows: Rows, calendar: Calendar, options: ReadOptions, guess: bool) -> Rows:
    """Add the rows that were left out for being unchanged, and say what the others are taken for.

    The rows are sorted, with one for each cell. Without `guess` only the options decide.
    """
    if options.absent == "unknown" or not (guess or options.absent) or not np.ptp(rows["received"]):
        return rows
    snapshots = _schedule(rows)
    frequency = "daily" if calendar.daily else calendar.frequency
    ends = calendars.period_ends(rows["day"].min(), int(snapshots[-1]), frequency)
    first = np.searchsorted(snapshots, ends)
    period = np.searchsorted(ends, rows["day"])
    lag = np.searchsorted(snapshots, rows["received"]) - first[period]
    width = len(snapshots) - first[0]
    if len(rows.labels) * (len(snapshots) - first).sum() > triangles.FULL_TRIANGLE_ROWS:
        width = min(width, lag.max() + 1 + _SPARE_SNAPSHOTS)
    snapshot = first[:, None] + np.arange(width)
    due = snapshot < len(snapshots)
    taken = snapshots.take(snapshot, mode="clip").astype(calendars.DAY)
    delay = calendars.whole_periods(ends[:, None].astype(calendars.DAY), taken, frequency)
    remedy = "Select series with --where, or later deaths with the option since."
    limits.check(due.size, limits.REPORT_CELLS, rows.name, "cells of reports", remedy)

    added: list[tuple[Array, ...]] = []
    doubts, growth, unknown = np.zeros(len(rows), bool), np.zeros(len(rows)), 0
    starts = run_starts(rows["series"])
    for own in map(slice, starts, [*starts[1:], len(rows)]):
        if own.stop - own.start == due.sum():
            continue
        counts, shown = np.full(due.shape, np.nan), np.zeros(due.shape, bool)
        counts[period[own], lag[own]], shown[period[own], lag[own]] = rows["deaths"][own], True
        begin = _first_period(rows["deaths"][own], period[own])
        cells = _Cells(*(it[begin:] for it in (counts, shown, due, snapshot, delay)))
        if options.absent == "unchanged":
            filled = cells.told_unchanged()
        else:
            filled = cells.unchanged()
            filled |= cells.leading & cells.in_a_shown_snapshot & (options.absent == "zero")
            doubts[own.start] = (cells.doubtful() & ~filled).any()
            growth[own.start] = cells.growth_where_rows_stop(filled)
            unknown += int((cells.absent & ~cells.leading & ~filled).sum())
        at = np.nonzero(filled)
        added.append(
            (
                np.full(len(at[0]), own.start),
                ends[begin:][at[0]],
                snapshots[cells.snapshot[at]],
                cells.carried[at],
            )
        )
    if growth.any():
        rate = f"{100 * growth.max():.2g}% a {calendars.period_name(frequency)}"
        rows.tell(
            "rows-stop-while-growing",
            f"in {(growth > 0).sum():,} series the rows stop at a delay where counts still grow, "
            f"by up to {rate}. They were taken as final there, and if they are not, every adjusted "
            "count is too low.",
            f"If they are, say so with {option('absent', 'unchanged')}.",
            warn=True,
            about=(np.bincount(rows["series"], growth) > 0)[rows["series"]],
        )
    return _with_cells(rows, added, doubts, unknown)


def _schedule(rows: Rows) -> Array:
    """Return the days of the snapshots, with those at which a small table had nothing to show."""
    days = calendars.distinct(rows["received"])
    step = np.gcd.reduce(np.diff(days))
    shown = np.median(np.unique(rows["received"], return_counts=True)[1])
    is_small = np.nanmax(rows["deaths"], initial=0) < _SURE_GROWTH or shown < _SURE_GROWTH
    is_even = step == 7 or np.median(np.diff(days)) == 1
    return np.arange(days[0], days[-1] + 1, step) if is_small and is_even else days


def _first_period(deaths: Array, period: Array) -> int:
    """Return where a series begins: with the table, unless that would take too many zeros."""
    latest = deaths[np.append(run_starts(period)[1:], len(period)) - 1]
    rate = np.nansum(latest) / (np.ptp(period) + 1)
    return int(period[0]) if period[0] * rate > _SURE_GROWTH or not rate else 0


def _with_cells(rows: Rows, added: list[tuple[Array, ...]], doubts: Array, unknown: int) -> Rows:
    """Add cells, each as a row to copy and its own day, snapshot and count. Record the rules."""
    unchanged = option("absent", "unchanged")
    if doubts.any():
        rows.tell(
            "absent-rows-in-doubt",
            f"in {doubts.sum():,} series, absent rows could be unchanged counts or unknown ones "
            f"(from {rows.examples(doubts)}). They were taken as unknown.",
            f"Settle it with {option('absent', 'unchanged', 'unknown')}.",
            warn=True,
            about=(np.bincount(rows["series"], doubts) > 0)[rows["series"]],
        )
    elif unknown:
        cause = f"{count(unknown, 'absent row')} count as unknown."
        rows.tell("absent-rows-unknown", cause, f"If unchanged, add {unchanged}.")
    if not any(len(cells[0]) for cells in added):
        return rows
    source, day, received, deaths = map(np.concatenate, zip(*added, strict=True))
    rows.enter(account.CARRIED_FORWARD, deaths, "in")
    rows.set(series=rows["series"][source], day=day).tell(
        "absent-rows-unchanged",
        f"took {count(len(day), 'absent row')} as unchanged since the snapshot before, or as zero "
        "before a period's first.",
        f"If they are unknown, add {option('absent', 'unknown')}.",
        about=np.arange(len(day)),
    )
    new = {"day": day, "received": received, "deaths": deaths}
    if "reach" in rows:
        is_carried = (day == rows["day"][source]) & (deaths == rows["deaths"][source])
        own = interim.completed(new)
        new |= {name: np.where(is_carried, rows[name][source], it) for name, it in own.items()}
    values = {name: np.r_[it, new.get(name, it[source])] for name, it in rows.values.items()}
    extras = {name: np.r_[it, np.full(len(day), np.nan)] for name, it in rows.extras.items()}
    extras = {
        name: pd.Series(it).groupby([values["series"], values["day"]]).ffill().to_numpy()
        for name, it in extras.items()
    }
    return replace(rows, values=values, extras=extras).sorted()
