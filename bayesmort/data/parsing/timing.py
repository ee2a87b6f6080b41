"""The day that each row stands for, from dates or from numbered weeks and months."""

import re
from dataclasses import dataclass

import numpy as np

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.cells import column_names
from bayesmort.data.cells.dates import month_number, year_and_week
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats.grids import as_text
from bayesmort.data.formats.tables import Table
from bayesmort.data.options import ReadOptions
from bayesmort.data.parsing.columns import Columns, is_numeric
from bayesmort.data.parsing.rows import Marks
from bayesmort.errors import InputError, option, shortlist

BLANK = np.iinfo(np.int64).min
UNKNOWN_WEEK = 99


@dataclass(frozen=True)
class Timing:
    """Each row's day, or `BLANK`, and the columns that gave it.

    `piece` marks week numbers that their year lacks, and `unknown` Eurostat's week 99.
    """

    days: Array
    marks: Marks
    headers: list[str]
    piece: Array | None = None
    unknown: Array | None = None
    length: Array | None = None


def read_timing(table: Table, columns: Columns, options: ReadOptions, iso: bool) -> Timing:
    """Read the time of death from the most exact columns that give it."""
    year, week, month = map(columns.get, ("year", "week", "month"))
    dated = [(role, columns.roles[role]) for role in _date_roles(table, columns, options)]
    if year and month and dated and _holds_small_numbers(table, dated[0][1]):
        return _from_parts(table, year, month, dated[0][1])
    if dated:
        return _from_dates(table, *dated[0], columns, options, iso)
    if year and week and _holds_small_numbers(table, week):
        numbers = _years(table, year), _whole(table, week, 0, 53, "a week number", UNKNOWN_WEEK)
        return _from_weeks(table, *numbers, [year, week], options, iso)
    if week and not _holds_small_numbers(table, week):
        return _from_dates(table, "week", week, columns, options, iso)
    if year and month and _holds_months(table, month):
        return _from_parts(table, year, month)
    for role in ("month", "period"):
        if (header := columns.get(role)) and not _holds_months(table, header):
            return _from_dates(table, role, header, columns, options, iso)
    if week or month:
        raise InputError(
            f"{table.name} has the column {week or month!r} but no year. "
            f"Name the years with {option('year', 'COLUMN')}."
        )
    raise InputError(
        f"{table.name} has no dates, weeks or months among its columns "
        f"{shortlist(map(repr, table.headers), 12)}. Counts must be daily, weekly or monthly, "
        f"under a header. Name the column with {option('date', 'COLUMN')}."
    )


def _date_roles(table: Table, columns: Columns, options: ReadOptions) -> list[str]:
    roles = [role for role in ("death", "end", "date", "start") if columns.get(role)]
    if roles[:2] == ["end", "date"]:
        # Daily counts may carry their week's end beside them.
        ends, days = (table.cells[columns.roles[role]].nunique() for role in roles[:2])
        if days > 3 * ends:
            return roles[1:]
    return roles


def _first_cells(table: Table, header: str) -> list[str]:
    cells = map(as_text, table.cells[header].iloc[:200].unique())
    return [cell for cell in cells if not is_symbol(cell)]


def _holds_small_numbers(table: Table, header: str) -> bool:
    cells = _first_cells(table, header)
    small = sum(bool(re.fullmatch(r"(?i)(?:w|week ?|kw ?)?\d{1,2}(\.0+)?", it)) for it in cells)
    return small > len(cells) / 2


def _holds_months(table: Table, header: str) -> bool:
    return _holds_small_numbers(table, header) or any(
        map(month_number, _first_cells(table, header))
    )


def _whole(table: Table, header: str, low: int, high: int, what: str, also: int = -1) -> Array:
    """Read a column of years, weeks, months or days, with -1 for a blank."""
    codes, labels = table.coded(header)
    numbers = np.full(len(labels), -1)
    for position, label in enumerate(labels):
        found = re.fullmatch(r"(?i)(?:[wm]|week ?|kw ?)?(\d{1,9})(?:\.0+)?", label)
        number = int(found[1]) if found else month_number(label) if high == 12 else None
        if number is not None and (low <= number <= high or number == also):
            numbers[position] = number
        elif not is_symbol(label):
            cause = f"is not {what} from {low} to {high}. Correct it."
            raise table.fault(header, int((codes == position).argmax()), cause)
    return numbers[codes]


def _years(table: Table, header: str) -> Array:
    return _whole(table, header, limits.FIRST_YEAR, limits.LAST_YEAR, "a year")


def _from_parts(table: Table, year: str, month: str, day: str | None = None) -> Timing:
    years, months = _years(table, year), _whole(table, month, 1, 12, "a month")
    starts = calendars.month_start((years - 1970) * 12 + months - 1)
    blank = (years < 0) | (months < 0)
    if day is None:
        return Timing(np.where(blank, BLANK, calendars.month_end(starts)), "month", [year, month])
    numbers = _whole(table, day, 1, 31, "a day")
    days, blank = starts + numbers - 1, blank | (numbers < 0)
    table.refuse(
        (days > calendars.month_end(starts)) & ~blank,
        day,
        "is past the end of its month. Correct it.",
    )
    return Timing(np.where(blank, BLANK, days), "date", [year, month, day])


