"""Keep, while the clouds stream by, the points on and beside markings, and those around surveyed targets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.model.scanners import SCANNER_COLUMNS, Scanners, labels_of
from scanweld.adjust.patches.blocks import Block, BlockCloud
from scanweld.adjust.patches.sample import MOMENT, PointSample, one_per_cell
from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.paint.contrast import cells_of, find_marks, has_contrast, is_beside, is_noise, levels_of
from scanweld.features.paint.edges import is_endless
from scanweld.geometry.columns import Column, PointColumns
from scanweld.geometry.sampling import spread_indices
from scanweld.progress import SILENT, Tracker

TARGET_RADIUS = 1.6  # metres: the largest target with a margin
_SHARE, _LEAST_KEPT = 0.02, 3_000_000  # of a survey's points are kept, and in a small one this many
_PROBES, _PROBE_POINTS = 5, 50_000  # that show whether the intensity varies at all, and how much stands out
_NOISE_PROBES, _WORTH_PROBING = (
    24,
    10_000_000,
)  # that must all show noise; in fewer points they cost more than they save
_SEARCHED = 2.0  # times what may be kept, since solid lines and stops are thinned later
_RUN, _SCATTERED = 2000, 0.5  # points, and the ratio of their spacing to that of as many from all over a block
_WAITING = 4_000_000  # scattered points that are gathered before they are searched
_BESIDE = 0.25  # metres
_FINEST = 0.015  # metres between points of one moment; closer ones add nothing to an edge
_TILE = 16.0  # metres. Where there is too much paint, all passes keep the same tiles.
_OF_LINES = 0.3  # of the tiles
_EVENLY = (2**32 * np.array([0.7548776662, 0.5698402910])).astype(
    np.uint32
)  # whole multiples of these spread most evenly


@dataclass(frozen=True, eq=False)
class PaintSample:
    """Raw points with their `level` of intensity. `sign` is 1 on a bright mark, -1 on a dark one, and 0 beside."""

    points: PointSample
    level: Ints
    sign: Ints

    def __len__(self) -> int:
        return len(self.level)

    def plan(self) -> Floats:
        return self.points.plan()

    def select(self, rows: Ints | Mask) -> PaintSample:
        return PaintSample(self.points.select(rows), self.level[rows], self.sign[rows])

    def numbered(self, scanners: Scanners, file: str) -> PaintSample:
        return replace(self, points=replace(self.points, scanner=scanners.of_labels(self.points.scanner, file)))

    def arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        columns = {**vars(self.points), "level": self.level, "sign": self.sign}
        return {prefix + name: values for name, values in columns.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str) -> PaintSample:
        *columns, level, sign = (arrays[name] for name in cls.join().arrays(prefix))
        return cls(PointSample(*columns), level, sign)

    @classmethod
    def of(cls, points: PointColumns, label: Ints, level: Ints, sign: Ints, origin: Floats | None) -> PaintSample:
        sample = PointSample.of(points.xyz, np.arange(len(points), dtype=float), label, origin)
        rows = sample.time.astype(np.int64)  # without the strays
        return cls(replace(sample, time=points.time[rows]), level[rows], sign[rows])

    @classmethod
    def join(cls, parts: Sequence[PaintSample] = ()) -> PaintSample:
        if not (parts := [part for part in parts if len(part)]):
            return cls(PointSample.join([]), np.empty(0, np.uint8), np.empty(0, np.int8))
        origin = max(parts, key=len).points.origin
        arrays = [part._from(origin).arrays() for part in parts]
        *columns, level, sign = (np.concatenate([own[name] for own in arrays]) for name in list(arrays[0])[1:])
        return cls(PointSample(origin, *columns), level, sign)

    def _from(self, origin: Floats) -> PaintSample:
        if (origin == self.points.origin).all():
            return self
        points = PointColumns(self.points.points(), self.points.time)
        return self.of(points, self.points.scanner, self.level, self.sign, origin)


@dataclass(frozen=True)
class PaintPlan:
    """The `share` of the points that markings may take, and the surveyed `targets`, which may be off by `reach`.

    Markings are sought in a share of the `tiles`, where all would give far more than may be kept.
    """

    share: float = 0.0
    targets: tuple[tuple[float, ...], ...] = ()
    reach: float = 0.0
    tiles: float = 1.0

    @property
    def columns(self) -> tuple[Column, ...]:
        return ("intensity",) if self.share or self.targets else ()


NO_PAINT = PaintPlan()


def plan_paint(
    clouds: Sequence[BlockCloud], markings: bool, targets: Sequence[Floats], reach: float, tracker: Tracker = SILENT
) -> PaintPlan:
    """Intensity that is absent, constant or mere noise is not even decoded."""
    ends = np.cumsum([cloud.count for cloud in clouds], dtype=np.int64)

    def probe(place: float) -> tuple[float, bool] | None:
        middle = int(place * ends[-1])
        cloud = clouds[number := int(np.searchsorted(ends, middle, side="right"))]
        stop = int(min(max(middle - (ends[number] - cloud.count), _PROBE_POINTS), cloud.count))
        points = cloud.read(max(stop - _PROBE_POINTS, 0), stop, ["intensity", "scanner_channel"])
        if "intensity" not in points.columns or not has_contrast(level := levels_of(points.columns["intensity"])):
            return None
        time, label = np.zeros(len(points)), labels_of(points, "scanner_channel")
        return len(find_marks(points.xyz, level, time, label)[0]) / len(points), is_noise(points.xyz, level, label)

    plan = PaintPlan(0.0, tuple(tuple(map(float, place)) for place in targets), reach)
    found = [own for number in tracker.over(range(_PROBES * markings)) if (own := probe((number + 0.5) / _PROBES))]
    if not found:
        return plan
    if all(noise for _, noise in found) and ends[-1] > _WORTH_PROBING:
        # Dashes on an even road lie far apart, so it takes many more probes to rule them out.
        more = (probe((number + 0.5) / _NOISE_PROBES) for number in tracker.over(range(_NOISE_PROBES)))
        if all(own is None or own[1] for own in more):
            return plan
    share = max(_SHARE, _LEAST_KEPT / int(ends[-1]))
    return replace(
        plan, share=share, tiles=min(1.0, _SEARCHED * share / max(float(np.mean([own for own, _ in found])), share))
    )


class PaintGatherer:
    """For `count` points in any order."""

    def __init__(self, plan: PaintPlan, split_by: str, count: int) -> None:
        self._plan, self._column, self._room = plan, SCANNER_COLUMNS.get(split_by), plan.share * count
        self._marks: list[PaintSample] = []
        self._scattered: list[PaintSample] = []
        self._targets: list[PaintSample] = []
        self._origin: Floats | None = None
        self._wanted: Floats | None = None
        self._last_tile = plan.tiles

    def add(self, points: PointColumns, block: Block) -> None:
        if "intensity" not in points.columns or not has_contrast(level := levels_of(points.columns["intensity"])):
            return
        label, points = labels_of(points, self._column), PointColumns(points.xyz, points.time)
        if self._origin is None:
            self._origin = np.median(points.xyz[:: len(points) // 1000 + 1], axis=0).round()

        def sample(rows: Ints, sign: Ints | None = None) -> PaintSample:
            sign = np.zeros(len(rows), np.int8) if sign is None else sign
            return PaintSample.of(points.take(rows), label[rows], level[rows], sign, self._origin)

        if len(rows := self._around_targets(points.xyz, block)):
            self._targets.append(_thinned(sample(rows)))
        if not self._room:
            return
        wanted = self._in_tiles(points.xyz)
        if not _is_scattered(points.xyz):
            rows = np.flatnonzero(wanted)
            own = points if len(rows) == len(points) else points.take(rows)
            found, sign = find_marks(own.xyz, level[rows], own.time, label[rows])
            self._keep(sample(rows[found], sign))
        else:
            if self._wanted is not None:
                wanted &= is_beside(points.xyz, self._wanted, _BESIDE)
            self._scattered.append(sample(np.flatnonzero(wanted)))
            if sum(map(len, self._scattered)) > _WAITING:
                self._narrow()

    def markings(self) -> PaintSample:
        if self._scattered:
            self._keep(_marks_of(PaintSample.join(self._scattered)))
        return self._within(PaintSample.join(self._marks), self._room)

    def targets(self) -> PaintSample:
        """All points close to a target's place, and farther out only the marks."""
        if not self._targets:
            return PaintSample.join()
        sample = _thinned(PaintSample.join(self._targets))
        points = sample.points.points()
        kept = np.zeros(len(sample), bool)
        kept[find_marks(points, sample.level, sample.points.time, sample.points.scanner)[0]] = True
        for place in self._plan.targets:
            near = np.flatnonzero(np.abs(points[:, 0] - place[0]) < 2 * TARGET_RADIUS)
            kept[near[np.linalg.norm(points[near] - place, axis=1) < 1.5 * TARGET_RADIUS]] = True
        return sample.select(kept)

    def _around_targets(self, xyz: Floats, block: Block) -> Ints:
        radius, places = self._plan.reach + TARGET_RADIUS, np.reshape(self._plan.targets, (-1, 3))
        places = places[((places > block.low - radius) & (places < block.high + radius)).all(axis=1)]
        is_near = np.zeros(len(xyz) * bool(len(places)), bool)
        for place in places:
            near = np.flatnonzero(np.abs(xyz[:, 0] - place[0]) < radius)
            is_near[near[np.square(xyz[near] - place).sum(axis=1) < radius**2]] = True
        return np.flatnonzero(is_near)

    def _keep(self, marks: PaintSample) -> None:
        self._marks.append(_with_fewer_lines(_thinned(marks)))
        if sum(map(len, self._marks)) > 2 * self._room:
            self._marks = [self._within(PaintSample.join(self._marks), self._room)]

    def _narrow(self) -> None:
        """The first scattered points show where the marks are, and of the later ones only those there are kept."""
        sample = PaintSample.join(self._scattered)
        if self._wanted is None:
            marks = _marks_of(sample)
            places = marks.points.points(marks.sign != 0)
            self._wanted = places[one_per_cell(places, np.zeros(len(places)), _BESIDE / 2)]
            sample = sample.select(is_beside(sample.points.points(), self._wanted, _BESIDE))
        self._scattered = [self._within(sample, _WAITING / 2)]

    def _in_tiles(self, xyz: Floats) -> Mask:
        return np.ones(len(xyz), bool) if self._last_tile == 1 else _tile_ranks(xyz) < self._last_tile

    def _within(self, sample: PaintSample, room: float) -> PaintSample:
        if len(sample) <= room:
            return sample
        rank = _tile_ranks(sample.points.points())
        self._last_tile = min(self._last_tile, float(np.partition(rank, int(room))[int(room)]))
        return sample.select(rank < self._last_tile)


