"""Tables laid out for the eye, flattened to one row of names over rows of data."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesmort._core import limits
from bayesmort.data.apply import blocks
from bayesmort.data.apply.blocks import Line
from bayesmort.data.apply.bodies import FOOTNOTE, Body
from bayesmort.data.apply.headers import Head, has_values, is_count, period_kind, read_head
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.numbers import NO_CELL
from bayesmort.data.formats import grids
from bayesmort.data.formats.grids import Row, as_text, filled
from bayesmort.data.layout import Layout
from bayesmort.data.options import as_positions
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata.ages import age_range


def unfolded(rows: Sequence[Row], name: str, layout: Layout) -> Body:
    """Flatten a header of several rows, columns of flags and sub-headings."""
    written, rows = rows, in_order(rows, layout)
    head = read_head(rows, layout)
    lines, remarks = body_lines(rows, head, name), []
    _check_labels(rows, head, lines, name)
    doubts = []
    if layout.skip_averages and (other := {it.number for it in blocks.of_other_measures(lines)}):
        doubts = [it.label for it in lines if it.number in other and blocks.may_be_counts(it.label)]
        lines = [line for line in lines if line.number not in other]
        cause = f"rows of averages, rates or estimates were left out ({shortlist(sorted(other))})."
        remarks.append(("other-measures-left-out", cause))
    strata: dict[str, list[str]] = {}
    takes_labels = False
    if layout.headings:
        lines = blocks.with_totals_apart(lines, layout.headings_with_totals)
        lines = [*heading_above(rows, head, lines), *lines]
        strata, takes_labels = blocks.block_labels(lines, layout, name)
    lines = [line for line in lines if not line.is_heading]
    labels = _stub_columns(head, lines, takes_labels)
    for key, column in strata.items():
        labels[f"{key} (heading)" if key in labels else key] = column
    if strata:
        cause = f"sub-headings were read as {shortlist(map(repr, strata), 5)}."
        remarks.append(("sub-headings", cause))
    if len(head.rows) > 1:
        cause = f"rows {head.rows[0] + 1} to {head.rows[-1] + 1} were read as the header."
        remarks.append(("header-rows", cause))
    cells = _stacked(rows, head, lines, labels, name)
    return Body(cells, *_surroundings(written, head, lines), remarks, doubts)


def in_order(rows: Sequence[Row], layout: Layout) -> Sequence[Row]:
    """Put the columns of labels first, and blank the rows of units."""
    units = as_positions(layout.units)
    rows = [() if at in units else row for at, row in enumerate(rows)]
    first = [number - 1 for number in layout.label_columns]
    if first == list(range(len(first))):
        return rows
    order = [*first, *(at for at in range(max(map(len, rows))) if at not in first)]
    return [[row[at] if at < len(row) else None for at in order] for row in rows]


def unnamed_counts(rows: Sequence[Row], head: Head, lines: list[Line]) -> list[int]:
    """Return the positions of the columns of counts that the header does not name."""
    body = [rows[line.number - 1] for line in lines[:20] if not line.is_heading]
    counted = {at for row in body for at in filled(row) if is_count(row[at])}
    return sorted(at for at in counted - set(head.across) if at >= len(head.stubs))


def _check_labels(rows: Sequence[Row], head: Head, lines: list[Line], name: str) -> None:
    if any("" in level.values() for level in head.levels.values()):
        raise InputError(
            f"{name}, row {head.rows[0] + 1}: the first column of counts has no label. Write each "
            "label above the first of the columns that it spans, or above all of them."
        )
    for place in unnamed_counts(rows, head, lines):
        # A total beside the periods is often named in an upper row alone.
        if not any(grids.join([rows[at][place : place + 1]]) for at in head.rows):
            raise InputError(
                f"{name}: column {place + 1} holds counts, but has no name in the header (rows "
                f"{head.rows[0] + 1} to {head.rows[-1] + 1}). Name it or remove it, or give the "
                "header's rows in the option header."
            )


def _surroundings(
    rows: Sequence[Row], head: Head, lines: list[Line]
) -> tuple[list[str], list[int]]:
    """Return the text and the numbers of the rows that are neither header nor data."""
    read = {*head.rows, *(line.number - 1 for line in lines)}
    skipped = [at + 1 for at, row in enumerate(rows) if at not in read and filled(row)]
    return grids.join([rows[it - 1] for it in skipped]), skipped


def is_heading(row: Row, head: Head) -> bool:
    """Tell a row whose only cell is no period of the table."""
    if len(places := filled(row)) != 1:
        return False
    text = as_text(row[places[0]])
    if periods.is_year_or_season(text) and not column_names.with_role(head.stubs, "year"):
        return True
    is_period = periods.period_number(text) or periods.month_number(text)
    is_age = age_range(text) and re.fullmatch(r"\d\d?-\d\d?", text) and not is_period
    return bool(is_age) or not (grids.is_datum(text) or is_period or periods.day_and_month(text))


def body_lines(rows: Sequence[Row], head: Head, name: str) -> list[Line]:
    """Return the rows of the body, without footnotes and repeated headers."""
    width, values = len(head.stubs), list(head.across)
    headers = [list(map(as_text, rows[at][width:])) for at in head.rows]
    has_periods = any(period_kind(rows[at]) for at in head.rows)
    body = range(head.rows[-1] + 1, len(rows))
    first = next((at for at in body if has_values(rows[at], values)), len(rows))
    last = next((at for at in reversed(body) if has_values(rows[at], values)), 0)
    lines = []
    for at in filter(lambda at: _has_content(rows[at]), range(body.start, last + 1)):
        row = rows[at]
        if is_heading(row, head):
            lines.append(Line(at + 1, [], grids.join([row])[0], True))
        elif at > first and list(map(as_text, row[width:])) in headers:
            continue
        elif at > first and has_periods and period_kind(row) == "date":
            raise InputError(
                f"{name}, row {at + 1} begins another table, with other dates. Read the first with "
                f"{option('rows', f'{first + 1}-{at}')}, and the next by naming its header."
            )
        # Before the first values, only a row with labels of its own is one that lacks them.
        elif at >= first or filled(row)[-1] < width:
            stubs = [*row[:width], *[None] * (width - len(row))]
            lines.append(Line(at + 1, stubs, as_text(next(filter(None, stubs[::-1]), "")), False))
    return blocks.joined_wraps(lines)


def _has_content(row: Row) -> bool:
    places = filled(row)
    return bool(places) and not (len(places) == 1 and re.match(FOOTNOTE, str(row[places[0]])))


def heading_above(rows: Sequence[Row], head: Head, lines: list[Line]) -> list[Line]:
    """Where every block repeats the header, the first block's heading stands above it."""
    later = [line.number for line in lines if line.is_heading]
    top = grids.join([rows[head.rows[0]]])
    repeats = any(grids.join(rows[number : number + 2])[:1] == top for number in later)
    above = [at for at in range(head.rows[0]) if filled(rows[at])][-1:]
    if lines[0].is_heading or not repeats or not above or not is_heading(rows[above[0]], head):
        return []
    return [Line(above[0] + 1, [], grids.join([rows[above[0]]])[0], True)]


