"""Choose the voxel size and the thinning from a few samples of the clouds."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from scanweld.adjust.model.scanners import SCANNER_COLUMNS, labels_of
from scanweld.adjust.patches.blocks import BlockCloud
from scanweld.adjust.patches.dividing import follows_time
from scanweld.adjust.patches.moments import GRID, MOST_GRIDS
from scanweld.adjust.patches.planes import PatchScale
from scanweld.adjust.patches.reduction import split, with_real_times
from scanweld.arrays import Floats, Ints
from scanweld.geometry.columns import PointColumns
from scanweld.geometry.voxels import cell_keys, rank_keys
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

SLICE_LENGTH = 0.5  # seconds, within which drift is as good as linear
_SHORTEST_SLICE = 0.2  # seconds; a shorter one holds too few scan lines to show a plane
_LONGEST_SLICE = 2.0  # seconds, for a sparse scanner that keeps looking at one place
_WORTH_WAITING = 1.3  # twice the time must put this many times the points in a voxel
_SCAN_POINTS = 100  # with more points to a time stamp, a stamp is a whole scan with an error of its own
_SPARSE_VOXEL = 1.0  # metres; a larger one is as large as many surfaces
_AFFORDABLE = 32_000_000  # points on all grids together, which take a few seconds
_VOXEL_COST = 15  # points that take as long as one filled voxel
_VOXELS = (0.5, 0.7, 1.0, 1.4, 2.0)  # metres; each holds twice as much of a surface as the one before
_ENOUGH, _PLENTY = 20, 60  # points in the voxel of a typical point
_TYPICAL_RANK = 0.4  # that point is below the median, since the dense ground by the scanner holds many
_SPARSE_PART = 4  # the lower quartile of the samples decides: a stop is dense, and must not set the thinning
_SHUFFLED = 0.5  # time between neighbours over that between any two points: near 0 in order, 1 if shuffled
_MOST_AT_ONCE = 4  # scanners of one vehicle; more values at one time mark lasers or classes
_SAMPLES, _SAMPLE_POINTS = 5, 300_000  # spread over the survey, each long enough to fill its voxels


def choose_scale(
    clouds: Sequence[BlockCloud],
    voxel: float | None,
    knot_spacing: float | None,
    scanners: str,
    tracker: Tracker = SILENT,
) -> PatchScale:
    """The smallest voxel that shows planes in the sparser samples, and the share of the points that it needs."""
    slice_length = float(np.clip(knot_spacing or SLICE_LENGTH, _SHORTEST_SLICE, SLICE_LENGTH))
    ends = np.cumsum([cloud.count for cloud in clouds], dtype=np.int64)

    def sample(middle: int) -> tuple[PointColumns, float]:
        number = int(np.searchsorted(ends, middle, side="right"))
        cloud = clouds[number]
        start = max(0, min(middle - _SAMPLE_POINTS // 2 - (ends[number] - cloud.count), cloud.count - _SAMPLE_POINTS))
        points = cloud.read(int(start), int(min(start + _SAMPLE_POINTS, cloud.count)), SCANNER_COLUMNS.values())
        is_part = (
            len(points) > 1 and cloud.count > _SAMPLE_POINTS and _is_shuffled(points.time) and not follows_time(cloud)
        )
        return with_real_times(points), cloud.count / _SAMPLE_POINTS if is_part else 1.0

    count = int(np.clip(np.ceil(ends[-1] / _SAMPLE_POINTS), 1, _SAMPLES))
    middles = [int((i + 0.5) / count * ends[-1]) for i in range(count)]
    samples = [found for found in ordered_map(sample, middles, tracker) if len(found[0])]
    split_by = _choose_column([points for points, _ in samples]) if scanners == "auto" else scanners
    samples = [(own, factor) for points, factor in samples for own in _main_parts(points, split_by)]
    scale = scale_for(samples, voxel, slice_length if knot_spacing else _choose_slice(samples))
    scale = replace(scale, split_by=split_by)
    if scale.voxel <= _SPARSE_VOXEL:
        return scale
    filled = np.mean([len(_counts(own, scale.voxel, scale.slice_length)) / len(own) for own, _ in samples[::2]] or [1])
    return replace(
        scale, grids=int(np.clip(_AFFORDABLE // max(ends[-1] * (1 + _VOXEL_COST * filled), 1), 1, MOST_GRIDS))
    )


def scale_for(samples: Sequence[tuple[PointColumns, float]], voxel: float | None, slice_length: float) -> PatchScale:
    """Each sample is points, and how many times as dense as the sample its cloud is."""
    typical, size = cache(lambda size: _sparse_count(samples, size, slice_length)), voxel or _VOXELS[0]
    if not voxel and typical(size) < _ENOUGH:
        size = _VOXELS[bisect_left(_VOXELS, True, 1, len(_VOXELS) - 1, key=lambda own: typical(own) >= _ENOUGH)]
    return PatchScale(size, slice_length, min(1.0, _PLENTY / typical(size)))


def _choose_column(samples: Sequence[PointColumns]) -> str:
    """The first that has a few values at one time, or else one that varies. Whether those are scanners shows later."""
    at_once, varying = [], []
    for name, column in SCANNER_COLUMNS.items():
        most, seen = 1, set()
        for points in samples:
            labels, second = labels_of(points, column)[::7], np.floor(points.time[::7]).astype(np.int64)
            some = np.unique(cell_keys(np.c_[second, labels]), return_index=True)[1]
            most = max(most, int(np.median(np.unique(second[some], return_counts=True)[1])))
            seen |= set(labels[some].tolist())
        at_once += [name] * (1 < most <= _MOST_AT_ONCE or (name == "channel" and len(seen) > 1))
        varying += [name] * (most == 1 and len(seen) > 1)
    return [*at_once, *varying, "channel"][0]


def _main_parts(points: PointColumns, by: str) -> list[PointColumns]:
    parts = [own for _, own in split(points, by)]
    return [own for own in parts if 2 * len(own) >= max(map(len, parts))]


def _choose_slice(samples: Sequence[tuple[PointColumns, float]]) -> float:
    """A drone's scanner fills a voxel over seconds. Short slices would leave only huge patches, which cross edges."""
    length, coarsest = SLICE_LENGTH, _VOXELS[-1]
    if any(len(points) > _SCAN_POINTS * (np.count_nonzero(np.diff(points.time)) + 1) for points, _ in samples):
        return length
    count = _sparse_count(samples, coarsest, length)
    while length < _LONGEST_SLICE and count < _ENOUGH:
        if (longer := _sparse_count(samples, coarsest, 2 * length)) < _WORTH_WAITING * count:
            break
        length, count = 2 * length, longer
    return length


def _sparse_count(samples: Sequence[tuple[PointColumns, float]], voxel: float, slice_length: float) -> float:
    counts = sorted(ordered_map(lambda own: 1 + (_typical_count(own[0], voxel, slice_length) - 1) * own[1], samples))
    return counts[len(counts) // _SPARSE_PART] if counts else 1.0


def _typical_count(points: PointColumns, voxel: float, slice_length: float) -> float:
    counts = np.sort(_counts(points, voxel, slice_length))
    return float(counts[np.searchsorted(np.cumsum(counts), _TYPICAL_RANK * len(points))])


def _counts(points: PointColumns, voxel: float, slice_length: float) -> Ints:
    cells = np.floor(np.vstack([points.time / slice_length, GRID / voxel @ points.xyz.T])).astype(np.int64)
    return np.bincount(rank_keys(cell_keys(cells.T))[1])


def _is_shuffled(time: Floats) -> bool:
    """Whether neighbours in the file are about as far apart in time as any two points."""
    return bool(np.abs(np.diff(time)).mean() > _SHUFFLED * np.abs(time - np.roll(time, len(time) // 2)).mean())
