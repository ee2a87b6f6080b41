"""Reports as cumulative counts, from snapshots, increments or one row per death."""

from dataclasses import replace

import numpy as np

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort._core.counts import UNMISSABLE
from bayesmort.data import account, calendars
from bayesmort.data.calendars import Calendar, written
from bayesmort.data.options import ReadOptions
from bayesmort.data.rows import Rows, run_starts
from bayesmort.errors import InputError, count, option

FULL_TRIANGLE_ROWS = 5_000_000
FEWEST_DELAYS = 53
# Up to this many, a register that is silent until the as-of date is believed, with a warning.
_QUIET_DEATHS = 100


def date_delays(rows: Rows, calendar: Calendar, options: ReadOptions) -> Rows:
    """Turn delays in whole periods into dates of receipt."""
    if calendar.daily and calendar.frequency != "daily":
        raise InputError(
            f"{rows.name} has daily dates and a delay of no stated unit. "
            "Call the column delay_days, or give dates of receipt."
        )
    received = calendars.shift(rows["day"], rows["delay"], calendar.frequency)
    cause = f"delays were read as whole {calendar.period}s after each {calendar.period}'s end."
    rows.tell("delays-in-periods", cause)
    rows = rows.set(received=received)
    if not options.as_of:
        return rows
    return rows.drop(received > calendars.day_number(options.as_of), account.AFTER_AS_OF)


def without_early_reports(rows: Rows, calendar: Calendar, options: ReadOptions) -> Rows:
    """Refuse deaths reported before they happened, and drop cells that cannot be known yet."""
    day, received, deaths = rows["day"], rows["received"], rows["deaths"]
    start = day if calendar.daily else calendars.period_start(day, calendar.frequency)
    early = received < start
    if (wrong := early & (np.nan_to_num(deaths) != 0)).any():
        at = wrong.argmax()
        if not options.invalid:
            raise InputError(
                f"{rows.place(at)} was reported on {written(received[at])}, before the death "
                f"({rows.describe(at)}; {count(wrong.sum(), 'such row')}). Correct the dates, or "
                f"leave such rows out with {option('invalid', 'drop')}."
            )
        left = f"{count(wrong.sum(), 'row')} reported before the death: {rows.examples(wrong)}"
        remedy = "Correct their dates to count them."
        rows.tell("reported-before-death", f"left out {left}.", remedy, warn=True, about=wrong)
        rows.enter(account.BEFORE_THE_DEATH, deaths[wrong])
        if rows.kind != "cumulative":
            # Later snapshots hold the deaths of a faulty one, but no other row holds these.
            rows.keep_undated(wrong, calendars.year_of(day))
    if rows.kind == "cumulative" and (unfinished := ~early & (received < day)).any():
        left = f"{count(unfinished.sum(), 'count')} taken before the {calendar.period} had ended"
        rows.tell("unfinished-counts", f"left out {left}.", about=unfinished)
        rows.set_aside(unfinished, account.PARTIAL_PERIOD)
        early |= unfinished
    if not np.isnan(deaths).all():
        # A rectangular table has blank cells for snapshots that are still to come.
        early |= received > received[~np.isnan(deaths)].max()
    return rows.take(~early)


def refuse_increments(rows: Rows) -> None:
    """Refuse counts that fall as increments do. The rows are sorted."""
    if np.isnan(rows["deaths"]).all():
        return
    rows = rows.take(~np.isnan(rows["deaths"]))
    deaths, cell = rows["deaths"], (rows["series"] << 18) + rows["day"]
    starts = run_starts(cell)
    stops = np.append(starts[1:], len(rows))
    followed = stops - starts > 1
    peaks = np.maximum.reduceat(deaths, starts)[followed].sum()
    if not peaks:
        return
    lost = 1 - deaths[stops - 1][followed].sum() / peaks
    same = cell[1:] == cell[:-1]
    steps = np.diff(deaths)[same]
    falls, rises = int((steps < 0).sum()), int((steps > 0).sum())
    # Revisions take a little from a few weeks. Increments fall back towards zero in most.
    fallen = np.add.reduceat(np.append(False, same & (np.diff(deaths) < 0)), starts)[followed] > 0
    falling = (lost > 0.4 and fallen.mean() > 0.25) or (lost > 0.15 and falls > max(0.6 * rises, 9))
    if not falling and deaths.min() > 0 and np.median(deaths) <= 2:
        # Small increments barely fall, but they skip the snapshots at which nothing came.
        snapshots = np.searchsorted(calendars.distinct(rows["received"]), rows["received"])
        falling = len(steps) > 20 and (np.diff(snapshots)[same] > 1).mean() > 0.2 and lost > 0
    if falling:
        raise InputError(
            f"{rows.name} looks like increments, not cumulative counts: they fall in {falls:,} of "
            f"{len(steps):,} steps between snapshots and end {lost:.0%} below their peaks. "
            f"Say what they are with {option('counts', 'increments', 'cumulative')}."
        )


