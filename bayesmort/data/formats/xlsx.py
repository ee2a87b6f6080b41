"""Excel's .xlsx workbooks, read by openpyxl."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from bayesmort._core import limits
from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.faults import damage_reported
from bayesmort.data.formats.sheets import SAVE_AGAIN, Grid, Sheet, check_cells, rectangle


@contextmanager
def _reading(name: str) -> Iterator[None]:
    with damage_reported(name, "workbook", SAVE_AGAIN), warnings.catch_warnings():
        # These concern styles and extensions, never values.
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


@dataclass(frozen=True)
class _Sheet:
    sheet: Any
    name: str

    @property
    def is_visible(self) -> bool:
        return bool(self.sheet.sheet_state == "visible")

    def corner(self, rows: int, columns: int) -> Grid:
        with _reading(self.name):
            found = self.sheet.iter_rows(max_row=rows, max_col=columns, values_only=True)
            return list(map(list, found))

    def rows(self) -> Grid:
        sheet = self.sheet
        check_cells((sheet.max_row or 0) * (sheet.max_column or 0), self.name, sheet.title)
        # Exporters often declare too small a size, which would cut the table short.
        sheet.reset_dimensions()
        rows, size = [], 0
        with _reading(self.name):
            for row in sheet.iter_rows(values_only=True):
                size += len(row) or 1
                limits.check(size, limits.WORKBOOK_CELLS, self.name, "cells or more", "Use CSV.")
                rows.append(list(row))
        return rectangle(rows, self.name, sheet.title)


def sheets(content: Content) -> dict[str, Sheet]:
    """Open a workbook, without reading its cells."""
    import openpyxl

    with _reading(content.name):
        book = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True)
        return {sheet.title: _Sheet(sheet, content.name) for sheet in book.worksheets}
