"""Putting rows on one regular calendar of days, weeks, months or years."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.calendars import WEEKDAYS, Calendar, written
from bayesmort.data.layout import Layout, misfit
from bayesmort.data.rows import Rows, run_starts
from bayesmort.errors import InputError, count, option


def on_calendar(rows: Rows, layout: Layout) -> tuple[Rows, Calendar]:
    """Date each row that is a whole period by that period's last day."""
    spacing = layout.periods
    if spacing is None or (rows.marks != "day" and spacing != f"{rows.marks}ly"):
        raise misfit(rows.name, f"its rows are dated by {rows.marks}, and periods is {spacing}")
    if spacing == "daily":
        return rows, _of_days(rows, layout)
    # Weeks that are wanted as months are spread once they are clean.
    if layout.frequency not in (None, spacing) and (spacing, layout.frequency) != (
        "weekly",
        "monthly",
    ):
        raise InputError(
            f"{rows.name} is {spacing}, and cannot be turned into {layout.frequency} counts. "
            "Leave out the option frequency, or give daily counts."
        )
    if spacing == "yearly":
        calendar, days = Calendar("yearly"), rows["day"]
        # A first of July stands for its calendar year, but a last of March ends a fiscal one.
        fiscal = (calendars.month_end(days) == days) & (calendar.end_of(days) != days)
        if fiscal.any():
            cause = f"each row was read as the calendar year of its date: {rows.examples(fiscal)}."
            remedy = "If its years end on those dates, give calendar years or months instead."
            rows.tell("dates-as-years", cause, remedy, warn=True, about=fiscal)
        return rows.set(day=calendar.end_of(rows["day"])), calendar
    return _on_weeks(rows, layout) if spacing == "weekly" else _on_months(rows)


def _of_days(rows: Rows, layout: Layout) -> Calendar:
    last = calendars.LAST_WEEKDAY[layout.weeks or "mmwr"]
    calendar = Calendar(layout.frequency or "weekly", last, daily=True)
    if calendar.frequency != "daily":
        other = option("weeks", "mmwr" if layout.weeks == "iso" else "iso")
        weeks = f"weeks ending on {WEEKDAYS[last]}; for others use {other}"
        rows.tell(
            "days-summed",
            f"days were summed to {weeks if calendar.period == 'week' else f'{calendar.period}s'}.",
            "" if layout.frequency else f"To keep the days, use {option('frequency', 'daily')}.",
        )
    return calendar


def _on_months(rows: Rows) -> tuple[Rows, Calendar]:
    day, ends = rows["day"], calendars.month_end(rows["day"])
    if (day != ends).any():
        at_end = (day == ends).mean() > 0.5
        short = (day == day.max()) & (calendars.day_of_month(day) < 28) & (day != ends) & at_end
        if short.any():
            cause = f"left out a partial last month: {rows.examples(short)}."
            remedy = "If it is whole, date it by its last day."
            rows.tell("partial-last-month", cause, remedy, warn=True, about=short)
        rows.tell("dates-as-months", "each date was read as its calendar month.")
        rows = rows.set(day=ends).drop_partial(short)
    return rows, Calendar("monthly")


def usual_weekday(rows: Rows) -> int:
    """Return the weekday on which most rows are dated."""
    return int(np.bincount(calendars.weekday(rows["day"])).argmax())


def _on_weeks(rows: Rows, layout: Layout) -> tuple[Rows, Calendar]:
    usual, starts = usual_weekday(rows), layout.week_date == "start" and rows.marks == "day"
    if starts:
        cause = "dates name the first day of each week, and were moved to the last."
        rows.tell("week-starts-moved", cause)
    calendar = Calendar("weekly", (usual + 6 * starts) % 7)
    if (off := calendars.weekday(rows["day"]) != usual).any():
        rows = _mend_weekdays(rows, off, usual, starts, layout)
    elif not starts:
        return rows, calendar
    return rows.set(day=calendar.end_of(rows["day"])), calendar


def _mend_weekdays(rows: Rows, off: Array, usual: int, starts: bool, layout: Layout) -> Rows:
    """Keep the short rows of New Year as pieces, drop partial edges, and refuse the rest."""
    day = rows["day"]
    boundary = day if starts else day + 1
    piece = off & (boundary == calendars.new_year(calendars.year_of(boundary)))
    ordered = rows.set(position=np.arange(len(rows))).sorted()
    groups = run_starts(ordered["series"])
    edge_rows = groups if starts else np.append(groups[1:], len(rows)) - 1
    edges = np.zeros(len(rows.labels), np.int64)
    edges[ordered["series"][edge_rows]] = ordered["day"][edge_rows]
    # A partial week adjoins a whole one; a series on another weekday does not.
    inner = calendars.week_end(day, usual) - (0 if starts else 7)
    adjoins = np.isin((rows["series"] << 18) + inner, (rows["series"] << 18) + day)
    partial = off & (day == edges[rows["series"]]) & adjoins
    piece &= adjoins & ~partial
    stray = off & ~piece & ~partial
    if stray.any() and not layout.align:
        first = np.flatnonzero(stray)[day[stray].argmin()]
        raise InputError(
            f"{rows.place(first)}: {written(day[first])} is a "
            f"{WEEKDAYS[calendars.weekday(day[first])]}, but most dates are {WEEKDAYS[usual]}s "
            f"(another weekday in {count(stray.sum(), 'row')}). Correct the dates, select series "
            f"with one weekday, or move dates to the nearest {WEEKDAYS[usual]} with "
            f"{option('align', 'nearest')}."
        )
    if stray.any():
        moved = count(stray.sum(), "date")
        cause = f"moved {moved} to the nearest {WEEKDAYS[usual]}: {rows.examples(stray)}."
        remedy = "Correct any that belong to another week."
        rows.tell("dates-aligned", cause, remedy, warn=True, about=stray)
        day = np.where(stray, calendars.week_end(day - 3, usual), day)
    if partial.any():
        which = "first" if starts else "last"
        cause = f"left out a partial {which} week: {rows.examples(partial)}."
        remedy = f"If it is whole, date it by a {WEEKDAYS[usual]}, as the others are."
        rows.tell("partial-edge-week", cause, remedy, warn=True, about=partial)
    return rows.set(day=day, piece=piece).drop_partial(partial)
