"""The shape of the table in a grid: plain, or laid out for the eye, and where its header is."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from bayesmort._core import limits
from bayesmort._core.text import words
from bayesmort.data.apply import blocks, bodies, crosstabs
from bayesmort.data.apply.cutting import check_header, chosen_rows, numbers_the_columns
from bayesmort.data.apply.headers import Head, has_values, is_whole, period_kind, read_head
from bayesmort.data.cells import column_names, periods
from bayesmort.data.detect import headings
from bayesmort.data.detect.guess import Guess
from bayesmort.data.detect.header_rows import Crossing, find_crossing, labels_first
from bayesmort.data.detect.plain_header import find_header, find_units, goes_on
from bayesmort.data.formats.delimited import TextGrid
from bayesmort.data.formats.grids import HEAD_ROWS, Grid, Row, as_text, filled
from bayesmort.data.layout import NAMES, UNUSED
from bayesmort.data.options import as_positions, as_spans
from bayesmort.data.publishers import statcan_displayed
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata.dimensions import dimension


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
    if crossing and (width := _numbers_among_labels(seen, name, crossing, guess)):
        crossing = find_crossing(seen, given, width)
    guess.axis = crossing.axis if crossing else ""
    if crossing and _take_as_crosstab(seen, name, crossing, given, guess):
        if numbers:
            guess.choose("it numbers the columns", units=as_spans(numbers))
        return
    if _take_counts_before_labels(seen, name, given, guess):
        return
    if len(given) > 1:
        _check_names(rows, name, given)
    header = as_positions(guess.layout.header) or [_plain_header(seen, name, crossing)]
    if not guess.layout.header:
        guess.choose("the first row that names the columns", header=as_spans(header))
    if units := find_units(rows, header[-1]):
        guess.choose("it has no figures, or numbers the columns", units=as_spans(units))


def _take_counts_before_labels(
    rows: Sequence[Row], name: str, given: list[int], guess: Guess
) -> bool:
    """Describe a table with sub-headings whose deaths stand before its labels."""
    sizes = [len(filled(row)) for row in rows[:HEAD_ROWS]]
    if not any(above > 1 and own == 1 for above, own in pairwise(filter(None, sizes))):
        return False
    header = given or [find_header(rows, name)]
    names = list(map(as_text, rows[header[0]]))
    labels = [at for at, it in enumerate(names) if it and not _names_figures(it)]
    if len(header) > 1 or not labels or not column_names.with_role(names[:1], "deaths"):
        return False
    order = [*labels, *(at for at in range(len(names)) if at not in labels)]
    crossing = Crossing({header[0]: NAMES}, len(labels), "", is_plain=True)
    return _take_as_crosstab(rows, name, crossing, given, guess, order)


def _names_figures(name: str) -> bool:
    is_count = any(column_names.with_role([name], role) for role in ("deaths", "population"))
    return is_count or column_names.is_named(name, column_names.MEASURE)


def _numbers_among_labels(
    rows: Sequence[Row], name: str, crossing: Crossing, guess: Guess
) -> int | None:
    """Count the columns of labels, if the last are numbers that stand before the upper header.

    Those may be years, months, weeks or days, or counts that lack a label, so the user must say.
    """
    used = [at for at, level in crossing.levels.items() if level != UNUSED]
    if len(used) < 2:
        return None
    first = next((it for it in filled(rows[used[0]]) if it >= crossing.width), crossing.width)
    places = [it for it in filled(rows[used[-1]]) if crossing.width <= it < first]
    bare = {as_text(rows[used[-1]][it]): it for it in places}
    given = [getattr(guess.options, key) for key in ("year", "month", "week", "day")]
    if set(map(words, bare)) & {words(it) for it in given if it}:
        return first
    body = [row for row in rows[used[-1] + 1 :][:HEAD_ROWS] if len(row) > first]
    readings = [
        option(key, header)
        for header, place in bare.items()
        for key in _periods_numbered(header, [as_text(row[place]) for row in body])
    ]
    if readings:
        raise InputError(
            f"{name}, row {used[0] + 1} has no label above {shortlist(map(repr, bare))}. If that "
            f"dates the rows, use {' or '.join(readings[:6])}. If it holds counts, write each "
            "label above the first of the columns that it spans, or above all of them."
        )
    return None


def _periods_numbered(header: str, cells: list[str]) -> list[str]:
    """Return the periods whose numbers a column may hold. A stratum or a total holds none."""
    if dimension(header, [header]) or is_whole(header):
        return []
    numbers = [periods.period_number(it) or 0 for it in cells if it] or [0]
    spans = {"year": (limits.FIRST_YEAR, limits.LAST_YEAR), "month": (1, 12)}
    spans |= {"day": (1, 31), "week": (1, 53)}
    return [
        key for key, (low, high) in spans.items() if low <= min(numbers) <= max(numbers) <= high
    ]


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
    rows: Sequence[Row],
    name: str,
    crossing: Crossing,
    given: list[int],
    guess: Guess,
    order: list[int] | None = None,
) -> bool:
    """Describe a table with several levels of header, flags or sub-headings, if this is one.

    `order` puts the columns of labels first, if they are known not to be.
    """
    if not crossing.is_plain and (order := labels_first(rows, crossing)):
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