def note_rising_increments(rows: Rows) -> None:
    """Warn of increments that hardly ever fall with the delay. The rows are sorted."""
    if "received" not in rows:
        return
    steps = np.diff(rows["deaths"])[np.diff((rows["series"] << 18) + rows["day"]) == 0]
    if (steps > 0).sum() > 10 and (steps < 0).sum() < 0.05 * (steps > 0).sum():
        cause = "the increments almost never fall with the delay, as if they were cumulative."
        remedy = f"If they are, use {option('counts', 'cumulative')}."
        rows.tell("increments-never-fall", cause, remedy, warn=True)


def accumulate(rows: Rows, calendar: Calendar, options: ReadOptions) -> tuple[Rows, int | None]:
    """Count what had been received by each snapshot, zeros included.

    Return also the longest delay kept, if the full triangle would be too large. Longer delays
    then appear in the last snapshot only.
    """
    scheduled = _has_schedule(rows)
    silent_until = (
        None if scheduled and not _is_sparse(rows, options) else _silent_until(rows, options)
    )
    snapshots = _snapshots(rows, calendar, options, silent_until)
    ends = covered_periods(rows, calendar, int(snapshots[-1]), is_open=silent_until is not None)
    first_snapshot = np.searchsorted(snapshots, ends)
    widths, size, longest = len(snapshots) - first_snapshot, len(rows.labels), None
    if size * widths.sum() > FULL_TRIANGLE_ROWS:
        longest = max(FULL_TRIANGLE_ROWS // (size * len(ends)), FEWEST_DELAYS)
        longest = longest if longest + 2 < widths.max() else None
    if longest:
        widths = np.minimum(widths, longest + 2)
        cause = f"reports more than {longest} snapshots late appear in the last snapshot only."
        rows.tell("long-delays-gathered", cause)
    remedy = "Select series with --where, or later deaths with the option since."
    total = int(widths.sum())
    limits.check(size * total, limits.REPORT_CELLS, rows.name, "cells of reports", remedy)

    offsets = np.cumsum(widths) - widths
    period_of_cell = np.arange(len(ends)).repeat(widths)
    snapshot_of_cell = np.arange(total) - (offsets - first_snapshot)[period_of_cell]
    snapshot_of_cell[offsets + widths - 1] = len(snapshots) - 1
    days = calendar.end_of(rows["day"])
    inside = (days >= ends[0]) & (days <= ends[-1])
    rows, period = rows.drop_partial(~inside), np.searchsorted(ends, days[inside])
    delay = np.searchsorted(snapshots, rows["received"]) - first_snapshot[period]
    first_cell = rows["series"] * total + offsets[period]
    cell = first_cell + np.clip(delay, 0, widths[period] - 1)
    _enter_repeats(rows, cell, first_cell + widths[period])

    def running(weights: Array) -> Array:
        added = np.bincount(cell, weights, size * total).reshape(size, total)
        for offset, width in zip(offsets, widths, strict=True):
            block = added[:, offset : offset + width]
            np.cumsum(block, axis=1, out=block)
        return added.ravel()

    deaths = running(np.nan_to_num(rows["deaths"]))
    if (blank := np.isnan(rows["deaths"])).any():
        cause = f"after a blank increment ({blank.sum():,}), the running count is unknown."
        remedy = "Write 0 where nothing was received."
        rows.tell("blank-increments", cause, remedy, warn=True, about=blank)
        deaths[running(blank.astype(float)) > 0] = np.nan
    refuse_negative_sums(rows, deaths[cell])
    values = {
        "series": np.arange(size).repeat(total),
        "day": np.tile(ends[period_of_cell], size),
        "received": np.tile(snapshots[snapshot_of_cell], size),
        "deaths": np.maximum(deaths, 0),
    }
    return without_late_starts(replace(rows, values=values, extras={}), rows, calendar), longest


def _enter_repeats(rows: Rows, cell: Array, stop: Array) -> None:
    """Enter the repetition of each increment, from its `cell` to the `stop` of its period.

    A period's counts stop earlier if one of its increments is blank.
    """
    deaths = rows["deaths"]
    if (blank := np.isnan(deaths)).any():
        periods, period = np.unique(stop, return_inverse=True)
        np.minimum.at(periods, period[blank], cell[blank])
        stop = periods[period]
    is_shown = cell < stop
    rows.enter(account.CARRIED_FORWARD, (deaths * (stop - cell - 1))[is_shown], "in")
    rows.set_aside(~is_shown, account.BLANK_PART)


def refuse_negative_sums(rows: Rows, sums: Array) -> None:
    """Refuse increments whose running count, given for each row, is below zero."""
    if (below := sums < -1e-9).any():
        raise InputError(
            f"{rows.place(below.argmax())}: the increments of {rows.describe(below.argmax())} add "
            "up to less than zero. Give all of them, from the first report on."
        )


def _has_schedule(rows: Rows) -> bool:
    days = calendars.distinct(rows["received"])
    weekly = np.bincount(calendars.weekday(days)).max() > 0.9 * len(days)
    monthly = (
        len(set(calendars.day_of_month(days))) == 1 or (calendars.month_end(days) == days).all()
    )
    gap = np.median(np.diff(days)) if len(days) > 1 else 0
    # Among so many deaths, the days without receipts are no matter of chance.
    batches = gap >= 2 and np.nansum(rows["deaths"]) >= UNMISSABLE * len(days)
    return bool(weekly or monthly or batches or (gap >= 6 and rows.kind == "increments"))


def _is_sparse(rows: Rows, options: ReadOptions) -> bool:
    """Tell whether a weekly schedule has so few deaths that some weeks may have brought none."""
    days = calendars.distinct(rows["received"])
    few = np.nansum(rows["deaths"]) < UNMISSABLE * len(days) or options.absent == "zero"
    return bool(few and len(set(calendars.weekday(days))) == 1)


def _silent_until(rows: Rows, options: ReadOptions) -> int | None:
    """Return the as-of day if nothing came in the week or more before it, and that can be so."""
    last = int(rows["received"].max())
    if not options.as_of or (day := int(calendars.day_number(options.as_of))) - last < 7:
        return None
    usual = np.nansum(rows["deaths"]) * (day - last) / (last - rows["day"].min() + 7)
    silence = f"nothing was received from {written(last + 1)} to {options.as_of}"
    if usual > _QUIET_DEATHS and options.absent != "zero":
        remedy = f"If no deaths came in that time, add {option('absent', 'zero')}."
        cause = f"{silence}, so the reports are taken to end on {written(last)}."
        rows.tell("reports-end-early", cause, remedy, warn=True)
        return None
    rows.tell(
        "silent-register",
        f"{silence}, when about {usual:,.0f} deaths are usual. That counts as none.",
        "If the extract was made earlier, give its day as the as-of date.",
        warn=bool(usual > UNMISSABLE),
    )
    return day


def _snapshots(
    rows: Rows, calendar: Calendar, options: ReadOptions, silent_until: int | None
) -> Array:
    """Return the table's own dates if it has a schedule, and else one date in each period."""
    days = calendars.distinct(rows["received"])
    if _has_schedule(rows):
        if _is_sparse(rows, options):
            return np.arange(days[0], (silent_until or days[-1]) + 1, 7)
        return days
    last = int(days[-1])
    # A few quiet days, such as a weekend, do not mean that the records stop.
    if options.as_of and calendars.day_number(options.as_of) - last < 7:
        last = int(calendars.day_number(options.as_of))
    last = silent_until or last
    cause = f"reports were counted once a {calendar.period}, up to {written(last)}."
    rows.tell("snapshots-made", cause)
    if calendar.frequency != "monthly":
        return np.arange(last, days[0] - 1, -int(calendars.mean_days(calendar.frequency)))[::-1]
    months = np.arange(*calendars.month_of(np.array([days[0], last])) + np.arange(2))
    starts, ends = calendars.month_start(months), calendars.month_start(months + 1) - 1
    dates = ends if last == ends[-1] else np.minimum(starts + last - starts[-1], ends - 1)
    return dates[dates >= days[0]]


def covered_periods(
    rows: Rows, calendar: Calendar, until: int | None = None, is_open: bool = False
) -> Array:
    """Return the whole periods that a list of deaths covers, up to the last snapshot if any.

    Unless the register `is_open` until then, it ends where its deaths plainly stop.
    """
    first, last = int(rows["day"].min()), int(rows["day"].max())
    deaths = np.nan_to_num(rows["deaths"])
    span = last - first + (1 if calendar.daily else 7)
    start, stop = (int(calendar.end_of(np.array(day))) for day in (first, last))
    unseen = first - int(calendars.period_start(np.array(start), calendar.frequency))
    if calendar.daily and unseen * deaths.sum() / span > UNMISSABLE / 2:
        cause = f"left out a partial first {calendar.period}, ending {written(start)}."
        rows.tell("partial-first-period", cause)
        start = int(calendars.shift(np.array(start), 1, calendar.frequency))
    if "received" in rows:
        start = _after_stragglers(rows, calendar, start)
    if until is None:
        missed = (stop - last) * deaths.sum() / span
    else:
        quiet = until - last - (0 if calendar.daily else 6)
        missed = deaths @ np.maximum(quiet - (rows["received"] - rows["day"]).clip(0), 0) / span
        stop = until
    if missed > UNMISSABLE / 2 and not is_open:
        cause = f"deaths stop on {written(last)}, so only {calendar.period}s up to then count."
        rows.tell("deaths-stop", cause)
        stop = min(last, stop)
    ends = calendars.period_ends(start, stop, calendar.frequency)
    if not len(ends):
        raise InputError(
            f"{rows.name} covers no whole {calendar.period}: its deaths run from {written(first)} "
            f"to {written(last)}. Give a longer stretch, or a later as-of date."
        )
    return ends


def _after_stragglers(rows: Rows, calendar: Calendar, start: int) -> int:
    """Return the first whole period of an extract by date of receipt, or else `start`.

    Such an extract holds, of the deaths before its first day, only those that came late.
    """
    opening = rows["received"].min()
    first_whole = calendars.shift(calendar.end_of(opening - 1), 1, calendar.frequency)
    ends = calendars.period_ends(start, int(first_whole) + 28, calendar.frequency)
    earlier = int((ends < first_whole).sum())
    if not earlier:
        return start
    period = np.searchsorted(ends, rows["day"]) + 1
    period[rows["day"] < calendars.period_start(ends[0], calendar.frequency)] = 0
    counts = np.bincount(period, np.nan_to_num(rows["deaths"]).clip(0), len(ends) + 2)[1:-1]
    oldest, usual = counts[: max(earlier // 3, 1)], counts[earlier:].mean()
    expected = usual * len(oldest)
    if oldest.sum() >= min(0.3 * expected, expected - 4 * np.sqrt(expected)):
        return start
    rows.tell(
        "extract-by-receipt",
        f"reports begin on {written(opening)} and hold few of the deaths before, so "
        f"{calendar.period}s ending before {written(first_whole)} were left out.",
        "To keep them, give the earlier reports too.",
        warn=True,
        about=calendar.end_of(rows["day"]) < first_whole,
    )
    return int(first_whole)


def without_late_starts(filled: Rows, rows: Rows, calendar: Calendar) -> Rows:
    """Drop the zeros before a series' first death where there are too many to be true."""
    size = len(rows.labels)
    first = np.full(size, rows["day"].max())
    np.minimum.at(first, rows["series"], rows["day"])
    first = calendar.end_of(first)
    deaths = np.bincount(rows["series"], np.nan_to_num(rows["deaths"]), size)
    rate = deaths / (rows["day"].max() - first + 7).clip(7)
    lead = first - filled["day"].min()
    late = (lead * rate > 2 * UNMISSABLE) & (lead > 28) & (deaths > 2 * UNMISSABLE)
    if not late.any():
        return filled
    before = late[filled["series"]] & (filled["day"] < first[filled["series"]])
    begins = ~before & np.roll(before, 1)
    filled.tell(
        "series-begin-late",
        f"series that begin late have no counts before: {filled.examples(begins)}.",
        "If they had no deaths until then, give counts with those zeros.",
        warn=True,
        about=before,
    )
    return filled.take(~before)
