"""Statistics Canada's tables "as displayed": dimensions head both the columns and the rows."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.frames import TEXT
from bayesmort.data.cells.dates import is_date
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats import grids
from bayesmort.data.table import Table
from bayesmort.errors import InputError
from bayesmort.strata.dimensions import dimension_of

_SCALE = r" ?\(x ?(1[0, ]+)\)"
_REMEDY = 'Download it again, or choose the layout "for database loading".'


def is_displayed(table: Table) -> bool:
    """Tell whether a table is still the raw grid of this layout."""
    return has_title(table.cells.iloc[:12, :1].to_numpy(object).tolist())


def has_title(rows: Sequence[grids.Row]) -> bool:
    """Tell whether one of a grid's first rows gives the table's number, as this layout does."""
    titles = [str(row[0]) for row in rows[:12] if row]
    return any(re.match(r"(?:Table|Tableau)\s*:\s*\d\d-\d\d-\d{4}", title) for title in titles)


def unfold(table: Table, counts: bool) -> Table:
    """Return the columns `date` (as written), the dimensions and `value`."""
    top, block, marks = _cut(table)
    # Below the row that names the stubs, the row of units is the first to leave them blank.
    named = int((block[:, 0] != "").argmax())
    first_units = next((row for row in range(named, len(block)) if not block[row, 0]), None)
    if first_units is None or not _is_units(block[first_units]):
        raise InputError(f"{table.name} has no row of units below its headings. {_REMEDY}")
    stubs = int((block[first_units] != "").argmax())
    width = block.shape[1] - stubs

    def spread(cells: Iterable[str]) -> Array:
        names = pd.Series([_unmarked(cell, marks) or None for cell in cells], dtype=object)
        return names.ffill().fillna("").to_numpy()

    rows, factors = [], []
    for row in range(first_units, len(block)):
        if not any(block[row, :stubs]) and _is_units(block[row]):
            by_column = np.array([_factor(unit) for unit in spread(block[row, stubs:])])
        elif any(block[row, stubs:]):
            rows.append(row)
            factors.append(by_column * _factor(" ".join(block[row, :stubs])))
    if not rows:
        raise InputError(f"{table.name} has no figures below its headings. {_REMEDY}")
    dimensions = []
    for row in range(first_units):
        # The last heading row names the stubs instead of itself.
        name = block[row, stubs - 1] or block[row, 0] if row < first_units - 1 else ""
        dimensions.append((_unmarked(name, marks), np.tile(spread(block[row, stubs:]), len(rows))))
    for stub in range(stubs):
        down = spread(block[first_units:, stub])[np.array(rows) - first_units]
        dimensions.append((_unmarked(block[first_units - 1, stub], marks), down.repeat(width)))
    cells = pd.DataFrame(_named(dimensions, table.name), dtype=TEXT)
    cells["value"] = pd.array(block[rows, stubs:].ravel(), TEXT)
    cells.index = table.cells.index[top + np.array(rows)].repeat(width)
    decimal = "comma" if re.search(r"Tableau\s*:", table.about) else "point"
    options = table.options.model_copy(update={"decimal": table.options.decimal or decimal})
    values = replace(table, cells=cells, options=options).numbers("value", counts=counts)
    values *= np.ravel(factors)
    stamp = re.search(r"(?:Release date|Date de diffusion)\s*:\s*(\d{4}-\d\d-\d\d)", table.about)
    release = stamp[1] if stamp else table.release
    return replace(table, cells=cells.assign(value=values), release=release)


def _cut(table: Table) -> tuple[int, Array, set[str]]:
    """Return where the headings start, the block down to the footnotes, and their numbers."""
    grid = table.cells.to_numpy(object)
    used = grid != ""
    titles = np.array([":" in cell for cell in grid[:, 0]]) | (np.arange(len(grid)) == 0)
    starts = np.flatnonzero(used[:, 1:].any(axis=1) & ~titles)
    if not len(starts):
        raise InputError(f"{table.name} has titles but no figures. {_REMEDY}")
    top = int(starts[0])
    empty = top + np.flatnonzero(~used[top:].any(axis=1))
    # An empty row among the figures does not end them.
    ends = [end for end in empty if not _holds_figures(grid[end + 1 : end + 2])]
    stop = ends[0] if ends else len(grid)
    marks = {cell for cell in grid[stop:, 0] if cell.isdigit()}
    return top, grid[top:stop, : np.flatnonzero(used[top:stop].any(axis=0))[-1] + 1], marks


def _holds_figures(rows: Array) -> bool:
    return any(grids.is_datum(cell) or (cell and is_symbol(cell)) for cell in rows[:, 1:].ravel())


def _is_units(row: Array) -> bool:
    return any(row) and not _holds_figures(row[None])


def _factor(text: str) -> float:
    found = re.search(_SCALE, text)
    return float(re.sub(r"\D", "", found[1])) if found else 1.0


def _unmarked(label: str, marks: set[str]) -> str:
    """Drop the scale and the numbers of footnotes that follow a label."""
    parts = re.sub(_SCALE, " ", label).split()
    while len(parts) > 1 and parts[-1] in marks:
        parts.pop()
    return " ".join(parts)


def _is_period(cell: str) -> bool:
    return bool(re.fullmatch(r"(?:1[89]|2[01])\d\d", cell)) or is_date(cell)


def _named(dimensions: list[tuple[str, Array]], file: str) -> dict[str, Array]:
    """Put the reference period first as `date`, and name the headings that have no name."""
    is_period = [all(map(_is_period, set(cells))) for _, cells in dimensions]
    if not any(is_period):
        raise InputError(f"{file} shows no reference period. {_REMEDY}")
    dates = dimensions.pop(is_period.index(True))[1]
    names = [
        name or dimension_of(sorted(set(cells))) or "Characteristics" for name, cells in dimensions
    ]
    columns = [dates, *(cells for _, cells in dimensions)]
    return dict(zip(grids.unique_names(["date", *names]), columns, strict=True))
