"""The one path by which every table is opened and cut out of its file, whatever its format."""

import io
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bayesmort._core.files import PathLike
from bayesmort._core.text import fold
from bayesmort.data.apply.cutting import cut
from bayesmort.data.apply.fitting import check_rows
from bayesmort.data.detect.delimiters import find_delimiter
from bayesmort.data.detect.encodings import find_encoding
from bayesmort.data.detect.guess import Guess
from bayesmort.data.detect.shape import find_shape
from bayesmort.data.detect.sheets import find_sheet
from bayesmort.data.formats import frames, workbooks
from bayesmort.data.formats.archives import Content, open_content, unpack
from bayesmort.data.formats.delimited import TextGrid, is_utf8, marked_encoding, to_utf8
from bayesmort.data.formats.grids import Grid
from bayesmort.data.layout import Holds, Layout, misfit
from bayesmort.data.layout_edits import layout_of, with_conventions
from bayesmort.data.layout_files import read_layouts
from bayesmort.data.options import ReadOptions
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist, suggest
from bayesmort.messages import Message, message


@dataclass(frozen=True)
class Opened:
    """A grid, and its layout: either all of it, as the user has given it, or how it was opened."""

    grid: Grid
    layout: Layout
    is_given: bool
    notes: list[Message] = field(default_factory=list)

    def cut(self, options: ReadOptions, holds: Holds) -> tuple[Table, Guess]:
        """Return the table in the grid, and its layout so far."""
        guess = Guess(options, self.layout.model_copy(update={"holds": holds}))
        doubt = check_rows(self.grid, guess.layout) if self.is_given else None
        if not self.is_given:
            find_shape(self.grid, guess)
        table = cut(self.grid, guess.layout)
        table.notes[:0] = [*self.notes, *filter(None, [doubt])]
        return table, guess


def read_table(source: Any, options: ReadOptions | None = None) -> Table:
    """Read a file in any format, a DataFrame, a Series or an xarray object, as a table of cells.

    Titles, units, footnotes and empty rows are set aside.

    Examples
    --------
    >>> import pandas as pd
    >>> read_table(pd.DataFrame({"Deaths": ["1,077", ".."]})).numbers("Deaths")
    array([1077.,   nan])
    """
    if isinstance(source, Table):
        return source
    options = options or ReadOptions()
    return _cells(open_one(source, options), options)


def open_sheets(
    path: PathLike, choose: Callable[[list[str]], list[str]], member: str | None = None
) -> dict[str, Opened]:
    """Open the sheets of a workbook whose names `choose` picks. Any other file has none."""
    content, options = open_content(path, member), ReadOptions()
    if content.kind != "workbook":
        return {}
    with workbooks.opened(content) as sheets:
        grids = {
            it: _grid(content, sheet=it, sheet_rows=sheets[it].rows())
            for it in choose(list(sheets))
        }
    layout = Guess.from_options(options).layout
    return {title: Opened(grid, layout, False) for title, grid in grids.items()}


def _cells(opened: Opened, options: ReadOptions) -> Table:
    return replace(opened.cut(options, "deaths")[0], may_guess=not opened.is_given)


def open_one(source: Any, options: ReadOptions, number: int = 0) -> Opened:
    """Open a source that must hold a single table."""
    first, *others = open_all(source, options, number)
    if others:
        raise InputError(
            f"{first.grid.name}: only one sheet can be read here. Name it, as in "
            f"{option('sheet', first.grid.sheet or '')}."
        )
    return first


def open_all(source: Any, options: ReadOptions, number: int = 0) -> list[Opened]:
    """Open a source, with a grid for each sheet that is named. `number` tables precede it."""
    if isinstance(source, Opened):
        return [source]
    given = [with_conventions(it, options) for it in read_layouts(options.layout)]
    member = options.member or next((it.member for it in given if it.member), None)
    if isinstance(source, str | os.PathLike):
        content = open_content(source, member)
    elif isinstance(source, io.IOBase):
        data = source.read()
        content = unpack(data.encode() if isinstance(data, str) else data, "The stream", member)
    else:
        layout = layout_of(given, "The table", None, number) if given else None
        return [_of_frame(Grid("The table", frame=frames.from_object(source)), layout, options)]
    if content.kind == "workbook":
        return _of_workbook(content, given, options, number)
    layout = layout_of(given, content.name, None, number) if given else None
    if content.kind == "text":
        return [_of_text(content, layout, options)]
    frame = frames.read_frame(content, member, (layout or options).encoding)
    grid = _grid(content, frame=frame.cells, titles=frame.titles)
    return [
        _of_frame(replace(grid, about="\n".join([*frame.footnotes, grid.about])), layout, options)
    ]


