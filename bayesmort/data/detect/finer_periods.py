"""Questions about a column that may cut a table's years or months into finer periods.

Without them it would pass for a stratum, and each week or day would be a series of its own.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from bayesmort._core.text import fold
from bayesmort.data.apply.headers import is_whole
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.dates import PERIOD_AS_NUMBER
from bayesmort.data.detect.contents import holds_ages, holds_small_numbers, spaced_as_dates
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata.dimensions import dimension

_PART = r"(?:quart|trim|kwart|kvart|semes|half|halb)\w*"
_QUARTER = rf"(?:\d{{4}}\W*)?(?:(?:[qtkh]|{_PART})\W*[1-4]|[1-4]\w{{0,2}}\W*{_PART})(?:\W*\d{{4}})?"
_WHOLE_YEARS = f"If the counts are of whole years, use {option('frequency', 'yearly')}."


def ask_about_parts_of_years(table: Table, spare: Sequence[str]) -> None:
    """Refuse to take the rows for years if one of some columns may name a part of the year."""
    if advice := months_beside_days(table, spare):
        raise InputError(
            f"{table.name} has years, and two columns may be months and days. {advice} "
            f"{_WHOLE_YEARS}"
        )
    for header in spare:
        is_dated = spaced_as_dates(table, header)
        if is_dated or parts_numbered(table, header):
            readings = option("date", header) if is_dated else parts_offered(table, spare)
            raise InputError(
                f"{table.name} has years, and {header!r} may say which part of the year a row is. "
                f"If it does, use {readings}. {_WHOLE_YEARS}"
            )
        is_named = re.fullmatch(_PART, fold(header))
        refuse_parts_of_years(table, repr(header), table.coded(header)[1], bool(is_named))


def months_beside_days(table: Table, spare: Sequence[str]) -> str:
    """Return the advice for columns that may number months and their days, if there are such."""
    days = [it for it in spare if 28 <= max(_numbers_in_a_row(table, it), default=0) <= 31]
    months = offered_as_months(table, spare) if days else ""
    if not months:
        return ""
    return (
        f"If {days[0]!r} holds days, name their months with {months}. If it holds weeks, use "
        f"{option('week', days[0])}."
    )


def parts_offered(table: Table, spare: Sequence[str]) -> str:
    """Return the options that name any of some columns as a part of the year.

    The first such column may only number the rows, so the next are offered too.
    """
    found = [(key, it) for it in spare for key in parts_numbered(table, it)]
    return " or ".join(option(key, header) for key, header in found[:6])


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
    """Refuse to take some 30 numbered columns for weeks if one of some others may hold months."""
    if months := offered_as_months(table, spare):
        raise InputError(
            f"{table.name}: the numbered columns may be the days of each month. If they are, name "
            f"the column of months with {months}. If they are weeks, use "
            f"{option('weeks', 'mmwr', 'iso')}."
        )


def offered_as_months(table: Table, spare: Sequence[str]) -> str:
    """Return the option that names any of some columns as the months, if one may hold them."""
    found = [it for it in spare[:20] if _may_be_months(table, it)]
    return option("month", *found[:3]) if found else ""


def _may_be_months(table: Table, header: str) -> bool:
    labels = [it for it in table.coded(header)[1] if it and not is_whole(it)]
    are_months = all(it.isdecimal() and 1 <= int(it) <= 12 for it in labels)
    is_other = dimension(header, []) or column_names.is_named(header, column_names.MEASURE)
    return bool(labels) and are_months and not is_other


def ask_about_days(table: Table, spare: Sequence[str], wants_days: bool) -> None:
    """Refuse to take the rows for months if one of some columns may number their days."""
    runs = {it: run for it in spare if (run := _numbers_in_a_row(table, it)) and run[-1] <= 31}
    whole = [it for it, run in runs.items() if run[0] == 1 and run[-1] >= 28]
    if days := whole or (list(runs) if wants_days else []):
        raise InputError(
            f"{table.name} has months, and {days[0]!r} may hold their days. If it does, use "
            f"{option('day', days[0])}. If the counts are of whole months, use "
            f"{option('frequency', 'monthly')}."
        )


def parts_numbered(table: Table, header: str) -> list[str]:
    """Return the options that could name a column as a part of the year: month or week."""
    labels = list(filter(None, table.coded(header)[1]))
    if len(labels) > 2 and all(re.fullmatch(PERIOD_AS_NUMBER, it) for it in labels):
        return ["week"] if max(int(it[4:]) for it in labels) > 12 else ["month", "week"]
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
