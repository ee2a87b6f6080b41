"""CSV and its kin: Arrow reads a regular file, and the csv module a ragged one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bayesmort._core.frames import TEXT
from bayesmort.data.formats import crosstabs, grids
from bayesmort.data.options import ReadOptions
from bayesmort.errors import InputError

_HEAD_BYTES = 2**20


def find_delimiter(data: bytes) -> str:
    """Return the separator that splits the first rows most evenly."""
    head = _whole_lines(data)
    if declared := re.match(r'"?sep=(.)"?\s', head):
        return declared[1]

    def merit(delimiter: str) -> tuple[float, bool]:
        try:
            rows = list(islice(_reader(head, delimiter), 60))
        except csv.Error:
            return 0, False
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values(), default=0), delimiter != ","

    # Eurostat's tab-separated files have as many commas in every row, so commas lose a tie.
    best = max(",\t;|", key=merit)
    sizes = {len(line.split()) for line in head.splitlines()[:60] if line.strip()}
    return " " if not merit(best)[0] and len(sizes) == 1 and sizes != {1} else best


def _whole_lines(data: bytes) -> str:
    """Return the first megabyte, and on to the end of its last line."""
    end = re.compile(rb"[\r\n]").search(data, _HEAD_BYTES)
    return data[: end.end() if end else len(data)].decode(errors="ignore")


def read_rows(data: bytes, delimiter: str, name: str) -> list[list[str]]:
    """Return every row as a list of cells."""
    reader = _reader(data.decode(), delimiter)
    try:
        return list(reader)
    except csv.Error as error:
        raise InputError(
            f"{name} cannot be read near line {reader.line_num} ({error}). "
            "Check for a quote that is never closed, and that the file is a table."
        ) from None


def read_body(data: bytes, delimiter: str, name: str, options: ReadOptions) -> grids.Body:
    """Cut the table out of UTF-8 text."""
    body = None if options.header or options.rows else _read_regular(data, delimiter, name)
    if body is None:
        rows = read_rows(data, delimiter, name)
        body = crosstabs.cut_table(rows, name, options, TEXT)
        if not grids.is_displayed(rows):
            cells = ((number, cell) for number, row in enumerate(rows, 1) for cell in row)
            long = (pair for pair in cells if "\n" in pair[1] or "\r" in pair[1])
            _check_quotes(long, body.cells.shape[1], delimiter, name)
    return body


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _read_regular(data: bytes, delimiter: str, name: str) -> grids.Body | None:
    """Read a file whose rows of data all have the header's length, or return None."""
    head = _whole_lines(data)
    reader = _reader(head, delimiter)
    try:
        first = [(row, reader.line_num) for row in islice(reader, grids.HEAD_ROWS)]
    except csv.Error:
        return None
    rows = [row for row, _ in first]
    if grids.is_displayed(rows) or f'{delimiter} "' in head or delimiter == " ":
        return None
    if crosstabs.unfolded(rows, name):
        return None
    header, start, headers = grids.find_header(rows, name)
    offset = len("".join(islice(io.StringIO(head, newline=""), first[start - 1][1])).encode())
    odd: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        odd[start + row.number] = row.text
        return "skip" if len(odd) <= grids.HEAD_ROWS else "error"

    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[offset:]),
            arrow_csv.ReadOptions(column_names=headers, use_threads=False, block_size=2**22),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(headers, pa.large_string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    if any("\n" in text or "\r" in text for text in odd.values()):
        return None
    cells = table.to_pandas(types_mapper=lambda _: TEXT)
    numbers = np.arange(start + 1, start + 1 + len(cells) + len(odd))
    cells.index = np.delete(numbers, np.array(list(odd), int) - start - 1)
    if _may_span_lines(data, offset, len(numbers)):
        for _, column in cells.items():
            long = column[column.str.contains(r"[\r\n]")]
            _check_quotes(long.items(), len(headers), delimiter, name)

    ragged = {number: read_rows(text.encode(), delimiter, name)[0] for number, text in odd.items()}
    tail = numbers[-grids.HEAD_ROWS :].tolist()
    ending = cells.iloc[-grids.HEAD_ROWS :]
    last = dict(zip(ending.index, ending.to_numpy(object).tolist(), strict=True)) | ragged
    footnotes = grids.count_footnotes(rows[start:], [last[number] for number in tail])
    stop = start + len(numbers) - footnotes
    if footnotes == grids.HEAD_ROWS or any(n <= stop and grids.filled(ragged[n]) for n in ragged):
        return None
    outside = {n: rows[n - 1] for n in range(1, start + 1) if n != header + 1}
    outside |= {number: last[number] for number in tail if number > stop}
    skipped = [number for number, row in outside.items() if grids.filled(row)]
    cells = cells.iloc[: np.searchsorted(cells.index, stop, side="right")]
    around = grids.join(list(outside.values()))
    titles, axis = grids.join(rows[:header]), crosstabs.axis_of(rows)
    return grids.Body(_without_empty_rows(cells), around, skipped, titles, axis)


def _may_span_lines(data: bytes, offset: int, rows: int) -> bool:
    if data.find(b'"', offset) < 0:
        return False
    lines = data.count(b"\n", offset) or data.count(b"\r", offset)
    return lines + (not data.endswith((b"\n", b"\r"))) != rows


def _check_quotes(cells: Iterable[tuple[int, str]], width: int, delimiter: str, name: str) -> None:
    """Refuse a cell that has swallowed the rows below it."""
    for number, cell in cells:
        lines = [line.split(delimiter) for line in cell.splitlines()]
        if any(len(line) >= width > 1 and any(map(grids.is_datum, line)) for line in lines):
            raise InputError(
                f"{name}, row {number}: a quote opens and is not closed on that line, which hides "
                "the rows below. Close or remove the quote."
            )


def _without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    empty = np.arange(len(cells))
    for column in cells:
        values = pa.array(cells[column] if len(empty) == len(cells) else cells[column].iloc[empty])
        blank = pc.or_(pc.equal(values, ""), pc.utf8_is_space(values))
        empty = empty[np.asarray(blank, bool)]
        if not len(empty):
            return cells
    return cells.drop(cells.index[empty])
