"""Cross-sections through the worst places, cut from the points while they stream by."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.compare.statistics import is_level
from scanweld.geometry.sampling import spread_indices

HALF_WIDTH = 14.0  # metres: a street from wall to wall
HALF_DEPTH = 0.6  # metres, so that the cut holds several scan lines
CLOSE_UP = 1.5  # metres to each side of the place, along its surface
PLACES_APART = 8.0  # metres; nearer sections would show the same thing
_POINTS_PER_CUT = 5_000  # from one block, which bounds the memory
_POINTS_PER_SECTION = 12_000  # as many as a figure can show


@dataclass(frozen=True, eq=False)
class Place:
    """A spot on a surface. The rows of `axes` point right and up in the section, and into it.

    The section holds the surface's normal, so the depth of the cut does not blur that surface.
    `gaps` are the differences there, before and after.
    """

    title: str
    centre: Floats
    axes: Floats
    is_level: bool
    gaps: tuple[float, float]

    @classmethod
    def on_surface(
        cls, title: str, centre: Floats, normal: Floats, forward: Floats, gaps: tuple[float, float]
    ) -> Place:
        """Level surfaces are cut across the level direction `forward`."""
        level = bool(is_level(normal[None])[0])
        if level:
            up = normal * np.sign(normal[2])
            right = np.cross([*forward, 0.0], up)
            right /= np.linalg.norm(right)
        else:
            right = normal
            up = np.array([0.0, 0.0, 1.0]) - normal[2] * normal
            up /= np.linalg.norm(up)
        return cls(title, centre, np.array([right, up, np.cross(up, right)]), level, gaps)


@dataclass(frozen=True, eq=False)
class Section:
    """Points by their (n, 2) place in the section, before and after. `label` tells passes or scans apart."""

    place: Place
    label: Floats
    before: Floats
    after: Floats


class SampledGaps(Protocol):
    """Samples of surfaces, with the distances between their copies."""

    @property
    def position(self) -> Floats: ...
    @property
    def normal(self) -> Floats: ...
    @property
    def before(self) -> Floats: ...
    @property
    def after(self) -> Floats: ...


def worst_places(surfaces: SampledGaps, left: Ints, early: Ints, forward: Callable[[int], Floats]) -> list[Place]:
    """A steep and a level place from each ranking of rows: by the difference `left`, and by that in the input."""
    places: list[Place] = []
    for title, ranking in (("Largest difference in the input", early), ("Largest difference left", left)):
        for kind, level in (("steep", False), ("level", True)):
            for row in ranking[is_level(surfaces.normal[ranking]) == level]:
                centre, normal = surfaces.position[row], surfaces.normal[row]
                if all(np.linalg.norm(centre - p.centre) > PLACES_APART for p in places if p.is_level == level):
                    gaps = abs(float(surfaces.before[row])), abs(float(surfaces.after[row]))
                    places.append(Place.on_surface(f"{title}, on a {kind} surface", centre, normal, forward(row), gaps))
                    break
    return places


def cut_sections(places: Sequence[Place], before: Floats, after: Floats, label: Floats) -> Floats:
    """Rows for `join_cuts` from one block of points. `label` is their time, or anything else that tells them apart."""
    rows, probe = [np.empty((0, 6))], after[spread_indices(len(after), 1000), :2]
    for number, place in enumerate(places):
        if not (np.abs(probe - place.centre[:2]).max(axis=1) < HALF_WIDTH).any():
            continue  # as for nearly every block of a large survey
        inside = np.flatnonzero(np.abs(after @ place.axes[2] - place.centre @ place.axes[2]) < HALF_DEPTH)
        flat = (after[inside] - place.centre) @ place.axes[:2].T
        kept = _thin(flat, _POINTS_PER_CUT)
        inside, earlier = inside[kept], (before[inside[kept]] - place.centre) @ place.axes[:2].T
        rows.append(np.column_stack([np.full(len(inside), number), label[inside], earlier, flat[kept]]))
    return np.vstack(rows)


def join_cuts(places: Sequence[Place], cuts: Iterable[Floats]) -> list[Section]:
    """The sections that have points. The order of the cuts, and repeats among them, make no difference."""
    rows = np.vstack([np.empty((0, 6)), *cuts])
    rows = rows[np.isfinite(rows).all(axis=1)]
    sections = []
    for number, place in enumerate(places):
        if len(own := rows[rows[:, 0] == number]):
            own = own[np.lexsort(own.T[:0:-1])]
            own = own[np.r_[True, np.diff(own, axis=0).any(axis=1)]]
            own = own[_thin(own[:, 4:], _POINTS_PER_SECTION)]
            sections.append(Section(place, own[:, 1], own[:, 2:4], own[:, 4:]))
    return sections


def _thin(flat: Floats, count: int) -> Ints:
    """The indices of about `count` points in the section, of which the close-up may have a quarter."""
    reach = np.abs(flat).max(axis=1)
    close, wide = np.flatnonzero(reach <= CLOSE_UP), np.flatnonzero((reach > CLOSE_UP) & (reach < HALF_WIDTH))
    return np.r_[close[spread_indices(len(close), count // 4)], wide[spread_indices(len(wide), count * 3 // 4)]]
