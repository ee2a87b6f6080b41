"""The options that settle how a table is read."""

import csv
import datetime as dt
import os
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from bayesmort._core import limits
from bayesmort._core.ranges import WIDEST, stated_range
from bayesmort._core.settings import Settings
from bayesmort.data.calendars import Frequency
from bayesmort.errors import InputError, suggest
from bayesmort.strata.selection import find_stratum


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return tuple(part.strip() for part in next(csv.reader([value]), []) if part.strip())
    return tuple(map(str, value)) if isinstance(value, list | tuple | set) else (str(value),)


def _day(value: Any) -> Any:
    if isinstance(value, dt.datetime):
        return value.date()
    if isinstance(value, dt.date):
        return value
    try:
        return dt.date.fromisoformat(str(value).strip()[:10])
    except ValueError:
        raise ValueError(f"{value!r} is not a date written as 2020-03-28") from None


def _delimiter(value: Any) -> Any:
    spelled = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    value = spelled.get(value, value)
    if not (isinstance(value, str) and len(value) == 1 and value.isascii()) or value in '"\r\n':
        raise ValueError(f"give one character, tab or space, not {value!r}")
    return value


def _range(value: Any) -> Any:
    text = "-".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if (found := stated_range(text.lower())) is None:
        raise ValueError(f"give a range of up to {WIDEST} deaths such as 1-9, not {value!r}")
    return found


def _row_numbers(value: Any) -> Any:
    if isinstance(value, tuple) and all(isinstance(it, range) for it in value):
        return value
    spans = []
    for part in (
        [f"{value[0]}-{value[-1]}"] if isinstance(value, range) and value else _split(value)
    ):
        found = re.fullmatch(r"([1-9]\d{0,8})(?: ?([-:]) ?([1-9]\d{0,8})?)?", part)
        last = found and int(found[3] or (limits.ROWS if found[2] else found[1]))
        if not found or not last or last < int(found[1]):
            raise ValueError(
                f"give rows as the file numbers them, such as 8 or 8-20, not {value!r}"
            )
        spans.append(range(int(found[1]), last + 1))
    return tuple(spans)


def written_rows(spans: Sequence[range]) -> str:
    """Write row numbers as the options take them.

    Examples
    --------
    >>> written_rows([range(4, 6), range(8, 9)])
    '4-5,8'
    """
    ends = ("" if len(it) == 1 else "-" if it[-1] >= limits.ROWS else f"-{it[-1]}" for it in spans)
    return ",".join(f"{it[0]}{end}" for it, end in zip(spans, ends, strict=True))


def as_spans(positions: Sequence[int]) -> tuple[range, ...]:
    """Turn ascending positions from 0 into runs of row numbers from 1."""
    spans: list[range] = []
    for number in (position + 1 for position in positions):
        first = spans.pop().start if spans and spans[-1].stop == number else number
        spans.append(range(first, number + 1))
    return tuple(spans)


def as_positions(spans: Sequence[range]) -> list[int]:
    """Turn runs of row numbers from 1 into positions from 0."""
    return [number - 1 for span in spans for number in span]


def _header_rows(value: Any) -> Any:
    spans = _row_numbers(value)
    if sum(map(len, spans)) > 10:
        raise ValueError(f"give the header's row, or up to ten such as 4-5, not {value!r}")
    return tuple(sorted(spans, key=min))


def _paths(value: Any) -> Any:
    if isinstance(value, str) and "\n" not in value and not os.path.exists(value):  # noqa: PTH110
        return _split(value)
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _sheets(value: Any) -> Any:
    return tuple(map(str, value)) if isinstance(value, list | tuple) else str(value)


Names = Annotated[tuple[str, ...], BeforeValidator(_split)]
Name = Annotated[str, BeforeValidator(str)]
Day = Annotated[dt.date, BeforeValidator(_day)]
RowNumbers = Annotated[tuple[Any, ...], BeforeValidator(_row_numbers)]
HeaderRows = Annotated[tuple[Any, ...], BeforeValidator(_header_rows)]
Range = Annotated[tuple[int, int], BeforeValidator(_range)]
Word = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


# What applies to any table, whatever it holds.
FILE_OPTIONS = ("sheet", "member", "encoding", "delimiter", "decimal", "missing", "date_order")
# What applies to one table only, and not to the populations or reports that come with it.
PLACE_OPTIONS = ("header", "rows", "layout")


class Conventions(Settings):
    """The keys that are both an option and a part of a layout. Every value may be given as text."""

    sheet: Annotated[str | tuple[str, ...], BeforeValidator(_sheets)] | None = None
    member: str | None = None
    encoding: str | None = None
    delimiter: Annotated[str, BeforeValidator(_delimiter)] | None = None
    header: HeaderRows = ()
    rows: RowNumbers = ()
    wide: Name | None = None

    weeks: Annotated[Literal["mmwr", "iso"], Word] | None = None
    week_date: Annotated[Literal["end", "start"], Word] | None = None
    date_order: Annotated[Literal["dmy", "mdy"], Word] | None = None
    utc_times: Annotated[Literal["midnights", "exact"], Word] | None = None
    frequency: Annotated[Frequency, Word] | None = None
    align: Annotated[Literal["nearest"], Word] | None = None
    season_start: Annotated[int, Field(ge=1, le=53)] | None = None
    unknown: Annotated[Literal["drop", "spread"], Word] | None = None

    counts: Annotated[Literal["cumulative", "increments", "records"], Word] | None = None
    running: Annotated[Literal["year", "no"], Word] | None = None
    decimal: Annotated[Literal["point", "comma"], Word] | None = None
    missing: Names = ()
    suppressed: Range | None = None
    suppressed_as: Names = ()
    absent: Annotated[Literal["zero", "unchanged", "unknown", "suppressed"], Word] | None = None
    duplicates: Annotated[Literal["sum", "last"], Word] | None = None
    invalid: Annotated[Literal["drop"], Word] | None = None

    def conventions(self) -> dict[str, Any]:
        """Return those of these keys that have a value."""
        return {key: it for key in Conventions.model_fields if (it := getattr(self, key))}


class ReadOptions(Conventions):
    """What a table does not say about itself, and which part of it is wanted.

    `bayesmort inspect --help` describes each.
    """

    layout: Annotated[tuple[Any, ...], BeforeValidator(_paths)] = ()

    date: Name | None = None
    year: Name | None = None
    week: Name | None = None
    month: Name | None = None
    day: Name | None = None
    deaths: Name | None = None
    received: Name | None = None
    strata: Names | None = None
    ignore: Names = ()
    covariates: Names = ()
    population: Any = None

    where: dict[str, Any] | None = None
    since: Day | None = None
    as_of: Day | None = None

    def selected_labels(self, header: str) -> str | None:
        """Return, as text, the labels by which the user selects in a column."""
        where = self.where or {}
        key = find_stratum(header, list(where))
        return str(where[key]) if key else None


def read_options(values: Mapping[str, Any] | None, only: Sequence[str] = ()) -> ReadOptions:
    """Validate options, of which a reader may take `only` some. None means not given."""
    given = {key.replace("-", "_"): it for key, it in (values or {}).items() if it is not None}
    if only and (key := next((key for key in given if key not in only), None)):
        raise InputError(f"There is no reading option {key!r} for this table. {suggest(key, only)}")
    return ReadOptions.parse(given, "Reading options")
