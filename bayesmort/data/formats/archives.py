"""Opening a file and unpacking it, within the limits."""

import gzip
import hashlib
import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Literal

from bayesmort._core import limits
from bayesmort._core.files import PathLike
from bayesmort.errors import InputError, option, suggest

_SPLIT = "Split it by region, or keep only the columns that you need."
_SAVE_AS = "Save it as .xlsx or CSV."
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": f"an old or password-protected Excel workbook. {_SAVE_AS}",
    b"%PDF": "a PDF document. Give the table as CSV.",
    b"\x89HDF": "a netCDF or HDF5 file. Open it with xarray and pass the Dataset from Python.",
    b"<!doctype html": "a web page, as a failed download leaves. Download it again.",
    b"<html": "a web page, as a failed download leaves. Download it again.",
    b"version https://git-lfs": "a Git LFS pointer. Run `git lfs pull`.",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first.",
    b"\xfd7zXZ": "an xz archive. Unpack it first.",
    b"BZh9": "a bzip2 archive. Unpack it first.",
    b"\x89PNG": "a picture. Give the table as CSV.",
}


@dataclass(frozen=True)
class Content:
    """An unpacked file, with what its wrapping says about it."""

    name: str
    data: bytes
    sha256: str
    release: str | None = None
    metadata: bytes = b""

    @property
    def kind(self) -> Literal["workbook", "frame", "text"]:
        """The format, told from the first bytes because extensions mislead."""
        if self.data.startswith(b"PK\x03\x04"):
            return "workbook"
        return "frame" if self.data.startswith(b"PAR1") else "text"


def read_bytes(path: PathLike) -> bytes:
    """Read a file, or say why it cannot be read."""
    try:
        file = Path(path).expanduser()
        limits.check(file.stat().st_size, limits.FILE_BYTES, file.name, "bytes", _SPLIT)
        with file.open("rb") as stream:
            # A pipe has no size to check beforehand.
            data = stream.read() if file.is_file() else stream.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        hint = " Download it first." if "://" in str(path) else " Check the name and the folder."
        raise InputError(f"There is no file {path}.{hint}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a readable file.") from None
    limits.check(len(data), limits.FILE_BYTES, file.name, "bytes or more", _SPLIT)
    return data


def open_content(path: PathLike, member: str | None = None) -> Content:
    """Read a file and take off any gzip or zip wrapping."""
    file = Path(path)
    data = read_bytes(path)
    # Statistics Canada's notes lie beside a table that was unzipped.
    beside = file.parent / f"{file.stem}_MetaData.csv"
    return unpack(data, file.name, member, read_bytes(beside) if beside.is_file() else b"")


def unpack(data: bytes, name: str, member: str | None = None, metadata: bytes = b"") -> Content:
    """Take any gzip or zip wrapping off the bytes of the file called `name`."""
    sha256, release = hashlib.sha256(data).hexdigest(), None
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _gunzip(data, name)
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = _open_zip(data, name)
            if "[Content_Types].xml" not in archive.namelist():
                entry, notes = _choose_member(archive, name, member)
                data, metadata = archive.read(entry), archive.read(notes) if notes else b""
                # Tools that keep no time stamp write 1980.
                if entry.date_time[0] > 1980:
                    release = "{:04}-{:02}-{:02}".format(*entry.date_time[:3])
                if data.startswith(b"PK\x03\x04"):
                    _open_zip(data, name)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(
            f"{name} cannot be unpacked ({error}): it is cut short, damaged or locked. "
            "Download or export it again."
        ) from None
    for start, what in _FOREIGN.items():
        if data[:100].lstrip().lower().startswith(start.lower()):
            raise InputError(f"{name} is {what}")
    if len(data) < 1000 and not data.strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"):
        raise InputError(f"{name} is empty. Export it again.")
    return Content(name, data, sha256, release, metadata)


def _gunzip(data: bytes, name: str) -> bytes:
    # The size that gzip declares wraps at 4 GB, so count, keeping nothing, if the limit is in
    # reach of deflate's best ratio.
    if len(data) * 1032 > limits.UNPACKED_BYTES:
        size = 0
        with gzip.open(io.BytesIO(data)) as stream:
            while block := stream.read(2**22):
                size += len(block)
                limits.check(size, limits.UNPACKED_BYTES, name, "unpacked bytes or more", _SPLIT)
    return gzip.decompress(data)


def _open_zip(data: bytes, name: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(entry.file_size for entry in archive.infolist())
    limits.check(size, limits.UNPACKED_BYTES, name, "unpacked bytes", _SPLIT)
    if "content.xml" in archive.namelist():
        raise InputError(f"{name} is an OpenDocument file. {_SAVE_AS}")
    return archive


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
    suffixes = (".csv", ".tsv", ".xlsx", ".parquet")
    tables = [key for key in names if key.lower().endswith(suffixes)] or names
    if len(tables) > 1 and member:
        tables = [key for key in names if member in (key, PurePosixPath(key).name)]
        if not tables:
            raise InputError(f"{name} holds no {member!r}. {suggest(member, names)}")
    if not tables:
        raise InputError(f"{name} holds no table. Give a zip with a CSV file in it.")
    if len(tables) > 1:
        raise InputError(
            f"{name} holds several tables: {', '.join(tables[:20])}. "
            f"Choose one with {option('member', tables[0])}."
        )
    return entries[tables[0]], entries[notes[0]] if notes else None
