"""Settings of the whole process, which the command may make and a library inside a host must not."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import TextIO

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENAS = -1, -2, -3, -8  # glibc's numbers for mallopt


def prepare_process() -> None:
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its waiting threads would take the cores from ours
        os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")  # a virtual machine must fetch each from its host anew
        _reuse_freed_memory()
        gc.set_threshold(20_000)  # the libraries' many objects are no garbage, while they load or at the end
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page cannot print every file name
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as on Ctrl-C


def silence(stream: TextIO) -> None:
    """Send a stream whose reader has gone to nowhere, or Python would fail on it again as it exits."""
    with suppress(OSError, ValueError, AttributeError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _reuse_freed_memory() -> None:
    """glibc hands each block of points back to the system, and fetching it again costs a tenth of a job's time."""
    if sys.platform == "linux":
        import ctypes

        with suppress(OSError, AttributeError):  # another C library
            for option, size in ((_TRIM_THRESHOLD, 128 << 20), (_TOP_PAD, 16 << 20), (_MMAP_THRESHOLD, 32 << 20)):
                ctypes.CDLL(None).mallopt(option, size)
            ctypes.CDLL(None).mallopt(_ARENAS, 1)  # or what the threads have freed is lost to the solver
