"""Undoing gzip, bzip2 and xz, within the limit on unpacked bytes."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator

from bayesmort._core import limits

SPLIT = "Split it by region, or keep only the columns that you need."
_BLOCK = 2**22
# A larger result is first counted and thrown away, so that a bomb takes no more memory than this.
_KEPT_UNCOUNTED = 2**27
# An xz file says how much memory unpacking it takes. The strongest usual setting needs 65 MB.
_XZ_MEMORY = 2**30
_BZIP2 = re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)")


def is_compressed(data: bytes) -> bool:
    """Tell whether these bytes start as gzip, bzip2 or xz does."""
    return data.startswith((b"\x1f\x8b", b"\xfd7zXZ")) or bool(_BZIP2.match(data))


def decompress(data: bytes, name: str) -> bytes:
    """Return the unpacked bytes. The size that gzip declares wraps at 4 GB, so they are counted."""
    kept, size = [], 0
    for block in _blocks(data):
        size += len(block)
        limits.check(size, limits.UNPACKED_BYTES, name, "unpacked bytes or more", SPLIT)
        kept.append(block)
        if size > _KEPT_UNCOUNTED:
            kept.clear()
    if size <= _KEPT_UNCOUNTED:
        return b"".join(kept)
    whole = io.BytesIO()
    whole.writelines(_blocks(data))
    return whole.getvalue()


def _blocks(data: bytes) -> Iterator[bytes]:
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(data)) as stream:
            yield from iter(lambda: stream.read(_BLOCK), b"")
    elif data.startswith(b"BZh"):
        yield from _streams(data, bz2.BZ2Decompressor)
    else:
        yield from _streams(data, lambda: lzma.LZMADecompressor(memlimit=_XZ_MEMORY))


def _streams(
    data: bytes, start: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]
) -> Iterator[bytes]:
    """Unpack each of the streams that a file may hold one after another.

    `bz2.open` and `lzma.open` take a damaged later stream for padding, and end without a word.
    """
    source, end = io.BytesIO(data), len(data.rstrip(b"\0"))
    while source.tell() < end:
        stream = start()
        while not stream.eof:
            packed = source.read(2**16) if stream.needs_input else b""
            if stream.needs_input and not packed:
                raise EOFError("it ends within the compressed data")
            yield stream.decompress(packed, _BLOCK)
        source.seek(-len(stream.unused_data.lstrip(b"\0")), io.SEEK_CUR)
