"""Finding the one sheet of a workbook that holds a table."""

from bayesmort.data.formats.grids import HEAD_ROWS, filled, is_datum
from bayesmort.data.formats.workbooks import Sheet
from bayesmort.errors import InputError, option, shortlist


def find_sheet(sheets: dict[str, Sheet], name: str) -> str:
    """Return the only visible sheet with figures, or ask which is meant."""
    visible = [title for title, sheet in sheets.items() if sheet.is_visible] or list(sheets)
    tables = [title for title in visible if _holds_figures(sheets[title])] or visible[:1]
    if len(tables) > 1:
        raise InputError(
            f"{name} has tables on several sheets: {shortlist(tables, 30)}. "
            f"Choose one, as in {option('sheet', tables[0])}."
        )
    return tables[0]


def _holds_figures(sheet: Sheet) -> bool:
    rows = sheet.corner(HEAD_ROWS, 60)
    return sum(sum(is_datum(row[at]) for at in filled(row)) > 1 for row in rows) > 1
