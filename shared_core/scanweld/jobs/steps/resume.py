"""The finished pieces of a job, kept in a hidden folder so that the same command resumes after an interruption."""

from __future__ import annotations

import errno
import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from scanweld.errors import Cancelled, FitError, InputError, OutputError
from scanweld.io.clouds.kinds import with_files_read
from scanweld.io.files.outputs import write_failure
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.version import __version__

FOLDER = ".scanweld-resume"


@dataclass(frozen=True)
class ResumeStore:
    """Pieces are named by a digest of all that went into them, so a stale one is never found. Workers share it."""

    folder: Path

    def key(self, cloud: SurveyCloud, *ingredients: object) -> Path:
        files = [
            (str(path.absolute()), path.stat().st_size, path.stat().st_mtime_ns) for path in with_files_read(cloud.path)
        ]
        return self.folder / digest(
            __version__, files, cloud.name, cloud.frame, cloud.inputs, cloud.time_map, *ingredients
        )

    @contextmanager
    def writing(self, path: Path, suffix: str) -> Iterator[Path]:
        """A private name for a piece until it is whole. Two workers may be given the same task."""
        partial = self.folder / f"partial-{secrets.token_hex(6)}{suffix}"
        try:
            yield partial
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder for what is of no use to a later run."""
        (folder := self.folder / f"partial-{secrets.token_hex(6)}").mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def save(self, key: Path, **arrays: Any) -> None:
        with self.writing(key.with_suffix(".npz"), ".npz") as partial:
            np.savez(partial, **arrays)

    def load(self, key: Path) -> dict[str, Any] | None:
        try:
            with np.load(key.with_suffix(".npz")) as stored:
                return dict(stored)
        except Exception:  # missing, or damaged by a power cut: the piece is made again
            return None


@contextmanager
def open_resume_store(out: Path) -> Iterator[ResumeStore]:
    """Claim the folder `out` for one job.

    The store goes when the job ends, is cancelled or cannot succeed. It stays after an interruption or a full disk.
    """
    folder = out.absolute() / FOLDER
    new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _lock(folder / "lock", out)
    except OSError as failure:
        raise write_failure(out, failure) from failure
    is_spent = False
    try:
        if not new_folders:
            _sweep_killed_run(folder)
        yield ResumeStore(folder)
        is_spent = True
    except (Cancelled, FitError, InputError):
        is_spent = bool(new_folders)  # a typo must not cost the work of an earlier run
        raise
    finally:
        lock.close()
        if is_spent or not folder.exists() or os.listdir(folder) == ["lock"]:
            shutil.rmtree(folder, ignore_errors=True)
        for path in new_folders[1:]:
            with suppress(OSError):
                path.rmdir()


def _lock(path: Path, out: Path) -> BinaryIO:
    """The system lets go of the lock when the file is closed, however the process ends."""
    file = path.open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # any other means a file system without locks
            file.close()
            raise OutputError(f"Another job is writing to {out}. Wait for it, or choose another folder.") from None
    return file


def _sweep_killed_run(store: Path) -> None:
    """A killed process cannot remove its unfinished files."""
    staged = (*store.parent.glob(".scanweld-????????????.*"), *store.parent.glob("layers/.scanweld-????????????.*"))
    for leftover in (*staged, *store.glob("partial-*")):
        with suppress(OSError):
            shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()


def digest(*ingredients: object) -> str:
    total = hashlib.sha256()
    for ingredient in ingredients:
        total.update(
            ingredient.tobytes() if isinstance(ingredient, np.ndarray) else repr(ingredient).encode(errors="replace")
        )
    return total.hexdigest()[:32]
