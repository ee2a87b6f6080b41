"""Excel workbooks as grids of cells."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from bayesmort._core import limits
from bayesmort._core.text import fold
from bayesmort.data.formats import grids
from bayesmort.data.formats.archives import Content
from bayesmort.errors import InputError, option, shortlist, suggest

Grid = list[list[Any]]
Wanted = str | tuple[str, ...] | None


def chosen_sheets(content: Content, wanted: Wanted) -> tuple[dict[str, Grid], bool]:
    """Return the cells of the wanted sheets, and whether there was a choice."""
    with _opened(content) as sheets:
        titles = _choose(sheets, wanted, content.name)
        cells = {title: _cells(sheets[title], content.name) for title in titles}
        return cells, len(sheets) > 1 or bool(wanted)


def matching(titles: Iterable[str], wanted: str | tuple[str, ...]) -> dict[str, list[str]]:
    """Return the sheets that each name stands for. In a name, * stands for any text."""
    folded = {fold(title): title for title in titles}
    if isinstance(wanted, str):
        wanted = (wanted,) if fold(wanted) in folded else tuple(wanted.split(","))
    patterns = {name: ".*".join(map(re.escape, fold(name).split("*"))) for name in wanted}
    return {
        name: [title for key, title in folded.items() if re.fullmatch(pattern, key)]
        for name, pattern in patterns.items()
    }


def read_sheets(content: Content, choose: Callable[[list[str]], list[str]]) -> dict[str, Grid]:
    """Return the cells of the sheets whose names `choose` picks, opening the workbook once."""
    with _opened(content) as sheets:
        return {title: _cells(sheets[title], content.name) for title in choose(list(sheets))}


def _cells(sheet: Any, name: str) -> Grid:
    declared = (sheet.max_row or 0) * (sheet.max_column or 0)
    remedy = "Save the sheet as CSV, or delete its unused rows and columns."
    limits.check(
        declared, limits.WORKBOOK_CELLS, f"{name}, sheet {sheet.title!r},", "cells", remedy
    )
    # Exporters often declare too small a size, which would cut the table short.
    sheet.reset_dimensions()
    rows, size = [], 0
    for row in sheet.iter_rows(values_only=True):
        size += len(row)
        limits.check(size, limits.WORKBOOK_CELLS, name, "cells or more", "Use CSV.")
        rows.append(list(row))
    width = max((places[-1] + 1 for row in rows if (places := grids.filled(row))), default=0)
    limits.check(width * len(rows), limits.WORKBOOK_CELLS, name, "cells", "Use CSV.")
    return [[*row[:width], *[None] * (width - len(row))] for row in rows]


def _choose(sheets: dict[str, Any], wanted: Wanted, name: str) -> list[str]:
    if len(sheets) == 1:
        # One set of options serves several files, so a name may be meant for another.
        return list(sheets)
    if not wanted:
        visible = [title for title, page in sheets.items() if page.sheet_state == "visible"]
        tables = [title for title in visible if _holds_figures(sheets[title])] or visible[:1]
        if len(tables) == 1:
            return tables
        raise InputError(
            f"{name} has tables on several sheets: {shortlist(tables, 30)}. "
            f"Choose one, as in {option('sheet', tables[0])}."
        )
    found = matching(sheets, wanted)
    if not any(found.values()):
        first = next(iter(found))
        raise InputError(f"{name} has no sheet {first!r}. {suggest(first, sheets)}")
    return list(dict.fromkeys(title for titles in found.values() for title in titles))


def _holds_figures(sheet: Any) -> bool:
    rows = list(sheet.iter_rows(max_row=grids.HEAD_ROWS, max_col=60, values_only=True))
    return sum(sum(grids.is_datum(row[at]) for at in grids.filled(row)) > 1 for row in rows) > 1


@contextmanager
def _opened(content: Content) -> Iterator[dict[str, Any]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # These concern styles and extensions, never values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True)
            yield {sheet.title: sheet for sheet in book.worksheets}
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, SyntaxError, IndexError) as error:
        raise InputError(
            f"{content.name} is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
