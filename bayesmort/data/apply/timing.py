"""The day that each row stands for, from the columns that the layout says date it."""

import re
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.apply.numbering import NO_YEAR, read_numbers, read_years
from bayesmort.data.apply.stacking import Roles
from bayesmort.data.cells import periods
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats.grids import as_text
from bayesmort.data.layout import Layout
from bayesmort.data.rows import Marks
from bayesmort.data.table import Table
from bayesmort.errors import InputError

BLANK = np.iinfo(np.int64).min
# No zone is more than 14 hours ahead, so a local midnight in UTC from 10:00 on is the next day's.
EARLIEST_EVE = 10 * 60


class Aside(Enum):
    """Why rows are no period of their table, in the words of a note."""

    AVERAGES = "of year 0 or of averages over years"
    TOTALS = "of years or quarters"
    ABSENT = "for days or weeks that their year lacks"


@dataclass(frozen=True)
class Timing:
    """Each row's day, or `BLANK`, and the columns that gave it.

    `piece` marks week numbers that their year lacks. `unknown` marks deaths of unknown week or
    month, whose day lies in the middle of their year. `aside` has the rows that are no period of
    the table.
    """

    days: Array
    marks: Marks
    headers: list[str]
    piece: Array | None = None
    unknown: Array | None = None
    length: Array | None = None
    aside: dict[Aside, Array] = field(default_factory=dict)


def read_timing(table: Table, roles: Roles, layout: Layout) -> Timing:
    """Read the time of death. A full date beside a year stands for its like in that year."""
    if "date" in roles or "year and week" in roles:
        timing = (
            _from_dates(table, roles, layout)
            if "date" in roles
            else _from_codes(table, roles, layout)
        )
        return _moved_to_years(table, timing, roles, layout) if "year" in roles else timing
    if "day and month" in roles:
        days, months = days_and_months(table, roles["day and month"])
        years = read_years(table, roles, layout, months)
        return _from_days(years, months, days, [roles["day and month"]])
    headers = [roles[role] for role in ("year", "month", "day") if role in roles]
    if "week" in roles:
        weeks = read_numbers(table, roles["week"], 53, "a week number")
        years = read_years(table, roles, layout, weeks)
        return _from_weeks(table, years, weeks, [*headers[:1], roles["week"]], layout)
    if "month" in roles:
        return _from_months(table, roles, layout, headers)
    if "day" in roles:
        raise table.misfit("it has days, but no column has the role 'month'")
    years = read_years(table, roles, layout, np.ones(len(table.cells), int))
    ends = np.where(years <= 0, BLANK, calendars.new_year(years + 1) - 1)
    return Timing(ends, "year", headers, aside={Aside.AVERAGES: years == NO_YEAR})


def first_cells(table: Table, header: str) -> list[str]:
    """Return the distinct texts at the top of a column, without the blanks."""
    cells = map(as_text, table.cells[header].iloc[:200].unique())
    return [cell for cell in cells if not is_symbol(cell)]


def _from_months(table: Table, roles: Roles, layout: Layout, headers: list[str]) -> Timing:
    months = read_numbers(table, roles["month"], 12, "a month")
    years, unknown = read_years(table, roles, layout, months), months == periods.UNKNOWN
    if day := roles.get("day"):
        numbers = read_numbers(table, day, 31, "a day")
        timing = _from_days(years, np.where(unknown, -1, months), numbers, headers)
        if not layout.across:
            cause = "is past the end of its month. Correct it."
            table.refuse(timing.aside[Aside.ABSENT], day, cause)
        return timing
    ends = calendars.month_start((years - 1970) * 12 + np.where(unknown, 6, months)) - 1
    days = np.where((years <= 0) | (months < 0), BLANK, ends - unknown)
    return Timing(days, "month", headers, unknown=unknown, aside={Aside.AVERAGES: years == NO_YEAR})


def _from_days(years: Array, months: Array, numbers: Array, headers: list[str]) -> Timing:
    starts = calendars.month_start((years - 1970) * 12 + months - 1)
    days, blank = starts + numbers - 1, (years <= 0) | (months < 0) | (numbers < 0)
    aside = {
        Aside.ABSENT: (days > calendars.month_end(starts)) & ~blank,
        Aside.AVERAGES: years == NO_YEAR,
    }
    return Timing(np.where(blank, BLANK, days), "day", headers, aside=aside)


def without_longer_periods(table: Table, header: str) -> tuple[Table, Array]:
    """Blank the years and quarters that stand among shorter periods, and mark their rows."""
    first = first_cells(table, header) if table.cells[header].dtype.kind != "M" else []
    if not any(map(periods.is_longer, first)) or all(map(periods.is_longer, first)):
        return table, np.zeros(len(table.cells), bool)
    codes, labels = table.coded(header)
    is_longer = np.array([periods.is_longer(it) or "KW" in it for it in labels])
    return table.relabelled(header, codes, np.where(is_longer, "", labels).tolist()), is_longer[
        codes
    ]


def _from_dates(table: Table, roles: Roles, layout: Layout) -> Timing:
    header = roles["date"]
    table, longer = without_longer_periods(table, header)
    dates = table.parsed_dates(header)
    if longer.any() and dates.unit == "day":
        raise InputError(f"{table.place(longer.argmax())} has a year among days. Correct it.")
    if dates.unit == "week":
        raise table.misfit(f"{table.called(header)} holds weeks, so its role is 'year and week'")
    days = calendars.day_number(dates.days)
    if layout.utc_times == "midnights" and (minutes := table.utc_minutes(header)) is not None:
        days = days + (minutes >= EARLIEST_EVE)
    length = _lengths(table, days, roles)
    return Timing(days, dates.unit, [header], length=length, aside={Aside.TOTALS: longer})