def _from_dates(
    table: Table, role: str, header: str, columns: Columns, options: ReadOptions, iso: bool
) -> Timing:
    first = _first_cells(table, header) if table.cells[header].dtype.kind != "M" else []
    lettered = any(map(year_and_week, first))
    compact = r"(\d{4})[-_/ .]?(\d\d?)"
    if lettered or (role == "week" and first and all(_is_year_week(cell) for cell in first)):
        codes, labels = table.coded(header)
        pairs = np.full((len(labels), 2), -1)
        for position, label in enumerate(labels):
            found = re.fullmatch(compact, label)
            pair = year_and_week(label) or (found and (int(found[1]), int(found[2])))
            if pair and _is_possible(*pair):
                pairs[position] = pair
            elif not is_symbol(label):
                cause = "is not a year and week such as 2020-W53. Correct it."
                raise table.fault(header, int((codes == position).argmax()), cause)
        years, weeks = pairs[codes].T
        return _from_weeks(table, years, weeks, [header], options, iso or lettered)
    dates = table.parsed_dates(header)
    if dates.unit == "year":
        raise InputError(
            f"{table.name}: column {header!r} holds years. Excess mortality needs daily, weekly or "
            f"monthly counts. If another column has dates, name it: {option('date', 'COLUMN')}."
        )
    days = calendars.day_number(dates.days)
    marks: Marks = "unnamed"
    if dates.unit != "day":
        marks = dates.unit
    elif role == "start" or column_names.is_named(header, column_names.FIRST_DAY):
        marks = "start"
    elif role == "end" or column_names.is_named(header, column_names.LAST_DAY):
        marks = "end"
    elif role in ("date", "death"):
        marks = "date"
    return Timing(days, marks, [header], length=_lengths(table, days, role, columns, options))


def _is_year_week(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{4}(?:[-_/ ]\d\d?|\d\d)", cell))


def _is_possible(year: int, week: int) -> bool:
    return limits.FIRST_YEAR <= year <= limits.LAST_YEAR and (week <= 53 or week == UNKNOWN_WEEK)


def _lengths(
    table: Table, ends: Array, role: str, columns: Columns, options: ReadOptions
) -> Array | None:
    """Return the days that each row covers, where a second column tells."""
    if role == "end" and (start := columns.get("start")):
        starts = table.dates(start)
        return np.where(np.isnat(starts), np.nan, ends - calendars.day_number(starts) + 1)
    header = table.find("days", "n_days", "number of days")
    if header in columns.others and is_numeric(table, header):
        lengths = table.numbers(header, measured=False)
        return lengths if (lengths == 7).mean() > 0.5 else None
    return None


def _from_weeks(
    table: Table, years: Array, weeks: Array, headers: list[str], options: ReadOptions, iso: bool
) -> Timing:
    spelled = " ".join(headers).lower()
    declared = "mmwr" if re.search("mmwr|cdc", spelled) else "iso" if "iso" in spelled else None
    system = options.weeks or declared or ("iso" if iso else None)
    blank, unknown = (years < 0) | (weeks < 0), weeks == UNKNOWN_WEEK
    if system is None:
        raise InputError(
            f"{table.name} numbers its weeks, but does not say whether they are MMWR weeks (Sunday "
            f"to Saturday) or ISO weeks (Monday to Sunday).{_hint(years[(weeks == 53) & ~blank])} "
            f"Say which with {option('weeks', 'mmwr', 'iso')}."
        )
    kind: calendars.Weeks = "mmwr" if system == "mmwr" else "iso"
    table.note(f"week numbers were read as {kind.upper()} weeks.")
    days = calendars.numbered_week_end(years, weeks, kind)
    piece = ((weeks == 0) | (weeks > calendars.weeks_in_year(years, kind))) & ~blank & ~unknown
    # Where the year is the calendar's, the first days of January keep the number 53.
    january = piece & (weeks == 53) & ~calendars.spans_new_year(days)
    january &= calendars.weeks_in_year(years - 1, kind) == 53
    days = np.where(january, calendars.numbered_week_end(years, 0, kind), days)
    return Timing(np.where(blank | unknown, BLANK, days), "week", headers, piece, unknown)


def _hint(long_years: Array) -> str:
    years = np.unique(long_years)
    systems: tuple[calendars.Weeks, ...] = ("mmwr", "iso")
    fits = [it.upper() for it in systems if (calendars.weeks_in_year(years, it) == 53).all()]
    return f" Its week 53 in {shortlist(years)} suits {fits[0]}." if len(fits) == 1 else ""
