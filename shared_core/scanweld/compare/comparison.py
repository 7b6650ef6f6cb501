"""Comparing clouds without changing them."""

from __future__ import annotations

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from scanweld import words
from scanweld.arrays import Floats
from scanweld.compare.distances import Samples, array_blocks, measure_distances
from scanweld.compare.statistics import DistanceStatistics, is_level
from scanweld.errors import FitError, InputError
from scanweld.geometry.points import as_points
from scanweld.progress import Progress, Tracker
from scanweld.settings.compare import CompareSettings
from scanweld.summary import summary_of

FEWEST_SAMPLES = 10  # on one kind of surface, for its median to mean anything
LITTLE_OVERLAP = 0.2  # below this share, the figures do not describe the cloud
_NEAR_LIMIT = 3  # a median above the limit over this has lost much of its tail


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """How far a cloud lies from a reference, or its passes from one another, in metres.

    The figures are of the sizes of the distances to flat surfaces, at an even sample of the points.

    Attributes:
        count: The samples behind the figures.
        overlap: The share of the points that have the reference within the largest distance.
        median: The median distance.
        p95: The distance that 95% are within.
        rms: The root mean square, which a few changed objects can dominate.
        within: The share that is within `tolerance`.
        tolerance: The tolerance that was asked for.
        level_median: The median on level surfaces, which shows errors of height. NaN if there are none.
        steep_median: The median on steep surfaces, which shows errors of position. NaN if there are none.
        height_offset: The median signed distance on level surfaces: positive if the cloud lies above the reference.
            NaN between passes.
        distances: For arrays, the distance of every point, or NaN outside the overlap. None for files.
        warnings: What to know before using the figures.
        outputs: The files that were written.
    """

    count: int
    overlap: float
    median: float
    p95: float
    rms: float
    within: float
    tolerance: float
    level_median: float
    steep_median: float
    height_offset: float
    distances: Floats | None = None
    warnings: tuple[str, ...] = ()
    outputs: tuple[Path, ...] = ()

    def summary(self) -> str:
        """Plain lines for a console or a log."""
        figures = {
            "median": words.distance(self.median),
            "on level surfaces": words.distance(self.level_median),
            "on steep surfaces": words.distance(self.steep_median),
            "95% within": words.distance(self.p95),
            "RMS": words.distance(self.rms),
            f"within {words.distance(self.tolerance)}": words.percent(self.within),
        }
        if np.isfinite(self.height_offset):
            figures["height offset"] = f"{words.mm(self.height_offset, signed=True)} mm"
        lines = [
            f"Overlap: {words.percent(self.overlap)} of the points.",
            f"Distances at {words.counted(self.count, 'sample')}, scanner noise included:",
            *(f"  {name:<20}{value}" for name, value in figures.items()),
        ]
        return summary_of(lines, self.outputs, self.warnings)


def compare_clouds(
    cloud: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    time: ArrayLike | None = None,
    settings: CompareSettings | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Measure each of the (n, 3) points of `cloud`, in metres, to `reference`, or else by their `time` to other passes.

    Raises `FitError` if there is no overlap.
    """
    settings, points = settings or CompareSettings(), as_points(cloud, "The cloud", fewest=1)
    if (reference is None) == (time is None):
        raise InputError("Give either a reference cloud, or the points' times to compare the passes.")
    times = None if time is None else np.asarray(time, np.float64)
    if times is not None and times.shape != (len(points),):
        raise InputError(f"There are {len(points):,} points but times of shape {times.shape}. Give one for each.")
    other = None if reference is None else array_blocks(as_points(reference, "The reference", fewest=1))
    distances, scratch = np.full(len(points), np.nan, np.float32), (io.BytesIO(), io.BytesIO())
    samples = measure_distances(array_blocks(points, times), other, settings, scratch, distances, Tracker(progress))
    return summarise(samples, settings, "The cloud", None if other is None else "the reference", distances)


def summarise(
    samples: Samples, settings: CompareSettings, cloud: str, reference: str | None, distances: Floats | None = None
) -> Comparison:
    """`cloud` and `reference` are names for messages."""
    counted, limit = samples[samples.counted], f"{settings.max_distance:g} m"
    if not len(counted.distance):
        if reference is None:
            raise FitError(
                f"{cloud} has no surface that two passes put within {limit} of each other. Add the files of "
                "another pass, raise --max-distance, or lower --pass-gap if the passes follow each other quickly."
            )
        raise FitError(
            f"{cloud} has no point within {limit} of {reference}. "
            "Check that they cover one place, and align them first or raise --max-distance."
        )
    level, overlap = is_level(counted.normal), float(np.isfinite(samples.distance).mean())
    kinds = (..., level, counted.flat & ~level)
    overall, on_level, on_steep = (DistanceStatistics.of(counted.distance[kind], settings.tolerance) for kind in kinds)
    warnings = []
    if overlap < LITTLE_OVERLAP:
        warnings.append(f"The figures describe only the {words.percent(overlap)} of the points within {limit}.")
    if np.nanmax([overall.median, on_level.median, on_steep.median]) > settings.max_distance / _NEAR_LIMIT:
        warnings.append(f"Distances above {limit} are left out, so the true ones may be larger. Raise --max-distance.")
    if not samples.has_planes:
        warnings.append(
            "The overlap has no flat surfaces. Distances are to the nearest point, and include its spacing."
        )
    for kind, found, unconstrained in (("level", on_level, "height"), ("steep", on_steep, "position")):
        if samples.has_planes and found.count < FEWEST_SAMPLES:
            warnings.append(f"The overlap has no {kind} surfaces, so an error of {unconstrained} would not show.")
    return Comparison(
        count=overall.count,
        overlap=overlap,
        median=overall.median,
        p95=overall.p95,
        rms=float(np.sqrt(np.mean(counted.distance**2))),
        within=overall.within,
        tolerance=settings.tolerance,
        level_median=on_level.median,
        steep_median=on_steep.median,
        height_offset=float(np.median(counted.distance[level])) if reference and level.any() else np.nan,
        distances=distances,
        warnings=tuple(warnings),
    )
