"""The shape of the table in a grid: plain, or laid out for the eye, and where its header is."""

import re
from collections.abc import Sequence
from typing import Any

from bayesmort.data.apply import blocks, bodies, crosstabs
from bayesmort.data.apply.cutting import check_header, chosen_rows, numbers_the_columns
from bayesmort.data.apply.headers import Head, has_values, period_kind, read_head
from bayesmort.data.detect import headings
from bayesmort.data.detect.guess import Guess
from bayesmort.data.detect.header_rows import Crossing, find_crossing, labels_first
from bayesmort.data.detect.plain_header import find_header, find_units, goes_on
from bayesmort.data.formats.delimited import TextGrid
from bayesmort.data.formats.grids import HEAD_ROWS, Grid, Row, as_text, filled
from bayesmort.data.layout import UNUSED
from bayesmort.data.options import as_positions, as_spans
from bayesmort.data.publishers import statcan_displayed
from bayesmort.errors import InputError, option


def find_shape(grid: Grid, guess: Guess) -> None:
    """Settle the rows of the header, and how the cells below it become columns."""
    if grid.frame is not None:
        return
    if statcan_displayed.has_title(grid.head):
        guess.choose("a title has its table's number", publisher="Statistics Canada, as displayed")
        return
    given, first_layout = as_positions(guess.layout.header), guess.layout
    if given:
        check_header(grid, given[-1])
    if isinstance(grid, TextGrid) and not (given or guess.layout.rows):
        # The first rows will do, unless a row further down is unlike them.
        _shape_of(grid.head, grid.name, given, guess)
        if not guess.layout.label_columns and _is_regular(grid, guess):
            return
        guess.layout = first_layout
    _shape_of(grid.rows, grid.name, given, guess)


def _is_regular(grid: TextGrid, guess: Guess) -> bool:
    """Tell whether only footnotes are longer or shorter than the header."""
    header = as_positions(guess.layout.header)
    start = max(header + as_positions(guess.layout.units)) + 1
    regular = grid.regular(start, bodies.column_names(grid.head, header, start))
    if regular is None or regular.cells.empty:
        return False
    end = start + len(regular.cells) + len(regular.ragged)
    return all(n > max(end - HEAD_ROWS, start) for n, row in regular.ragged.items() if filled(row))


def _shape_of(rows: Sequence[Row], name: str, given: list[int], guess: Guess) -> None:
    if given:
        rows = [()] * given[0] + list(rows[given[0] :])
    numbers = _row_of_column_numbers(rows, given)
    seen = [() if at in numbers else row for at, row in enumerate(rows)] if numbers else rows
    crossing = find_crossing(seen, given)
    if guess.layout.rows:
        last = (given or list(crossing.levels if crossing else [find_header(seen, name)]))[-1]
        rows, seen = (chosen_rows(it, guess.layout, last) for it in (rows, seen))
        crossing = find_crossing(seen, given)
    guess.axis = crossing.axis if crossing else ""
    if crossing and _take_as_crosstab(seen, name, crossing, given, guess):
        if numbers:
            guess.choose("it numbers the columns", units=as_spans(numbers))
        return
    if len(given) > 1:
        _check_names(rows, name, given)
    header = as_positions(guess.layout.header) or [_plain_header(seen, name, crossing)]
    if not guess.layout.header:
        guess.choose("the first row that names the columns", header=as_spans(header))
    if units := find_units(rows, header[-1]):
        guess.choose("it has no figures, or numbers the columns", units=as_spans(units))


def _plain_header(rows: Sequence[Row], name: str, crossing: Crossing | None) -> int:
    """Return the row of names. A row of periods is one, though it leaves the labels unnamed."""
    found = find_header(rows, name)
    above = [at for at in (crossing.levels if crossing and crossing.is_plain else ()) if at < found]
    return (
        above[0]
        if above and period_kind(rows[above[0]]) and not period_kind(rows[found])
        else found
    )


