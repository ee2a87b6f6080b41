"""A grid: the cells of a text file, a sheet or a frame, before anything is known about them."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import pandas as pd

from bayesmort._core.text import tidy
from bayesmort.data.cells.dates import is_date
from bayesmort.data.cells.numbers import FLAGS

Row = Sequence[Any]
# A header lies within so many rows of the top, and footnotes within as many of the end.
HEAD_ROWS = 200


@dataclass
class Grid:
    """The rows of a sheet, or a frame that names its own columns.

    Attributes
    ----------
    name
        The file's base name.
    sha256, release
        The file's digest, and its date if it is a zip. None for an object in memory.
    titles, about
        What the file says of itself outside its cells.
    """

    name: str
    sha256: str | None = None
    release: str | None = None
    titles: Sequence[str] = ()
    about: str = ""
    sheet: str | None = None
    frame: pd.DataFrame | None = None
    sheet_rows: Sequence[Row] = field(default=(), repr=False)

    @property
    def rows(self) -> Sequence[Row]:
        """Every row, as a list of cells."""
        return self.sheet_rows

    @property
    def head(self) -> Sequence[Row]:
        """The first rows, which a large text file gives without reading the others."""
        return self.rows[:HEAD_ROWS]


def as_text(cell: object) -> str:
    """Write a cell of any type as a label."""
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, dt.datetime):
        return cell.date().isoformat()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = tidy(str(cell))
    # A spreadsheet may show any number, a year too, as 2.019E+03.
    is_scientific = "E+" in text and re.fullmatch(r"\d(?:\.\d+)?E\+0\d", text)
    return as_text(float(text)) if is_scientific else text


def filled(row: Row) -> list[int]:
    """Return the positions of the cells that are not blank."""
    return [place for place, cell in enumerate(row) if cell is not None and str(cell).strip()]


def is_datum(cell: object) -> bool:
    """Tell a number or a date from words."""
    if isinstance(cell, Number | dt.date):
        return True
    pattern = rf"\s*[-+<]?\d[\d\s.,/:-]*(?:(?<=\d)(?:{FLAGS})\s*)?"
    return bool(re.fullmatch(pattern, str(cell).lower())) or is_date(cell)


def unique_names(headers: Sequence[str]) -> list[str]:
    """Name blank headers by position, and number repeated ones."""
    seen: Counter[str] = Counter()
    unique = []
    for number, header in enumerate(headers, 1):
        seen[header] += 1
        repeated = f"{header} ({seen[header]})" if seen[header] > 1 else header
        unique.append(repeated if header else f"column {number}")
    return unique


def join(rows: Sequence[Row]) -> list[str]:
    """Return the text of each row that has any."""
    return [" ".join(as_text(row[place]) for place in filled(row)) for row in rows if filled(row)]
