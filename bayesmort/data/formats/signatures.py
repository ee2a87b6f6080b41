"""Telling a file's format from its first bytes, because suffixes mislead."""

import io
import json
import re
import zipfile
from typing import Literal

Format = Literal["xlsx", "xls", "ods", "parquet", "stata", "r", "json", "pcaxis", "text"]

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
OLE = b"\xd0\xcf\x11\xe0"

_BINARY: dict[Format, bytes] = {
    # Excel 2 to 4 wrote their records without the OLE container.
    "xls": OLE + rb"|\x09(?:\x00\x04|[\x02\x04]\x06|\x08[\x08\x10])\x00",
    "parquet": rb"PAR1",
    # Before Stata 13 a file starts with its version, its byte order and the number 1.
    "stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n",
}
# A header such as "[Date],[Deaths]" is not JSON.
_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[\[{"]|\]\s*$))')
_PCAXIS_START = re.compile(r"\s*[A-Z][A-Z0-9_-]*(?:\[[\w-]+\])?\s*=")
_PCAXIS_KEYWORD = re.compile(
    r"(?:^|;)\s*(?:CHARSET|AXIS-VERSION|CODEPAGE|DECIMALS|MATRIX|STUB|HEADING)\s*="
)

_FOREIGN = {
    rb"%PDF": "a PDF document. Give the table as CSV.",
    rb"\x89HDF": "a netCDF or HDF5 file. Open it with xarray and pass the Dataset from Python.",
    rb"(?i)<!doctype html|<html": "a web page, as a failed download leaves. Download it again.",
    rb"<\?xml": "an XML document. Download the table as CSV, or open it in a spreadsheet program "
    "and save it as .xlsx.",
    rb"version https://git-lfs": "a Git LFS pointer. Run `git lfs pull`.",
    rb"7z\xbc\xaf": "a 7-Zip archive. Unpack it first.",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive. Unpack it first.",
    rb"(?s).{257}ustar(?:\x0000|  \0)": "a tar archive. Unpack it first.",
    rb"\$FL[23]@\(#\)": "an SPSS file. Save it as CSV or in Stata's format.",
    rb"\0{12}\xc2\xea\x81\x60": "a SAS file. Export it as CSV.",
    rb"\x89PNG": "a picture. Give the table as CSV.",
}


def format_of(data: bytes) -> Format:
    """Name the format of an unpacked file.

    Examples
    --------
    >>> format_of(b'[{"deaths": 9}]'), format_of(b"[Date],[Deaths]")
    ('json', 'text')
    """
    if data.startswith(ZIP):
        is_excel = "[Content_Types].xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
        return "xlsx" if is_excel else "ods"
    for name, pattern in _BINARY.items():
        if re.match(pattern, data):
            return name
    head = data[:4096].decode(json.detect_encoding(data[:4]), errors="replace")
    if _JSON.match(head):
        return "json"
    return "pcaxis" if _PCAXIS_START.match(head) and _PCAXIS_KEYWORD.search(head) else "text"


def foreign(data: bytes) -> str | None:
    """Say what a file is and what to do with it, if it is of a known kind that is not read."""
    head = data[:512].removeprefix(b"\xef\xbb\xbf").lstrip()
    return next((what for pattern, what in _FOREIGN.items() if re.match(pattern, head)), None)
