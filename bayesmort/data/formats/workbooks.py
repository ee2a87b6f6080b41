"""Workbooks as grids of cells."""

from collections.abc import Iterator
from contextlib import contextmanager

from bayesmort.data.formats import ods, xls, xlsx
from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.sheets import Sheet
from bayesmort.errors import InputError

__all__ = ["Sheet", "opened"]

_READERS = {"xlsx": xlsx.sheets, "xls": xls.sheets, "ods": ods.sheets}


@contextmanager
def opened(content: Content) -> Iterator[dict[str, Sheet]]:
    """Open an .xlsx, .xls or .ods workbook, and give its sheets by name."""
    sheets = _READERS[content.format](content)
    if not sheets:
        raise InputError(f"{content.name} has no sheet of cells. Give a spreadsheet or CSV file.")
    yield sheets
