"""The conventions of a publisher that a layout's other keys cannot express."""

from dataclasses import replace

import pandas as pd

from bayesmort.data.layout import Layout
from bayesmort.data.publishers import statcan
from bayesmort.data.table import Table
from bayesmort.errors import InputError


def follow(table: Table, layout: Layout) -> tuple[Table, Table]:
    """Return the table at which its account begins, and the table as its publisher means it."""
    table = table.following(layout)
    if (layout.publisher or "").startswith("Statistics Canada"):
        return statcan.deaths(table)
    if layout.publisher == "Eurostat" and "\\" in table.headers[0]:
        return table, _with_dimensions_apart(table)
    return table, table


def _with_dimensions_apart(table: Table) -> Table:
    """Split the first column of Eurostat's TSV files, which holds all the dimensions."""
    key = table.headers[0]
    names = key.split("\\")[0].split(",")
    parts = table.labels(key).str.split(",", expand=True)
    if parts.shape[1] != len(names) or parts.isna().any(axis=None):
        raise InputError(
            f"{table.name}: the first column should hold {', '.join(names)} in every row. "
            "Download it again."
        )
    cells = pd.concat([parts.set_axis(names, axis=1), table.without(key).cells], axis=1)
    return replace(table, cells=cells)
