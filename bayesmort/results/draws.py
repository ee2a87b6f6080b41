"""Draws of many series, held in memory up to a budget and on disk beyond it."""

import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import IO, NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError

# Draws beyond this many bytes go to a temporary file.
MEMORY_BYTES = 400 * 2**20


class _OnDisk(NamedTuple):
    offset: int
    shape: tuple[int, ...]


class DrawStore:
    """Draws in single precision, by quantity and series.

    Seldom-used draws can be given as a function, which is called when they are first needed.
    """

    def __init__(self) -> None:
        self._entries: dict[tuple[str, int], Array | Callable[[], Array] | _OnDisk] = {}
        self._held = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def has(self, name: str, series: int) -> bool:
        """Tell whether a series has draws of a quantity."""
        return (name, series) in self._entries

    def is_made(self, name: str, series: int) -> bool:
        """Tell whether a series has such draws already, and not only a function that makes them."""
        return self.has(name, series) and not callable(self._entries[name, series])

    def put(self, name: str, series: int, draws: Array | Callable[[], Array]) -> None:
        """Store draws, or a function that makes them."""
        if callable(draws):
            self._entries[name, series] = draws
            return
        draws = np.ascontiguousarray(draws, np.float32)
        with self._lock:
            if self._held + draws.nbytes <= MEMORY_BYTES:
                self._held += draws.nbytes
                draws.flags.writeable = False
                self._entries[name, series] = draws
            else:
                self._entries[name, series] = self._spill(draws)

    def get(self, name: str, series: int) -> Array:
        """Return the draws of one series, which must not be changed."""
        entry = self._entries[name, series]
        if isinstance(entry, _OnDisk):
            assert self._file is not None
            with self._lock:
                self._file.seek(entry.offset)
                data = self._file.read(np.dtype(np.float32).itemsize * int(np.prod(entry.shape)))
            return np.frombuffer(data, np.float32).reshape(entry.shape)
        if callable(entry):
            entry = entry()
            self.put(name, series, entry)
        return entry

    def _spill(self, draws: Array) -> _OnDisk:
        try:
            if self._file is None:
                # Nameless, so nothing is left behind however the process ends.
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            self._file.write(draws.data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot keep the draws in {tempfile.gettempdir()}: {error.strerror}. Free some "
                "space, point TMPDIR to a larger disk, or lower sampler.draws."
            ) from error
        return _OnDisk(offset, draws.shape)

    def __getstate__(self) -> dict[tuple[str, int], Array | Callable[[], Array]]:
        return {
            key: self.get(*key) if isinstance(entry, _OnDisk) else entry
            for key, entry in self._entries.items()
        }

    def __setstate__(self, entries: dict[tuple[str, int], Array | Callable[[], Array]]) -> None:
        DrawStore.__init__(self)
        for key, entry in entries.items():
            self.put(*key, entry)
