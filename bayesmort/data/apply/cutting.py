"""Taking a table out of its grid, as the layout's rows and columns say."""

import re
from collections.abc import Sequence

from bayesmort.data.apply import bodies, crosstabs
from bayesmort.data.apply.bodies import Body
from bayesmort.data.formats.delimited import TextGrid
from bayesmort.data.formats.grids import HEAD_ROWS, Grid, Row, as_text, filled, is_datum, join
from bayesmort.data.layout import Layout, misfit
from bayesmort.data.options import as_positions
from bayesmort.data.table import Table
from bayesmort.errors import InputError, count, shortlist


def cut(grid: Grid, layout: Layout) -> Table:
    """Return the cells under their names. Titles, units, footnotes and empty rows are set aside."""
    titles = list(grid.titles)
    if grid.frame is not None:
        if layout.header or layout.rows:
            raise InputError(
                f"{grid.name} has its own header. Leave out the options header and rows."
            )
        body = Body(grid.frame)
    elif layout.publisher == "Statistics Canada, as displayed":
        body = bodies.whole_grid(grid.rows)
    else:
        header = as_positions(layout.header) or [0]
        body = _body(grid, layout, header)
        titles += join(_first_rows(grid, header[0])[: header[0]])
    if body.cells.empty:
        raise InputError(f"{grid.name} has no rows of data. Check its export or your selection.")
    return _as_table(grid, body, titles).following(layout)


def chosen_rows(rows: Sequence[Row], layout: Layout, last: int) -> Sequence[Row]:
    """Blank the rows after the position `last` that `layout.rows` leaves out.

    The other rows so keep their numbers.
    """
    if not layout.rows:
        return rows
    wanted = (at <= last or any(at + 1 in it for it in layout.rows) for at in range(len(rows)))
    return [row if keep else () for row, keep in zip(rows, wanted, strict=True)]


def check_header(grid: Grid, last: int) -> None:
    """Refuse a header whose last row, at the position `last`, is empty."""
    rows = _first_rows(grid, last)
    if last >= len(rows) or not filled(rows[last]):
        raise InputError(f"{grid.name} has nothing in row {last + 1}. Name another as the header.")


def numbers_the_columns(row: Row) -> bool:
    """Tell a row that counts the columns from 0 or 1, as printed tables have under their header."""
    cells = [as_text(row[place]) for place in filled(row[:60])]
    runs = ([str(number + first) for number in range(len(cells))] for first in (0, 1))
    return len(cells) > 4 and cells in runs


def _first_rows(grid: Grid, last: int) -> Sequence[Row]:
    return grid.head if last < HEAD_ROWS else grid.rows


def _body(grid: Grid, layout: Layout, header: list[int]) -> Body:
    check_header(grid, header[-1])
    units = as_positions(layout.units)
    start = max(header + units) + 1
    for number, row in enumerate(_first_rows(grid, start)[header[-1] + 1 : start], header[-1] + 2):
        if any(map(is_datum, row)) and not numbers_the_columns(row):
            raise misfit(grid.name, f"row {number} holds figures, and not units")
    is_text = isinstance(grid, TextGrid)
    may_be_regular = start < HEAD_ROWS and not (layout.label_columns or layout.rows)
    if (
        isinstance(grid, TextGrid)
        and may_be_regular
        and (body := bodies.from_regular_text(grid, header, start))
    ):
        return body
    rows = chosen_rows(grid.rows, layout, start - 1)
    if layout.label_columns:
        body = crosstabs.unfolded(rows, grid.name, layout)
    else:
        body = bodies.from_rows(rows, grid.name, header, start, is_text)
    if isinstance(grid, TextGrid):
        cells = ((number, cell) for number, row in enumerate(grid.rows, 1) for cell in row)
        grid.check_quotes(
            (it for it in cells if "\n" in it[1] or "\r" in it[1]), body.cells.shape[1]
        )
    return body


def _as_table(grid: Grid, body: Body, titles: list[str]) -> Table:
    about = "\n".join([*grid.titles, *body.around, grid.about])
    table = Table(body.cells, grid.name, grid.sha256, grid.release, about, sheet=grid.sheet)
    table.delimiter = grid.delimiter if isinstance(grid, TextGrid) else None
    table.captions = titles
    # A full date in a title says when the table was made.
    titles = [it for it in (*titles, grid.name) if not re.search(r"\d[-./]\d\d?[-./]\d|\d{8}", it)]
    table.titles = [grid.sheet, *titles] if grid.sheet else titles
    if body.skipped:
        rows_aside = f"{count(len(body.skipped), 'row')} ({shortlist(body.skipped, 6)})"
        table.tell(
            "titles-set-aside", f"titles, units or footnotes were set aside in {rows_aside}."
        )
    for code, cause in body.remarks:
        table.tell(code, cause)
    if body.doubts:
        cause = f"the rows of {shortlist(map(repr, body.doubts))} were taken to hold no deaths."
        table.tell("other-measures-assumed", cause, "To read them, use the option rows.", warn=True)
    return table
