"""Plain tables in JSON: lists of records, lists of rows, and objects of columns."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort.data.formats.named_columns import check_shape, column_of, table_of

_DAY, _QUARTER_HOUR = 86_400_000, 900_000
# More than all the people, so no count of them or of their deaths.
_NO_COUNT = 10**10


def from_records(records: list[Any], name: str) -> pd.DataFrame:
    """Give each key a column. The keys of an inner object are joined to its own by a point."""
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise ValueError(f"entry {number} of its list of records is not an object")
    flat = [dict(_fields(record, (), name)) for record in records]
    paths = list(dict.fromkeys(path for record in flat for path in record))
    check_shape(len(flat), len(paths), name)
    # Some servers wrap every record in one more object, such as "attributes" or "fields".
    is_wrapped = len({path[0] for path in paths}) == 1 and all(len(path) > 1 for path in paths)
    names = [".".join(path[1:] if is_wrapped else path) for path in paths]
    return table_of(names, [_column([record.get(path) for record in flat]) for path in paths])


def _fields(
    record: dict[str, Any], above: tuple[str, ...], name: str
) -> Iterator[tuple[tuple[str, ...], Any]]:
    check_depth(len(above), name)
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, (*above, key), name)
        else:
            yield (*above, key), value


def check_depth(depth: int, name: str) -> None:
    """Refuse a file whose lists and objects lie too deep within each other."""
    remedy = "Give the table as a list of records, or as CSV."
    limits.check(depth, limits.NESTING, name, "or more levels of nesting", remedy)


def _column(cells: list[Any]) -> pd.Series:
    if (times := _as_times(cells)) is not None:
        return times
    # Spreading a list over several rows would repeat the counts beside it, so it stays one cell.
    return column_of(
        [json.dumps(it, ensure_ascii=False) if isinstance(it, list | dict) else it for it in cells]
    )


def _as_times(cells: list[Any]) -> pd.Series | None:
    """Read the milliseconds since 1970 that pandas writes for dates, if the cells are such."""
    numbers = []
    for cell in (it for it in cells if it is not None):
        # As the keys of an object, they are text.
        if not isinstance(cell, int | str) or not re.fullmatch(r"0|-?\d{1,9}00000", str(cell)):
            return None
        numbers.append(int(cell))
    if max(map(abs, numbers), default=0) < _NO_COUNT or any(it % _QUARTER_HOUR for it in numbers):
        return None
    stamps = np.array([it if it is None else int(it) for it in cells], "datetime64[ms]")
    times = pd.Series(stamps)
    # Midnights of another zone are written in UTC, and the reader asks what to do with those.
    return times.dt.tz_localize("UTC") if any(it % _DAY for it in numbers) else times


def from_rows(rows: list[Any], names: list[str] | None, index: Any, name: str) -> pd.DataFrame:
    """Read lists of cells, of which the first is the header unless `names` are given.

    `index` holds the labels of the rows, where pandas has written them apart.
    """
    if names is None:
        names, *rows = rows
        if not all(isinstance(it, str) for it in names):
            raise ValueError("its rows have no header; put a list of names first")
    check_shape(len(rows), len(names), name)
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            raise ValueError(f"row {number} does not have the {len(names)} cells of the header")
    columns = [[row[at] for row in rows] for at in range(len(names))]
    if isinstance(index, list) and index != list(range(len(rows))):
        names, columns = ["", *names], [index, *columns]
    return table_of(names, list(map(_column, columns)))


def from_columns(columns: dict[str, list[Any]], name: str) -> pd.DataFrame:
    """Read lists of cells under the names of their columns."""
    check_shape(max(map(len, columns.values())), len(columns), name)
    return table_of(list(columns), list(map(_column, columns.values())))


def from_keyed(table: dict[str, dict[str, Any]], name: str) -> pd.DataFrame:
    """Read cells under two keys, as pandas writes them. The rows' keys become the first column.

    Either key may be the row's. It is the one that is always a number, or else the more varied.
    """
    outer, inner = list(table), list(dict.fromkeys(key for it in table.values() for key in it))
    check_shape(len(outer), len(inner), name)
    ranks = [(all(map(str.isdigit, keys)), len(keys)) for keys in (outer, inner)]
    if ranks[0] > ranks[1]:
        rows, names = outer, inner
        columns = [[table[row].get(key) for row in rows] for key in names]
    else:
        rows, names = inner, outer
        columns = [[table[key].get(row) for row in rows] for key in names]
    if rows != [str(number) for number in range(len(rows))]:
        names, columns = ["", *names], [list(rows), *columns]
    return table_of(names, list(map(_column, columns)))