def _is_scattered(xyz: Floats) -> bool:
    """Whether points that follow each other lie hardly closer than any. Their neighbours are then in other blocks."""
    if len(xyz) <= _RUN:
        return True
    run, any_points = xyz[len(xyz) // 2 :][:_RUN], xyz[spread_indices(len(xyz), _RUN)]
    close, usual = (np.median(cKDTree(own).query(own, 2)[0][:, 1]) for own in (run, any_points))
    return bool(close > _SCATTERED * usual)


def _marks_of(sample: PaintSample) -> PaintSample:
    rows, sign = find_marks(sample.points.points(), sample.level, sample.points.time, sample.points.scanner)
    return replace(sample.select(rows), sign=sign)


def _with_fewer_lines(marks: PaintSample) -> PaintSample:
    """Solid lines are most of the paint, and tell the same all along."""
    points = marks.points.points()
    marked = points[marks.sign != 0]
    on_line = is_endless(marked)
    is_spare = is_beside(points, marked[on_line], 2 * _BESIDE) & ~is_beside(points, marked[~on_line], 2 * _BESIDE)
    return marks.select(~is_spare | (_tile_ranks(points) < _OF_LINES))


def _thinned(sample: PaintSample) -> PaintSample:
    """A vehicle that stands still measures one line over and over."""
    points = sample.points
    looks = np.floor(points.time / (4 * MOMENT)) * (int(points.scanner.max(initial=0)) + 1) + points.scanner
    return sample.select(np.sort(one_per_cell(points.points(), looks, _FINEST)))


def _tile_ranks(xyz: Floats) -> Floats:
    """From 0 to 1. Whole numbers wrap around, which is far quicker than a remainder."""
    east, north = cells_of(xyz[:, :2], _TILE)
    return (east * _EVENLY[0] + north * _EVENLY[1]).astype(np.float32) * np.float32(2.0**-32)
