"""Parsing JSON and JSON Lines, and finding the table within what a server wraps around it."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bayesmort._core import limits
from bayesmort.data.formats import json_cubes, json_records
from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.faults import damage_reported
from bayesmort.data.formats.named_columns import Frame, check_bytes, choose_table
from bayesmort.errors import InputError, option, shortlist

_SPACE = re.compile(r"[ \t\r\n]*")
# Under these keys servers describe a table, often in a list that looks like another.
_DESCRIPTIONS = {"fields", "columns", "schema", "meta", "metadata", "links", "_links", "notes"}
# With these keys they say that they sent only a page: by a flag or a link, or by the full count.
_MORE = ("exceededTransferLimit", "odata.nextLink", "@odata.nextLink", "next", "has_more")
_COUNTS = ("total_count", "totalCount", "nhits")
_PAGING = {"limit", "offset", "page", "per_page", "resource_id"}


@dataclass(frozen=True)
class _Found:
    """A table that is not yet read, with the keys that lead to it and the objects around it."""

    path: tuple[str, ...]
    around: tuple[dict[str, Any], ...]
    read: Callable[[str], Frame | pd.DataFrame]
    # False for a shape that a server's settings can have too, such as an object of objects.
    is_sure: bool = True

    @property
    def member(self) -> str:
        return ".".join(self.path) or "."


def read(content: Content, member: str | None, encoding: str | None) -> Frame:
    """Read the file's table, or the one whose keys `member` names, joined by points."""
    check_bytes(content)
    name = content.name
    with damage_reported(name, "JSON file"):
        document = _parse(_decode(content, encoding), name)
        found = list(_search(document, (), (), name))
        if not found:
            raise _no_table(document, name)
        tables = {it.member: it for it in found}
        if member not in tables:
            found = [it for it in found if not _DESCRIPTIONS & set(it.path)] or found
            found = [it for it in found if it.is_sure] or found
            tables = {it.member: it for it in found}
        chosen = choose_table(tables, content, member)
        table = chosen.read(name)
        if isinstance(table, Frame):
            return table
        _refuse_one_page(chosen.around, len(table), name)
        titles = [it.get(key) for it in chosen.around for key in ("title", "label", "unit")]
        return Frame(table, [title for title in titles if isinstance(title, str)])


def _decode(content: Content, encoding: str | None) -> str:
    marked = json.detect_encoding(content.data[:4])
    codec = encoding if encoding and marked == "utf-8" else marked
    try:
        return content.data.decode(codec)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{content.name} is not valid {codec} text ({error.reason} at byte {error.start:,}). "
            f"Download it again, or name its code page, such as {option('encoding', 'cp1252')}."
        ) from None


