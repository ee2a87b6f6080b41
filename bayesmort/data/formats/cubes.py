"""Laying out a statistical cube as a long table, with a row for each of its cells."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.frames import TEXT
from bayesmort.data.formats.named_columns import check_shape, distinct_labels, table_of

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Dimension:
    """One variable of a cube, with the label and the code of each of its categories."""

    name: str
    labels: Sequence[str]
    codes: Sequence[str]


def count_cells(sizes: Sequence[int], name: str) -> int:
    """Return the number of cells that a cube declares, unless they are too many."""
    remedy = "Download a smaller selection of it."
    limits.check(len(sizes), limits.NESTING, name, "dimensions", remedy)
    cells = math.prod(sizes)
    limits.check(cells, limits.CUBE_CELLS, name, "cells", remedy)
    check_shape(cells, len(sizes) + 1, name)
    return cells


def number_or_mark(cell: Any) -> Any:
    """Read a number that is written as text. A cube's decimal sign is always the point.

    Examples
    --------
    >>> number_or_mark("1.250"), number_or_mark("..")
    (1.25, '..')
    """
    return float(cell) if isinstance(cell, str) and _NUMBER.fullmatch(cell.strip()) else cell


def long_table(dimensions: Sequence[Dimension], **values: pd.Series) -> pd.DataFrame:
    """Put the labels of each cell beside its `values`. The last dimension changes fastest."""
    sizes = [len(dimension.labels) for dimension in dimensions]
    columns = []
    for at, dimension in enumerate(dimensions):
        labels = pd.Index(distinct_labels(dimension.labels, dimension.codes), dtype=TEXT)
        run = np.arange(sizes[at], dtype=np.int32).repeat(math.prod(sizes[at + 1 :]))
        columns.append(pd.Categorical.from_codes(np.tile(run, math.prod(sizes[:at])), labels))
    names = [column_name(dimension.name) for dimension in dimensions]
    return table_of([*names, *values], [*columns, *values.values()])


def column_name(dimension: str) -> str:
    """Keep the names `value` and `status` for the cells' own columns."""
    return f"{dimension} (dimension)" if dimension in ("value", "status") else dimension