def _row_of_column_numbers(rows: Sequence[Row], given: list[int]) -> list[int]:
    """Return the position of a row that numbers the columns under a row of names, if one does."""
    for at in range(given[-1] + 1 if given else 1, min(len(rows), 30)):
        if (
            numbers_the_columns(rows[at])
            and 0 in filled(rows[at])
            and not any(goes_on(rows[at], it) for it in rows[at + 1 : at + 2])
            and len(filled(rows[at - 1])) > 1
        ):
            return [at]
    return []


def _check_names(rows: Sequence[Row], name: str, header: list[int]) -> None:
    """Refuse several rows as a plain header if they leave two columns with the same name."""
    names = bodies.column_names(rows, header, header[-1] + 1)
    if any(re.sub(r" \(2\)$", "", it) in names[:at] for at, it in enumerate(names)):
        raise InputError(
            f"{name}: rows {header[0] + 1} to {header[-1] + 1} do not tell the columns of counts "
            f"apart. Name other rows, or only one, as in {option('header', str(header[-1] + 1))}."
        )


def _take_as_crosstab(
    rows: Sequence[Row], name: str, crossing: Crossing, given: list[int], guess: Guess
) -> bool:
    """Describe a table with several levels of header, flags or sub-headings, if this is one."""
    order = None if crossing.is_plain else labels_first(rows, crossing)
    if order:
        moved = [[row[at] if at < len(row) else None for at in order] for row in rows]
        if (found := find_crossing(moved, given)) is None:
            return False
        crossing = found
    header = given or list(crossing.levels)
    keys = _header_keys(crossing, header, order)
    trial = guess.layout.model_copy(update=keys)
    rows = crosstabs.in_order(rows, trial)
    head = read_head(rows, trial)
    body = rows[header[-1] + 1 :]
    with_totals = _headings_with_totals(body, head)
    if crossing.is_plain and not (
        with_totals or any(crosstabs.is_heading(it, head) for it in body)
    ):
        return False
    lines = blocks.with_totals_apart(crosstabs.body_lines(rows, head, name), with_totals)
    has_blocks = headings.are_blocks(lines)
    if crossing.is_plain and not has_blocks:
        return False
    unnamed = crosstabs.unnamed_counts(rows, head, lines)
    if unnamed and _take_as_joined_names(rows, header, unnamed, guess):
        return False
    guess.choose("labels stand both above and beside the counts", **keys)
    if not guess.layout.rows:
        guess.choose("the default where the rows are not named", skip_averages=True)
    if has_blocks:
        lines = [*crosstabs.heading_above(rows, head, lines), *lines]
        guess.add("by its words", "headings", headings.meanings(lines))
        guess.choose("the same labels follow each of them", headings_with_totals=with_totals)
    return True


def _header_keys(crossing: Crossing, header: list[int], order: list[int] | None) -> dict[str, Any]:
    """Return the keys of a layout that describe a header. `order` puts the labels first."""
    places = (order or range(crossing.width))[: crossing.width]
    return {
        "header": as_spans(header),
        "header_levels": tuple(crossing.levels.get(at, UNUSED) for at in header),
        "label_columns": tuple(at + 1 for at in places),
    }


def _headings_with_totals(body: Sequence[Row], head: Head) -> tuple[str, ...]:
    """Return the sub-headings that have values, in a table with one column of labels."""
    if len(head.stubs) != 1:
        return ()
    columns = list(head.across)
    labels = [as_text(it[0]) if has_values(it, columns) else None for it in body if filled(it)]
    return headings.carrying_totals(labels)


def _take_as_joined_names(
    rows: Sequence[Row], header: list[int], unnamed: list[int], guess: Guess
) -> bool:
    """Take a header in which some names reach down over its rows, if they name every column."""
    header = header if guess.layout.header else [at for at in (header[0] - 1, *header) if at >= 0]
    header = [at for at in header if len(filled(rows[at])) > 1]
    is_named = all(any(place in filled(rows[at]) for at in header) for place in unnamed)
    if is_named and not any(map(period_kind, (rows[at] for at in header))):
        guess.choose("each column's name is in one of these rows", header=as_spans(header))
        return True
    return False
