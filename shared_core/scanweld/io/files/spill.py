"""A nameless temporary file for bulky bytes that are written once, and read back once or twice."""

from __future__ import annotations

import os
import sys
import tempfile
import threading
from contextlib import suppress

import numpy as np

from scanweld.arrays import Ints

_PAGE = 4096  # past the system's cache, places, lengths and addresses must be multiples of this


class SpillFile:
    """For any number of threads. Its methods raise `OSError` if the disk fails or is full.

    It bypasses the system's cache where it can. The bytes would push the inputs out of that, and in a virtual machine,
    finding fresh pages for them costs half as much as decoding LAZ.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="scanweld-", buffering=0)  # noqa: SIM115
        self._lock, self.size = threading.Lock(), 0
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # not every file system can
                fcntl.fcntl(self._file, fcntl.F_SETFL, fcntl.fcntl(self._file, fcntl.F_GETFL) | os.O_DIRECT)

    def close(self) -> None:
        self._file.close()

    def append(self, data: Ints) -> int:
        """Returns the place of the bytes."""
        pages = _pages(len(data))
        pages[: len(data)], pages[len(data) :] = data, 0
        with self._lock:
            self._file.seek(place := self.size)
            if self._file.write(pages.data) != len(pages):
                raise OSError("The disk is full.")
            self.size += len(pages)
        return place

    def read(self, place: int, count: int) -> Ints:
        before = place % _PAGE
        pages = _pages(before + count)
        with self._lock:
            self._file.seek(place - before)
            if self._file.readinto(pages.data) != len(pages):
                raise OSError("The file was cut short.")
        return pages[before : before + count]


def _pages(count: int) -> Ints:
    """Whole pages of memory for so many bytes."""
    memory = np.empty((length := count + -count % _PAGE) + _PAGE, np.uint8)
    return memory[-memory.ctypes.data % _PAGE :][:length]
