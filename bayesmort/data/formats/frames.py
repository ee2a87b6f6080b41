"""Sources that name their own columns: data files other than text, and objects in memory."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesmort._core import limits
from bayesmort.data.formats import grids, json_tables, pcaxis, r_data, stata
from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.faults import damage_reported
from bayesmort.data.formats.named_columns import Frame
from bayesmort.errors import InputError

__all__ = ["Frame", "from_object", "read_frame"]


def read_frame(content: Content, member: str | None = None, encoding: str | None = None) -> Frame:
    """Read a file that names its own columns.

    `member` chooses among the tables of a JSON or R file, and `encoding` names the code page of
    text that is not Unicode.
    """
    _check_encoding(encoding)
    match content.format:
        case "json":
            frame = json_tables.read(content, member, encoding)
        case "pcaxis":
            frame = pcaxis.read(content, encoding)
        case "r":
            frame = r_data.read(content, member, encoding)
        case "stata":
            frame = stata.read(content, encoding)
        case _:
            frame = Frame(_from_parquet(content))
    cells = frame.cells.set_axis(pd.RangeIndex(1, len(frame.cells) + 1))
    names = grids.unique_names(list(map(grids.as_text, cells.columns)))
    return replace(frame, cells=cells.set_axis(names, axis=1))


def _check_encoding(encoding: str | None) -> None:
    try:
        b" ".decode(encoding or "utf-8", errors="replace")
    except LookupError:
        raise InputError(
            f"{encoding!r} is not a known encoding. Name one such as utf-8 or cp1250."
        ) from None


def _from_parquet(content: Content) -> pd.DataFrame:
    from pyarrow import parquet

    with damage_reported(content.name, "Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(content.data))
        limits.check(file.metadata.num_rows, limits.ROWS, content.name, "rows", "Split it.")
        groups = (file.metadata.row_group(at) for at in range(file.num_row_groups))
        size = sum(group.total_byte_size for group in groups)
        limits.check(size, limits.UNPACKED_BYTES, content.name, "unpacked bytes", "Split it.")
        return from_object(file.read().to_pandas(date_as_object=False))


def from_object(source: Any) -> pd.DataFrame:
    """Return the cells of a DataFrame, a Series or an xarray object."""
    if hasattr(source, "dims") and hasattr(source, "to_dataframe"):
        size = int(np.prod(list(source.sizes.values()), dtype=float))
        limits.check(size, limits.ROWS, "The array", "cells", "Select a part of it.")
        unnamed = getattr(source, "name", "") is None
        source = (source.rename("deaths") if unnamed else source).to_dataframe()
    elif isinstance(source, pd.Series):
        source = source.to_frame("deaths" if source.name is None else source.name)
    elif not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"Cannot read a table from {type(source).__name__}. "
            "Give a file's name, a DataFrame or an xarray object."
        )
    cells = source.copy(deep=False)
    cells.attrs = {}
    if isinstance(cells.index, pd.DatetimeIndex | pd.PeriodIndex) and cells.index.name is None:
        cells = cells.rename_axis("date")
    if cells.columns.nlevels > 1:
        raise InputError("The table has several levels of column names. Stack them into rows.")
    named = [name for name in cells.index.names if name is not None and name not in cells]
    if named:
        cells = cells.reset_index(named)
    if cells.index.dtype.kind not in "iu":
        cells = cells.reset_index(drop=True)
    return cells.set_axis(grids.unique_names(list(map(grids.as_text, cells.columns))), axis=1)
