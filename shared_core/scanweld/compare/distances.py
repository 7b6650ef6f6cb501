"""Distances from one cloud to another, or between the passes of one, in memory that does not follow their size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np

from scanweld.arrays import Floats, Mask
from scanweld.compare.surface import NEIGHBOURS, SEARCH_MARGIN, Distances, Surface, are_alike, is_present
from scanweld.compare.tiles import Tile, TileStore
from scanweld.geometry.columns import PointColumns
from scanweld.geometry.sampling import spread_indices
from scanweld.geometry.voxels import cell_keys, group_keys
from scanweld.parallel import core_count, ordered_map
from scanweld.progress import Tracker
from scanweld.settings.compare import CompareSettings

SAMPLE_POINTS = 400_000  # enough for the figures and the map
BLOCK_POINTS = 500_000
_BATCH_POINTS = 50_000
_TILE_SIZE = 20.0  # small, so that the scanner leaves a tile between passes
_FEWEST_ON_PLANES = 10  # with fewer, the figures rest on the distances to points
_MOST_OTHER_PASSES = 6  # for each point, the farthest in time first, which bounds the work
_STEPS_PER_GAP = 4  # thinning keeps a point in each step of time, so that it opens no gap within a pass


@dataclass(frozen=True)
class PointSource:
    """Some of a cloud's points. `read` gives them in metres, and NaN where unusable."""

    count: int
    read: Callable[[], PointColumns]


@dataclass(frozen=True, eq=False)
class Samples:
    """An even sample of a cloud's points, by their `index` in it. `normal` is NaN where the reference is not flat."""

    index: np.ndarray
    position: Floats
    normal: Floats
    distance: Floats

    def __getitem__(self, chosen: Mask) -> Samples:
        return Samples(self.index[chosen], self.position[chosen], self.normal[chosen], self.distance[chosen])

    @property
    def flat(self) -> Mask:
        return np.isfinite(self.normal[:, 0])

    @property
    def has_planes(self) -> bool:
        return int(self.flat.sum()) >= _FEWEST_ON_PLANES

    @property
    def counted(self) -> Mask:
        """Those that the figures rest on: the distances to planes or, where there are none, all."""
        return self.flat if self.has_planes else np.isfinite(self.distance)


def array_blocks(points: Floats, time: Floats | None = None) -> list[PointSource]:
    whole = PointColumns(points, np.broadcast_to(np.nan, len(points)) if time is None else time)
    spans = [slice(start, start + BLOCK_POINTS) for start in range(0, len(points), BLOCK_POINTS)]
    return [PointSource(len(points[span]), partial(whole.select, span)) for span in spans]


