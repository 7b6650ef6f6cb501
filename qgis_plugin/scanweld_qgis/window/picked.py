"""The control and the ties that the user has picked for a result. Each change is saved at once, in its folder."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scanweld import InputSettings
from scanweld.host import (
    ControlMark,
    Outputs,
    Viewer,
    for_written_marks,
    read_marks,
    read_ties,
    write_marks,
    write_ties,
)

from ..job import Job, changed_fields

_FOLDER, _CONTROL, _TIES = "picks", "control.csv", "ties.geojson"


class Picked:
    """The user's own control table is only read."""

    def __init__(self, viewer: Viewer, job: Job) -> None:
        self.frame, inputs = viewer.frame, InputSettings(**job.inputs)
        bounds = np.array([cloud.bounds for cloud in viewer.shown.clouds if cloud.count])
        self.marks: list[ControlMark] = read_marks(Path(job.control), self.frame, bounds, inputs) if job.control else []
        earlier = [path for path in job.ties if _is_picked(path)]
        self.ties: list[Any] = read_ties(earlier, self.frame) if earlier else []

    def save(self, job: Job) -> Job:
        """Returns the job with the saved files in place of those that they come from."""
        control, ties = (Path(job.folder, _FOLDER, name) for name in (_CONTROL, _TIES))
        inputs = for_written_marks(InputSettings(**job.inputs))
        with Outputs() as outputs:
            if self.marks:
                write_marks(outputs.stage(control, keep=job.control != str(control)), self.marks, self.frame, inputs)
                job = replace(job, control=str(control), inputs=changed_fields(inputs))
            if self.ties or str(ties) in job.ties:
                write_ties(outputs.stage(ties, keep=str(ties) not in job.ties), self.ties, self.frame)
        return replace(job, ties=[path for path in job.ties if not _is_picked(path)] + [str(ties)] * bool(self.ties))


def _is_picked(path: str) -> bool:
    return Path(path).parts[-2:] == (_FOLDER, _TIES)
