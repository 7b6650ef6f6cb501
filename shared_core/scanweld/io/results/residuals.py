"""The residuals of control and check points, as a table for a spreadsheet."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scanweld.adjust.model.outcome import ControlResidual
from scanweld.io.files.csv import as_text
from scanweld.io.systems.frame import Frame

_COLUMNS = "name role measured_as x y z east_mm north_mm up_mm horizontal_mm after_mm before_mm note"


def write_residuals(path: Path, control: Sequence[ControlResidual], frame: Frame) -> None:
    """Positions are in the clouds' coordinates. What a point does not measure stays empty."""
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:  # Excel needs the mark
        writer = csv.writer(file)
        writer.writerow(_COLUMNS.split())
        for point in control:
            east, north, up = point.after
            if point.on_surface and not (east or north):
                east = north = np.nan
            sizes = east, north, up, np.hypot(east, north), *np.linalg.norm([point.after, point.before], axis=1)
            writer.writerow(
                [
                    as_text(point.name),
                    point.role,
                    "surface" if point.on_surface else point.target or "pick",
                    *(f"{value:.4f}" for value in frame.to_file(point.surveyed)),
                    *(f"{1000 * size:.1f}" if np.isfinite(size) else "" for size in sizes),
                    as_text(point.note),
                ]
            )
