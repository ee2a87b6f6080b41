"""What the sheets of every kind of workbook have in common."""

from typing import Any, Protocol

from bayesmort._core import limits

Grid = list[list[Any]]
SAVE_AGAIN = "Download it again, or save it as .xlsx or CSV."


class Sheet(Protocol):
    """One sheet of an open workbook. An empty cell is None."""

    @property
    def is_visible(self) -> bool:
        """Whether a spreadsheet program shows it."""

    def corner(self, rows: int, columns: int) -> Grid:
        """Return the first cells, without laying out the others."""

    def rows(self) -> Grid:
        """Return all the rows from the first, each of the same length."""


def check_cells(cells: int, name: str, title: str) -> None:
    """Refuse a sheet with too many cells."""
    remedy = "Save the sheet as CSV, or delete its unused rows and columns."
    limits.check(cells, limits.WORKBOOK_CELLS, f"{name}, sheet {title!r},", "cells", remedy)


def rectangle(rows: Grid, name: str, title: str) -> Grid:
    """Cut or pad every row to the last column that holds anything."""
    width = 0
    for row in rows:
        beyond = range(len(row), width, -1)
        width = next((end for end in beyond if not _is_blank(row[end - 1])), width)
    check_cells(width * len(rows), name, title)
    return [[*row[:width], *[None] * (width - len(row))] for row in rows]


def _is_blank(cell: Any) -> bool:
    return cell is None or not str(cell).strip()


def whole_if_possible(number: float) -> int | float:
    """Return 7 for 7.0, as an .xlsx file does, so that a code reads the same in every format."""
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
