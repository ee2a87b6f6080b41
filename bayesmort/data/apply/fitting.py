"""The check that a table has the columns of its layout, and the error where it differs."""

import re

from bayesmort.data.apply.stacking import headers_across
from bayesmort.data.layout import Layout
from bayesmort.data.table import Table
from bayesmort.errors import shortlist


def check_columns(table: Table, layout: Layout) -> None:
    """Refuse a table that lacks a column of the layout, or has one that the layout lacks."""
    missing = [it for it in layout.columns if it not in table.cells]
    explained = {*layout.columns, *headers_across(table, layout)}
    new = [it for it in table.headers if it not in explained and not is_padding(table, it)]
    differences = []
    if missing:
        differences.append(f"it lacks the columns {shortlist(map(repr, missing), 6)}")
    if new:
        differences.append(f"it has the new columns {shortlist(map(repr, new), 6)}")
    if missing and len(missing) == len(layout.columns) and table.sha256:
        differences.append("its header may have moved to another row")
    if differences:
        raise table.misfit(", and ".join(differences))


def is_padding(table: Table, header: str) -> bool:
    """Tell a column with neither a name nor a value, as a separator at the end of a line leaves."""
    return bool(re.fullmatch(r"column \d+", header)) and table.is_blank(header)
