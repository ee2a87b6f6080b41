"""Telling the encoding of text as editors and spreadsheets save it."""

import re
from pathlib import Path

from bayesmort._core.files import PathLike
from bayesmort.data.formats.archives import read_bytes
from bayesmort.data.formats.delimited import NAME_THE_ENCODING, is_utf8, marked_encoding, to_utf8
from bayesmort.errors import InputError
from bayesmort.messages import Message, message

_WESTERN = re.compile(r"[À-ÿŒœŠšŽžŸ\xa0’‘“”«»–—…°€©®§ºªµ•]+")


def decode_text(path: PathLike, encoding: str | None = None) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with Unix line ends."""
    data, name, remedy = read_bytes(path), Path(path).name, "Save the file as UTF-8."
    data = to_utf8(data, encoding or find_encoding(data, name, remedy)[0], name, remedy)
    return data.decode().replace("\r\n", "\n").replace("\r", "\n")


def find_encoding(
    data: bytes, name: str, remedy: str = NAME_THE_ENCODING
) -> tuple[str, Message | None]:
    """Return the encoding, and a warning if a code page was assumed."""
    if codec := marked_encoding(data) or _unmarked_utf16(data) or (is_utf8(data) and "utf-8"):
        return codec, None
    text = data.decode("cp1252", errors="replace")
    first = re.search(r"\w*[^\x00-\x7f]+\w*", text[: _first_fault(data) + 80][-160:])
    example = first.group() if first else ""
    if not _looks_western(data, text):
        line = data.count(b"\n", 0, _first_fault(data)) + 1
        raise InputError(
            f"{name}, line {line}: the text is not UTF-8, and its encoding cannot be told "
            f"(in Windows-1252 it reads {example!r}). {remedy}"
        )
    cause = f"{name} is not UTF-8 and was read as Windows-1252, as in {example!r}."
    return "cp1252", message("encoding-assumed", cause, remedy, warn=True)


def _first_fault(data: bytes) -> int:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error.start
    return 0


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _looks_western(data: bytes, text: str) -> bool:
    """Tell accents within Latin words from another script, or from UTF-8 with a stray byte."""
    runs = set(re.findall(r"[^\x00-\x7f]+", text))
    return (
        b"\0\0" not in data[:1000]
        and all(len(run) <= 3 and _WESTERN.fullmatch(run) for run in runs)
        and not any(is_utf8(run.encode("cp1252")) for run in runs)
    )
