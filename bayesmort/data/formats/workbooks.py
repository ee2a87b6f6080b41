"""Workbooks as grids of cells."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from bayesmort._core import limits
from bayesmort.data.formats import grids
from bayesmort.data.formats.archives import Content
from bayesmort.errors import InputError


class Sheet(Protocol):
    """One sheet of an open workbook. An empty cell is None."""

    @property
    def is_visible(self) -> bool:
        """Whether a spreadsheet program shows it."""

    def corner(self, rows: int, columns: int) -> list[list[Any]]:
        """Return the first cells, without reading the others."""

    def rows(self) -> list[list[Any]]:
        """Return all the rows from the first, each of the same length."""


@dataclass(frozen=True)
class _ExcelSheet:
    sheet: Any
    name: str

    @property
    def is_visible(self) -> bool:
        return bool(self.sheet.sheet_state == "visible")

    def corner(self, rows: int, columns: int) -> list[list[Any]]:
        found = self.sheet.iter_rows(max_row=rows, max_col=columns, values_only=True)
        return list(map(list, found))

    def rows(self) -> list[list[Any]]:
        return _cells(self.sheet, self.name)


def _cells(sheet: Any, name: str) -> list[list[Any]]:
    declared = (sheet.max_row or 0) * (sheet.max_column or 0)
    remedy = "Save the sheet as CSV, or delete its unused rows and columns."
    limits.check(
        declared, limits.WORKBOOK_CELLS, f"{name}, sheet {sheet.title!r},", "cells", remedy
    )
    # Exporters often declare too small a size, which would cut the table short.
    sheet.reset_dimensions()
    rows, size = [], 0
    for row in sheet.iter_rows(values_only=True):
        size += len(row)
        limits.check(size, limits.WORKBOOK_CELLS, name, "cells or more", "Use CSV.")
        rows.append(list(row))
    width = max((places[-1] + 1 for row in rows if (places := grids.filled(row))), default=0)
    limits.check(width * len(rows), limits.WORKBOOK_CELLS, name, "cells", "Use CSV.")
    return [[*row[:width], *[None] * (width - len(row))] for row in rows]


@contextmanager
def opened(content: Content) -> Iterator[dict[str, Sheet]]:
    """Open a workbook, and give its sheets by name."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # These concern styles and extensions, never values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True)
            yield {sheet.title: _ExcelSheet(sheet, content.name) for sheet in book.worksheets}
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, SyntaxError, IndexError) as error:
        raise InputError(
            f"{content.name} is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
