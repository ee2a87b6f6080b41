"""CSV and its kin: Arrow reads a regular file, and the csv module a ragged one."""

import codecs
import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayesmort._core.frames import TEXT
from bayesmort.data.formats.grids import HEAD_ROWS, Grid, is_datum
from bayesmort.errors import InputError, option

NAME_THE_ENCODING = (
    f"Save the file as UTF-8, or name its code page, such as {option('encoding', 'cp1250')}."
)
_HEAD_BYTES = 2**20
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares."""
    return next((codec for mark, codec in _MARKS if data.startswith(mark)), None)


def is_utf8(data: bytes) -> bool:
    """Validate without the copy that decoding would make."""
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def to_utf8(data: bytes, encoding: str, name: str, remedy: str = NAME_THE_ENCODING) -> bytes:
    """Return text as UTF-8 without a byte-order mark. Such a mark outranks `encoding`."""
    codec = marked_encoding(data) or encoding
    if codec == "utf-8" and is_utf8(data):
        return data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode(codec).removeprefix("\ufeff").encode()
    except LookupError:
        raise InputError(f"{codec!r} is not a known encoding. {remedy}") from None
    except UnicodeError as error:
        raise InputError(f"{name} is not valid {codec} text ({error}). {remedy}") from None


def first_lines(data: bytes) -> str:
    """Return the first megabyte, and on to the end of its last line."""
    end = re.compile(rb"[\r\n]").search(data, _HEAD_BYTES)
    return data[: end.end() if end else len(data)].decode(errors="ignore")


def split(text: str, delimiter: str) -> Any:
    """Return a `csv.reader` of some text."""
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


class Regular(NamedTuple):
    """The rows that are as long as the header, and the few others. Both go by row number."""

    cells: pd.DataFrame
    ragged: dict[int, list[str]]


@dataclass
class TextGrid(Grid):
    """A text file in UTF-8, which is split into cells only as far as they are asked for."""

    data: bytes = field(default=b"", repr=False)
    delimiter: str = ","
    _regular: dict[tuple[object, ...], Regular | None] = field(default_factory=dict, repr=False)

    @cached_property
    def rows(self) -> list[list[str]]:
        """Every row, as a list of cells."""
        return self._split(self.data.decode())

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows."""
        return self._split(first_lines(self.data), HEAD_ROWS)

    def regular(self, start: int, headers: list[str]) -> Regular | None:
        """Read quickly from the row at the position `start`, if nearly all fit the `headers`."""
        key = (start, *headers)
        if key not in self._regular:
            self._regular[key] = self._read_regular(start, headers)
        return self._regular[key]

    def check_quotes(self, cells: Iterable[tuple[int, str]], width: int) -> None:
        """Refuse a cell, given with its row's number, that has swallowed the rows below it."""
        for number, cell in cells:
            lines = [line.split(self.delimiter) for line in cell.splitlines()]
            if any(len(line) >= width > 1 and any(map(is_datum, line)) for line in lines):
                raise InputError(
                    f"{self.name}, row {number}: a quote opens and is not closed on that line, "
                    "which hides the rows below. Close or remove the quote."
                )

    def _split(self, text: str, most: int | None = None) -> list[list[str]]:
        is_aligned = self.delimiter == " "
        reader = split(
            re.sub(r"(?m)[ \t]+(?=\r?$)", "", text) if is_aligned else text, self.delimiter
        )
        try:
            return list(islice(reader, most))
        except csv.Error as error:
            raise InputError(
                f"{self.name} cannot be read near line {reader.line_num} ({error}). "
                "Check for a quote that is never closed, and that the file is a table."
            ) from None

    def _offset(self, start: int) -> int | None:
        """Return the byte at which a row begins, or None if Arrow would split the rows wrongly."""
        head = first_lines(self.data)
        if f'{self.delimiter} "' in head or self.delimiter == " " or start > len(self.head):
            return None
        reader = split(head, self.delimiter)
        list(islice(reader, start))
        return len("".join(islice(io.StringIO(head, newline=""), reader.line_num)).encode())

    def _read_regular(self, start: int, headers: list[str]) -> Regular | None:
        odd: dict[int, str] = {}

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            odd[start + row.number] = row.text
            return "skip" if len(odd) <= HEAD_ROWS else "error"

        if (offset := self._offset(start)) is None:
            return None
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(pa.py_buffer(self.data)[offset:]),
                arrow_csv.ReadOptions(column_names=headers, use_threads=False, block_size=2**22),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter,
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
        if _may_span_lines(self.data, offset, len(numbers)):
            for _, column in cells.items():
                self.check_quotes(column[column.str.contains(r"[\r\n]")].items(), len(headers))
        return Regular(cells, {number: self._split(text)[0] for number, text in odd.items()})


def _may_span_lines(data: bytes, offset: int, rows: int) -> bool:
    if data.find(b'"', offset) < 0:
        return False
    lines = data.count(b"\n", offset) or data.count(b"\r", offset)
    return lines + (not data.endswith((b"\n", b"\r"))) != rows
