"""Sources that name their own columns: Parquet files, and objects in memory."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesmort._core import limits
from bayesmort.data.formats import grids
from bayesmort.data.formats.archives import Content
from bayesmort.errors import InputError


@dataclass(frozen=True)
class Frame:
    """Cells under distinct names, indexed by row from 1, and what the file says about them."""

    cells: pd.DataFrame
    titles: list[str] = field(default_factory=list)
    footnotes: list[str] = field(default_factory=list)


def read_frame(content: Content, member: str | None = None, encoding: str | None = None) -> Frame:
    """Read a file that names its own columns."""
    return Frame(_from_parquet(content))


def _from_parquet(content: Content) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content.data))
        limits.check(file.metadata.num_rows, limits.ROWS, content.name, "rows", "Split it.")
        groups = (file.metadata.row_group(at) for at in range(file.num_row_groups))
        size = sum(group.total_byte_size for group in groups)
        limits.check(size, limits.UNPACKED_BYTES, content.name, "unpacked bytes", "Split it.")
        cells = from_object(file.read().to_pandas(date_as_object=False))
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{content.name} is not a readable Parquet file ({error}). Export it again."
        ) from None
    return cells.set_axis(pd.RangeIndex(1, len(cells) + 1))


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
