"""Weeks and months, over arrays of whole days since 1970-01-01.

A period is one week or one month of counts, and is dated by its last day.
"""

import datetime as dt
import re
from typing import Literal

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, suggest

Frequency = Literal["weekly", "monthly"]
By = Literal["year", "quarter", "month", "period"]
Weeks = Literal["mmwr", "iso"]

DateLike = str | dt.date | np.datetime64
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
LAST_WEEKDAY = {"mmwr": 5, "iso": 6}
DAY = "datetime64[D]"

DAYS_PER_YEAR = 365.2425
# The mortality clock's own year, which is the tropical one.
SECONDS_PER_YEAR = 365.2422 * 24 * 60 * 60
ONE_DAY = np.timedelta64(1, "D")

_MONTHS = {"year": 12, "quarter": 3, "month": 1}


def day_number(dates: object) -> Array:
    """Return the days since 1970-01-01."""
    return np.asarray(dates, DAY).astype(np.int64)


def written(day: object) -> str:
    """Write one day as 2020-03-28."""
    return str(np.asarray(day).astype(DAY))


def distinct(days: Array) -> Array:
    """Return the distinct days in order, without sorting the many that repeat."""
    first = days.min()
    return np.flatnonzero(np.bincount(days - first)) + first


def weekday(days: Array) -> Array:
    """Return 0 for Monday to 6 for Sunday."""
    return (days + 3) % 7


def week_end(days: Array, last_weekday: int) -> Array:
    """Return the last day of the week that holds each day."""
    return days + (last_weekday - weekday(days)) % 7


def month_of(days: Array) -> Array:
    """Return the months since January 1970."""
    return np.asarray(days).astype(DAY).astype("datetime64[M]").astype(np.int64)


def month_start(months: Array) -> Array:
    """Return the first day of each month since January 1970."""
    return np.asarray(months).astype("datetime64[M]").astype(DAY).astype(np.int64)


def month_end(days: Array) -> Array:
    """Return the last day of the month that holds each day."""
    return month_start(month_of(days) + 1) - 1


def day_of_month(days: Array) -> Array:
    """Return 1 for the first of a month, and so on."""
    return days - month_start(month_of(days)) + 1


def year_of(days: Array) -> Array:
    """Return the calendar year of each day."""
    return month_of(days) // 12 + 1970


def new_year(years: Array) -> Array:
    """Return 1 January of each year."""
    return month_start((years - 1970) * 12)


def spans_new_year(week_ends: Array) -> Array:
    """Tell which weeks have days in two years."""
    return year_of(week_ends) != year_of(week_ends - 6)


def numbered_week_end(years: Array, weeks: Array | int, system: Weeks) -> Array:
    """Return the last day of each numbered week. In both systems week 1 holds 4 January.

    A number past the end of the year runs on into the next, and week 0 precedes week 1.

    Examples
    --------
    >>> written(numbered_week_end(np.array(2014), 53, "mmwr"))
    '2015-01-03'
    """
    return week_end(new_year(years) + 3, LAST_WEEKDAY[system]) + 7 * (weeks - 1)


def weeks_in_year(years: Array, system: Weeks) -> Array:
    """Return 52 or 53 for each year."""
    return (numbered_week_end(years + 1, 1, system) - numbered_week_end(years, 1, system)) // 7


def period_number(ends: Array, frequency: Frequency) -> Array:
    """Return whole numbers that differ by one between neighbouring periods."""
    return month_of(ends) if frequency == "monthly" else ends // 7


def shift(ends: Array, periods: Array | int, frequency: Frequency) -> Array:
    """Move the last days of periods by whole periods."""
    if frequency == "monthly":
        return month_start(month_of(ends) + periods + 1) - 1
    return ends + 7 * periods


def period_start(ends: Array, frequency: Frequency) -> Array:
    """Return the first day of each period."""
    return shift(ends, -1, frequency) + 1


def period_ends(first: int, last: int, frequency: Frequency) -> Array:
    """Return the last days of the periods from the one ending on `first` up to the day `last`."""
    most = max(last - first, 0) // (7 if frequency == "weekly" else 28) + 1
    ends = shift(np.full(most, first), np.arange(most), frequency)
    return ends[ends <= last]


def period_name(frequency: Frequency) -> str:
    """Return ``"week"`` or ``"month"``."""
    return frequency.removesuffix("ly")


def periods_per_year(frequency: Frequency) -> float:
    """Return 12 for months and about 52.18 for weeks."""
    return 12.0 if frequency == "monthly" else DAYS_PER_YEAR / 7


def period_days(ends: Array, frequency: Frequency) -> Array:
    """Return the length of each period in days."""
    days = day_number(ends)
    return days - period_start(days, frequency) + 1.0


def whole_periods(since: Array, until: Array, frequency: Frequency) -> Array:
    """Count the whole periods from a period's last day to a later day."""
    if frequency == "weekly":
        return (until - since).astype(int) // 7
    # The day after a month's end is a first, which makes month arithmetic exact.
    return month_of(until + ONE_DAY) - month_of(since + ONE_DAY)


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


def windows(
    dates: Array, start: DateLike | None, end: DateLike | None, by: str | None = None
) -> Array:
    """Say which dates each sum spans, shaped (window, date). A period belongs where it ends."""
    first = dates[0] if start is None else as_day(start, "start")
    last = dates[-1] if end is None else as_day(end, "end")
    inside = (dates >= first) & (dates <= last)
    if not inside.any():
        raise InputError(
            f"No period ends between {first} and {last}; the fit runs from {dates[0]} to "
            f"{dates[-1]}. Choose dates within it."
        )
    if by is None:
        return inside[None]
    if by == "period":
        return np.eye(len(dates), dtype=bool)[inside]
    if by not in _MONTHS:
        raise InputError(f"Cannot total by {by!r}. {suggest(str(by), [*_MONTHS, 'period'])}")
    keys = dates.astype("datetime64[M]").astype(int) // _MONTHS[by]
    return inside & (keys == np.unique(keys[inside])[:, None])
