"""An even sample of the raw points, on which a result is judged. The solver never sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from scanweld.adjust.model.scanners import ANY, SCANNER_COLUMNS, Scanners, labels_of
from scanweld.adjust.patches.planes import PatchScale
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.columns import PointColumns
from scanweld.geometry.moments import GRID_AXES
from scanweld.geometry.voxels import cell_keys, first_of_each, group_keys

MOMENT = 1.0  # seconds: a place that stays in view is sampled again this often
_FINEST = 0.5  # metres between points; ten of them then fit on the side of a van
# A spinning scanner keeps a place in view for long. Of each visit, only the fullest few moments stay.
_VISIT, _VISIT_CUBE, _MOMENTS_PER_VISIT = 20.0, 6, 3  # seconds, spacings, moments
_SPACING_SHARE = 0.7  # of the voxel: a finer sample would outweigh the patches
_STEP = 0.0005  # metres: in such steps, 32 bits reach 1,000 km from the origin
_FARTHEST = _STEP * (2**31 - 1)
_MERGE_POINTS = 500_000  # so many may wait to be thinned together, which bounds the memory for points in any order


@dataclass(frozen=True, eq=False)
class PointSample:
    """Points as whole `steps` from an `origin`, which takes half the memory of floats."""

    origin: Floats
    steps: Ints
    time: Floats
    scanner: Ints

    def __len__(self) -> int:
        return len(self.time)

    def points(self, rows: Ints | Mask | slice = slice(None)) -> Floats:
        return self.origin + _STEP * self.steps[rows]

    def plan(self) -> Floats:
        return self.origin[:2, None] + _STEP * self.steps[:, :2].T.copy()

    def select(self, rows: Ints | Mask) -> PointSample:
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        return PointSample(self.origin, self.steps.take(index, axis=0), self.time[index], self.scanner[index])

    def numbered(self, scanners: Scanners, file: str) -> PointSample:
        """A label that gave no patch has no calibration of its own, and nothing to be judged on."""
        sample = replace(self, scanner=scanners.of_labels(self.scanner, file))
        return sample.select(sample.scanner != ANY) if (sample.scanner == ANY).any() else sample

    @classmethod
    def of(cls, points: Floats, time: Floats, scanner: Ints | None = None, origin: Floats | None = None) -> PointSample:
        """Stray points that lie out of reach are left out."""
        if origin is None:
            origin = np.median(points[:: len(points) // 1000 + 1], axis=0).round() if len(points) else np.zeros(3)
        offsets, scanner = points - origin, np.zeros(len(time), np.int8) if scanner is None else scanner
        if not np.abs(offsets).max(initial=0) < _FARTHEST:
            near = np.abs(offsets).max(axis=1) < _FARTHEST
            offsets, time, scanner = offsets[near], time[near], scanner[near]
        return cls(origin, np.rint(offsets / _STEP).astype(np.int32, order="C"), time, scanner)

    @classmethod
    def join(cls, parts: Sequence[PointSample]) -> PointSample:
        if not parts:
            return cls.of(np.empty((0, 3)), np.empty(0))
        origin = max(parts, key=len).origin
        parts = [own if own.origin is origin else cls.of(own.points(), own.time, own.scanner, origin) for own in parts]
        return cls(
            origin, *(np.concatenate([getattr(p, name) for p in parts]) for name in ("steps", "time", "scanner"))
        )


class Sampler:
    """Keeps one point for each cell, moment and scanner, so that neither range nor speed sets the density."""

    def __init__(self, scale: PatchScale) -> None:
        self._spacing, self._column = sample_spacing(scale), SCANNER_COLUMNS.get(scale.split_by)
        self._share = scale.share * min(1.0, (scale.voxel / 2 / self._spacing) ** 2)  # still a dozen for each cell
        self._parts: list[PointSample] = []

    def add(self, block: PointColumns) -> None:
        drawn = block.take(_drawn(len(block), self._share))
        label, origin = labels_of(drawn, self._column), self._parts[0].origin if self._parts else None
        kept = self._kept(drawn.xyz, drawn.time, label)
        self._parts.append(PointSample.of(drawn.xyz.T.take(kept, axis=1).T, drawn.time[kept], label[kept], origin))
        if sum(map(len, self._parts[1:])) > max(_MERGE_POINTS, len(self._parts[0])):
            self._parts = [self._merged()]

    def sample(self) -> PointSample:
        merged = self._merged()
        return merged.select(_in_fullest_moments(merged, _VISIT_CUBE * self._spacing)) if len(merged) else merged

    def _merged(self) -> PointSample:
        joined = PointSample.join(self._parts)
        return joined.select(self._kept(joined.points(), joined.time, joined.scanner))

    def _kept(self, points: Floats, time: Floats, label: Ints) -> Ints:
        looks = np.floor(time / MOMENT) * (int(label.max(initial=0)) + 1) + label
        return one_per_cell(points, looks, self._spacing)


def sample_spacing(scale: PatchScale) -> float:
    return max(_FINEST, _SPACING_SHARE * scale.voxel)


def one_per_cell(points: Floats, label: Floats | Ints, size: float) -> Ints:
    """The first point of each label in each cell of a grid that no floor or wall lies along."""
    if not len(points):
        return np.empty(0, np.int64)
    cells = np.empty((4, len(points)), np.int64)
    cells[0], cells[1:] = label, np.floor(GRID_AXES / size @ points.T)
    return first_of_each(cell_keys(cells.T))


def _in_fullest_moments(sample: PointSample, size: float) -> Ints:
    visit = cell_keys(
        np.floor(np.vstack([sample.time / _VISIT, GRID_AXES / size @ sample.points().T])).T.astype(np.int64)
    )
    order, starts = group_keys(cell_keys(np.array([visit, np.floor(sample.time / MOMENT)], np.int64).T))
    visit, counts = visit[order[starts]], np.diff(starts, append=len(order))
    rank = np.empty(len(starts), np.int64)
    rank[np.lexsort((-counts, visit))] = np.arange(len(starts)) - np.searchsorted(visit, visit)
    return np.sort(order[np.repeat(rank < _MOMENTS_PER_VISIT, counts)])


@lru_cache(maxsize=4)
def _drawn(count: int, share: float) -> Ints:
    """In random order, or a cell's first point would always lie where the scanner enters it."""
    return np.random.default_rng(0).choice(count, int(np.ceil(share * count)), replace=False)
