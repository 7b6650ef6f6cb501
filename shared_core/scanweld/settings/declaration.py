"""How a setting is declared. Flags, QGIS parameters and CloudCompare dialogs derive from the declarations.

Settings are in metres, seconds and degrees. Modules that declare them import no numpy, so front ends start quickly.
"""

from __future__ import annotations

import dataclasses
import math
import numbers
from typing import Any, get_args, get_type_hints

from scanweld.errors import InputError


@dataclasses.dataclass(frozen=True)
class Setting:
    """What a front end needs in order to offer one setting. A default of None means "from the data"."""

    name: str
    kind: type
    default: Any
    label: str
    help: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    advanced: bool = True

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def check(self, value: Any) -> None:
        """Refuse a value of the wrong type or out of range."""
        if value is None and self.default is None:
            return
        if self.choices:
            fits, wanted = value in self.choices, "one of " + ", ".join(self.choices)
        elif self.kind in (int, float):
            low = -math.inf if self.low is None else self.low
            high = math.inf if self.high is None else self.high
            is_number = isinstance(value, numbers.Integral if self.kind is int else numbers.Real)
            fits = is_number and math.isfinite(value) and low <= value <= high
            wanted = f"a {'whole ' * (self.kind is int)}number from {low:g} to {high:g} {self.unit}".rstrip()
        else:
            fits, wanted = isinstance(value, self.kind), "True or False" if self.kind is bool else "text"
        if not fits:
            raise InputError(f"{self.label} ({self.flag}) cannot be {value!r}. Give {wanted}.")


def setting(default: Any, label: str, help: str, **details: Any) -> Any:
    """Declare a field of a `Settings` dataclass. `details` are the other fields of `Setting`."""
    return dataclasses.field(default=default, metadata={"label": label, "help": help, **details})


@dataclasses.dataclass(frozen=True)
class Settings:
    """Base of the frozen dataclasses that hold settings. Values are checked on construction."""

    def __post_init__(self) -> None:
        for declared in describe(type(self)):
            declared.check(getattr(self, declared.name))


def describe(settings_class: type[Settings]) -> list[Setting]:
    """The settings of a class, in the order of their declaration."""
    hints = get_type_hints(settings_class)
    return [
        Setting(field.name, (get_args(hints[field.name]) or [hints[field.name]])[0], field.default, **field.metadata)
        for field in dataclasses.fields(settings_class)
    ]
