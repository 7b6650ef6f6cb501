"""What lies behind a group of result layers. It is saved with the project, for the section and picking tools."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

_PROPERTY = "scanweld/job"


@dataclass(frozen=True)
class Job:
    """`clouds` are uncorrected. `settings` and `inputs` have the fields of the core's settings that were set.

    The other files are those that an adjustment had, or is to have when it runs again.
    """

    folder: str
    clouds: list[str]
    corrections: str | None = None
    report: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    trajectory: list[str] = field(default_factory=list)
    control: str | None = None
    reference: list[str] = field(default_factory=list)
    ties: list[str] = field(default_factory=list)
    scheduler: str | None = None
    known_calibration: str | None = None

    def store_in(self, group: Any) -> None:
        group.setCustomProperty(_PROPERTY, json.dumps(asdict(self)))

    @classmethod
    def of(cls, group: Any) -> Job | None:
        try:
            return cls(**json.loads(group.customProperty(_PROPERTY)))
        except (TypeError, ValueError):  # another group, or one of a later version
            return None

    def adjust_parameters(self, output: str) -> dict[str, Any]:
        names = ("clouds", "trajectory", "control", "reference", "ties", "scheduler", "known_calibration")
        values = {**self.settings, **self.inputs, **{name: vars(self)[name] for name in names if vars(self)[name]}}
        return {name.upper(): value for name, value in values.items()} | {"OUTPUT": output}


def changed_fields(settings: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(settings).items() if value != getattr(type(settings)(), name)}
