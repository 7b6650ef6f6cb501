"""The search for one pair of clouds, from their points to a starting matrix or a refusal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scanweld.align.anywhere.plan import Plan
from scanweld.align.anywhere.search import contenders, find_places
from scanweld.align.anywhere.sketch import Sketch, common_size
from scanweld.arrays import Floats
from scanweld.errors import AmbiguityError, FitError, InputError
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.geometry.sampling import sample
from scanweld.progress import Tracker
from scanweld.settings.align import NetworkSettings

SUGGESTION = 'If the scans are not yet roughly in place, use --anywhere, or tick "Search anywhere".'
FEWEST_FACES = 30  # voxels of smooth surface, as the fine fit needs at least
_MOST_OFFERED = 6
_FINE_REACH = 3  # voxels: ample for a place that has come to rest, and too short to reach the next of a series


def locate(source: Floats, target: Floats, start: Floats, tracker: Tracker) -> tuple[Floats, float]:
    """The matrix that takes the source to its place, and the distance within which to refine that.

    `start` is applied first, which helps only if it stands a tipped scan upright.
    """
    size = common_size([source, target])
    ours = Sketch(source, size, start, tracker.part("", 0, 0.15))
    theirs = Sketch(target, size, np.eye(4), tracker.part("", 0.15, 0.3))
    for name, sketch in (("source", ours), ("target", theirs)):
        if len(sketch.faces) < FEWEST_FACES:
            raise FitError(f"The {name} has too few smooth surfaces to search by. It may be too sparse, or all leaves.")
    places = contenders(find_places(Plan(ours, ours.up), Plan(theirs, theirs.up), tracker.part("", 0.3, 1)))
    matrices = [translation(theirs.centre) @ place.matrix @ translation(-ours.centre) @ start for place in places]
    if not matrices:
        raise FitError(
            "No place was found where the clouds fit. They may show different sites, share less than about a fifth, "
            "or share only level ground and one wall. Add a scan between them, or give an initial matrix instead."
        )
    if len(matrices) > 1:
        raise AmbiguityError(
            "The scene repeats itself or is symmetric: several places fit about as well. "
            "Give the right one as the initial matrix, and do not search anywhere.",
            matrices[:_MOST_OFFERED],
        )
    return matrices[0], fine_reach(size)


def fine_reach(size: float) -> float:
    return _FINE_REACH * size


def check_freedom(settings: NetworkSettings) -> None:
    if settings.dof in ("shift", "height"):
        raise InputError(
            f"Searching anywhere turns a scan, which the degrees of freedom '{settings.dof}' forbid. "
            "Choose all, level or plan."
        )


def keep_held(found: Floats, given: Floats, centre: Floats, free: Sequence[bool]) -> Floats:
    """`found`, with the tilt of `given`, and with its height at the scan's `centre` unless that is free."""
    turn = found[:3, :3] @ given[:3, :3].T
    heading = np.arctan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    shift = (transform(found, centre) - transform(given, centre)) * free[:3]
    return motion_to_matrix(np.r_[shift, 0, 0, heading], transform(given, centre)) @ given


def look_unplaced(clouds: Sequence[Floats], starts: Sequence[Floats]) -> bool:
    """Whether the clouds all surround their origin, as scans in their own frames do, or one is far from the rest."""
    samples = [transform(start, sample(cloud, 1000)) for cloud, start in zip(clouds, starts, strict=True)]
    centres = np.array([np.median(points, axis=0) for points in samples])
    radii = np.array([np.linalg.norm(p - centre, axis=1).max() for p, centre in zip(samples, centres, strict=True)])
    meets = np.linalg.norm(centres[:, None] - centres, axis=2) < radii[:, None] + radii
    return bool((np.linalg.norm(centres, axis=1) < radii).all() or (meets.sum(axis=1) < 2).any())
