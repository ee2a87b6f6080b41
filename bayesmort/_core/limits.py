"""Sizes past which an input is refused before memory is set aside for it."""

from bayesmort.errors import InputError

FILE_BYTES = 2 * 10**9
UNPACKED_BYTES = 2 * 10**9
WRAPPINGS = 4
# JSON, PC-Axis and R's files are parsed value by value, into many times their size.
PARSED_BYTES = 200_000_000
NESTING = 100
ROWS = 100_000_000
CUBE_CELLS = 50_000_000
TABLE_CELLS = 400_000_000
WORKBOOK_CELLS = 20_000_000
SERIES = 200_000
AREAS = 12_000
SERIES_PERIODS = 100_000_000
REPORT_CELLS = 60_000_000
DRAWS_OF_A_SERIES = 50_000_000
POOLED_DRAWS = 600_000_000
DRAWS = 20_000_000_000
FIRST_YEAR, LAST_YEAR = 1700, 2200


def check(size: int, limit: int, name: str, what: str, remedy: str) -> None:
    """Refuse the input called `name` if it has more of `what` than `limit`."""
    if size > limit:
        raise InputError(f"{name} has {size:,} {what}, and the limit is {limit:,}. {remedy}")
