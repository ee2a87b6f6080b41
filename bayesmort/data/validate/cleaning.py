"""One row for each series and period: duplicates, split weeks, days, partial weeks and gaps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort.data import account, calendars, interim, set_aside
from bayesmort.data.calendars import Calendar
from bayesmort.data.options import ReadOptions
from bayesmort.data.rows import Rows, run_starts
from bayesmort.errors import InputError, count, option

# Reports or an earlier as-of date make the message of this code moot.
LOW_LAST_PERIOD = "low-last-period"


def check_size(rows: Rows, calendar: Calendar) -> None:
    """Refuse a table whose series and span would not fit in memory once gaps are filled."""
    first, last = rows["day"].min(), rows["day"].max()
    periods = int((last - first) / calendars.mean_days(calendar.frequency)) + 1
    span = f"from {calendars.written(first)} to {calendars.written(last)}"
    remedy = "Select series with --where, or later dates with the option since."
    what = f"series times {calendar.period}s {span}"
    limits.check(periods * len(rows.labels), limits.SERIES_PERIODS, rows.name, what, remedy)


def one_row_each(rows: Rows, calendar: Calendar, options: ReadOptions) -> Rows:
    """Sort the rows, join weeks split at New Year, and settle duplicates."""
    rows = rows.sorted()
    key = rows.key()
    if "piece" in rows or (key[1:] == key[:-1]).any():
        if calendar.frequency == "weekly" and not calendar.daily:
            rows = _join_split_weeks(rows, options)
        rows = _settle_duplicates(rows, options)
    if "length" in rows and calendar.frequency == "weekly" and not calendar.daily:
        # Some tables give the next week's first day as the end, which makes every length 8.
        short = rows["length"] < min(np.median(np.nan_to_num(rows["length"], nan=7)), 7)
        if short.any():
            cause = f"left out weeks of fewer than seven days: {rows.examples(short)}."
            remedy = "If they are whole, correct their dates."
            rows.tell("short-weeks", cause, remedy, warn=True, about=short)
            rows = rows.drop_partial(short)
    return rows


def _lookup(rows: Rows, key: Array, wanted: Array) -> Array:
    """Return the counts under the `wanted` keys, or NaN."""
    at = np.minimum(np.searchsorted(key, wanted), len(key) - 1)
    return np.where(key[at] == wanted, rows["deaths"][at], np.nan)


def _join_split_weeks(rows: Rows, options: ReadOptions) -> Rows:
    key, day, deaths = rows.key(), rows["day"], rows["deaths"]
    piece = rows["piece"] if "piece" in rows else np.zeros(len(rows), bool)
    starts = run_starts(key)
    sizes = np.diff(starts, append=len(rows))
    pairs = starts[(sizes == 2) & calendars.spans_new_year(day[starts])]
    before, after = (_lookup(rows, key, rows.key(day + step)[pairs]) for step in (-7, 7))
    typical = np.fmax(before, after)
    joined = np.zeros(len(rows), bool)
    # Where other weeks repeat too, an unmarked pair at New Year is just another duplicate.
    repeats = bool(options.duplicates) or (sizes > 1).sum() > len(pairs)
    for end in np.unique(day[pairs]):
        here = day[pairs] == end
        first = pairs[here]
        marked = (piece[first] | piece[first + 1]).all()
        known = np.isfinite(typical[here] + deaths[first] + deaths[first + 1])
        both, usual = (deaths[first] + deaths[first + 1])[known].sum(), typical[here][known].sum()
        # Two pieces make about one week, where two copies or two whole weeks make two.
        fits = both < 1.5 * usual + marked * 2 * np.sqrt(usual) if known.any() else marked
        copies = repeats or np.array_equal(deaths[first], deaths[first + 1], equal_nan=True)
        if (marked and (rows.marks != "week" or not both)) or (fits and (marked or not copies)):
            joined[first + 1] = True
    paired = joined | np.roll(joined, -1)
    alone = np.repeat(sizes == 1, sizes) & piece & calendars.spans_new_year(day)
    if rows.marks == "week":
        # Between two whole weeks, a part without its other part means the wrong numbering.
        inner = np.isin(rows.key(day - 7), key) & np.isin(rows.key(day + 7), key)
        alone &= ~inner & ~_is_whole(rows, key, alone)
    if rows.marks == "week" and (extra := piece & ~paired & ~alone).any():
        raise InputError(
            f"{rows.place(extra.argmax())} has a week 53 or 0 that its year lacks in this "
            "numbering, and it is not a short part of the week at New Year. MMWR has a week 53 in "
            f"2014 and ISO in 2015: check {option('weeks', 'mmwr', 'iso')}."
        )
    if joined.any():
        cause = f"joined the two parts of weeks split at New Year: {rows.examples(joined)}."
        remedy = "If they are not parts of one week, correct their dates."
        rows.tell("weeks-joined", cause, remedy, warn=True, about=joined)
    if alone.any():
        cause = f"left out part of a week at New Year: {rows.examples(alone)}."
        remedy = "Add its other part to keep it."
        rows.tell("lone-part-of-week", cause, remedy, warn=True, about=alone)
    return rows.drop_partial(alone).added_up(np.flatnonzero(~joined[~alone]))


def _is_whole(rows: Rows, key: Array, parts: Array) -> Array:
    """Tell which supposed parts of a week hold about as many deaths as the week beside them."""
    day, whole = rows["day"], np.zeros(len(rows), bool)
    for end in np.unique(day[parts]):
        here = np.flatnonzero(parts & (day == end))
        before, after = (_lookup(rows, key, rows.key(day + step)[here]) for step in (-7, 7))
        beside = np.fmax(before, after)
        known = np.isfinite(beside + rows["deaths"][here])
        seen, usual = rows["deaths"][here][known].sum(), beside[known].sum()
        in_january = int(calendars.day_of_month(end))
        days = in_january if np.isnan(before).all() else 7 - in_january
        whole[here] = days < 6 and seen > usual * (days + 7) / 14 + 2 * np.sqrt(usual)
    return whole


def _settle_duplicates(rows: Rows, options: ReadOptions) -> Rows:
    key, deaths = rows.key(), rows["deaths"]
    again = np.concatenate([[False], key[1:] == key[:-1]])
    if not again.any():
        return rows
    repeats = f"{count(again.sum(), 'repeated row')}: {rows.examples(again)}"
    if options.duplicates == "sum":
        rows.tell("duplicates-summed", f"added up {repeats}.", about=again)
        return rows.added_up(np.flatnonzero(~again))
    if options.duplicates == "last":
        rows.tell("last-duplicate-kept", f"kept the last of {repeats}.", about=again)
        return rows.drop(np.roll(again, -1), account.DUPLICATE)
    earlier = np.roll(deaths, 1)
    differs = again & (deaths != earlier) & ~(np.isnan(deaths) & np.isnan(earlier))
    # Two equal increments may well be two reports.
    if (clash := again if rows.kind == "increments" else differs).any():
        at = int(clash.argmax())
        if rows.is_from_wide_file and rows.place(at) == rows.place(at - 1):
            raise InputError(
                f"{rows.place(at)} has several counts for {rows.describe(at)}, so the header does "
                "not tell its columns apart. Give all its rows in the option header."
            )
        finer = list(rows.finer_strata)
        apart = f" tell them apart with {option('strata', finer)}," if finer else ""
        raise InputError(
            f"{rows.place(at)} is a duplicate of {rows.place(at - 1)}: both are {rows.describe(at)}"
            f", with {earlier[at]:g} and {deaths[at]:g} deaths ({count(clash.sum(), 'such row')}). "
            f"Remove one,{apart} or use {option('duplicates', 'sum', 'last')}."
        )
    cause = f"dropped exact duplicates, {repeats}."
    remedy = f"If they are other deaths, add {option('duplicates', 'sum')}."
    rows.tell("duplicates-dropped", cause, remedy, warn=True, about=again)
    return rows.drop(again, account.DUPLICATE)


def sum_days(rows: Rows, calendar: Calendar, options: ReadOptions) -> Rows:
    """Sum daily counts to periods. One that lacks a day is left out, unless that means zero."""
    first, last = rows["day"].min(), rows["day"].max()
    days, ends = rows["day"], calendar.end_of(rows["day"])
    rows = rows.set(day=ends, length=np.ones(len(rows)))
    if has_snapshots := "received" in rows:
        # A snapshot shows a period once it has reached that period's last day.
        reached = pd.Series(days).groupby([rows["series"], rows["received"]]).transform("max")
        unfinished = (reached.to_numpy() < ends) & (rows["received"] < rows["received"].max())
        rows = rows.drop_partial(unfinished)
    rows = rows.sorted()
    rows = rows.added_up(run_starts(rows.key()))
    starts = calendars.period_start(rows["day"], calendar.frequency)
    edge = (starts < first) | (rows["day"] > last)
    # In snapshots the omitted zeros are filled in by now, and a day that still lacks is unknown.
    is_zero = options.absent == "zero" and not has_snapshots
    inner = ~edge & (rows["length"] < rows["day"] - starts + 1) & (not is_zero)
    if edge.any():
        cause = f"left out partial first or last {calendar.period}s: {rows.examples(edge)}."
        rows.tell("partial-edges", cause, about=edge)
    if inner.any():
        remedy = f"had no deaths, add {option('absent', 'zero')}"
        if has_snapshots:
            remedy = f"kept its earlier count, or had none, add {option('absent', 'unchanged')}"
        rows.tell(
            "periods-lack-days",
            f"{calendar.period}s that lack a day are blank: {rows.examples(inner)}.",
            f"If a day without a row {remedy}.",
            warn=True,
            about=inner,
        )
    rows.set_aside(inner, account.BLANK_PART)
    return rows.blanked(inner).drop_partial(edge)


def fill_with_zeros(rows: Rows, calendar: Calendar, part: Rows | None = None) -> Rows:
    """Give every series a row for every period of the table, or only of a `part` of it."""
    ends = calendars.period_ends(rows["day"].min(), rows["day"].max(), calendar.frequency)
    series, position = np.unique(rows["series"], return_inverse=True)
    at = position * len(ends) + np.searchsorted(ends, rows["day"])
    size = len(series) * len(ends)

    def spread(values: Array, blank: float) -> Array:
        filled = np.full(size, blank, values.dtype)
        filled[at] = values
        return filled

    values = {"series": series.repeat(len(ends)), "day": np.tile(ends, len(series))}
    blanks = dict.fromkeys(("origin", *interim.COUNTS, *interim.COUNTS.values()), 0.0)
    blanks["reach"] = interim.NO_REACH
    values |= {name: spread(rows[name], blank) for name, blank in blanks.items() if name in rows}
    extras = {name: spread(array, np.nan) for name, array in rows.extras.items()}
    filled = replace(rows, values=values, extras=extras)
    if part is not None:
        is_own = (filled["day"] >= part["day"].min()) & (filled["day"] <= part["day"].max())
        is_own &= np.isin(filled["series"], part["series"])
        filled = filled.take(is_own | spread(np.ones(len(rows), bool), False))
    if added := len(filled) - len(rows):
        cause = f"counted zero deaths in {count(added, calendar.period)} with no row."
        rows.tell("zeros-filled", cause)
    return filled


def fill_as_suppressed(
    rows: Rows, calendar: Calendar, bounds: tuple[int, int] | None, part: Rows | None = None
) -> Rows:
    """Give every series a suppressed count for each period of the table that it has no row for."""
    if bounds is None or calendar.daily:
        raise InputError(
            f"{rows.name}: absent rows can be suppressed counts only in weeks, months or years, "
            f"and with their range, as in {option('suppressed', '1-9')}."
        )
    exact = dict.fromkeys(("least", "most"), rows["deaths"])
    filled = fill_with_zeros(replace(rows, values=exact | rows.values, notes=[]), calendar, part)
    if not (absent := ~np.isin(filled.key(), rows.key())).any():
        return rows
    filled = replace(filled, notes=rows.notes)
    hidden = count(absent.sum(), calendar.period)
    cause = f"took {hidden} with no row as suppressed, within {bounds[0]} to {bounds[1]}."
    remedy = "Any before the first row or after the last are not seen: export the hidden rows too."
    filled.tell("absent-rows-suppressed", cause, remedy, warn=True, about=absent)
    new = zip(("deaths", "least", "most"), (np.nan, *bounds), strict=True)
    return filled.set(**{name: np.where(absent, value, filled[name]) for name, value in new})


def blank_partial_edges(rows: Rows, calendar: Calendar) -> Rows:
    """Blank a first or last week that a calendar year cuts short, and flag other low edges."""
    deaths, key, series = rows["deaths"].copy(), rows.key(), rows["series"]
    counted = np.flatnonzero(~np.isnan(deaths))
    if calendar.daily or not len(counted):
        return rows
    starts = run_starts(series[counted])
    edges = {"first": counted[starts], "last": counted[np.append(starts[1:], len(counted)) - 1]}
    if "received" in rows:
        # Snapshots repeat the same deaths, so only the last of them is evidence.
        oldest = counted[rows["day"][counted] == rows["day"][counted].min()]
        edges = {"first": oldest[np.append(run_starts(series[oldest])[1:], len(oldest)) - 1]}
    cut = np.zeros(len(rows), bool)
    for which, edge in edges.items():
        at_edge, step = rows.take(edge), 1 if which == "first" else -1
        beside = [calendars.shift(at_edge["day"], step * n, calendar.frequency) for n in (1, 2, 3)]
        usual = np.min([_lookup(rows, key, at_edge.key(days)) for days in beside], axis=0)
        low = np.zeros(len(rows), bool)
        for end in np.unique(at_edge["day"]):
            here = (at_edge["day"] == end) & np.isfinite(usual)
            seen, expected = at_edge["deaths"][here].sum(), usual[here].sum()
            if seen > 0.75 * expected or seen >= expected - 4 * np.sqrt(expected):
                continue
            in_january = int(calendars.day_of_month(end))
            inside = in_january if which == "first" else 7 - in_january
            is_cut = calendar.frequency == "weekly" and calendars.spans_new_year(end)
            chosen = np.zeros(len(rows), bool)
            chosen[edge[at_edge["day"] == end]] = True
            if is_cut and seen / expected < inside / 7 + 0.2:
                rows.set(deaths=deaths).set_aside(chosen, account.PARTIAL_PERIOD)
                deaths[chosen] = np.nan
                cut |= (rows["day"] == end) & ("received" in rows)
                rows.tell(
                    f"partial-{which}-week",
                    f"the {which} week is partial and was left {'out' if cut.any() else 'blank'}: "
                    f"it spans New Year and holds {seen / expected:.0%} of its neighbours' deaths "
                    f"({rows.examples(chosen)}).",
                    "Add the days of the other year to keep it.",
                    warn=True,
                    about=chosen,
                )
            elif seen < 0.6 * expected and "received" not in rows:
                low |= chosen
        if low.any():
            rows.tell(
                LOW_LAST_PERIOD if which == "last" else "low-first-period",
                f"the {which} {calendar.period} has far fewer deaths than its neighbours, so it "
                f"may be partial or not fully reported. It was kept: {rows.examples(low)}.",
                "If it is incomplete, remove its rows.",
                warn=True,
                about=low,
            )
    # Reports that begin after such a week leave it to the table of deaths.
    return rows.blanked(np.isnan(deaths) & ~np.isnan(rows["deaths"])).drop_partial(cut)


def settle_set_aside(rows: Rows, calendar: Calendar) -> None:
    """Put the deaths that were set aside on the calendar, as one table in `rows.aside`.

    Those of a period that has a count after all, as from a later snapshot, are not lacking. The
    rows are sorted.
    """
    if not rows.aside:
        return
    table = np.concatenate(rows.aside)
    ends = calendar.end_of(table["last"])
    in_one = table["is_dated"] & (table["first"] == table["last"])
    table["first"][in_one] = calendars.period_start(ends[in_one], calendar.frequency)
    table["last"][in_one] = ends[in_one]
    if table["is_dated"].any():
        # A zero may only have been filled in where the row was dropped.
        cells = ((rows["series"] << 18) + rows["day"])[(rows["deaths"] > 0) | rows.suppressed]
        own = (table["series"] << 18) + ends
        has_count = np.searchsorted(cells, own, "right") > np.searchsorted(cells, own)
        table = table[~(table["is_dated"] & has_count)]
    table = set_aside.added_up([table])
    rows.aside[:] = [table] if len(table) else []


def note_gaps(rows: Rows, calendar: Calendar) -> None:
    """Record missing rows, blank counts and fractions."""
    steps = np.diff(calendars.period_number(rows["day"], calendar.frequency))
    gaps = np.append((steps > 1) & (np.diff(rows["series"]) == 0), False)
    skipped = rows["day"][gaps] + 1
    is_leap_day = (calendars.day_of_month(skipped) == 29) & (calendars.month_of(skipped) % 12 == 1)
    if calendar.daily and gaps.any() and (is_leap_day & (steps[gaps[:-1]] == 2)).all():
        rows.tell("no-leap-days", "there are no rows for 29 February, which counts as unknown.")
    elif gaps.any():
        missing = count(int((steps[gaps[:-1]] - 1).sum()), calendar.period)
        rows.tell(
            "missing-rows",
            f"rows are missing for {missing}, after {rows.examples(gaps)}. They count as unknown.",
            f"If they had no deaths, add {option('absent', 'zero')}.",
            warn=True,
            about=gaps | np.roll(gaps, 1),
        )
    deaths = rows["deaths"]
    changes = np.diff(deaths)[np.diff(rows["series"]) == 0]
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if rises > max(8 * falls, 20) and np.nanmax(deaths) > 8 * np.nanmin(deaths):
        rows.tell(
            "counts-never-fall",
            f"counts almost never fall from one {calendar.period} to the next, as if they were "
            "running totals.",
            f"If they start again each January, add {option('running', 'year')}; "
            "otherwise take their differences first.",
            warn=True,
        )
    if (blank := np.isnan(deaths) & ~rows.suppressed).any():
        cause = f"blank counts are unknown, not zero ({blank.sum():,} of {len(rows):,})."
        rows.tell("blank-counts", cause, about=blank)
    if (fractions := deaths > np.floor(deaths)).any():
        cause = f"fractional counts were kept as they are ({fractions.sum():,} of {len(rows):,})."
        rows.tell("fractional-counts", cause, about=fractions)
