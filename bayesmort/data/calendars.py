"""Days, weeks, months and years, over arrays of whole days since 1970-01-01.

A period is one day, week, month or year of counts, and is dated by its last day. What differs
between them is here, so that other modules need not ask which they have.
"""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, suggest

Frequency = Literal["daily", "weekly", "monthly", "yearly"]
By = Literal["year", "quarter", "month", "week", "period"]
Weeks = Literal["mmwr", "iso"]

DateLike = str | dt.date | np.datetime64
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
LAST_WEEKDAY = {"mmwr": 5, "iso": 6}
DAY = "datetime64[D]"

DAYS_PER_YEAR = 365.2425
WEEKS_PER_YEAR = DAYS_PER_YEAR / 7
# The mortality clock's own year, which is the tropical one.
SECONDS_PER_YEAR = 365.2422 * 24 * 60 * 60
ONE_DAY = np.timedelta64(1, "D")

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
# These periods are whole months, and so differ in their number of days.
_MONTHS_IN = {"monthly": 1, "yearly": 12}
_PERIODS = {
    "daily": ("day", 1.0),
    "weekly": ("week", 7.0),
    "monthly": ("month", DAYS_PER_YEAR / 12),
    "yearly": ("year", DAYS_PER_YEAR),
}


@dataclass(frozen=True)
class Calendar:
    """The periods of a table. With `daily` its rows are days, to be summed to any longer period."""

    frequency: Frequency
    last_weekday: int = 5
    daily: bool = False

    def end_of(self, days: Array) -> Array:
        """Return the last day of the period that holds each day."""
        return period_end(days, self.frequency, self.last_weekday)

    @property
    def period(self) -> str:
        """The word for one period."""
        return period_name(self.frequency)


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
    if frequency in _MONTHS_IN:
        return month_of(ends) // _MONTHS_IN[frequency]
    return ends // int(mean_days(frequency))


def shift(ends: Array, periods: Array | int, frequency: Frequency) -> Array:
    """Move the last days of periods by whole periods."""
    if frequency in _MONTHS_IN:
        return month_start(month_of(ends) + periods * _MONTHS_IN[frequency] + 1) - 1
    return ends + int(mean_days(frequency)) * periods


def period_start(ends: Array, frequency: Frequency) -> Array:
    """Return the first day of each period."""
    return shift(ends, -1, frequency) + 1


def period_ends(first: int, last: int, frequency: Frequency) -> Array:
    """Return the last days of the periods from the one ending on `first` up to the day `last`."""
    most = max(last - first, 0) // min(int(mean_days(frequency)), 28) + 1
    ends = shift(np.full(most, first), np.arange(most), frequency)
    return ends[ends <= last]


def period_end(days: Array, frequency: Frequency, last_weekday: int) -> Array:
    """Return the last day of the period that holds each day."""
    if frequency == "monthly":
        return month_end(days)
    if frequency == "yearly":
        return new_year(year_of(days) + 1) - 1
    return days + (last_weekday - weekday(days)) % int(mean_days(frequency))


def period_name(frequency: Frequency) -> str:
    """Return ``"day"``, ``"week"``, ``"month"`` or ``"year"``."""
    return _PERIODS[frequency][0]


def frequency_of(period: str) -> Frequency:
    """Return ``"daily"`` for ``"day"``, and so on."""
    return next(it for it in get_args(Frequency) if period_name(it) == period)  # type: ignore[no-any-return]


def mean_days(frequency: Frequency) -> float:
    """Return the mean length of a period in days."""
    return _PERIODS[frequency][1]


def periods_per_year(frequency: Frequency) -> float:
    """Return 12 for months, about 52.18 for weeks and about 365.24 for days."""
    return 12.0 if frequency == "monthly" else DAYS_PER_YEAR / mean_days(frequency)


