"""What an action asks the user, apart from how a dialog shows it."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Literal, TypeVar

import pycc

from scanweld.errors import Cancelled, InputError
from scanweld.settings.declaration import Setting, Settings, describe
from scanweld.settings.inputs import InputSettings
from scanweld_cloudcompare import console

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


def ask(form: Form) -> Answers:
    """Show the form as a dialog or, where CloudCompare's Python has no Qt binding, answer it with the defaults."""
    if find_binding() is None:
        console.say(
            f"{form.title}: running on defaults. For dialogs, install {_bindings()[0]} in CloudCompare's Python."
        )
        paths = {asked.name: [path for path in asked.default if path] for asked in form.paths}
        for asked in form.paths:
            if asked.needed and not paths[asked.name]:
                raise InputError(
                    f"{asked.needed} That takes a dialog: install {_bindings()[0]} in CloudCompare's Python."
                )
        return Answers(paths=paths)
    from scanweld_cloudcompare.dialog import show

    if (answers := show(form)) is None:
        raise Cancelled(f"{form.title}: cancelled.")
    return answers


def find_binding() -> str | None:
    """The name of a Qt binding that sees CloudCompare's own application."""
    in_use = [name for name in ("PySide6", "PyQt6", "PyQt5") if f"{name}.QtWidgets" in sys.modules]
    for name in in_use + _bindings():
        try:
            if import_module(f"{name}.QtWidgets").QApplication.instance() is not None:
                return name
        except ImportError:
            continue
    return None


def _bindings() -> list[str]:
    """Loading Qt 6 into a Qt 5 program can crash it. CloudCompare changed Qt and its scalar fields in 2.14."""
    return ["PySide6", "PyQt6"] if hasattr(pycc.ccScalarField, "toArray") else ["PyQt5"]


def free_path(path: Path) -> Path:
    """`path`, numbered if it is taken, so that no default replaces anything."""
    free, number = path, 1
    while free.exists():
        number += 1
        free = path.with_name(f"{path.stem}-{number}{path.suffix}")
    return free
