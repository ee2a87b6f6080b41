"""PC-Axis (.px): the cubes of PxWeb, which many statistical offices run.

A file is a list of statements, `KEYWORD[language]("variable")=value;`, of which the last is DATA.

The parser is our own. The one kept library, pyaxis, does not know KEYS, turns the marks of missing
cells into blanks, and builds every combination of the labels before their number can be checked.
"""

import json
import re
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.formats import cubes
from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.cubes import Dimension
from bayesmort.data.formats.faults import damage_reported
from bayesmort.data.formats.named_columns import Frame, check_bytes, column_of
from bayesmort.errors import InputError, option

# The values of each statement, under its keyword and the names in its brackets.
Statements = dict[tuple[str, ...], list[str]]

_KEY = r'([A-Za-z][\w-]*+)\s*+(?:\[([^\]\n]*+)\])?\s*+(?:\(((?:"[^"]*+"|[^")])*+)\))?\s*+='
_STATEMENT = re.compile(rf"[\s;]*+{_KEY}")
_VALUE = re.compile(rf'((?:"[^"]*+"|[^";])*+);(?=[\s;]*+{_KEY})')
# Notes that were typed by hand can hold a stray quotation mark, and then end with their line.
_LOOSE_VALUE = re.compile(rf'(.*?");(?=[ \t]*+[\r\n]\s*+{_KEY})', re.DOTALL)
_ITEM = re.compile(r'(?:"[^"]*+"\s*+)++|[^",\s]++')
_CELL = re.compile(r'"[^"]*+"|[^\s,;]++')
_NOTES = ("NOTE", "NOTEX", "VALUENOTE", "VALUENOTEX", "CELLNOTE", "CELLNOTEX", "SOURCE")


def read(content: Content, encoding: str | None) -> Frame:
    """Read a cube in its default language."""
    check_bytes(content)
    with damage_reported(content.name, "PC-Axis file"):
        statements, data = _statements(_decode(content, encoding))
        stub, heading = (_dimensions(statements, side) for side in ("STUB", "HEADING"))
        if not stub and not heading:
            raise ValueError("it has neither STUB nor HEADING")
        size = cubes.count_cells([len(it.labels) for it in stub + heading], content.name)
        footnotes = _footnotes(statements)
        if any(key[0] == "KEYS" for key in statements):
            values = _keyed_values(data, size, stub, statements)
            footnotes.append("Rows that the file leaves out are zero, as PC-Axis defines.")
        else:
            values = _all_values(data, size)
        return Frame(cubes.long_table(stub + heading, value=values), _titles(statements), footnotes)


def _decode(content: Content, encoding: str | None) -> str:
    data = content.data
    if (marked := json.detect_encoding(data[:4])) != "utf-8":
        return data.decode(marked)
    # A file that an editor has saved as UTF-8 still declares its former code page.
    if not encoding:
        with suppress(UnicodeDecodeError):
            return data.decode()
    page = encoding or _code_page(data)
    try:
        return data.decode(page)
    except (LookupError, UnicodeDecodeError):
        raise InputError(
            f"{content.name} cannot be read as {page} text. "
            f"Name its code page, such as {option('encoding', 'cp1250')}."
        ) from None


def _code_page(data: bytes) -> str:
    declared = re.search(rb'CODEPAGE\s*=\s*"([\w -]+)"', data)
    if declared:
        page = declared[1].decode().lower()
        # These bytes are unused in the Western ISO pages. Windows puts its dashes there.
        is_windows = page in ("iso-8859-1", "iso-8859-15") and re.search(rb"[\x80-\x9f]", data)
        return "cp1252" if is_windows else page
    # Without CHARSET the text is meant to be in the page of DOS, but many writers just omit it.
    # DOS has its accented letters below 0xA6, and Windows from 0xC0.
    accents = re.findall(rb"[\x80-\xff]", data)
    is_dos = 2 * sum(byte < b"\xa6" for byte in accents) > len(accents)
    return "cp850" if is_dos and not re.search(rb'CHARSET\s*=\s*"ANSI"', data) else "cp1252"


def _statements(text: str) -> tuple[Statements, str]:
    """Return the statements in the default language, and the text of DATA."""
    statements: Statements = {}
    at = 0
    while key := _STATEMENT.match(text, at):
        keyword, language = key[1].upper(), (key[2] or "").strip('"')
        if keyword == "DATA":
            return statements, text[key.end() :].rstrip("\x1a\0")
        value = _VALUE.match(text, key.end()) or _LOOSE_VALUE.match(text, key.end())
        if value is None:
            at = key.end()
            break
        if not language or [language] == statements.get(("LANGUAGE",)):
            statements.setdefault((keyword, *_items(key[3] or "")), _items(value[1]))
        at = value.end()
    line = text.count("\n", 0, at) + 1
    raise ValueError(f"the statements break off at line {line}, before DATA")


