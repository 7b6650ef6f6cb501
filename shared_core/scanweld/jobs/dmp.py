"""The first step of an adjustment by hand: the DMPs of a trajectory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld.adjust.ties.route import trace_route
from scanweld.errors import InputError
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.results.dmps import write_dmps
from scanweld.io.trajectory.files import read_alone
from scanweld.papers.takai.dmp import find_dmps
from scanweld.progress import Progress, Tracker
from scanweld.settings.dmp import REASONS, DmpSettings
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.summary import summary_of
from scanweld.words import counted


@dataclass(frozen=True, kw_only=True)
class DmpResult:
    """What `extract_dmps` found. `length` is the distance driven in metres, and `reasons` counts the DMPs."""

    dmp_count: int
    pair_count: int
    length: float
    reasons: dict[str, int]
    outputs: tuple[Path, ...]
    warnings: tuple[str, ...] = ()

    def summary(self) -> str:
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.reasons.items())
        counts = f"{counted(self.dmp_count, 'DMP')} and {counted(self.pair_count, 'pair')}"
        found = f"{counts} along {self.length / 1000:.2f} km: {reasons}."
        return summary_of([found], self.outputs, self.warnings)


def extract_dmps(
    trajectory: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    pairs: PathLike | None = None,
    settings: DmpSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> DmpResult:
    """Find the difference modification points of a trajectory, and pair those of different passes.

    Args:
        trajectory: One or more trajectory files of a survey.
        out: The GeoJSON file for the DMPs.
        pairs: A GeoJSON file for the lines between paired DMPs. Without it, they go into `out` too.
        settings: The thresholds.
        inputs: How to read the files. Without a CRS, latitudes and longitudes go to their UTM zone.
        progress: Called with the stage and the share done. Returning True cancels.
    """
    settings, tracker = settings or DmpSettings(), Tracker(progress)
    files = read_alone(trajectory, inputs, None, tracker.part("Reading the trajectory", 0, 0.5))
    written = [Path(path) for path in (out, pairs) if path]
    with Outputs(track.recording.path for track in files.tracks) as outputs:
        staged = [outputs.stage(path) for path in written]
        try:
            route = trace_route(files.trajectory, tracker.part("Finding DMPs", 0.5, 0.6))
        except InputError as error:
            raise InputError(f"{files.tracks[0].recording.path}: {error}") from None
        dmps = find_dmps(route, settings, tracker.part("Finding DMPs", 0.6, 0.95))
        write_dmps(staged[0], dmps, files.frame, *staged[1:])
        tracker.report(1)
    counts, warnings = Counter(dmps.reasons), list(files.warnings)
    if not dmps.pairs:
        warnings.append(f"No DMP has a partner: the route never comes back within {settings.dmp_pair_distance:g} m.")
    return DmpResult(
        dmp_count=len(dmps.reasons),
        pair_count=len(dmps.pairs),
        length=float(sum(np.ptp(drive.distance) for drive in route.drives)),
        reasons={reason: counts[reason] for reason in REASONS if counts[reason]},
        outputs=tuple(written),
        warnings=tuple(warnings),
    )