def periods_per_week(frequency: Frequency) -> int:
    """Return 7 for days, which have weekday effects and are summed where weeks will do, else 1."""
    return max(int(7 // mean_days(frequency)), 1)


def weekday_contrasts(dates: Array, frequency: Frequency) -> tuple[list[str], Array]:
    """Return the names and columns of weekday effects that sum to zero. Only days have any.

    Examples
    --------
    >>> names, columns = weekday_contrasts(np.array(["2024-01-01", "2024-01-07"], DAY), "daily")
    >>> names[0], columns[:, 0]
    ('Monday', array([ 1., -1.]))
    """
    size = periods_per_week(frequency) - 1
    return list(WEEKDAYS[:size]), np.r_[np.eye(6), -np.ones((1, 6))][
        weekday(day_number(dates)), :size
    ]


def year_and_number(dates: Array, frequency: Frequency) -> tuple[Array, Array]:
    """Return the year of each period, and the number from 1 of its month or week in that year.

    A week belongs to the year of its fourth day. That gives ISO numbers to weeks that end on
    Sunday, and MMWR numbers to those that end on Saturday. Days are grouped by seven from
    1 January, with the last one or two in week 52.

    Examples
    --------
    >>> year_and_number(np.array(["2021-01-03", "2021-01-10"], "datetime64[D]"), "weekly")
    (array([2020, 2021]), array([53,  1]))
    """
    days = day_number(dates)
    if frequency in _MONTHS_IN:
        return year_of(days), month_of(days) % 12 // _MONTHS_IN[frequency] + 1
    middles, most = (days - 3, 53) if frequency == "weekly" else (days, 52)
    years = year_of(middles)
    return years, np.minimum((middles - new_year(years)) // 7 + 1, most)


def days_to_numbered_end(ends: Array) -> Array:
    """Return 2 for weeks that end on Friday, which offices number as the ISO week, and else 0."""
    return 2 * (weekday(ends) == WEEKDAYS.index("Friday"))


def published_week(dates: Array) -> tuple[Array, Array]:
    """Return the year and number under which an office publishes the week that ends on each day."""
    ends = day_number(dates)
    return year_and_number(ends + days_to_numbered_end(ends), "weekly")


def period_days(ends: Array, frequency: Frequency) -> Array:
    """Return the length of each period in days."""
    if frequency not in _MONTHS_IN:
        return np.full(np.shape(ends), mean_days(frequency))
    days = day_number(ends)
    return days - period_start(days, frequency) + 1.0


def period_years(ends: Array, frequency: Frequency) -> Array:
    """Return the length of each period in years. A calendar year is 1, leap year or not."""
    if frequency == "yearly":
        return np.ones(np.shape(ends))
    return period_days(ends, frequency) / DAYS_PER_YEAR


def whole_periods(since: Array, until: Array, frequency: Frequency) -> Array:
    """Count the whole periods from a period's last day to a later day."""
    if frequency not in _MONTHS_IN:
        return (until - since).astype(int) // int(mean_days(frequency))
    # The day after a month's end is a first, which makes month arithmetic exact.
    return (month_of(until + ONE_DAY) - month_of(since + ONE_DAY)) // _MONTHS_IN[frequency]


def days_into_period(since: Array, days: Array, frequency: Frequency) -> Array:
    """Count the days from the latest end of a period to each day. One period ends on `since`."""
    ends = shift(day_number(since), whole_periods(since, days, frequency), frequency)
    return day_number(days) - ends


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
    dates: Array,
    start: DateLike | None,
    end: DateLike | None,
    by: str | None = None,
    weeks: Weeks = "mmwr",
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
    if by == "week":
        if (np.diff(dates) > 7 * ONE_DAY).any():
            raise InputError("Months cannot be totalled by week. Total by month or by period.")
        keys = week_end(day_number(dates), LAST_WEEKDAY[weeks])
    elif by in _MONTHS:
        keys = dates.astype("datetime64[M]").astype(int) // _MONTHS[by]
    else:
        choices = [*_MONTHS, "week", "period"]
        raise InputError(f"Cannot total by {by!r}. {suggest(str(by), choices)}")
    return inside & (keys == np.unique(keys[inside])[:, None])
