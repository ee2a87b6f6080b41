"""Opening a file and unpacking it, within the limits."""

import hashlib
import io
import lzma
import zipfile
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Literal

from bayesmort._core import limits
from bayesmort._core.files import PathLike
from bayesmort.data.formats import compression, signatures
from bayesmort.data.formats.compression import SPLIT
from bayesmort.data.formats.faults import AGAIN
from bayesmort.errors import InputError, option, suggest

# The second kind often lies beside the first, as a code book or a description of the package.
_USUAL_TABLES = (".csv", ".tsv", ".xlsx", ".parquet")
_OTHER_TABLES = (".px", ".dta", ".rds", ".rda", ".rdata", ".xls", ".ods", ".json", ".jsonl")
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError)


@dataclass(frozen=True)
class Content:
    """An unpacked file, with what its wrapping says about it.

    `member` is the option that picked it out of a zip file, if one was needed.
    """

    name: str
    data: bytes
    sha256: str
    release: str | None = None
    metadata: bytes = b""
    member: str | None = None

    @cached_property
    def format(self) -> signatures.Format:
        """The format, told from the bytes because suffixes mislead."""
        return signatures.format_of(self.data)

    @property
    def kind(self) -> Literal["workbook", "frame", "text"]:
        """Whether it has sheets, names its own columns, or is text to be split into cells."""
        if self.format in ("xlsx", "xls", "ods"):
            return "workbook"
        return "text" if self.format == "text" else "frame"


def read_bytes(path: PathLike) -> bytes:
    """Read a file, or say why it cannot be read."""
    try:
        file = Path(path).expanduser()
        limits.check(file.stat().st_size, limits.FILE_BYTES, file.name, "bytes", SPLIT)
        with file.open("rb") as stream:
            # A pipe has no size to check beforehand.
            data = stream.read() if file.is_file() else stream.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        hint = " Download it first." if "://" in str(path) else " Check the name and the folder."
        raise InputError(f"There is no file {path}.{hint}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a readable file.") from None
    limits.check(len(data), limits.FILE_BYTES, file.name, "bytes or more", SPLIT)
    return data


def open_content(path: PathLike, member: str | None = None) -> Content:
    """Read a file and take off any zip, gzip, bzip2 or xz wrapping."""
    file = Path(path)
    data = read_bytes(path)
    # Statistics Canada's notes lie beside a table that was unzipped.
    beside = file.parent / f"{file.stem}_MetaData.csv"
    return unpack(data, file.name, member, read_bytes(beside) if beside.is_file() else b"")


def unpack(data: bytes, name: str, member: str | None = None, metadata: bytes = b"") -> Content:
    """Take any zip, gzip, bzip2 or xz wrapping off the bytes of the file called `name`."""
    content = Content(name, data, hashlib.sha256(data).hexdigest(), None, metadata)
    layers = 0
    try:
        while (inner := _unwrap(content, member)) is not None:
            content, layers = inner, layers + 1
            what = "or more layers of compression"
            limits.check(layers, limits.WRAPPINGS, name, what, "Unpack it first.")
    except InputError:
        raise
    except (*_DAMAGE, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} cannot be unpacked ({error}): it is cut short, damaged or locked. {AGAIN}"
        ) from None
    if other := signatures.foreign(content.data):
        raise InputError(f"{name} is {other}")
    if len(content.data) < 1000 and not content.data.strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"):
        raise InputError(f"{name} is empty. Export it again.")
    return content


def _unwrap(content: Content, member: str | None) -> Content | None:
    """Take off the outermost wrapping, or return None if there is none. A workbook is none."""
    name = content.name
    if compression.is_compressed(content.data):
        return replace(content, data=compression.decompress(content.data, name))
    if not content.data.startswith(signatures.ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content.data))
    size = sum(entry.file_size for entry in archive.infolist())
    limits.check(size, limits.UNPACKED_BYTES, name, "unpacked bytes", SPLIT)
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        return None
    entry, notes = _choose_member(archive, name, None if content.member else member)
    # Tools that keep no time stamp write 1980.
    stamp = "{:04}-{:02}-{:02}".format(*entry.date_time[:3]) if entry.date_time[0] > 1980 else None
    return replace(
        content,
        data=_extract(archive, entry),
        metadata=_extract(archive, notes) if notes else b"",
        release=stamp,
        member=member if _is_called(entry.filename, member) else content.member,
    )


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # Asking for a size stops a member that unpacks to more than it declares.
    with archive.open(entry) as stream:
        return stream.read(entry.file_size + 1)


def _is_called(path: str, member: str | None) -> bool:
    return member in (path, PurePosixPath(path).name)


def _likeliest_tables(names: list[str]) -> list[str]:
    for suffixes in (_USUAL_TABLES, _OTHER_TABLES):
        if tables := [name for name in names if name.lower().endswith(suffixes)]:
            return tables
    return names


def _choose_member(
    archive: zipfile.ZipFile, name: str, member: str | None
) -> tuple[zipfile.ZipInfo, zipfile.ZipInfo | None]:
    """Return the table in an archive and its metadata file, if any."""
    entries = {
        entry.filename: entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
    }
    notes = [key for key in entries if "metadata" in key.lower() or "metadonn" in key.lower()]
    names = [key for key in entries if key not in notes]
    called = [key for key in names if _is_called(key, member)]
    tables = called or _likeliest_tables(names)
    if len(tables) > 1 and member and not called:
        raise InputError(f"{name} holds no {member!r}. {suggest(member, names)}")
    if not tables:
        raise InputError(f"{name} holds no table. Give a zip with a CSV file in it.")
    if len(tables) > 1:
        raise InputError(
            f"{name} holds several tables: {', '.join(tables[:20])}. "
            f"Choose one with {option('member', tables[0])}."
        )
    return entries[tables[0]], entries[notes[0]] if notes else None