def _grid(content: Content, kind: type[Grid] = Grid, **cells: Any) -> Grid:
    about = content.metadata.decode(errors="replace")
    return kind(content.name, content.sha256, content.release, about=about, **cells)


def _of_frame(grid: Grid, given: Layout | None, options: ReadOptions) -> Opened:
    if given is None:
        return Opened(grid, Guess.from_options(options).layout, False)
    # A layout that was saved from a text file serves the same table in another format.
    is_plain = not (given.label_columns or options.header or options.rows)
    return Opened(grid, given.model_copy(update={"header": ()} if is_plain else {}), True)


def _of_text(content: Content, given: Layout | None, options: ReadOptions) -> Opened:
    name, guess, notes = content.name, Guess.from_options(options), []
    if given:
        guess.layout = given
        if not options.encoding:
            _check_code_page(content, given)
    elif not options.encoding:
        encoding, doubt = find_encoding(content.data, name)
        guess.choose("assumed: it is not Unicode" if doubt else "by its bytes", encoding=encoding)
        notes = [doubt] if doubt else []
    data = to_utf8(content.data, guess.layout.encoding or "utf-8", name)
    if not (given or options.delimiter):
        guess.choose("it splits the first rows most evenly", delimiter=find_delimiter(data))
    grid = _grid(content, TextGrid, data=data, delimiter=guess.layout.delimiter or ",")
    return Opened(grid, guess.layout, bool(given), notes)


def _check_code_page(content: Content, layout: Layout) -> None:
    """Refuse UTF-8 under a layout for a code page, which would read any bytes at all."""
    data, encoding = content.data, layout.encoding or "utf-8"
    if not (
        encoding.lower().startswith("utf") or marked_encoding(data) or data.isascii()
    ) and is_utf8(data):
        raise misfit(content.name, f"its text is UTF-8, and not {encoding}")


def _of_workbook(
    content: Content, given: Sequence[Layout], options: ReadOptions, number: int
) -> list[Opened]:
    own = [it for it in given if (it.file or "").split(" [")[0] == content.name] or given
    named = list(dict.fromkeys(it.sheet for it in own if it.sheet))
    wanted = options.sheet or (named[0] if len(named) == 1 else tuple(map(str, named)))
    with workbooks.opened(content) as sheets:
        titles = _choose_sheets(sheets, wanted, content.name, may_guess=not given)
        cells = {title: sheets[title].rows() for title in titles}
        is_chosen = len(sheets) > 1 or bool(wanted)
    found = []
    for at, (title, rows) in enumerate(cells.items(), number):
        grid = _grid(content, sheet=title, sheet_rows=rows)
        grid.name += f" [{title}]" * (len(cells) > 1)
        notes = [_which_sheet(content.name, title, wanted)] if is_chosen else []
        guess = Guess.from_options(options)
        if given:
            guess.layout = layout_of(given, content.name, title, at)
        elif is_chosen and not wanted:
            guess.choose("the only sheet with figures", sheet=title)
        found.append(Opened(grid, guess.layout, bool(given), notes))
    return found


def _choose_sheets(
    sheets: dict[str, workbooks.Sheet], wanted: str | tuple[str, ...], name: str, may_guess: bool
) -> list[str]:
    if len(sheets) == 1:
        # One set of options serves several files, so a name may be meant for another.
        return list(sheets)
    if not wanted and may_guess:
        return [find_sheet(sheets, name)]
    if not wanted:
        raise misfit(name, f"it has the sheets {shortlist(sheets)}, and the layout names none")
    found = matching(sheets, wanted)
    if not any(found.values()):
        first = next(iter(found))
        raise InputError(f"{name} has no sheet {first!r}. {suggest(first, sheets)}")
    return list(dict.fromkeys(title for titles in found.values() for title in titles))


def _which_sheet(name: str, title: str, wanted: str | tuple[str, ...]) -> Message:
    is_another = bool(wanted) and not any(matching([title], wanted).values())
    remedy = "If that is wrong, correct the option sheet." if is_another else ""
    return message("sheet-chosen", f"{name}: sheet {title!r} was read.", remedy, warn=is_another)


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