def week_codes(table: Table, header: str) -> tuple[Array, Array, Array]:
    """Return each row's year and week, or -1, and whether it is a whole year or quarter instead."""
    codes, labels = table.coded(header)
    pairs, longer = np.full((len(labels), 2), -1), np.zeros(len(labels), bool)
    for position, label in enumerate(labels):
        found = re.fullmatch(r"(\d{4})[-_/ .]?(\d\d?)", label)
        pair = periods.year_and_week(label) or (found and (int(found[1]), int(found[2])))
        pair = pair or periods.year_and_week(f"week {label}")
        if pair and _is_possible(*pair):
            pairs[position] = pair
        elif periods.is_longer(label):
            longer[position] = True
        elif not is_symbol(label):
            cause = "is not a year and week such as 2020-W53. Correct it."
            raise table.fault(header, int((codes == position).argmax()), cause)
    return pairs[codes, 0], pairs[codes, 1], longer[codes]


def _from_codes(table: Table, roles: Roles, layout: Layout) -> Timing:
    years, weeks, longer = week_codes(table, roles["year and week"])
    timing = _from_weeks(table, years, weeks, [roles["year and week"]], layout)
    return replace(timing, aside={Aside.TOTALS: longer})


def days_and_months(table: Table, header: str) -> tuple[Array, Array]:
    """Return each row's day and month from a column without years, or -1 for a blank."""
    codes, labels = table.coded(header)
    pairs = np.array([it or (-1, -1) for it in periods.days_and_months(labels)])[codes]
    is_wrong = np.array([not is_symbol(label) for label in labels])[codes] & (pairs[:, 0] < 0)
    table.refuse(is_wrong, header, "is not a day and a month such as 3 March. Correct it.")
    return pairs[:, 0], pairs[:, 1]


def places_in_year(timing: Timing, layout: Layout) -> tuple[Array, Array, int | None]:
    """Return the year of each row's date, and the number of its week or month.

    For weeks, return also the days from a date to the end of the week that has that number.
    """
    days = np.where(timing.days != BLANK, timing.days, timing.days.max())
    if timing.marks == "month" or np.ptp(calendars.weekday(days)):
        return *calendars.year_and_number(days, "monthly"), None
    shift = 6 * (layout.week_date == "start" and timing.marks == "day")
    years, numbers = calendars.published_week(days + shift)
    return years, numbers, shift + int(calendars.days_to_numbered_end(days[0] + shift))


def _moved_to_years(table: Table, timing: Timing, roles: Roles, layout: Layout) -> Timing:
    """Give each count the week, month or day of its date, in the year that it is listed under."""
    known = timing.days != BLANK
    days = np.where(known, timing.days, timing.days.max())
    own, numbers, shift = places_in_year(timing, layout)
    years = read_years(table, roles, layout, numbers)
    if shift is not None:
        weekday: Any = calendars.weekday(days[0] + shift)
        moved = (
            calendars.week_end(calendars.new_year(years) + 3, weekday) + 7 * (numbers - 1) - shift
        )
        absent = calendars.year_and_number(moved + shift, "weekly")[0] != years
    else:
        starts = calendars.month_start((years - 1970) * 12 + numbers - 1)
        moved = starts + calendars.day_of_month(days) - 1
        if (calendars.month_end(days) == days).all():
            moved = calendars.month_end(starts)
        absent = moved > calendars.month_end(starts)
    if np.ptp(own) and "deaths" in roles:
        # The rows of each year then repeat the columns of other years, or leave them blank.
        absent |= (table.labels(roles["deaths"]) == "").to_numpy() & (own != years)
    aside = timing.aside | {Aside.ABSENT: absent & known}
    return replace(timing, days=np.where(known, moved, BLANK), aside=aside)


def _is_possible(year: int, week: int) -> bool:
    return limits.FIRST_YEAR <= year <= limits.LAST_YEAR and (week <= 53 or week == periods.UNKNOWN)


def _lengths(table: Table, ends: Array, roles: Roles) -> Array | None:
    """Return the days that each row covers, where a second column tells."""
    try:
        if "first day" in roles:
            starts = table.dates(roles["first day"])
            return np.where(np.isnat(starts), np.nan, ends - calendars.day_number(starts) + 1)
        if "days covered" in roles:
            return table.numbers(roles["days covered"], measured=False)
    except InputError as error:
        table.ignoring(error)
    return None


def _from_weeks(
    table: Table, years: Array, weeks: Array, headers: list[str], layout: Layout
) -> Timing:
    if not layout.weeks:
        raise table.misfit("it numbers its weeks, and the key weeks does not say how")
    kind = "iso" if layout.iso_numbers else layout.weeks
    table.tell("week-numbering", f"week numbers were read as {layout.weeks.upper()} weeks.")
    blank, unknown = (years <= 0) | (weeks < 0), weeks == periods.UNKNOWN
    days = calendars.numbered_week_end(years, np.where(unknown, 26, weeks), kind)
    piece = ((weeks == 0) | (weeks > calendars.weeks_in_year(years, kind))) & ~blank & ~unknown
    # Where the year is the calendar's, the first days of January keep the number 53.
    january = piece & (weeks == 53) & ~calendars.spans_new_year(days)
    january &= calendars.weeks_in_year(years - 1, kind) == 53
    days = np.where(january, calendars.numbered_week_end(years, 0, kind), days)
    # An MMWR week ends on the eve of the ISO week whose number it carries.
    days = days - (kind != layout.weeks) - unknown
    aside = {Aside.AVERAGES: years == NO_YEAR}
    return Timing(np.where(blank, BLANK, days), "week", headers, piece, unknown, aside=aside)
