"""The opening of a table's account: the deaths in its cells, and in the rows that were left out.

Rows are selected before it is known which columns hold the deaths, so each rule only records its
rows. They are counted here, and the input is counted afresh from the table as it was loaded.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import account
from bayesmort.data.account import Entry, entry
from bayesmort.data.cells import column_names
from bayesmort.data.cells.numbers import readable_numbers
from bayesmort.data.table import Table, distinct_cells

MOST_DEATHS = 1e10
# Rows that are left out under this item were never part of the input.
NO_DEATHS = "no deaths"


@dataclass
class _Counter:
    """Counts the deaths in a table at any stage of its reading, and never fails on a cell.

    A cell that cannot be a count, as it may be in a row that is not read, holds no deaths.
    """

    final: Table
    header: str | None
    is_signed: bool
    decimal: str | None

    def columns(self, table: Table) -> Sequence[str]:
        """Return the columns that held the deaths, before any were stacked or renamed."""
        if self.header is None:
            return []
        if self.header == "deaths" and self.final.stacked and not table.stacked:
            return self.final.stacked
        own = self.final.written.get(self.header)
        return [own if self.header not in table.cells and isinstance(own, str) else self.header]

    def deaths(self, table: Table, rows: Array | None = None) -> Fraction:
        """Count the deaths in some rows, or in all. Without a column of them, each row is one."""
        if self.header is None:
            return Fraction(len(table.cells) if rows is None else int(rows.sum()))
        return self.in_columns(table, self.columns(table), rows)

    def in_columns(self, table: Table, headers: Sequence[str], rows: Array | None) -> Fraction:
        block = table.cells[list(headers)]
        block = block if rows is None else block.iloc[rows]
        cells = pd.concat([column for _, column in block.items()], ignore_index=True)
        options = self.final.options
        missing = (*options.missing, *options.suppressed_as)
        if cells.dtype.kind in "iuf" and not missing:
            counts = cells.to_numpy(float, na_value=np.nan)
        else:
            codes, values = distinct_cells(cells)
            values = values.astype(object) if cells.dtype.kind in "iuf" else values
            # The first count is of the whole table, and settles the decimal mark for its parts.
            numbers, self.decimal = readable_numbers(values, self.decimal, missing)
            counts = numbers[codes]
        least = -MOST_DEATHS if self.is_signed else 0
        counts = counts[(counts >= least) & (counts <= MOST_DEATHS)]
        # Whole parts add up exactly, so that taking out rows of populations leaves no rounding.
        whole = counts.astype(np.int64)
        return int(whole.sum()) + Fraction(float((counts - whole).sum()))


def open_account(
    stages: Sequence[Table], final: Table, header: str | None, is_signed: bool = False
) -> list[Entry]:
    """Return the input of a table, and what its rules have left out on the way to `final`.

    `stages` are the table as loaded and as its publisher means it. `header` is the column of
    deaths in `final`, and `is_signed` says that they are increments, which may be negative.
    """
    decimal = final.decimals.get(header or "") or final.options.decimal
    counter = _Counter(final, header, is_signed, decimal)
    # The user may name as the deaths a column that only the publisher's conventions have made.
    loaded = next(
        table
        for table in (*stages, final)
        if set(counter.columns(table)) <= set(table.headers)
        and (header == "deaths" or table.stacked == final.stacked)
    )
    deaths = counter.deaths(loaded)
    out: dict[str, Fraction] = defaultdict(Fraction)
    for left in final.left_out[len(loaded.left_out) :]:
        # In a list of deaths, a row of totals or a repeated header is nobody's death.
        item = NO_DEATHS if header is None and left.item == account.TOTAL_OF_OTHERS else left.item
        out[item] += counter.deaths(left.table, left.rows)
    if final.stacked and not loaded.stacked and (totals := _columns_of_totals(loaded, final)):
        ignored = counter.in_columns(loaded, totals, None)
        deaths += ignored
        out[account.TOTAL_OF_OTHERS] += ignored
    deaths -= out.pop(NO_DEATHS, 0)
    return [
        entry("in", account.INPUT, float(deaths), final.name),
        *(entry("out", item, float(size), final.name) for item, size in out.items()),
    ]


def _columns_of_totals(loaded: Table, final: Table) -> list[str]:
    """Return the columns such as "Total" that stand beside the stacked ones, and are not read."""
    return [
        header
        for header in loaded.headers
        if column_names.is_named(header, column_names.YEAR_TOTAL) and header not in final.stacked
    ]