def _items(text: str) -> list[str]:
    """Split a list. Quoted pieces without a comma between them are one long text."""
    return ["".join(item.split('"')[1::2]) or item.strip('" \r\n') for item in _ITEM.findall(text)]


def _dimensions(statements: Statements, side: str) -> list[Dimension]:
    dimensions = []
    for name in filter(None, statements.get((side,), [])):
        codes = statements.get(("CODES", name), [])
        periods = [it for it in statements.get(("TIMEVAL", name), []) if it.isdigit()]
        labels = statements.get(("VALUES", name)) or codes or periods
        if not labels:
            raise ValueError(f"it has no VALUES for {name!r}")
        if len(codes) != len(labels):
            codes = [str(number) for number in range(1, len(labels) + 1)]
        dimensions.append(Dimension(name, labels, codes))
    return dimensions


def _entries(data: str, most: int) -> tuple[Any, list[str]]:
    """Return the distinct entries of DATA, after the position among them of each entry."""
    seen: dict[str, int] = {}
    found = (seen.setdefault(entry[0], len(seen)) for entry in _CELL.finditer(data))
    places = np.fromiter(islice(found, most + 1), np.int32)
    if len(places) > most:
        raise ValueError(f"DATA has more than the {most:,} entries that its variables allow")
    return places, [entry.strip('"') for entry in seen]


def _values(places: Any, entries: list[str]) -> pd.Series:
    # The format defines a dash as exactly nothing. Its dots stay as they are, for missing cells.
    cells = [0.0 if it == "-" else cubes.number_or_mark(it) if it else None for it in entries]
    return column_of(np.array(cells, dtype=object)[places])


def _all_values(data: str, size: int) -> pd.Series:
    places, entries = _entries(data, size)
    if len(places) < size:
        raise ValueError(f"DATA has {len(places):,} of the {size:,} cells that it should have")
    # Some writers omit the semicolon, but without even a line end the last number may be cut.
    if not data[-1].isspace() and data[-1] != ";":
        raise ValueError("DATA does not end with a semicolon")
    return _values(places, entries)


def _keyed_values(data: str, size: int, stub: list[Dimension], statements: Statements) -> pd.Series:
    """Read DATA whose rows start with their keys, and which omits the rows that are all zero."""
    sizes = [len(dimension.labels) for dimension in stub]
    height = int(np.prod(sizes))
    width = size // height
    places, entries = _entries(data, height * (len(stub) + width))
    if len(places) % (len(stub) + width) or not data.rstrip().endswith(";"):
        raise ValueError("DATA does not end with a whole row and a semicolon")
    rows = places.reshape(-1, len(stub) + width)
    positions = []
    for at, dimension in enumerate(stub):
        by_code = statements["KEYS", dimension.name] == ["CODES"]
        keys = statements["CODES", dimension.name] if by_code else dimension.labels
        if len(set(keys)) != len(dimension.labels):
            raise ValueError(f"the keys of {dimension.name!r} do not match its values one to one")
        position = pd.Index(keys).get_indexer(entries)[rows[:, at]]
        if (position < 0).any():
            unknown = entries[rows[position.argmin(), at]]
            raise ValueError(f"the key {unknown!r} in DATA is not one of {dimension.name!r}")
        positions.append(position)
    filled = np.ravel_multi_index(positions, sizes)
    if len(np.unique(filled)) < len(filled):
        raise ValueError("two rows of DATA have the same keys")
    cube = np.full((height, width), len(entries), np.int32)
    cube[filled] = rows[:, len(stub) :]
    return _values(cube.ravel(), [*entries, "0"])


def _titles(statements: Statements) -> list[str]:
    titles = [" ".join(statements.get((key,), [])) for key in ("TITLE", "DESCRIPTION", "CONTENTS")]
    units = [
        f"{' of '.join(['Unit', *key[1:]])}: {' '.join(value)}"
        for key, value in statements.items()
        if key[0] == "UNITS" and any(value)
    ]
    # Some populations say only here on which day they were counted.
    times = {" ".join(value) for key, value in statements.items() if key[0] == "REFPERIOD"}
    if len(times) == 1 and any(times):
        units.append(f"Reference period: {times.pop()}")
    return list(dict.fromkeys(filter(None, titles + units)))


def _footnotes(statements: Statements) -> list[str]:
    # In a note, # stands for a line break.
    return [
        ": ".join([*key[1:], " ".join(value).replace("#", " ")])
        for key, value in statements.items()
        if key[0] in _NOTES and any(value)
    ]
