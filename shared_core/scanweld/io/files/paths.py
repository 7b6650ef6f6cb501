"""From what users type to files, and from files to output names."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike

# A folder's .txt, .csv and .json files are more often notes, trajectories and reports than clouds.
CLOUD_SUFFIXES = (".las", ".laz", ".e57", ".ply", ".pcd", ".xyz", ".pts", ".ptx")
TRAJECTORY_SUFFIXES = (".out", ".sbet", ".trj", ".tum", ".gpx", ".pos", ".llh", ".csv", ".txt")


def expand_paths(paths: PathLike | Iterable[PathLike], suffixes: Sequence[str] = CLOUD_SUFFIXES) -> list[Path]:
    """The files that names, folders and wildcards stand for, each once. Windows leaves wildcards to the program."""
    found: dict[str, Path] = {}
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        for path in _expand(Path(os.path.expanduser(given)), suffixes):
            found.setdefault(os.path.normcase(os.path.realpath(path)), path)
    return list(found.values())


def _expand(path: Path, suffixes: Sequence[str]) -> list[Path]:
    if os.path.isfile(path):
        return [path]
    if os.path.isdir(path):
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in suffixes and _is_visible(file)]
        if not files:
            raise InputError(f"The folder {path} holds no {', '.join(suffixes)} file. Name the files themselves.")
        return _without_copc_copies(files)
    if not set("*?[") & set(str(path)):
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    # Brackets are more often part of a folder's name than a wildcard, so that reading goes first.
    for pattern in (str(path).replace("[", "[[]"), str(path)):
        if "[" not in path.name:
            pattern = os.path.join(os.path.dirname(pattern), "".join(map(_either_case, path.name)))
        if files := [Path(name) for name in sorted(glob.glob(pattern, recursive=True)) if os.path.isfile(name)]:
            return _without_copc_copies(files)
    raise InputError(f"No file matches {path}. Check the name and the folder.")


def _either_case(letter: str) -> str:
    return f"[{letter.lower()}{letter.upper()}]" if letter.isascii() and letter.isalpha() else letter


def _is_visible(path: Path) -> bool:
    return path.is_file() and not path.name.startswith(".")


def _without_copc_copies(files: list[Path]) -> list[Path]:
    """QGIS leaves a.copc.laz beside each a.las that it has shown. Both together would be every point twice."""
    originals = {str(file.with_suffix("")).lower() for file in files if file.suffix.lower() in (".las", ".laz")}
    return [file for file in files if str(file).lower().removesuffix(".copc.laz") not in originals]


def unique_names(paths: Iterable[PathLike]) -> list[str]:
    """A file name for each path, such that no two have one stem, even where case is ignored."""
    names = [Path(Path(path).name) for path in paths]
    reserved, taken, result = {name.stem.casefold() for name in names}, set(), []
    for name in names:
        stem, number = name.stem, 1
        while stem.casefold() in taken or (number > 1 and stem.casefold() in reserved):
            number += 1
            stem = f"{name.stem}-{number}"
        taken.add(stem.casefold())
        result.append(stem + name.suffix)
    return result


@contextmanager
def open_input(path: Path) -> Iterator[BinaryIO]:
    """Open a file to read. Do not write inside the block, or a full disk is blamed on the input."""
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else error.strerror or error
        raise InputError(f"Cannot read {path}: {cause}. Name a file that you may read.") from error


def read_start(path: Path, size: int = 4096) -> bytes:
    """The first bytes of a file, by which its format is recognised."""
    with open_input(path) as file:
        start = file.read(size)
    if not start:
        raise InputError(f"{path} is empty. Copy or export it again.")
    return start


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged or cut short: {cause}. Copy or export it again.")
