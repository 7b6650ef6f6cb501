"""Outputs that appear whole or not at all, and never replace an input."""

from __future__ import annotations

import filecmp
import os
import secrets
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from types import TracebackType

from scanweld.errors import InputError, OutputError
from scanweld.words import listed

PathLike = str | os.PathLike[str]

ASIDE = "moved-aside"


class Outputs:
    """Collects a job's files under hidden names, and renames them all when the `with` block ends without error.

    Call `stage` for every output before the long work, so that a refusal comes at once. Afterwards, `warnings` names
    the files that were moved aside.
    """

    def __init__(self, inputs: Iterable[PathLike | None] = ()) -> None:
        self._inputs = {_identity(Path(path)): Path(path) for path in inputs if path and Path(path).exists()}
        self._staged: dict[Path, Path] = {}
        self._claimed: set[str] = set()
        self._new_folders: list[Path] = []
        self._precious: set[Path] = set()
        self._adopted: dict[Path, Path] = {}
        self.warnings: list[str] = []

    def stage(self, destination: PathLike, keep: bool = False) -> Path:
        """The path to write instead of `destination`. It has the same folder and suffix.

        With `keep`, for a name that the user did not choose, another file of that name is moved aside.
        """
        final = Path(destination).absolute()
        if final.exists() and not final.is_file():
            kind = "folder" if final.is_dir() else "device or pipe"
            raise InputError(f"{final} is a {kind}, but a file is to be written there. Give a file name.")
        if final.exists() and (original := self._inputs.get(_identity(final))):
            raise InputError(f"Writing {final} would replace the input {original}. Choose another output.")
        name = os.path.realpath(final).casefold()  # Windows and macOS ignore case
        if name in self._claimed:
            raise InputError(f"Two outputs would be written to {final}. Give them different names.")
        self._claimed.add(name)
        if final.exists():
            _check_not_held(final)
        if keep:
            self._precious.add(final)
        self._new_folders += reversed([folder for folder in final.parents if not folder.exists()])
        final.parent.mkdir(parents=True, exist_ok=True)
        temporary = final.with_name(f".scanweld-{secrets.token_hex(6)}{final.suffix}")
        temporary.touch()
        self._staged[final] = temporary
        return temporary

    def is_input(self, path: Path) -> bool:
        return _identity(path) in self._inputs

    def adopt(self, finished: Path, staged: Path) -> None:
        """Take a finished file as an output. It goes back if the outputs cannot be published."""
        os.replace(finished, staged)
        self._adopted[staged] = finished

    def withdraw(self, staged: Path) -> None:
        """Give up an output for which there turned out to be nothing to write."""
        self._staged = {final: new for final, new in self._staged.items() if new != staged}
        staged.unlink()

    def __enter__(self) -> Outputs:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            if error is None:
                self._publish()
            elif isinstance(error, OSError):
                raise error
        except OSError as failure:
            raise write_failure(next(iter(self._staged), Path(failure.filename or ".")).parent, failure) from failure
        finally:
            self._discard()

    def _plan(self) -> dict[Path, Path]:
        """The files to move aside for good, and where to."""
        moves: dict[Path, Path] = {}
        for final, new in self._staged.items():
            if final in self._precious and final.exists() and not filecmp.cmp(final, new, shallow=False):
                moves[final] = self._place_aside(final, moves.values())
        if moves:
            self.warnings.append(
                f"Scanweld cannot tell that it wrote {listed([path.name for path in moves])}, and replaces no other "
                f"file. Moved to {next(iter(moves.values())).parent}."
            )
        return moves

    def _place_aside(self, path: Path, taken: Collection[Path]) -> Path:
        folder = path.parent / ASIDE
        self._new_folders += [folder] * (not folder.exists())
        folder.mkdir(exist_ok=True)
        names = (folder / f"{path.stem}{f'-{number}' * (number > 1)}{path.suffix}" for number in count(1))
        return next(name for name in names if not os.path.lexists(name) and name not in taken)

    def _publish(self) -> None:
        """Old files step aside first, so that one that another program holds open leaves all as it was."""
        aside = self._plan()
        old = {
            final: final.with_name(f"{new.name}.old")
            for final, new in self._staged.items()
            if final.exists() and final not in aside
        }
        renames = [*aside.items(), *old.items(), *((new, final) for final, new in self._staged.items())]
        done = []
        try:
            for source, destination in renames:
                os.replace(source, destination)
                done.append((destination, source))
        except BaseException:
            for source, destination in reversed(done):
                with suppress(OSError):
                    os.replace(source, destination)
            raise
        self._new_folders.clear()
        for path in old.values():
            with suppress(OSError):
                path.unlink()

    def _discard(self) -> None:
        for temporary in self._staged.values():
            with suppress(OSError):
                if temporary in self._adopted and temporary.exists():
                    os.replace(temporary, self._adopted[temporary])
            with suppress(OSError):
                temporary.unlink()
        for folder in reversed(self._new_folders):
            with suppress(OSError):
                folder.rmdir()


def _check_not_held(path: Path) -> None:
    """Renaming a file to itself changes nothing, but fails on Windows if another program has it open."""
    try:
        os.replace(path, path)
    except PermissionError as error:
        raise OutputError(
            f"{path} cannot be replaced: {error.strerror}. Close the program that has it open, such as Excel or QGIS, "
            "or choose another output."
        ) from None
    except OSError:  # some network drives refuse it for any file
        return


def is_same_file(first: PathLike, second: PathLike) -> bool:
    return os.path.exists(first) and os.path.exists(second) and _identity(Path(first)) == _identity(Path(second))


def write_failure(folder: Path, failure: OSError) -> OutputError:
    concerning = f" ({failure.filename})" if failure.filename else ""
    return OutputError(
        f"Cannot finish writing to {folder}: {failure.strerror or failure}{concerning}. "
        "Free some space, close programs that have the files open, or choose another folder."
    )


def _identity(path: Path) -> object:
    """Equal for two names of one file, links included. On some network drives every inode is 0."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path).casefold()