def _parse(text: str, name: str) -> Any:
    """Parse one JSON value. Several in a row, as in JSON Lines, become a list."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    values, at = [], 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, at = decoder.raw_decode(text, at)
        except RecursionError:
            json_records.check_depth(limits.NESTING + 1, name)
            raise
        values.append(value)
    if len(values) == 1:
        return values[0]
    # Lists of records that follow each other are the pages of one table.
    are_pages = all(isinstance(it, list) and it and isinstance(it[0], dict) for it in values)
    return [record for page in values for record in page] if are_pages else values


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    node = dict(pairs)
    if len(node) < len(pairs):
        # Python would keep the last value and drop the others without a word.
        for key, value in pairs:
            if value is not node[key] and value != node[key]:
                times = Counter(key for key, _ in pairs)[key]
                raise ValueError(f"an object has the key {key!r} {times} times")
    return node


def _search(
    node: Any, path: tuple[str, ...], around: tuple[dict[str, Any], ...], name: str
) -> Iterator[_Found]:
    json_records.check_depth(len(path), name)
    if isinstance(node, list) and node:
        yield from _search_list(node, path, around, name)
    elif not isinstance(node, dict):
        return
    elif json_cubes.is_json_stat(node):
        yield _Found(path, around, partial(json_cubes.read_json_stat, node))
    elif json_cubes.is_pxweb(node):
        yield _Found(path, around, partial(json_cubes.read_pxweb, node))
    elif "dataSets" in node:
        raise InputError(f"{name} is SDMX-JSON. Ask its server for CSV or JSON-stat.")
    else:
        yield from _columns_in(node, path, (*around, node))
        for key, value in node.items():
            yield from _search(value, (*path, key), (*around, node), name)


def _search_list(
    items: list[Any], path: tuple[str, ...], around: tuple[dict[str, Any], ...], name: str
) -> Iterator[_Found]:
    first = items[0]
    if isinstance(first, list):
        names = _names_beside(around[-1]) if around else None
        index = around[-1].get("index") if names else None
        is_sure = bool(names) or all(isinstance(cell, str) for cell in first)
        yield _Found(path, around, partial(json_records.from_rows, items, names, index), is_sure)
    elif not isinstance(first, dict):
        return
    elif any(isinstance(it, dict) and _is_cube(it) for it in items):
        for number, item in enumerate(items, 1):
            yield from _search(item, (*path, str(number)), around, name)
    elif len(items) == 2 and isinstance(items[1], list):
        # The World Bank's server puts its count of pages before the records.
        yield from _search(items[1], (*path, "2"), (*around, first), name)
    else:
        yield _Found(path, around, partial(json_records.from_records, items))


def _is_cube(node: dict[str, Any]) -> bool:
    return json_cubes.is_json_stat(node) or json_cubes.is_pxweb(node)


def _columns_in(
    node: dict[str, Any], path: tuple[str, ...], around: tuple[dict[str, Any], ...]
) -> Iterator[_Found]:
    """Find an object's own table: its lists of cells, or its objects of cells."""
    lists = {key: it for key, it in node.items() if isinstance(it, list) and _are_cells(it)}
    if len(lists) > 1:
        is_sure = not _DESCRIPTIONS & set(lists)
        yield _Found(path, around, partial(json_records.from_columns, lists), is_sure)
    elif node and all(isinstance(it, dict) and _are_cells(it.values()) for it in node.values()):
        yield _Found(path, around, partial(json_records.from_keyed, node), is_sure=False)


def _are_cells(values: Any) -> bool:
    return bool(values) and not any(isinstance(it, list | dict) for it in values)


def _names_beside(node: dict[str, Any]) -> list[str] | None:
    """Find the header of a list of rows, where pandas, CKAN or Socrata put it."""
    described: Any = node
    for key in ("meta", "view"):
        described = described.get(key, described) if isinstance(described, dict) else {}
    columns = node.get("columns") or node.get("fields")
    if not columns and isinstance(described, dict):
        columns = described.get("columns")
    if not isinstance(columns, list):
        return None
    return [str(it.get("name") or it["id"] if isinstance(it, dict) else it) for it in columns]


def _refuse_one_page(around: tuple[dict[str, Any], ...], rows: int, name: str) -> None:
    keys = ("pagination", "paging", "meta", "links", "_links")
    beside = [node.get(key) for node in around for key in keys]
    for node in (*around, *(it for it in beside if isinstance(it, dict))):
        # Without a word of paging, "total" may be the sum of the deaths.
        counts = (*_COUNTS, "total", "count") if _PAGING & node.keys() else _COUNTS
        signs = [key for key in _MORE if node.get(key) is True or "=" in str(node.get(key))]
        signs += [key for key in counts if isinstance(node.get(key), int) and node[key] > rows]
        if signs:
            raise InputError(
                f"{name} is only one page of a longer table: it has {rows:,} rows, and its "
                f"{signs[0]!r} is {shortlist([node[signs[0]]])}. Download the whole table, or "
                "join the records of all its pages in one list."
            )


def _no_table(document: Any, name: str) -> InputError:
    start = json.dumps(document, ensure_ascii=False)[:120]
    return InputError(
        f"{name} is JSON that holds no table; it starts {start}. Check the query that made it, "
        "or give a list of records, an object of columns or JSON-stat."
    )