def _stub_columns(head: Head, lines: list[Line], takes_labels: bool) -> dict[str, list[Any]]:
    names = grids.unique_names(head.stubs)
    columns = {name: [line.stubs[at] for line in lines] for at, name in enumerate(names)}
    # Labels that begin in different columns are indented, and are one stratum.
    if not any(head.stubs) and not all(map(as_text, columns[names[-1]])):
        columns = {names[0]: [line.label for line in lines]}
    return dict(list(columns.items())[:-1]) if takes_labels else columns


def _stacked(
    rows: Sequence[Row], head: Head, lines: list[Line], labels: dict[str, list[Any]], name: str
) -> pd.DataFrame:
    """Repeat the rows for each combination of the levels that do not stay in the header."""
    groups: dict[tuple[str, ...], dict[str, int]] = {}
    for place, across in head.across.items():
        key = tuple(level[place] for level in head.levels.values())
        groups.setdefault(key, {})[across] = place
    counted = {key: it for key, it in groups.items() if column_names.with_role(list(it), "deaths")}
    size = len(lines) * len(groups) * len(set(head.across.values()))
    limits.check(size, limits.ROWS, name, "cells once its header is stacked", "Split it.")
    names = [f"{it} (header)" if it in labels else it for it in head.levels]
    data, frames = [rows[line.number - 1] for line in lines], []
    for key, columns in (counted or groups).items():
        values = {
            across: [row[place] if place < len(row) else None for row in data]
            for across, place in columns.items()
        }
        table = labels | dict(zip(names, key, strict=True)) | values
        frames.append(pd.DataFrame(table, [line.number for line in lines], dtype=object))
    headers = list(dict.fromkeys(header for frame in frames for header in frame))
    return pd.concat(frame.reindex(columns=headers, fill_value=NO_CELL) for frame in frames)
