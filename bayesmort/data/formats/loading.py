"""The one path by which every command reads a table, whatever its format."""

import io
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from bayesmort._core.files import PathLike
from bayesmort.data.formats import crosstabs, delimited, frames, grids, sheet_choice
from bayesmort.data.formats.archives import Content, open_content, unpack
from bayesmort.data.formats.encodings import to_utf8
from bayesmort.data.formats.tables import Table
from bayesmort.data.options import ReadOptions
from bayesmort.errors import InputError, count, option, shortlist
from bayesmort.messages import Message, message


def read_table(source: Any, options: ReadOptions | None = None) -> Table:
    """Read CSV, TSV, gzip, zip, xlsx or Parquet, a DataFrame, a Series or an xarray object.

    Titles, units, footnotes and empty rows are set aside.

    Examples
    --------
    >>> read_table(pd.DataFrame({"Deaths": ["1,077", ".."]})).numbers("Deaths")
    array([1077.,   nan])
    """
    first, *others = read_tables(source, options or ReadOptions())
    if others:
        raise InputError(
            f"{first.name}: only one sheet can be read here. Name it, as in "
            f"{option('sheet', first.sheet or '')}."
        )
    return first


def read_tables(source: Any, options: ReadOptions) -> list[Table]:
    """Read as `read_table` does, with a table for each sheet that the options name."""
    if isinstance(source, Table):
        tables = [source]
    elif isinstance(source, str | os.PathLike):
        tables = _from_content(open_content(source, options.member), options)
    elif isinstance(source, io.IOBase):
        data = source.read()
        data = data.encode() if isinstance(data, str) else data
        tables = _from_content(unpack(data, "The stream", options.member), options)
    else:
        _refuse_places("The table", options)
        tables = [Table(frames.from_object(source), "The table")]
    return [_with_rows(replace(table, options=options)) for table in tables]


def _refuse_places(name: str, options: ReadOptions) -> None:
    if options.header or options.rows:
        raise InputError(f"{name} has its own header. Leave out the options header and rows.")


def read_sheets(
    path: PathLike, choose: Callable[[list[str]], list[str]], member: str | None = None
) -> dict[str, Table]:
    """Read the sheets of a workbook whose names `choose` picks. Any other file has none."""
    content = open_content(path, member)
    if content.kind != "workbook":
        return {}
    return {
        title: _with_rows(_from_body(content, grids.body_of(rows, content.name)))
        for title, rows in sheet_choice.read_sheets(content, choose).items()
    }


def _with_rows(table: Table) -> Table:
    if table.cells.empty:
        raise InputError(f"{table.name} has no rows of data. Check its export or your selection.")
    return table


def _from_content(content: Content, options: ReadOptions) -> list[Table]:
    name = content.name
    if content.kind == "frame":
        _refuse_places(name, options)
        frame = frames.read_frame(content, options.member, options.encoding)
        around = [*frame.titles, *frame.footnotes]
        return [_from_body(content, grids.Body(frame.cells, around, titles=frame.titles))]
    if content.kind == "text":
        data, remark = to_utf8(content.data, name, options.encoding)
        delimiter = options.delimiter or delimited.find_delimiter(data)
        body = delimited.read_body(data, delimiter, name, options)
        notes = [remark] if remark else []
        return [replace(_from_body(content, body, notes), delimiter=delimiter)]
    sheets, is_chosen = sheet_choice.chosen_sheets(content, options.sheet)
    tables = []
    for title, rows in sheets.items():
        is_another = options.sheet and not any(
            sheet_choice.matching([title], options.sheet).values()
        )
        remedy = "If that is wrong, correct the option sheet." if is_another else ""
        cause = f"{name}: sheet {title!r} was read."
        notes = [message("sheet-chosen", cause, remedy, warn=bool(is_another))] if is_chosen else []
        own = replace(content, name=f"{name} [{title}]") if len(sheets) > 1 else content
        table = _from_body(own, crosstabs.cut_table(rows, own.name, options), notes)
        tables.append(replace(table, sheet=title, titles=[title, *table.titles]))
    return tables


def _from_body(content: Content, body: grids.Body, notes: Sequence[Message] = ()) -> Table:
    about = "\n".join([*body.around, content.metadata.decode(errors="replace")])
    table = Table(body.cells, content.name, content.sha256, content.release, about, axis=body.axis)
    # A title with a full date says when the table was made.
    titles = (*body.titles, content.name)
    table.titles = [it for it in titles if not re.search(r"\d[-./]\d\d?[-./]\d|\d{8}", it)]
    table.notes.extend(notes)
    if body.skipped:
        rows_aside = f"{count(len(body.skipped), 'row')} ({shortlist(body.skipped, 6)})"
        table.tell(
            "titles-set-aside", f"titles, units or footnotes were set aside in {rows_aside}."
        )
    for code, cause in body.remarks:
        table.tell(code, cause)
    return table
