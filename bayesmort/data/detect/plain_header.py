"""Finding the one row of names among the titles of a sheet, and any row of units below it."""

from collections.abc import Sequence

from bayesmort.data.apply.bodies import is_comment
from bayesmort.data.apply.cutting import numbers_the_columns
from bayesmort.data.cells import column_names
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats.grids import HEAD_ROWS, Row, as_text, filled, is_datum
from bayesmort.errors import InputError


def find_header(rows: Sequence[Row], name: str) -> int:
    """Return the position of the row that is as wide as the data and has the most usual names."""
    sizes = {at: len(filled(rows[at])) for at in _written(rows, 0)}
    if not sizes:
        raise InputError(f"{name} is empty. Export it again.")
    widths = sorted(size for size in sizes.values() if size > 1) or [1]
    usual = widths[len(widths) // 2]
    wide = [at for at, size in sizes.items() if size >= max(0.5 * usual, min(usual, 2))]
    full = [at for at in wide if sizes[at] >= usual - (usual > 2)]

    def merit(at: int) -> tuple[bool, int, bool, int]:
        cells = [as_text(rows[at][place]) for place in filled(rows[at])[:60]]
        may_name = at == full[0] or not any(map(is_datum, cells))
        # Where spaces separate the cells, a title has more of them than any row of data.
        is_title = sizes[at] > 1.5 * usual and at + 1 not in sizes
        return not is_title, may_name * sum(map(column_names.is_usual, cells)), at in full, -at

    header = max(wide[:30], key=merit)
    return header - 1 if header and _is_commented(rows[header - 1], rows[header]) else header


def find_units(rows: Sequence[Row], last: int) -> list[int]:
    """Return the position of any row of units or column numbers under the header's `last` row."""
    below = _written(rows, last + 1)[:2]
    if len(below) < 2:
        return []
    row, following = rows[below[0]], rows[below[1]]
    if numbers_the_columns(row):
        return [] if goes_on(row, following) else below[:1]
    figures = [place for place in filled(following) if is_datum(following[place])]
    cells = [row[place] for place in figures if place < len(row)]
    return [] if any(map(is_datum, row)) or all(map(is_symbol, cells)) else below[:1]


def goes_on(row: Row, following: Row) -> bool:
    """Tell whether a row that reads 1, 2, 3 may be data, since the next begins with 1 or 2 too."""
    first = filled(row)[0]
    return first < len(following) and as_text(following[first]) in ("1", "2")


def _written(rows: Sequence[Row], start: int) -> list[int]:
    positions = range(start, min(len(rows), start + HEAD_ROWS))
    return [at for at in positions if filled(rows[at]) and not is_comment(rows[at])]


def _is_commented(above: Row, row: Row) -> bool:
    """Tell whether the names stand in a comment over a row of data, as NumPy writes them."""
    if len(above) != len(row) or not str(above[0]).startswith("#") or not any(map(is_datum, row)):
        return False
    return sum(column_names.is_usual(as_text(cell).lstrip("# ")) for cell in above) > 1
