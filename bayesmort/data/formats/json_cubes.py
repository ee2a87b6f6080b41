"""Cubes in JSON: JSON-stat 1.x and 2.0, and the format that PxWeb calls plain "json".

The reader is our own. pyjstat leaves out the status flags, and sets aside memory for whatever size
a sparse cube declares.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.frames import TEXT
from bayesmort.data.formats import cubes
from bayesmort.data.formats.cubes import Dimension
from bayesmort.data.formats.named_columns import Frame, column_of, table_of

Node = dict[str, Any]


def is_json_stat(node: Node) -> bool:
    """Tell a JSON-stat dataset, of either version."""
    return isinstance(node.get("dimension"), dict) and isinstance(node.get("value"), list | dict)


def is_pxweb(node: Node) -> bool:
    """Tell PxWeb's rows, each of which has a list of keys and a list of values."""
    rows = node.get("data")
    first = rows[0] if isinstance(rows, list) and rows else None
    return "columns" in node and isinstance(first, dict) and {"key", "values"} <= first.keys()


def read_json_stat(dataset: Node, name: str) -> Frame:
    """Read a dataset. A cell that a sparse one leaves out is missing, as the standard says."""
    described = dataset["dimension"]
    # Version 1 keeps these two lists among the dimensions.
    shape = dataset if "size" in dataset else described
    ids, sizes = shape["id"], [int(size) for size in shape["size"]]
    size = cubes.count_cells(sizes, name)
    dimensions = [_dimension(key, described[key]) for key in ids]
    if [len(dimension.codes) for dimension in dimensions] != sizes:
        raise ValueError("its sizes are not those of its dimensions")
    values = {"value": column_of(_spread(dataset["value"], size, "value", cubes.number_or_mark))}
    if status := dataset.get("status"):
        flags = [status] if isinstance(status, str) else status
        # A single flag stands for all the cells.
        flags = flags * size if isinstance(flags, list) and len(flags) == 1 else flags
        spread = _spread(flags, size, "status", lambda flag: None if flag in (None, "") else flag)
        values["status"] = pd.Series(spread, dtype=TEXT)
    units = [unit for key in ids for unit in _units(described[key]["category"])]
    titles = [*_texts(dataset.get("label")), *units]
    return Frame(cubes.long_table(dimensions, **values), titles, _footnotes(dataset))


def _dimension(key: str, described: Node) -> Dimension:
    category = described["category"]
    labels = category.get("label") or {}
    # A dimension with one category needs no index.
    index = category.get("index", list(labels))
    if isinstance(index, dict):
        if sorted(map(int, index.values())) != list(range(len(index))):
            raise ValueError(f"the categories of {key!r} are not numbered from 0 without a gap")
        index = sorted(index, key=lambda code: int(index[code]))
    codes = list(map(str, index))
    names = [str(labels.get(code) or code) for code in codes]
    return Dimension(str(described.get("label") or key), names, codes)


def _spread(cells: list[Any] | Node, size: int, what: str, read: Callable[[Any], Any]) -> Any:
    """Return an entry for every cell, from a full list or from entries under their positions."""
    if isinstance(cells, list):
        if len(cells) != size:
            raise ValueError(f"{what!r} has {len(cells):,} entries for {size:,} cells")
        return np.fromiter(map(read, cells), object, size)
    spread = np.full(size, None, object)
    for position, cell in cells.items():
        if not 0 <= int(position) < size:
            raise ValueError(f"{what!r} has an entry at {position}, outside its {size:,} cells")
        spread[int(position)] = read(cell)
    return spread


def _texts(node: Any) -> list[str]:
    return [it for it in (node if isinstance(node, list) else [node]) if it and isinstance(it, str)]


def _units(category: Node) -> list[str]:
    labels = category.get("label") or {}
    return [
        f"Unit of {labels.get(code, code)}: {text}"
        for code, unit in (category.get("unit") or {}).items()
        if isinstance(unit, dict)
        and (text := unit.get("label") or unit.get("base") or unit.get("symbol"))
    ]


def _footnotes(dataset: Node) -> list[str]:
    # Eurostat explains its flags in an extension.
    flags: Any = dataset
    for key in ("extension", "status", "label"):
        flags = flags.get(key) if isinstance(flags, dict) else None
    legend = [f"{flag}: {text}" for flag, text in flags.items()] if isinstance(flags, dict) else []
    return [*_texts(dataset.get("note")), *_texts(dataset.get("source")), *legend]


def read_pxweb(table: Node, name: str) -> Frame:
    """Read PxWeb's rows, whose keys are codes. Several measures become a dimension, `contents`."""
    titled = [(it.get("text") or it["code"], it.get("type") == "c") for it in table["columns"]]
    variables = [cubes.column_name(text) for text, is_measure in titled if not is_measure]
    measures = [text for text, is_measure in titled if is_measure]
    rows = table["data"]
    cubes.count_cells([len(rows), len(measures), *[1] * len(variables)], name)
    for number, row in enumerate(rows, 1):
        if (len(row["key"]), len(row["values"])) != (len(variables), len(measures)):
            raise ValueError(f"row {number} of its data does not match its columns")
    columns = [[row["key"][at] for row in rows for _ in measures] for at in range(len(variables))]
    if len(measures) > 1:
        variables.append("contents")
        columns.append(measures * len(rows))
    columns.append([cubes.number_or_mark(cell) for row in rows for cell in row["values"]])
    titles, notes = _about_pxweb(table)
    cells = table_of([*variables, "value"], list(map(column_of, columns)))
    return Frame(cells, titles + measures, notes)


def _about_pxweb(table: Node) -> tuple[list[str], list[str]]:
    """Return the titles and the footnotes of PxWeb's table."""
    about = table.get("metadata") or []
    titles = [text for it in about for text in _texts(it.get("label"))]
    notes = [text for it in table.get("comments") or [] for text in _texts(it.get("comment"))]
    return titles, notes + [text for it in about for text in _texts(it.get("source"))]
