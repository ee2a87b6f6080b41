"""Choosing the sheets of a workbook."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from bayesmort._core.text import fold
from bayesmort.data.formats import grids
from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.workbooks import Sheet, opened
from bayesmort.errors import InputError, option, shortlist, suggest

Grid = list[list[Any]]
Wanted = str | tuple[str, ...] | None


def chosen_sheets(content: Content, wanted: Wanted) -> tuple[dict[str, Grid], bool]:
    """Return the cells of the wanted sheets, and whether there was a choice."""
    with opened(content) as sheets:
        titles = _choose(sheets, wanted, content.name)
        cells = {title: sheets[title].rows() for title in titles}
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
    with opened(content) as sheets:
        return {title: sheets[title].rows() for title in choose(list(sheets))}


def _choose(sheets: dict[str, Sheet], wanted: Wanted, name: str) -> list[str]:
    if len(sheets) == 1:
        # One set of options serves several files, so a name may be meant for another.
        return list(sheets)
    if not wanted:
        visible = [title for title, page in sheets.items() if page.is_visible]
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


def _holds_figures(sheet: Sheet) -> bool:
    rows = sheet.corner(grids.HEAD_ROWS, 60)
    return sum(sum(grids.is_datum(row[at]) for at in grids.filled(row)) > 1 for row in rows) > 1
