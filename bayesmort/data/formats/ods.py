"""OpenDocument spreadsheets (.ods), read with the standard library's XML parser.

The format writes a run of equal rows or cells once, with a count, so a small file can stand for
billions of cells. Here the runs are kept as they are until the sheet's size has been checked.

No library allows that. calamine expands every sheet on opening, and ends the whole process if
memory runs out; it also reads a formula's error as a blank or as zero. odfpy is no longer kept.
"""

import datetime as dt
import io
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from bayesmort._core import limits
from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.faults import damage_reported
from bayesmort.data.formats.sheets import SAVE_AGAIN, Grid, Sheet, check_cells, whole_if_possible
from bayesmort.errors import InputError

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"urn:oasis:names:tc:opendocument:xmlns:{part}:1.0 "
    for part in ("office", "table", "text", "style")
)
_CALC_TYPE = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0 value-type"
_ROW = f"{_TABLE}table-row"
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")
_PARAGRAPHS = (f"{_TEXT}p", f"{_TEXT}h")
_SPACES = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
_ROWS_REPEATED, _CELLS_REPEATED = (f"{_TABLE}number-{it}-repeated" for it in ("rows", "columns"))
_TYPE, _NUMBER = f"{_OFFICE}value-type", f"{_OFFICE}value"

# The first place of a run, the place after its last, and what it repeats.
Run = tuple[int, int, Any]


@dataclass
class _Sheet:
    """The runs of rows that hold anything, each with its runs of cells."""

    name: str
    title: str
    is_visible: bool
    runs: list[Run] = field(default_factory=list)

    def corner(self, rows: int, columns: int) -> Grid:
        height = min(rows, self.runs[-1][1] if self.runs else 0)
        grid: Grid = [[None] * columns for _ in range(height)]
        for top, bottom, cells in self.runs:
            for row in grid[top:bottom]:
                for left, right, value in cells:
                    row[left:right] = [value] * (min(right, columns) - left)
        return grid

    def rows(self) -> Grid:
        height = self.runs[-1][1] if self.runs else 0
        width = max((cells[-1][1] for _, _, cells in self.runs), default=0)
        check_cells(height * width, self.name, self.title)
        return self.corner(height, width)


class _Collector:
    """Gathers the sheets from the XML parser's events."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.sheets: list[_Sheet] = []
        self.open: list[str] = []
        self.hidden_styles: set[str] = set()
        self.style = ""
        # The number of open elements at the current sheet and cell, or 0 outside one.
        self.sheet_depth = self.cell_depth = 0
        self.row = self.rows_repeated = self.column = self.stored = 0
        self.cells: list[Run] = []
        self.cell: dict[str, str] = {}
        self.pieces: list[str] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.open.append(tag)
        depth = len(self.open)
        if depth > limits.NESTING:
            limits.check(depth, limits.NESTING, self.name, "or more levels of XML", SAVE_AGAIN)
        if self.cell_depth:
            self._start_in_cell(tag)
        elif not self.sheet_depth:
            self._start_outside_sheets(tag, attributes)
        elif tag in _CELLS:
            self.cell_depth, self.cell, self.pieces = depth, attributes, []
        elif tag == _ROW:
            self.column, self.cells = 0, []
            self.rows_repeated = _repeats(attributes, _ROWS_REPEATED)
        elif tag == f"{_TABLE}table-source" and not self.sheets[-1].is_visible:
            # This is no sheet, but a copy of another file's cells that a formula refers to.
            self.sheets.pop()
            self.sheet_depth = 0

    def _start_outside_sheets(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == f"{_STYLE}style":
            self.style = attributes.get(f"{_STYLE}name", "")
        elif tag == f"{_STYLE}table-properties" and attributes.get(f"{_TABLE}display") == "false":
            self.hidden_styles.add(self.style)
        elif self.open[-2:] == [f"{_OFFICE}spreadsheet", f"{_TABLE}table"]:
            title = attributes.get(f"{_TABLE}name") or f"Sheet{len(self.sheets) + 1}"
            is_visible = attributes.get(f"{_TABLE}style-name") not in self.hidden_styles
            self.sheets.append(_Sheet(self.name, title, is_visible))
            self.sheet_depth, self.row = len(self.open), 0

    def _start_in_cell(self, tag: str) -> None:
        if tag in _SPACES:
            # A run of spaces counts as one, as it does in any label.
            self.text(_SPACES[tag])
        elif tag in _PARAGRAPHS and self.pieces:
            self.text("\n")

    def text(self, piece: str) -> None:
        # A comment or a drawing in the cell has paragraphs too, but not directly within it.
        inside = self.open[self.cell_depth :] if self.cell_depth else None
        if inside and inside[0] in _PARAGRAPHS and f"{_OFFICE}annotation" not in inside:
            self.pieces.append(piece)

    def end(self, tag: str) -> None:
        depth = len(self.open)
        self.open.pop()
        if depth == self.cell_depth:
            self._end_cell()
        elif depth == self.sheet_depth:
            self.sheet_depth = 0
        elif tag == _ROW and self.sheet_depth and not self.cell_depth:
            if self.cells:
                self.sheets[-1].runs.append((self.row, self.row + self.rows_repeated, self.cells))
            self.row += self.rows_repeated

    def _end_cell(self) -> None:
        left = self.column
        self.column += _repeats(self.cell, _CELLS_REPEATED)
        self.cell_depth = 0
        if (value := _value(self.cell, "".join(self.pieces))) is not None:
            self.cells.append((left, self.column, value))
            self.stored += 1
            limits.check(self.stored, limits.WORKBOOK_CELLS, self.name, "cells or more", "Use CSV.")


def _repeats(attributes: dict[str, str], key: str) -> int:
    times = int(attributes.get(key, 1))
    if times < 1:
        raise ValueError(f"a row or cell is repeated {times} times")
    return times


def _value(cell: dict[str, str], shown: str) -> Any:
    """Return what a cell stores, which may have more digits than it shows."""
    kind = "error" if cell.get(_CALC_TYPE) == "error" else cell.get(_TYPE)
    if kind in ("float", "percentage", "currency"):
        return whole_if_possible(float(cell[_NUMBER]))
    if kind == "date":
        return dt.datetime.fromisoformat(cell[f"{_OFFICE}date-value"]).replace(tzinfo=None)
    if kind == "boolean":
        return cell[f"{_OFFICE}boolean-value"] in ("true", "1")
    text = cell.get(f"{_OFFICE}string-value") or shown
    return text if text.strip() else None


def _refuse_doctype(*_: Any) -> None:
    raise ValueError("it declares XML entities, which no spreadsheet program does")


def sheets(content: Content) -> dict[str, Sheet]:
    """Parse a workbook, without expanding its repeated rows and cells."""
    name = content.name
    collector = _Collector(name)
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler = collector.start
    parser.EndElementHandler = collector.end
    parser.CharacterDataHandler = collector.text
    with damage_reported(name, "workbook", SAVE_AGAIN):
        archive = zipfile.ZipFile(io.BytesIO(content.data))
        if "META-INF/manifest.xml" in archive.namelist():
            with archive.open("META-INF/manifest.xml") as manifest:
                if b"encryption-data" in manifest.read(2**20):
                    raise InputError(f"{name} is protected by a password. Save it without one.")
        with archive.open("content.xml") as stream:
            while block := stream.read(2**20):
                parser.Parse(block)
        parser.Parse(b"", True)
        by_title: dict[str, Sheet] = {sheet.title: sheet for sheet in collector.sheets}
        if len(by_title) < len(collector.sheets):
            raise ValueError("two of its sheets have the same name")
    return by_title
