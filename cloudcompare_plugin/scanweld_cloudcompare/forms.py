"""What an action asks the user, apart from how a dialog shows it."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeVar

import pycc

from scanweld import InputError, InputSettings
from scanweld.host import Setting, Settings, describe

AnySettings = TypeVar("AnySettings", bound=Settings)

CLOUDS = "Clouds (*.las *.laz *.e57 *.ply *.pcd *.xyz *.txt *.csv *.json)"
PIPELINES = "PDAL pipelines (*.json)"


@dataclass(frozen=True)
class Section:
    """A class of settings, or `only` some of them. What describes one data set is not `remembered`, or `forgotten`."""

    settings: type[Settings]
    only: tuple[str, ...] = ()
    remembered: bool = True
    forgotten: tuple[str, ...] = ()

    @property
    def declared(self) -> list[Setting]:
        return [declared for declared in describe(self.settings) if not self.only or declared.name in self.only]


UNITS = Section(InputSettings, ("units", "height_units", "crs"), remembered=False)


@dataclass(frozen=True)
class PathField:
    """A file or folder to ask for. `needed` is the sentence to show if it is left out, and empty if it may be.

    With a `memory`, such as the survey's folder, the answer is offered again whenever that is the same.
    """

    name: str
    label: str
    mode: Literal["open", "open-many", "open-folder", "save", "folder"]
    default: Sequence[Path | None] = ()
    patterns: str = ""
    needed: str = ""
    memory: str = ""

    def check(self, path: Path) -> None:
        """While the dialog is still open."""
        if self.mode.startswith("open"):
            problem = "" if path.exists() or (self.mode == "open-many" and glob.glob(str(path))) else "does not exist"
            problem = "is a folder, but a file is needed" if self.mode == "open" and path.is_dir() else problem
        elif path.exists() and path.is_dir() != (self.mode == "folder"):
            problem = "is a folder, but a file is to be written" if path.is_dir() else "is a file, not a folder"
        else:
            home = path if path.is_dir() else next((folder for folder in path.parents if folder.exists()), path)
            problem = "" if home.is_dir() and os.access(home, os.W_OK) else f"cannot be written in {home}"
        if problem:
            raise InputError(f"{self.label}: {path} {problem}.")


@dataclass(frozen=True)
class Choice:
    """The selected clouds' parts: `roles` of two, which can be swapped, or one role that any of them can take."""

    roles: tuple[str, ...]
    names: Sequence[str]


@dataclass(frozen=True)
class Form:
    title: str
    sections: Sequence[Section] = ()
    paths: Sequence[PathField] = ()
    choice: Choice | None = None
    note: str = ""


@dataclass(frozen=True)
class Answers:
    """`first` is the index of the cloud that takes the first role."""

    settings: Sequence[Settings] = ()
    paths: dict[str, list[Path]] = field(default_factory=dict)
    first: int = 0

    def get(self, kind: type[AnySettings]) -> AnySettings:
        return next((settings for settings in self.settings if isinstance(settings, kind)), None) or kind()

    def path(self, name: str) -> Path:
        return self.paths[name][0]

    def optional_path(self, name: str) -> Path | None:
        return next(iter(self.paths[name]), None)

    def ordered(self, clouds: Sequence[pycc.ccPointCloud]) -> list[pycc.ccPointCloud]:
        return [clouds[self.first], *clouds[: self.first], *clouds[self.first + 1 :]]


def free_path(path: Path, taken: Sequence[Path] = ()) -> Path:
    """`path`, numbered if it is taken, so that no default replaces anything. An empty folder is free."""
    first = path.with_name(re.sub(r"-\d$", "", path.stem) + path.suffix)
    free, number, stem = path, 1, (first if first.exists() else path).stem
    while free in taken or free.is_file() or (free.is_dir() and any(free.iterdir())):
        number += 1
        free = path.with_name(f"{stem}-{number}{path.suffix}")
    return free
