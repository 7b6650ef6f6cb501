"""The search for one pair of clouds, from their points to a starting matrix or a refusal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scanweld.align.anywhere.choice import NOTABLE, choose, is_spotless
from scanweld.align.anywhere.evidence import PlaceEvidence
from scanweld.align.anywhere.plan import Plan
from scanweld.align.anywhere.search import find_places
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


@dataclass(frozen=True, eq=False)
class Location:
    """`matrix` takes the source to its place, as found with voxels of `size`. See `Choice` for `is_firm`."""

    matrix: Floats
    size: float
    is_firm: bool
    evidence: PlaceEvidence

    def doubts(self, clouds: str = "the clouds") -> Iterator[str]:
        return conflict_doubts(self.evidence.conflict, clouds)


def conflict_doubts(conflict: float, clouds: str = "the clouds") -> Iterator[str]:
    if conflict > NOTABLE:
        yield (
            f"Where {clouds} fit, {conflict:.0%} of the surfaces stand where the other scanner saw "
            "through. The scene has changed, or this is a place that only looks alike. Check the result."
        )


def locate(source: Floats, target: Floats, start: Floats, tracker: Tracker) -> Location:
    """`start` is applied first, which helps only if it stands a tipped scan upright."""
    size = common_size([source, target])
    ours = Sketch(source, size, start, tracker.part("", 0, 0.15))
    theirs = Sketch(target, size, np.eye(4), tracker.part("", 0.15, 0.3))
    for name, sketch in (("source", ours), ("target", theirs)):
        if len(sketch.faces) < FEWEST_FACES:
            raise FitError(f"The {name} has too few smooth surfaces to search by. It may be too sparse, or all leaves.")
    choice = choose(find_places(Plan(ours, ours.up), Plan(theirs, theirs.up), tracker.part("", 0.3, 1)))
    matrices = [translation(theirs.centre) @ p.matrix @ translation(-ours.centre) @ start for p in choice.places]
    if choice.is_ambiguous:
        raise AmbiguityError(
            "The scene repeats itself or is symmetric: several places fit about as well. "
            "Give the right one as the initial matrix, and do not search anywhere.",
            matrices[:_MOST_OFFERED],
        )
    if not choice.is_sure:
        raise FitError(
            "No place was found where the clouds surely fit. They may show different sites, share less than about a "
            "fifth, or share only level ground and one wall. Add a scan between them, or give an initial matrix."
        )
    evidence = choice.places[0].evidence
    # Two scanners that stood still would have seen through some surface of a wrong place.
    is_proven = bool(ours.view and theirs.view) and is_spotless(evidence)
    return Location(matrices[0], size, choice.is_firm or is_proven, evidence)


def check_freedom(settings: NetworkSettings) -> None:
    if settings.dof in ("shift", "height"):
        raise InputError(
            f"Searching anywhere turns a scan, which the degrees of freedom '{settings.dof}' forbid. "
            "Choose all, level or plan."
        )


def keep_held(found: Floats, given: Floats, centre: Floats, free: Sequence[bool]) -> Floats:
    """`found`, with the tilt of `given` and its height at the scan's `centre`, unless these are `free`."""
    if all(free):
        return found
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
