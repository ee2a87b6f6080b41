"""Excel's older .xls workbooks, read by xlrd."""

import io
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.faults import damage_reported, library
from bayesmort.data.formats.sheets import (
    SAVE_AGAIN,
    Grid,
    Sheet,
    rectangle,
    whole_if_possible,
)
from bayesmort.data.formats.signatures import OLE
from bayesmort.errors import InputError

_LOCKED = "is protected by a password. Open it, and save it as .xlsx or CSV without one."


@dataclass(frozen=True)
class _Sheet:
    xlrd: Any
    book: Any
    title: str
    name: str

    @property
    def is_visible(self) -> bool:
        with damage_reported(self.name, "workbook", SAVE_AGAIN):
            return bool(self._loaded().visibility == 0)

    def corner(self, rows: int, columns: int) -> Grid:
        return [[*row, *[None] * (columns - len(row))] for row in self._cells(rows, columns)]

    def rows(self) -> Grid:
        return rectangle(self._cells(), self.name, self.title)

    def _loaded(self) -> Any:
        """Load this sheet alone. The format allows a sheet fewer cells than our limit does."""
        if self.book.on_demand:
            for other in self.book.sheet_names():
                if other != self.title:
                    self.book.unload_sheet(other)
        return self.book.sheet_by_name(self.title)

    def _cells(self, rows: int | None = None, columns: int | None = None) -> Grid:
        with damage_reported(self.name, "workbook", SAVE_AGAIN):
            sheet = self._loaded()
            return [
                list(map(self._value, sheet.row_types(at)[:columns], sheet.row_values(at)))
                for at in range(sheet.nrows)[:rows]
            ]

    def _value(self, kind: int, stored: Any) -> Any:
        xlrd = self.xlrd
        if kind == xlrd.XL_CELL_DATE and stored >= 0:
            # A number that is too large for a date stays a number, whatever its format.
            with suppress(OverflowError):
                moment = xlrd.xldate_as_datetime(stored, self.book.datemode)
                return moment.time() if stored < 1 else moment
        if kind in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return whole_if_possible(float(stored))
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(stored, "#N/A")
        return bool(stored) if kind == xlrd.XL_CELL_BOOLEAN else stored or None


def sheets(content: Content) -> dict[str, Sheet]:
    """Open a workbook, without reading its cells."""
    name = content.name
    xlrd = library("xlrd", name)
    with damage_reported(name, "workbook", SAVE_AGAIN):
        if content.data.startswith(OLE):
            _check_container(xlrd.compdoc.CompDoc(content.data, logfile=io.StringIO()), name)
        try:
            book = xlrd.open_workbook(
                file_contents=content.data, logfile=io.StringIO(), on_demand=True, ragged_rows=True
            )
        except xlrd.XLRDError as error:
            if "encrypted" in str(error):
                raise InputError(f"{name} {_LOCKED}") from None
            raise
        return {title: _Sheet(xlrd, book, title, name) for title in book.sheet_names()}


def _check_container(container: Any, name: str) -> None:
    """Refuse a locked workbook, and a loop of sectors, which xlrd would follow without end."""
    streams = {entry.name.lower(): entry for entry in container.dirlist}
    if "encryptedpackage" in streams:
        raise InputError(f"{name} {_LOCKED}")
    for entry in container.dirlist:
        is_short = entry.tot_size < container.min_size_std_stream
        if is_short and entry.name.lower() in ("workbook", "book"):
            sector, seen = entry.first_SID, set()
            while sector >= 0:
                if sector in seen:
                    raise ValueError("its sectors form a loop")
                seen.add(sector)
                sector = container.SSAT[sector]
