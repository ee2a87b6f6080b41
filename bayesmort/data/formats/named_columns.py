"""The table that a file with named columns gives, and the steps that its readers share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from bayesmort._core import limits
from bayesmort._core.frames import TEXT
from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.compression import SPLIT
from bayesmort.errors import InputError, option, shortlist, suggest

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Frame:
    """Cells under distinct names, indexed by row from 1, and what the file says about them."""

    cells: pd.DataFrame
    titles: list[str] = field(default_factory=list)
    footnotes: list[str] = field(default_factory=list)


def check_bytes(content: Content) -> None:
    """Refuse a file that is too large to be parsed value by value."""
    remedy = "Save it as CSV or Parquet, which may be larger, or select a part of it."
    limits.check(len(content.data), limits.PARSED_BYTES, content.name, "bytes", remedy)


def check_shape(rows: int, columns: int, name: str) -> None:
    """Refuse a table of this shape if it is too large."""
    limits.check(rows, limits.ROWS, name, "rows", SPLIT)
    limits.check(rows * columns, limits.TABLE_CELLS, name, "cells", SPLIT)


def column_of(values: Any) -> pd.Series:
    """Return a column of text or of numbers. One that mixes them keeps each cell as it is."""
    column = pd.Series(values, dtype=object)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "string":
        return column.astype(TEXT)
    is_numeric = kind in ("integer", "floating", "mixed-integer-float", "empty")
    return pd.to_numeric(column) if is_numeric else column


def table_of(names: Sequence[str], columns: Sequence[Any]) -> pd.DataFrame:
    """Put columns of one length side by side, under names that may repeat."""
    if len({len(column) for column in columns}) > 1:
        lengths = (f"{len(it):,} in {name!r}" for name, it in zip(names, columns, strict=True))
        raise ValueError(f"its columns differ in length: {shortlist(lengths, 6)}")
    return pd.DataFrame(dict(enumerate(columns))).set_axis(list(names), axis=1)


def distinct_labels(labels: Sequence[str], codes: Sequence[Any]) -> list[str]:
    """Add its code to each label that several codes share, so that their rows stay apart.

    Examples
    --------
    >>> distinct_labels(["Os", "Oslo", "Os"], ["0441", "0301", "1243"])
    ['Os (0441)', 'Oslo', 'Os (1243)']
    """
    uses = Counter(label.strip() for label in labels)
    return [
        label if uses[label.strip()] == 1 else f"{label} ({code})"
        for label, code in zip(labels, codes, strict=True)
    ]


def choose_table(tables: Mapping[str, Choice], content: Content, member: str | None) -> Choice:
    """Return a file's only table, or the one that `member` names."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    several = f"{content.name} holds several tables: {shortlist(tables, 20)}."
    choice = option("member", next(iter(tables)))
    if content.member:
        raise InputError(f"{several} Unpack {content.member}, and choose one with {choice}.")
    if member is None:
        raise InputError(f"{several} Choose one with {choice}.")
    if member not in tables:
        raise InputError(f"{content.name} holds no {member!r}. {suggest(member, tables)}")
    return tables[member]
