"""Dates, weeks, months and years as people write them."""

import datetime as dt
import re
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort._core.text import fold
from bayesmort.data import calendars
from bayesmort.data.cells import BadValue
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.cells.periods import month_number, year_and_week
from bayesmort.errors import option

Unit = Literal["day", "week", "month", "year"]

_TIME = r"[tT ]\s*\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[aApP][mM])?\s*(?:[zZ]|[uU][tT][cC]|[+-][\d:]+)?$"  # noqa: E501
UTC = r" ?(?:Z|UTC|\+00:?00)$"
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_WEEK_ENDING = r"^(?:(?:\d{4} )?week (?:\d\d?,? )?end(?:ing|ed)|w/e) "
_PROVISIONAL = r" ?(?:\((?:provisional|preliminary|partial|p)\b[^)]*\)|(?<=\w)\*+)$"
_NUMERIC = re.compile(r"(\d{1,2})[-/. ] ?(\d{1,2})[-/. ] ?(\d{4}|\d\d)\.?")
# An Excel date, or one written as 20200328.
DATE_AS_NUMBER = r"[2-5]\d{4}|(?:1[789]|20)\d{6}"
# A week or a month, as in 202003.
PERIOD_AS_NUMBER = r"(?:1[89]|20)\d\d[0-5]\d"
_EXCEL_ORIGIN = dt.date(1899, 12, 30)


@dataclass(frozen=True)
class Dates:
    """The last day of what each cell names, NaT where blank, and what that is."""

    days: Array
    unit: Unit = "day"
    order: str | None = None
    remark: str | None = None


def is_date(cell: object) -> bool:
    """Tell whether a cell names a day, a week or a month, and is not just a number."""
    return _is_date(_plain(cell))


@lru_cache(maxsize=2**14)
def _is_date(text: str) -> bool:
    if re.fullmatch(r"[\d]*\.?\d*", text):
        return False
    try:
        return bool(_NUMERIC.fullmatch(text) or year_and_week(text) or _parse(text, "dmy"))
    except ValueError:
        return False


def are_dates_as_numbers(cells: Sequence[str]) -> bool:
    """Tell whether cells such as 43834 are evenly spaced dates, which codes and counts are not."""
    if len(cells) < 3 or not all(re.fullmatch(DATE_AS_NUMBER, it) for it in cells):
        return False
    try:
        steps = np.diff(np.sort(parse_dates(pd.Index(cells)).days)).astype(int)
    except BadValue:
        return False
    return bool(np.isin(steps, [1, 7, 28, 29, 30, 31]).all())


def are_periods_as_numbers(cells: Sequence[str]) -> bool:
    """Tell whether cells such as 202001 are weeks or months, nearly all of which follow another."""
    if len(cells) < 3 or not all(re.fullmatch(PERIOD_AS_NUMBER, it) for it in cells):
        return False
    pairs = sorted((int(it[:4]), int(it[4:])) for it in cells)
    steps = [new in ((old[0], old[1] + 1), (old[0] + 1, 1)) for old, new in pairwise(pairs)]
    return bool(np.mean(steps) >= 0.9)


def may_be_in_either_order(cell: object) -> bool:
    """Tell a date such as 01/05/2019, whose day or month may come first."""
    return bool(_NUMERIC.fullmatch(_plain(cell)))


def without_times(cells: pd.Series) -> pd.Series:
    """Cut the time of day from text, which leaves few distinct values to parse."""
    return cells.str.replace(_TIME, "", regex=True)


def parse_dates(
    values: pd.Index, order: str | None = None, hint: str | None = None, may_guess: bool = True
) -> Dates:
    """Convert distinct cells to days. Weeks written as ``2020-W53`` are ISO weeks.

    `order` is ``"dmy"``, ``"mdy"`` or None to tell from the cells, and failing that from `hint`.
    If it `may_guess`, the one order that gives a regular calendar comes last.

    Examples
    --------
    >>> parse_dates(pd.Index(["01/05/2019", "01/19/2019"])).days
    array(['2019-01-05', '2019-01-19'], dtype='datetime64[D]')
    """
    texts = [_plain(cell) for cell in values]
    remark = None
    if order is None:
        order, remark = _day_month_order(texts, hint, may_guess)
    days = np.full(len(texts), "NaT", calendars.DAY)
    first: tuple[Unit, int] | None = None
    for position, text in enumerate(texts):
        if is_symbol(text) or text == "nat":
            continue
        try:
            days[position], unit = _parse(text, order)
        except (ValueError, OverflowError) as error:
            cause = f" ({error})" if str(error) else ""
            raise BadValue(position, f"is not a date{cause}. Write it as 2020-03-28.") from None
        first = first or (unit, position)
        if unit != first[0]:
            raise BadValue(
                position,
                f"names a {unit}, but {texts[first[1]]!r} in the same column names a {first[0]}. "
                "Write all dates alike.",
            )
        if remark is None and re.fullmatch(r"\d{5}(\.\d+)?", text):
            remark = f"numbers were read as Excel dates, so {text} is {days[position]}."
    return Dates(days, first[0] if first else "day", order, remark)


