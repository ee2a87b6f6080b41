"""Questions about a column that may cut a table's years or months into finer periods.

Without them it would pass for a stratum, and each week or day would be a series of its own.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from bayesmort._core.text import fold
from bayesmort.data.cells import periods
from bayesmort.data.detect.contents import holds_ages, holds_small_numbers, spaced_as_dates
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata.dimensions import dimension

_PART = r"(?:quart|trim|kwart|kvart|semes|half|halb)\w*"
_QUARTER = rf"(?:\d{{4}}\W*)?(?:(?:[qtkh]|{_PART})\W*[1-4]|[1-4]\w{{0,2}}\W*{_PART})(?:\W*\d{{4}})?"
_WHOLE_YEARS = f"If the counts are of whole years, use {option('frequency', 'yearly')}."


def ask_about_parts_of_years(table: Table, spare: Sequence[str]) -> None:
    """Refuse to take the rows for years if one of some columns may name a part of the year."""
    days = [it for it in spare if 28 <= max(_numbers_in_a_row(table, it), default=0) <= 31]
    for header in filter(lambda it: days and _may_be_months(table, it), spare):
        raise InputError(
            f"{table.name} has years, and {header!r} and {days[0]!r} may be months and days. If "
            f"they are, use {option('month', header)}. {_WHOLE_YEARS}"
        )
    for header in spare:
        if keys := ["date"] if spaced_as_dates(table, header) else parts_numbered(table, header):
            readings = " or ".join(option(key, header) for key in keys)
            raise InputError(
                f"{table.name} has years, and {header!r} may say which part of the year a row is. "
                f"If it does, use {readings}. {_WHOLE_YEARS}"
            )
        is_named = re.fullmatch(_PART, fold(header))
        refuse_parts_of_years(table, repr(header), table.coded(header)[1], bool(is_named))


def refuse_parts_of_years(
    table: Table, where: str, labels: Sequence[str], is_sure: bool = False
) -> None:
    """Refuse quarters, and months in Roman numerals, among the `labels` of a yearly table."""
    found = [
        it for it in labels[:60] if re.fullmatch(_QUARTER, fold(it)) or periods.roman_month(it)
    ]
    if is_sure or len(found) > max(len(labels) / 2, 1):
        raise InputError(
            f"{table.name} has years, and {where} seems to hold parts of them "
            f"({shortlist(found or labels, 4)}). Give counts by day, week or month, with the "
            f"months as numbers or names. {_WHOLE_YEARS}"
        )


def ask_about_months(table: Table, spare: Sequence[str]) -> None:
    """Refuse to take the columns 1 to 31 for weeks if one of some others may hold months."""
    for header in filter(lambda it: _may_be_months(table, it), spare[:20]):
        raise InputError(
            f"{table.name}: the columns 1 to 31 may be the days of the months in {header!r}. "
            f"If they are, use {option('month', header)}. If they are weeks, use "
            f"{option('weeks', 'mmwr', 'iso')}."
        )


def _may_be_months(table: Table, header: str) -> bool:
    labels = list(filter(None, table.coded(header)[1]))
    are_months = all(it.isdecimal() and 1 <= int(it) <= 12 for it in labels)
    return bool(labels) and are_months and not dimension(header, [])


def ask_about_days(table: Table, spare: Sequence[str], wants_days: bool) -> None:
    """Refuse to take the rows for months if one of some columns may number their days."""
    for header in spare:
        numbers = _numbers_in_a_row(table, header)
        if (
            numbers
            and numbers[-1] <= 31
            and (wants_days or (numbers[0] == 1 and numbers[-1] >= 28))
        ):
            raise InputError(
                f"{table.name} has months, and {header!r} may hold their days. If it does, use "
                f"{option('day', header)}. If the counts are of whole months, use "
                f"{option('frequency', 'monthly')}."
            )


def parts_numbered(table: Table, header: str) -> list[str]:
    """Return the options that could name a column as a part of the year: month, week or date."""
    labels = list(filter(None, table.coded(header)[1]))
    if len(labels) > 2 and all(re.fullmatch(r"(?:1[89]|20)\d\d[0-5]\d", it) for it in labels):
        return ["week"] if max(int(it[4:]) for it in labels) > 12 else ["date", "week"]
    if len(labels) > 4 and not dimension(header, []) and all(map(periods.roman_month, labels)):
        return ["month"]
    numbers = _numbers_in_a_row(table, header)
    return [] if not numbers else ["week"] if numbers[-1] > 12 else ["month", "week"]


def _numbers_in_a_row(table: Table, header: str) -> list[int]:
    """Return a column's distinct numbers if they are up to 53, with hardly a gap."""
    if dimension(header, []) or holds_ages(table, header) or not holds_small_numbers(table, header):
        return []
    found = (periods.period_number(label) for label in table.coded(header)[1])
    numbers = sorted({it for it in found if it is not None and it != periods.UNKNOWN})
    # The weeks of a winter leave one gap, between its last and its first.
    gaps = sum(later - earlier > 1 for earlier, later in pairwise(numbers))
    is_run = len(numbers) >= 3 and numbers[-1] <= 53 and gaps <= 1 + len(numbers) / 10
    return numbers if is_run else []
