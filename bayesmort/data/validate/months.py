"""Weeks spread evenly over their days, and those days summed to months."""

from dataclasses import replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import account, calendars, interim
from bayesmort.data.calendars import Calendar
from bayesmort.data.rows import Rows, run_starts


def spread_to_months(rows: Rows) -> tuple[Rows, Calendar]:
    """Return the whole months of weekly rows. One that lacks a day within a series is blank."""
    ends = rows["day"]
    late = np.minimum(calendars.day_of_month(ends), 7)
    split = np.flatnonzero(late < 7)
    days = np.r_[late, 7 - late[split]].astype(float)
    months = calendars.month_end(np.r_[ends, ends[split] - 7])
    parts = rows.take(np.r_[np.arange(len(rows)), split]).set(day=months, length=days)
    counts = {it: parts[it] * days / 7 for it in ("deaths", "least", "most") if it in parts}
    counts |= _interim_parts(parts, week_ends=np.r_[ends, ends[split]])
    weighted = {name: values * days for name, values in parts.extras.items()}
    parts = replace(parts.set(**counts), extras=weighted).sorted()
    starts = run_starts(parts.key())
    sums = parts.added_up(starts)
    sizes = np.diff(starts, append=len(parts))
    sums = replace(
        sums, extras={it: own * sizes / sums["length"] for it, own in sums.extras.items()}
    )
    for lower, upper in (("least", "most"), ("interim_least", "interim_most")):
        if lower in sums:
            least, most = sums[lower], sums[upper]
            whole = np.where(most > least, [np.floor(least), np.ceil(most)], [least, most])
            sums = sums.set(**{lower: whole[0], upper: whole[1]})
    short = sums["length"] < calendars.day_of_month(sums["day"])
    edge = np.zeros(len(sums), bool)
    firsts = run_starts(sums["series"])
    edge[firsts] = edge[firsts - 1] = True
    # A snapshot shows a month once it has reached that month's end.
    dropped = short & (edge | ("received" in sums))
    cause = "weeks were spread evenly over their days, and those were summed to months."
    rows.tell("weeks-spread", cause)
    if (inner := short & ~dropped).any():
        cause = f"months that lack a week are blank: {sums.examples(inner)}."
        sums.tell("months-lack-weeks", cause, "Add the missing weeks.", warn=True, about=inner)
    sums.set_aside(inner, account.BLANK_PART)
    sums = sums.blanked(inner).drop_partial(dropped)
    return sums.without("length", "piece"), Calendar("monthly")


def _interim_parts(parts: Rows, week_ends: Array) -> dict[str, Array]:
    """Return what the parts of weeks add to the interim counts of their months.

    The week that ends after a month adds nothing. Its days in that month get the daily rate of the
    week before. On the weeks of European countries and US states, that misses a month's count by
    0.6% on average, and the rate of the last two weeks or of the whole month does no better.
    """
    own, days_left = interim.completed(parts.values), parts["day"] - week_ends
    days = parts["length"] + np.where(days_left < 7, days_left, 0)
    counts = {it: np.where(days_left < 0, 0, own[it] * days / 7) for it in interim.COUNTS.values()}
    return counts | {"reach": np.maximum(own["reach"], week_ends)}
