"""Cut a cross-section anywhere, as a picture or as a small cloud."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld import words
from scanweld.errors import InputError
from scanweld.io.clouds.kinds import WRITTEN_SUFFIXES
from scanweld.io.clouds.whole import write_points
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.systems.frame import Frame
from scanweld.jobs.viewing.shown import open_shown
from scanweld.jobs.viewing.viewer import Viewer
from scanweld.progress import Progress, Tracker
from scanweld.report.figures.style import label_colours
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.settings.view import SectionSettings
from scanweld.summary import summary_of
from scanweld.view.slices import BEFORE, Slice


@dataclass(frozen=True, kw_only=True)
class SectionResult:
    """What `cut_section` found. `groups` names the passes, scanners or files in the slice.

    `before` and `after` are the median difference in height between them on the ground, in metres, or NaN. Without
    corrections the two are the same.
    """

    points: int
    thickness: float
    groups: tuple[str, ...]
    before: float
    after: float
    outputs: tuple[Path, ...]
    warnings: tuple[str, ...] = ()

    def summary(self) -> str:
        lines = [f"{self.points:,} points of {words.listed(self.groups)}, in a slice {self.thickness:g} m thick."]
        if np.isfinite([self.before, self.after]).any():
            gaps = dict.fromkeys(map(words.distance, (self.before, self.after)))
            lines.append(f"Median difference in height on the ground: {' -> '.join(gaps)}")
        return summary_of(lines, self.outputs, self.warnings)


def cut_section(
    clouds: PathLike | Iterable[PathLike],
    start: Sequence[float],
    end: Sequence[float],
    out: PathLike,
    *,
    corrections: PathLike | None = None,
    settings: SectionSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> SectionResult:
    """Cut the clouds along the line from `start` to `end`, which are x and y in the clouds' coordinates.

    `out` is a PNG picture or a cloud. With `corrections`, give the uncorrected clouds: a picture then shows before and
    after, and a cloud holds the corrected points, with the uncorrected ones beside it in NAME-before.
    """
    settings, tracker, path = settings or SectionSettings(), Tracker(progress), Path(out)
    is_picture = path.suffix.lower() == ".png"
    if not is_picture and path.suffix.lower() not in set(WRITTEN_SUFFIXES) - {".ptx"}:
        raise InputError(f"A section cannot be written as {path.name}. End its name in .png, or in .laz for a cloud.")
    paths = [path] + [path.with_stem(f"{path.stem}-before")] * bool(corrections and not is_picture)
    with (
        open_shown(clouds, corrections, inputs, tracker.part("Opening the files", 0, 0.05)) as shown,
        Outputs(shown.input_paths) as outputs,
    ):
        staged = [outputs.stage(each, keep=each != path) for each in paths]
        viewer = Viewer(shown, tracker.part("Indexing the clouds", 0.05, 0.85))
        cut, warnings = viewer.cut(viewer.line(start, end), settings, tracker.part("Cutting", 0.85, 0.95)), []
        if is_picture:
            from scanweld.report.figures.slices import draw_slice

            staged[0].write_bytes(draw_slice(cut, shown.frame.horizontal_unit, settings.tolerance))
        else:
            for title, file in zip(reversed(list(cut.profiles)), staged, strict=True):
                warnings += _write_cloud(file, cut, title, shown.frame, shown.survey is not None)
        tracker.report(1)
    gaps = [profile.median_gap for profile in cut.profiles.values()]
    return SectionResult(
        points=len(cut.last.rows),
        thickness=cut.thickness,
        groups=tuple(cut.names.values()),
        before=gaps[0],
        after=gaps[-1],
        outputs=tuple(paths),
        warnings=tuple(dict.fromkeys([*viewer.warnings, *warnings, *outputs.warnings])),
    )


def _write_cloud(path: Path, cut: Slice, title: str, frame: Frame, is_timed: bool) -> list[str]:
    profile, scanned = cut.profiles[title], cut.points.scanned
    if not len(profile.rows):
        raise InputError(f"No point lies on this line {title.lower()} the correction. Give a larger --thickness.")
    palette = np.zeros((max(cut.names) + 1, 3), np.uint8)
    for label, colour in label_colours(list(cut.names)).items():
        palette[label] = list(bytes.fromhex(colour[1:]))
    fields = dict(zip(("red", "green", "blue"), palette[profile.label].T, strict=True))
    fields |= {"intensity": scanned.columns["intensity"][profile.rows], "point_source_id": profile.label + 1}
    points = (scanned.xyz if title == BEFORE else cut.points.moved)[profile.rows]
    return write_points(path, points, frame, scanned.time[profile.rows] if is_timed else None, fields)
