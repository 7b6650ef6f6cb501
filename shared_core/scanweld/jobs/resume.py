"""The finished pieces of a job, kept in a hidden folder so that the same command resumes after an interruption."""

from __future__ import annotations

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scanweld import __version__
from scanweld.errors import Cancelled, FitError, InputError
from scanweld.io.cloud_files import with_files_read
from scanweld.io.survey import SurveyCloud

FOLDER = ".scanweld-resume"


@dataclass(frozen=True)
class Shelf:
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
def open_shelf(out: Path) -> Iterator[Shelf]:
    """It goes when the job ends, is cancelled or cannot succeed, and stays after an interruption or a full disk."""
    folder = out.absolute() / FOLDER
    folder.mkdir(exist_ok=True)
    for partial in folder.glob("partial-*"):
        partial.unlink(missing_ok=True)
    try:
        yield Shelf(folder)
    except (Cancelled, FitError, InputError):
        shutil.rmtree(folder, ignore_errors=True)
        raise
    except BaseException:
        with suppress(OSError):
            folder.rmdir()
        raise
    shutil.rmtree(folder, ignore_errors=True)


def sweep_killed_run(out: Path) -> None:
    """A killed process cannot remove its unfinished outputs, but its shelf gives it away."""
    if (out / FOLDER).is_dir():
        for leftover in (*out.glob(".scanweld-????????????.*"), *out.glob("layers/.scanweld-????????????.*")):
            with suppress(OSError):
                leftover.unlink()


def digest(*ingredients: object) -> str:
    total = hashlib.sha256()
    for ingredient in ingredients:
        total.update(
            ingredient.tobytes() if isinstance(ingredient, np.ndarray) else repr(ingredient).encode(errors="replace")
        )
    return total.hexdigest()[:32]