def measure_distances(
    cloud: Sequence[PointSource],
    reference: Sequence[PointSource] | None,
    settings: CompareSettings,
    scratch: tuple[IO[bytes], IO[bytes]],
    every_distance: Floats | None,
    tracker: Tracker,
    sample_size: int = SAMPLE_POINTS,
) -> Samples:
    """Measure a sample of `cloud`, or all of it if there is an array for `every_distance` to fill.

    Without a `reference`, each point is measured to another pass: the one farthest in time that has its surface.
    """
    share = min(1.0, sample_size / max(sum(block.count for block in cloud), 1))
    every_point, reading = every_distance is not None, tracker.part("Reading the points", 0, 0.4)
    stores = _sort_into_tiles(cloud, reference, settings, scratch, share, every_point, reading)
    parts = [(np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 3)), np.empty(0))]
    if stores is not None:
        queries, surfaces = stores
        measuring = tracker.part("Measuring distances", 0.4, 1)

        def measure_tile(tile: Tile) -> list[tuple]:
            measure, samples = (
                _measurer(next(surfaces.read(tile), None), settings, between_passes=reference is None),
                [],
            )
            for records in queries.read(tile, _BATCH_POINTS):
                for batch in np.array_split(records, len(records) // _BATCH_POINTS + 1):
                    if stopping:
                        return []
                    found, chosen = measure(batch), batch["sampled"]
                    if every_distance is not None:
                        every_distance[batch["index"]] = found.value
                    position = batch["point"][chosen] + queries.corner(tile)
                    samples.append((batch["index"][chosen], position, found.normal[chosen], found.value[chosen]))
            return samples

        stopping = False
        with ThreadPoolExecutor(core_count()) as pool:
            try:
                for samples in ordered_map(measure_tile, measuring.over(queries.tiles), measuring, pool):
                    parts += samples
            finally:
                stopping = True  # a dense tile takes long, and a cancelled job must not wait for it
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


def _sort_into_tiles(
    cloud: Sequence[PointSource],
    reference: Sequence[PointSource] | None,
    settings: CompareSettings,
    scratch: tuple[IO[bytes], IO[bytes]],
    share: float,
    every_point: bool,
    tracker: Tracker,
) -> tuple[TileStore, TileStore] | None:
    """The points to measure, and the thinned points to measure them to."""
    starts = np.cumsum([0, *(block.count for block in cloud)], dtype=np.int64)
    jobs = [*zip(cloud, starts, strict=False), *((block, None) for block in reference or ())]

    def prepare(
        job: tuple[PointSource, int | None],
    ) -> tuple[Floats, list[tuple[int, np.ndarray, dict[str, np.ndarray]]]]:
        """The block's points, and for each store that they go to, the rows and their columns."""
        block, start = job
        read = block.read()
        points, timed = read.xyz, {"time": read.time} if reference is None else {}
        usable = np.flatnonzero(is_present(points) & np.isfinite(timed.get("time", 0.0)))
        additions = []
        if start is not None:
            sampled = np.zeros(len(points), bool)
            sampled[usable[spread_indices(len(usable), int(np.ceil(share * len(usable))))]] = True
            rows = usable if every_point else np.flatnonzero(sampled)
            columns = {"index": start + rows, "sampled": sampled[rows]}
            additions.append((0, rows, columns | {name: column[rows] for name, column in timed.items()}))
        if (start is None or reference is None) and len(usable):
            axes = [axis / settings.resolution for axis in points.T] + [
                t / settings.pass_gap * _STEPS_PER_GAP for t in timed.values()
            ]
            order, firsts = group_keys(cell_keys(np.array([np.floor(axis[usable]) for axis in axes], np.int64).T))
            rows = usable[order[firsts]]
            additions.append((1, rows, {name: column[rows] for name, column in timed.items()}))
        return points, additions

    stores, margin = None, settings.max_distance + SEARCH_MARGIN
    for points, additions in ordered_map(prepare, tracker.over(jobs), tracker):
        for store, rows, columns in additions:
            if len(rows):
                size, base = max(_TILE_SIZE, 8 * margin), float(np.median(points[rows[:1000], 2]).round(-3))
                stores = stores or (TileStore(scratch[0], size, 0, base), TileStore(scratch[1], size, margin, base))
                stores[store].add(points[rows], **columns)
    return stores


def _measurer(
    reference: np.ndarray | None, settings: CompareSettings, *, between_passes: bool
) -> Callable[[np.ndarray], Distances]:
    """A function that measures records of one tile, given that tile's thinned `reference` records."""
    if reference is None:
        return lambda batch: Distances.unknown(len(batch))
    borders, visits = np.empty(0), [reference]
    if between_passes:
        reference = reference[np.argsort(reference["time"], kind="stable")]
        time = reference["time"]
        firsts = np.flatnonzero(np.diff(time) > settings.pass_gap) + 1
        borders, visits = (time[firsts - 1] + time[firsts]) / 2, np.split(reference, firsts)
    surfaces = [Surface(visit["point"], settings.resolution, settings.max_distance) for visit in visits]

    def measure(batch: np.ndarray) -> Distances:
        found, points = Distances.unknown(len(batch)), batch["point"].astype(np.float64)
        if not between_passes:
            surfaces[0].measure(points, np.arange(len(batch)), found)
            return found
        own_visit, when = np.searchsorted(borders, batch["time"]), np.array([visit["time"][0] for visit in visits])
        usable = np.flatnonzero([len(visit) >= NEIGHBOURS for visit in visits])
        for own in np.unique(own_visit):
            rows, others = np.flatnonzero(own_visit == own), usable[usable != own]
            for other in others[np.argsort(-np.abs(when[others] - when[own]))][:_MOST_OTHER_PASSES]:
                surfaces[other].measure(points, rows, found)
            # A point counts in the figures only if its own pass sees the same surface there, and not, say, a leaf.
            rows, at_home = rows[found.flat[rows] & batch["sampled"][rows]], Distances.unknown(len(batch))
            surfaces[own].measure(points, rows, at_home)
            alike = are_alike(found.normal[rows], at_home.normal[rows])
            found.normal[rows[~alike]] = np.nan
        return found

    return measure
