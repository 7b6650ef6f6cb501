"""What an action asks the user, apart from how a dialog shows it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeVar

import pycc

from scanweld import InputSettings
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
    """A file or folder to ask for. `needed` is the sentence to show if it is left out, and empty if it may be."""

    name: str
    label: str
    mode: Literal["open", "open-many", "save", "folder"]
    default: Sequence[Path | None] = ()
    patterns: str = ""
    needed: str = ""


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


def free_path(path: Path) -> Path:
    """`path`, numbered if it is taken, so that no default replaces anything."""
    free, number = path, 1
    while free.exists():
        number += 1
        free = path.with_name(f"{path.stem}-{number}{path.suffix}")
    return free
