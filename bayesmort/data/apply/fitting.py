"""Checks that a table still fits the layout that was saved for it."""

import re

from bayesmort.data.apply import bodies
from bayesmort.data.apply.numbering import year_in_titles
from bayesmort.data.apply.stacking import headers_across
from bayesmort.data.cells import column_names
from bayesmort.data.formats.grids import Grid, filled, is_datum
from bayesmort.data.layout import Layout, misfit
from bayesmort.data.options import as_positions
from bayesmort.data.table import Table
from bayesmort.errors import shortlist
from bayesmort.messages import Message, message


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
    if differences:
        raise table.misfit(", and ".join(differences))
    _check_labels(table, layout)
    _warn_of_changed_meaning(table, layout)


def _check_labels(table: Table, layout: Layout) -> None:
    """Refuse a column or a label that the layout names in vain, as a slip in editing it leaves."""
    for key in ("keep", "leave_out", "labels", "names", "totals"):
        for header in set(getattr(layout, key)) - {*table.headers, layout.wide}:
            raise table.misfit(f"{key} names {header!r}, which is no column")
    for header, total in layout.totals.items():
        across = [layout.labels.get(it, it) for it in headers_across(table, layout)]
        if total not in (table.coded(header)[1] if header in table.cells else across):
            raise table.misfit(f"{header!r} lacks its total, {total!r}")
    for header, others in layout.leave_out.items():
        known = {*others, *layout.keep.get(header, ())}
        if new := [repr(it) for it in table.coded(header)[1] if it not in known]:
            raise table.misfit(
                f"{header!r} has {shortlist(new)}, which it neither keeps nor leaves out"
            )


def _warn_of_changed_meaning(table: Table, layout: Layout) -> None:
    """Warn of what the layout can read, but probably no longer means."""
    remedy = "Edit the layout if that is wrong."
    titled = year_in_titles(table).year
    if isinstance(layout.year, int) and titled not in (None, layout.year):
        cause = f"its titles name {titled}, but it was read as of {layout.year}."
        table.tell("layout-in-doubt", cause, remedy, warn=True)
    for header in layout.with_role("stratum"):
        names_measures = column_names.is_named(header, column_names.JUST_MEASURES)
        labels = table.coded(header)[1] if names_measures and header not in layout.keep else []
        if others := list(filter(column_names.is_other_measure, labels)):
            cause = f"the rows of {shortlist(map(repr, others))} are among its counts."
            table.tell("layout-in-doubt", cause, remedy, warn=True)
    mark = re.escape({"point": ".", "comma": ","}.get(layout.decimal or "", "none"))
    for header in [*layout.with_role("deaths"), *headers_across(table, layout)][:3]:
        marked = [it for it in table.coded(header)[1][:1000] if re.search(mark, it)]
        if marked and all(re.fullmatch(rf"[1-9]\d{{0,2}}{mark}\d{{3}}", it) for it in marked):
            cause = f"{marked[0]!r} was read as a fraction, and not as thousands."
            table.tell("layout-in-doubt", cause, remedy, warn=True)
            break


def check_rows(grid: Grid, layout: Layout) -> Message | None:
    """Refuse a header that has moved. Return a warning if data follow the layout's rows."""
    header = as_positions(layout.header) or [0]
    is_plain = grid.frame is None and not (layout.label_columns or layout.publisher)
    if (
        is_plain
        and layout.columns
        and header[-1] < len(grid.head)
        and filled(grid.head[header[-1]])
    ):
        names = bodies.column_names(grid.head, header, header[-1] + 1)
        if not set(names) & set(layout.columns):
            raise misfit(
                grid.name,
                f"it lacks the columns {shortlist(map(repr, layout.columns), 6)} in row "
                f"{header[-1] + 1}, so its header may have moved",
            )
    last = max((span[-1] for span in layout.rows), default=0)
    if (
        last
        and grid.frame is None
        and last < len(grid.rows)
        and any(map(is_datum, grid.rows[last]))
    ):
        cause = f"{grid.name}: row {last + 1} holds figures, but the layout's rows end before it."
        return message(
            "layout-in-doubt", cause, "If the table has grown, edit its rows.", warn=True
        )
    return None


def is_padding(table: Table, header: str) -> bool:
    """Tell a column with neither a name nor a value, as a separator at the end of a line leaves."""
    return bool(re.fullmatch(r"column \d+", header)) and table.is_blank(header)