def check_years(days: Array) -> None:
    """Refuse a year that can only be mistyped."""
    early, late = np.datetime64(f"{limits.FIRST_YEAR}"), np.datetime64(f"{limits.LAST_YEAR + 1}")
    outside = (days < early) | (days >= late)
    if outside.any():
        years = f"{limits.FIRST_YEAR} to {limits.LAST_YEAR}"
        raise BadValue(int(outside.argmax()), f"is outside the years {years}. Correct the year.")


def _plain(cell: object) -> str:
    if isinstance(cell, dt.date):
        return f"{cell.year:04}-{cell.month:02}-{cell.day:02}" if cell is not pd.NaT else ""
    return _plain_text(str(cell))


@lru_cache(maxsize=2**14)
def _plain_text(text: str) -> str:
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        return text
    text = re.sub(f"{_WEEKDAY}|{_WEEK_ENDING}|{_PROVISIONAL}", "", re.sub(_TIME, "", fold(text)))
    return re.sub(r"^(\d{4,})\.0+$", r"\1", text).strip(" ,'")


def _parse(text: str, order: str | None) -> tuple[np.datetime64, Unit]:
    if found := re.fullmatch(r"(\d{4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,2})\.?", text):
        return _day(*map(int, found.groups()))
    if found := _NUMERIC.fullmatch(text):
        day, month = (found[1], found[2]) if order == "dmy" else (found[2], found[1])
        return _day(_year(found[3]), int(month), int(day))
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return _day(*map(int, found.groups()))
    if re.fullmatch(r"[1-7]\d{4}(\.\d+)?", text):
        return np.datetime64(_EXCEL_ORIGIN + dt.timedelta(int(float(text)))), "day"
    if pair := year_and_week(text):
        return np.datetime64(dt.date.fromisocalendar(*pair, 7)), "week"
    if found := re.fullmatch(r"(\d{4})(?:[-/]|-?mm?|(?=\d\d))(\d{1,2})", text):
        return _month(int(found[1]), int(found[2]))
    if found := re.fullmatch(r"(\d{1,2})[-/.](\d{4})", text):
        return _month(int(found[2]), int(found[1]))
    if re.fullmatch(r"\d{4}", text):
        return _day(int(text), 12, 31)[0], "year"
    return _with_month_name(text)


def _with_month_name(text: str) -> tuple[np.datetime64, Unit]:
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b| de ", " ", text))
    numbers = [part for part in parts if part.isdigit()]
    names = [part for part in parts if not part.isdigit()]
    month = month_number(names[0]) if len(names) == 1 else None
    if month is None or len(numbers) not in (1, 2):
        raise ValueError
    if len(numbers) == 1:
        # Excel shows January 2020 as "Jan-20", and 20 January as "20-Jan".
        if len(numbers[0]) != 4 and not re.fullmatch(r"[a-z.]+-\d\d", text):
            raise ValueError("it has no year")
        return _month(_year(numbers[0]), month)
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _day(_year(year), month, int(day))


def _year(digits: str) -> int:
    if len(digits) != 2:
        return int(digits)
    return int(digits) + (2000 if int(digits) < 69 else 1900)


def _day(year: int, month: int, day: int) -> tuple[np.datetime64, Unit]:
    return np.datetime64(dt.date(year, month, day)), "day"


def _month(year: int, month: int) -> tuple[np.datetime64, Unit]:
    return _day(year, month, monthrange(year, month)[1])[0], "month"


def _day_month_order(
    texts: list[str], hint: str | None, may_guess: bool
) -> tuple[str | None, str | None]:
    """Tell day-first from month-first by a number past 12, or else by which reading is regular."""
    parts = {
        position: (int(found[1]), int(found[2]))
        for position, text in enumerate(texts)
        if (found := _NUMERIC.fullmatch(text))
    }
    day_first = [position for position, (one, _) in parts.items() if one > 12]
    month_first = [position for position, (_, two) in parts.items() if two > 12]
    if day_first and month_first:
        rare, usual = sorted([day_first, month_first], key=len)
        raise BadValue(
            rare[0],
            f"and {texts[usual[0]]!r} put the day and the month in different orders. "
            "Write all dates as 2020-03-28.",
        )
    if day_first or month_first:
        return ("dmy" if day_first else "mdy"), None
    doubtful = [position for position, (one, two) in parts.items() if one != two]
    if not doubtful or hint:
        return hint, None
    regular = [order for order in ("dmy", "mdy") if may_guess and _is_regular(texts, order)]
    if len(regular) == 1:
        example = texts[doubtful[0]]
        return regular[0], (
            f"{example!r} was read as {_parse(example, regular[0])[0]}, "
            "since the other order of day and month gives no regular calendar."
        )
    raise BadValue(
        doubtful[0],
        "may have the day or the month first. "
        f"Say which with {option('date_order', 'dmy', 'mdy')}.",
    )


def _is_regular(texts: list[str], order: str) -> bool:
    try:
        days = np.unique([_parse(text, order)[0] for text in texts if not is_symbol(text)])
    except ValueError:
        return False
    steps = set(np.diff(days).astype(int).tolist())
    return len(days) > 2 and (steps in ({1}, {7}) or steps <= {28, 29, 30, 31})
