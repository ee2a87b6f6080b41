"""Weeks and months as arrays of days."""

from typing import Literal

import numpy as np

from bayesmort.data.series import Array, Frequency

Weeks = Literal["mmwr", "iso"]
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
LAST_WEEKDAY = {"mmwr": 5, "iso": 6}
DAY = "datetime64[D]"


def weekday(days: Array) -> Array:
    """Return 0 for Monday to 6 for Sunday."""
    return (days.astype(np.int64) + 3) % 7


def week_end(days: Array, last_weekday: int) -> Array:
    """Return the last day of the week that holds each day."""
    return days + (last_weekday - weekday(days)) % 7


def month_end(days: Array) -> Array:
    """Return the last day of the month that holds each day."""
    return (days.astype("datetime64[M]") + 1).astype(DAY) - 1


def day_of_month(days: Array) -> Array:
    """Return 1 for the first of a month, and so on."""
    return (days - days.astype("datetime64[M]")).astype(np.int64) + 1


def month_start(years: Array, months: Array | int) -> Array:
    """Return the first day of each numbered month."""
    return np.asarray((years - 1970) * 12 + months - 1).astype("datetime64[M]").astype(DAY)


def numbered_week_end(years: Array, weeks: Array | int, system: Weeks) -> Array:
    """Return the last day of each numbered week. In both systems week 1 holds 4 January.

    A number past the end of the year runs on into the next, and week 0 precedes week 1.

    Examples
    --------
    >>> str(numbered_week_end(np.array(2014), 53, "mmwr"))
    '2015-01-03'
    """
    return week_end(month_start(years, 1) + 3, LAST_WEEKDAY[system]) + 7 * (weeks - 1)


def weeks_in_year(years: Array, system: Weeks) -> Array:
    """Return 52 or 53 for each year."""
    length = numbered_week_end(years + 1, 1, system) - numbered_week_end(years, 1, system)
    return length.astype(np.int64) // 7


def period_number(ends: Array, frequency: Frequency) -> Array:
    """Number the last days of periods so that neighbours differ by one."""
    if frequency == "monthly":
        return ends.astype("datetime64[M]").astype(np.int64)
    return ends.astype(np.int64) // 7


def shift(ends: Array, periods: Array | int, frequency: Frequency) -> Array:
    """Move the last days of periods by whole periods."""
    if frequency == "monthly":
        return month_end(ends.astype("datetime64[M]") + periods)
    return ends + 7 * periods


def period_start(ends: Array, frequency: Frequency) -> Array:
    """Return the first day of each period."""
    return shift(ends, -1, frequency) + 1
