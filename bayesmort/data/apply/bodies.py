"""The body of a table with one name for each column, between its header and its footnotes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort._core.frames import TEXT
from bayesmort.data.cells.column_names import REMARK, is_named
from bayesmort.data.cells.dates import is_date
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats.delimited import TextGrid
from bayesmort.data.formats.grids import (
    HEAD_ROWS,
    Row,
    as_text,
    filled,
    is_datum,
    join,
    unique_names,
)
from bayesmort.errors import InputError

COMMENT = r"#(?:[A-Za-z #]|$)|```"
FOOTNOTE = r"(?i)\s*(?:(?:source|note|footnote)s?\s*:|[*#©]|```)"


@dataclass
class Body:
    """The cells of a table, indexed by their rows in the file, and the text around them.

    `remarks` say how a table that was laid out for the eye was flattened, each with its code.
    `doubts` are the labels of rows that were left out as other measures, but may be counts.
    """

    cells: pd.DataFrame
    around: list[str] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    remarks: list[tuple[str, str]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def column_names(rows: Sequence[Row], header: Sequence[int], start: int) -> list[str]:
    """Return the names in the rows at the positions `header`, joined from top to bottom."""
    parts = zip_longest(*(map(as_text, rows[at]) for at in header), fillvalue="")
    names = [" ".join(dict.fromkeys(filter(None, own))) for own in parts]
    if re.match("#.", names[0]):
        # NumPy writes the header as a comment.
        names[0] = names[0].lstrip("# ")
    body = [it for it in rows[start : start + HEAD_ROWS] if _has_cells(it) and not is_comment(it)]
    lengths = Counter(len(row) for row in body)
    lacking = lengths.most_common(1)[0][0] - len(names) if body else 0
    return unique_names(_padded(names, body, lacking) if lacking > 0 else names)


def _has_cells(row: Row) -> bool:
    return any(cell is not None and str(cell).strip() for cell in row)


def is_comment(row: Row) -> bool:
    """Tell a row that begins with the sign of a comment."""
    return bool(re.match(COMMENT, str(row[0])))


def _padded(names: list[str], body: Sequence[Row], lacking: int) -> list[str]:
    # A header cut from a wide table lacks the corner, and R writes none over its row names.
    is_numbered = lacking == 1 and all(str(row[0]) == str(n) for n, row in enumerate(body, 1))
    if is_numbered or all(map(is_date, names)):
        return [""] * lacking + names
    return names if any(filled(row[len(names) :]) for row in body) else names + [""] * lacking


def whole_grid(rows: Sequence[Row]) -> Body:
    """Return every cell as text, for a publisher's own rules to unfold."""
    width = max(map(len, rows))
    padded = [[*map(as_text, row), *[""] * (width - len(row))] for row in rows]
    cells = pd.DataFrame(padded, range(1, len(rows) + 1), unique_names([""] * width), TEXT)
    return Body(cells, join([row for row in rows if len(filled(row)) <= 2]))


def from_rows(rows: Sequence[Row], name: str, header: list[int], start: int, is_text: bool) -> Body:
    """Cut out the rows from the position `start` to the footnotes."""
    names = column_names(rows, header, start)
    stop = len(rows) - _count_footnotes(names, rows[start:], rows[start:])
    kept = {}
    for number, row in enumerate(rows[start:stop], start + 1):
        if len(row) > len(names) and filled(row[len(names) :]):
            raise InputError(
                f"{name}, row {number} has {len(row)} cells, but the header in row "
                f"{header[-1] + 1} has {len(names)}. Put quotes around a value that holds the "
                'separator, as in "1,077".'
            )
        if _has_cells(row):
            kept[number] = [*row[: len(names)], *[None] * (len(names) - len(row))]
    cells = pd.DataFrame(list(kept.values()), list(kept), names, TEXT if is_text else object)
    outside = [*range(start), *range(stop, len(rows))]
    return _with_surroundings(cells, {at + 1: rows[at] for at in outside if at not in header})


def from_regular_text(grid: TextGrid, header: list[int], start: int) -> Body | None:
    """Do quickly what `from_rows` does, or return None unless all the data fit the header."""
    if (regular := grid.regular(start, column_names(grid.head, header, start))) is None:
        return None
    cells, ragged = regular
    end = start + len(cells) + len(ragged)
    tail = range(max(end - HEAD_ROWS, start) + 1, end + 1)
    ending = cells.iloc[-HEAD_ROWS:]
    last = dict(zip(ending.index, ending.to_numpy(object).tolist(), strict=True)) | ragged
    footnotes = _count_footnotes(list(cells), grid.head[start:], [last[it] for it in tail])
    stop = end - footnotes
    if footnotes == HEAD_ROWS or any(n <= stop and filled(row) for n, row in ragged.items()):
        return None
    outside = {at + 1: grid.head[at] for at in range(start) if at not in header}
    outside |= {number: last[number] for number in range(stop + 1, end + 1)}
    cells = cells.iloc[: np.searchsorted(cells.index, stop, side="right")]
    return _with_surroundings(_without_empty_rows(cells), outside)


def _with_surroundings(cells: pd.DataFrame, outside: Mapping[int, Row]) -> Body:
    skipped = [number for number, row in outside.items() if filled(row)]
    return Body(cells, join(list(outside.values())), skipped)


def _count_footnotes(names: list[str], first: Sequence[Row], last: Sequence[Row]) -> int:
    """Count the rows at the end of `last` that are not data like those of `first`."""
    shown = [row for row in first[:20] if _has_cells(row)][:5]
    votes = Counter(at for row in shown for at in filled(row) if is_datum(row[at]))
    figures = [place for place, number in votes.items() if 2 * number >= len(shown)]

    # A column that is blank at the top, as next year's is, may hold the last rows' only counts.
    written = {at for row in shown for at in filled(row) if not is_symbol(row[at])}
    unused = {at for at, it in enumerate(names) if not is_named(it, REMARK)}
    unused -= {*figures, *written.difference(votes)}

    def is_note(row: Row) -> bool:
        late = unused.intersection(filled(row)[1:])
        has_count = any(is_datum(row[at]) and not is_date(row[at]) for at in late)
        return _is_footnote(row, figures, has_count) or _is_numbered_note(row)

    kept = len(last)
    while kept and is_note(last[kept - 1]):
        kept -= 1
    return len(last) - kept


def _is_footnote(row: Row, figures: list[int], has_other_count: bool) -> bool:
    """Tell a row that lacks the numbers and dates which the data have at the places `figures`."""
    if not (places := filled(row)):
        return True
    data = sum(is_datum(row[place]) for place in figures if place < len(row))
    if re.match(FOOTNOTE, str(row[places[0]])):
        return data < len(figures)
    symbols = any(is_symbol(row[place]) for place in set(places) & set(figures))
    return bool(figures) and not (data or symbols or has_other_count)


def _is_numbered_note(row: Row) -> bool:
    cells = [str(row[place]).strip() for place in filled(row)]
    return len(cells) == 2 and len(cells[0]) <= 2 and not is_datum(cells[1]) and " " in cells[1]


def _without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    empty = np.arange(len(cells))
    for column in cells:
        values = pa.array(cells[column] if len(empty) == len(cells) else cells[column].iloc[empty])
        blank = pc.or_(pc.equal(values, ""), pc.utf8_is_space(values))
        empty = empty[np.asarray(blank, bool)]
        if not len(empty):
            return cells
    return cells.drop(cells.index[empty])
