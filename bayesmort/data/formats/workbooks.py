"""Excel workbooks as grids of cells."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from bayesmort._core import limits
from bayesmort._core.text import fold
from bayesmort.data.formats import grids
from bayesmort.data.formats.archives import Content
from bayesmort.errors import InputError, option, suggest

Grid = list[list[Any]]


def read_sheet(content: Content, sheet: str | None) -> tuple[Grid, str | None]:
    """Return a sheet's cells, and its name if there was a choice."""
    with _opened(content) as sheets:
        title = _choose(sheets, sheet, content.name)
        return _cells(sheets[title], content.name), title if len(sheets) > 1 or sheet else None


def read_sheets(content: Content, choose: Callable[[list[str]], list[str]]) -> dict[str, Grid]:
    """Return the cells of the sheets whose names `choose` picks, opening the workbook once."""
    with _opened(content) as sheets:
        return {title: _cells(sheets[title], content.name) for title in choose(list(sheets))}


def _cells(sheet: Any, name: str) -> Grid:
    rows, size = [], 0
    for row in sheet.iter_rows(values_only=True):
        size += len(row)
        limits.check(size, limits.WORKBOOK_CELLS, name, "cells or more", "Use CSV.")
        rows.append(list(row))
    width = max((places[-1] + 1 for row in rows if (places := grids.filled(row))), default=0)
    limits.check(width * len(rows), limits.WORKBOOK_CELLS, name, "cells", "Use CSV.")
    return [[*row[:width], *[None] * (width - len(row))] for row in rows]


def _choose(sheets: dict[str, Any], wanted: str | None, name: str) -> str:
    if len(sheets) == 1:
        # One set of options serves several files, so a name may be meant for another.
        return next(iter(sheets))
    if wanted is None:
        visible = [title for title, page in sheets.items() if page.sheet_state == "visible"]
        tables = [title for title in visible if _holds_figures(sheets[title])] or visible[:1]
        if len(tables) == 1:
            return tables[0]
        raise InputError(
            f"{name} has tables on several sheets: {', '.join(tables)}. "
            f"Choose one with {option('sheet', tables[0])}."
        )
    for title in sheets:
        if fold(title) == fold(str(wanted)):
            return title
    raise InputError(f"{name} has no sheet {wanted!r}. {suggest(str(wanted), sheets)}")


def _holds_figures(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), grids.HEAD_ROWS)
    return sum(sum(grids.is_datum(row[at]) for at in grids.filled(row)) > 1 for row in rows) > 1


@contextmanager
def _opened(content: Content) -> Iterator[dict[str, Any]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # These concern styles and extensions, never values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                # Exporters often declare a wrong size, which would cut the table short.
                sheet.reset_dimensions()
            yield {sheet.title: sheet for sheet in book.worksheets}
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, SyntaxError, IndexError) as error:
        raise InputError(
            f"{content.name} is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
