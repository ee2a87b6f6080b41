"""A table of cells that can read its columns, and say where a fault lies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort._core.frames import TEXT
from bayesmort._core.text import printable, words
from bayesmort.data import calendars
from bayesmort.data.cells import BadValue
from bayesmort.data.cells.dates import UTC, Dates, check_years, parse_dates, without_times
from bayesmort.data.cells.numbers import NAME_THE_MARK, NO_CELL, parse_numbers
from bayesmort.data.formats import grids
from bayesmort.data.layout import misfit
from bayesmort.data.options import Conventions
from bayesmort.errors import InputError, shortlist, suggest
from bayesmort.messages import Message, message

_SHOWN_COLUMNS, _SHOWN_WIDTH = 12, 92
BLANK_SYMBOLS = "blank-symbols"
# Among the marks of missing counts, this stands for any number below zero.
NEGATIVE = "negative"
# These periods of pandas are written as a month or a year, and the others as their days.
_NAMED_PERIODS = ("period[M]", "period[Y-DEC]")


@dataclass(frozen=True)
class LeftOut:
    """The rows of a table that a rule left out, and the item under which the account has them."""

    item: str
    table: "Table"
    rows: Array


@dataclass
class _Codes:
    """The distinct cells and labels of columns, kept since detection and reading both need them."""

    cells: pd.DataFrame
    distinct: dict[str, tuple[Array, pd.Index]] = field(default_factory=dict)
    coded: dict[str, tuple[Array, list[str]]] = field(default_factory=dict)


@dataclass
class Table:
    """The cells of a table by header, with what is needed to say where a fault lies.

    Attributes
    ----------
    cells
        Indexed by the row in the source. Text for a CSV file, and otherwise as stored.
    name
        The file's base name.
    sha256, release
        The file's digest, and its date if it is a zip. None for an object in memory.
    about
        The text of the titles, the footnotes and any metadata file.
    notes
        The rules applied so far.
    options
        How numbers and dates are written, as far as that is known.
    may_guess
        Whether a decimal mark or an order of day and month that `options` leaves open may be
        inferred where the cells do not prove it. A table that follows a layout refuses instead.
    sheet, titles
        The sheet's name, and whatever may name the table's year, the likeliest first.
    captions
        Every line above the header.
    written
        For a column that was renamed, its header in the file. For one that was stacked, the column
        whose labels say under which header each cell stood, and those headers.
    stacked, left_out, decimals
        For the account of deaths: the columns that were stacked, the rows that rules have left
        out, and the decimal mark with which each column was read.
    """

    cells: pd.DataFrame
    name: str
    sha256: str | None = None
    release: str | None = None
    about: str = ""
    delimiter: str | None = None
    notes: list[Message] = field(default_factory=list)
    date_order: str | None = None
    options: Conventions = field(default_factory=Conventions)
    may_guess: bool = True
    sheet: str | None = None
    titles: Sequence[str] = ()
    captions: Sequence[str] = ()
    written: Mapping[str, str | tuple[str, dict[str, str]]] = field(default_factory=dict)
    stacked: Sequence[str] = ()
    left_out: Sequence[LeftOut] = ()
    decimals: dict[str, str | None] = field(default_factory=dict)
    _codes: "_Codes | None" = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self._codes is None or self._codes.cells is not self.cells:
            self._codes = _Codes(self.cells)

    def following(self, layout: Conventions) -> "Table":
        """Return the table as it reads under a layout."""
        return replace(self, options=layout, may_guess=False)

    def on_trial(self) -> "Table":
        """Return a copy that detection can try readings on, and whose messages are not kept."""
        return replace(self, notes=[], decimals={}, may_guess=True)

    @property
    def source(self) -> dict[str, Any]:
        """What a fit records of the file."""
        return {"name": self.name, "sha256": self.sha256, "release": self.release}

    @property
    def headers(self) -> list[str]:
        """The names of the columns."""
        return list(self.cells.columns)

    @property
    def own_headers(self) -> list[str]:
        """The names of the columns as the file has them, before any were renamed or stacked."""
        origins = (self.written.get(header, header) for header in self.headers)
        names = ([it] if isinstance(it, str) else it[1].values() for it in origins)
        return list(dict.fromkeys(name for own in names for name in own))

    def find(self, *names: str) -> str | None:
        """Return the header for the first of `names` present, whatever its case and accents."""
        spelled = {words(header): header for header in reversed(self.headers)}
        found = (name if name in self.cells else spelled.get(words(name)) for name in names)
        return next((header for header in found if header is not None), None)

    def column(self, name: str) -> str:
        """Return the header for `name`, or raise with the nearest one."""
        header = self.find(name)
        if header is None:
            raise InputError(f"{self.name} has no column {name!r}. {suggest(name, self.headers)}")
        return header

    def take(self, rows: Array) -> "Table":
        """Keep the rows of a mask or a list of positions."""
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, cells=self.cells.iloc[rows])

    def entering(self, rows: Array, item: str) -> "Table":
        """Record for the account that a rule leaves out the rows of a mask."""
        if not rows.any():
            return self
        return replace(self, left_out=(*self.left_out, LeftOut(item, self, rows)))

    def drop(self, rows: Array, item: str) -> "Table":
        """Leave out the rows of a mask, and record them for the account."""
        return self.entering(rows, item).take(~rows)

    def without(self, *columns: str) -> "Table":
        """Leave out columns."""
        return replace(self, cells=self.cells.drop(columns=list(columns))) if columns else self

    def relabelled(self, column: str, codes: Array, labels: Sequence[str]) -> "Table":
        """Give each row of a column the label at its code."""
        cells = self.cells.copy(deep=False)
        cells[column] = pd.array(labels, TEXT).take(codes)
        return replace(self, cells=cells)

    def melt(self, headers: dict[str, str], name: str, value: str = "deaths") -> "Table":
        """Stack columns as `value`, with the labels that `headers` gives them in `name`."""
        size = len(self.cells)
        limits.check(size * len(headers), limits.ROWS, self.name, "cells", "Split it by region.")
        kept = [header for header in self.headers if header not in headers]
        cells = self.cells[kept].iloc[np.tile(np.arange(size), len(headers))]
        heads = pd.array(list(headers.values()), TEXT).take(np.arange(len(headers)).repeat(size))
        counts = pd.concat([self.cells[header] for header in headers]).array
        while name in kept:
            name += " (columns)"
        origin = name, {label: header for header, label in headers.items()}
        written = {**self.written, name: origin, value: origin}
        cells = cells.assign(**{name: heads, value: counts})
        table = replace(self, cells=cells, written=written, stacked=tuple(headers))
        return table.take((table.cells[value] != NO_CELL).to_numpy(bool, na_value=True))

    def called(self, column: str, position: int | np.integer | None = None) -> str:
        """Name a column as the file does. If it was stacked, the position says which it was."""
        origin = self.written.get(column, column)
        if isinstance(origin, str):
            return repr(origin)
        labels, headers = origin
        if position is not None and labels in self.cells:
            return repr(headers.get(self.cells[labels].iloc[position], column))
        return "the header" if column == labels else "the counts"

    def first_rows(self) -> str:
        """Show the first cells under their headers."""
        cells = self.cells.iloc[:2, :_SHOWN_COLUMNS]
        rows = [["row", *cells.columns], *([it, *row] for it, *row in cells.itertuples())]
        texts = [[_clipped(grids.as_text(cell)) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
        shown = int((np.cumsum(np.add(widths, 2)) < _SHOWN_WIDTH).sum())
        more = " ..." * (shown <= self.cells.shape[1])
        lines = ("  ".join(map(str.ljust, row[:shown], widths)) for row in texts)
        return "\n".join(f"  {line}{more}".rstrip() for line in lines)

    def place(self, position: int | np.integer) -> str:
        """Name the file and the row at a position in `cells`."""
        return f"{self.name}, row {self.cells.index[position]}"

    def fault(self, column: str, position: int | np.integer, cause: str) -> InputError:
        """Return an error about one cell. `cause` continues a sentence that starts with it."""
        cell = grids.as_text(self.cells[column].iloc[position])[:80]
        header = self.called(column, position)
        return InputError(f"{self.place(position)}, column {header}: {cell!r} {cause}")

    def misfit(self, difference: str) -> InputError:
        """Return the error for a table that differs from its layout."""
        return misfit(self.name, difference)

    def is_blank(self, column: str) -> bool:
        """Tell whether a column has no values."""
        return not grids.as_text(self.cells[column].iloc[0]) and not any(self.coded(column)[1])

    def refuse(self, wrong: Any, column: str, cause: str) -> None:
        """Raise `fault` for the first cell that a mask marks, if there is one."""
        if np.any(wrong):
            raise self.fault(column, int(np.argmax(wrong)), cause)

    def tell(self, code: str, cause: str, remedy: str = "", *, warn: bool = False) -> None:
        """Record a rule that was applied. `cause` continues a sentence that names the file."""
        self.notes.append(message(code, f"{self.name}: {cause}", remedy, warn=warn))

    def ignoring(self, fault: InputError) -> None:
        """Warn that a column was not read, where the counts can be read without it."""
        remedy = "Mend it if the run needs it."
        cause = f"{fault} That column was ignored."
        self.notes.append(message("unreadable-column", cause, remedy, warn=True))

    def distinct(self, column: str) -> tuple[Array, pd.Index]:
        """Return each row's position among a column's distinct cells, and those cells."""
        assert self._codes is not None
        if column not in self._codes.distinct:
            self._codes.distinct[column] = distinct_cells(self.cells[column])
        return self._codes.distinct[column]

    def coded(self, column: str) -> tuple[Array, list[str]]:
        """Return each row's position among a column's trimmed labels, and those labels."""
        assert self._codes is not None
        if column not in self._codes.coded:
            codes, values = self.distinct(column)
            merged, labels = pd.factorize(np.array(list(map(grids.as_text, values)), object))
            codes = codes if len(labels) == len(values) else merged[codes]
            self._codes.coded[column] = codes, list(labels)
        return self._codes.coded[column]

    def labels(self, column: str) -> pd.Series:
        """Read a column as trimmed text, with ``""`` for a blank."""
        codes, labels = self.coded(column)
        return pd.Series(pd.array(labels, TEXT).take(codes), self.cells.index, name=column)

    def numbers(self, column: str, *, counts: bool = False, measured: bool = True) -> Array:
        """Read a column as floats. Blanks and symbols such as ``..`` and ``<10`` become NaN.

        The options `decimal` and `missing` are for `measured` values: a delay of 0 is no blank.
        """
        options = self.options if measured else Conventions()
        cells, decimal = self.cells[column], options.decimal
        missing = (*options.missing, *options.suppressed_as)
        if cells.dtype.kind in "iuf" and not missing:
            numbers = cells.to_numpy(float, na_value=np.nan, copy=True)
        else:
            codes, values = self.distinct(column)
            try:
                parsed, remark, self.decimals[column] = parse_numbers(
                    values if cells.dtype.kind not in "iuf" else values.astype(object),
                    decimal,
                    missing,
                    counts,
                    european=self.delimiter == ";",
                    may_guess=self.may_guess,
                )
            except BadValue as bad:
                raise self._locate(bad, column, codes) from None
            if remark:
                cause, remedy = f"in {self.called(column)}, {remark}", f"Otherwise: {NAME_THE_MARK}"
                self.tell("thousands-assumed", cause, remedy, warn=True)
            self._note_symbols(column, codes, values, np.isnan(parsed))
            numbers = parsed[codes]
        if NEGATIVE in missing:
            numbers[numbers < 0] = np.nan
        self.refuse(np.isinf(numbers), column, "is infinite. Correct it.")
        return numbers

    def utc_minutes(self, column: str) -> Array | None:
        """Return each cell's minutes after midnight, if the column has times in UTC."""
        cells = self.cells[column]
        if isinstance(cells.dtype, pd.DatetimeTZDtype):
            minutes = 60 * cells.dt.hour + cells.dt.minute
            return minutes.to_numpy(float, na_value=np.nan) if str(cells.dt.tz) == "UTC" else None
        if cells.dtype.kind in "iufM" or not cells.iloc[:100].astype(str).str.contains(UTC).any():
            return None
        codes, values = self.distinct(column)
        times = pd.Series(values.astype(str)).str.extract(rf"(\d\d):(\d\d)[\d:.]*{UTC}")
        return (times.astype(float).to_numpy() @ [60, 1])[codes]

    def dates(self, column: str) -> Array:
        """Read a column as days, NaT where blank. A week, month or year gives its last day."""
        return self.parsed_dates(column).days

    def parsed_dates(self, column: str) -> Dates:
        """Read a column as `dates` does, and say whether it names days, weeks, months or years."""
        cells = own = self.cells[column]
        if isinstance(cells.dtype, pd.DatetimeTZDtype):
            cells = cells.dt.tz_localize(None)
        elif isinstance(cells.dtype, pd.PeriodDtype) and cells.dtype not in _NAMED_PERIODS:
            cells = cells.dt.end_time
        elif cells.dtype == TEXT and cells.iloc[:100].str.contains(":").any():
            cells = without_times(cells)
        codes = None
        try:
            if isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "M":
                dates = Dates(cells.to_numpy().astype(calendars.DAY))
            else:
                codes, values = self.distinct(column) if cells is own else distinct_cells(cells)
                order = self.options.date_order
                dates = parse_dates(values, order, self.date_order, self.may_guess)
            check_years(dates.days)
        except BadValue as bad:
            raise self._locate(bad, column, codes) from None
        self.date_order = dates.order or self.date_order
        if dates.remark:
            self.tell("date-format", f"in {self.called(column)}, {dates.remark}")
        return dates if codes is None else replace(dates, days=dates.days[codes])

    def _locate(self, bad: BadValue, column: str, codes: Array | None) -> InputError:
        position = bad.position if codes is None else int((codes == bad.position).argmax())
        return self.fault(column, position, str(bad))

    def _note_symbols(self, column: str, codes: Array, values: pd.Index, blank: Array) -> None:
        sizes = np.bincount(codes, minlength=len(values))[blank]
        marks = zip(map(grids.as_text, values[blank]), sizes, strict=True)
        if found := [f"{mark!r} ({size:,})" for mark, size in marks if mark]:
            cause = f"in {self.called(column)}, these are blank, not zero: {shortlist(found, 8)}."
            self.tell(BLANK_SYMBOLS, cause)


def _clipped(text: str) -> str:
    text = printable(text)
    return text if len(text) <= 24 else f"{text[:21]}..."


def distinct_cells(cells: pd.Series) -> tuple[Array, pd.Index]:
    """Return each cell's position among the distinct cells, and those cells."""
    try:
        codes, values = pd.factorize(cells, use_na_sentinel=False)
    except TypeError:
        codes, values = pd.factorize(cells.map(str))
    return codes, values.astype(object) if isinstance(values, pd.CategoricalIndex) else values
