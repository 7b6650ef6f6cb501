"""Maps of a survey as GeoTIFFs: the street's intensity, and the height between its passes."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld import words
from scanweld.arrays import Floats
from scanweld.compare.tiles import Tile, TileStore
from scanweld.errors import InputError
from scanweld.geometry.columns import Column, PointColumns
from scanweld.geometry.sampling import spread_indices
from scanweld.geometry.voxels import one_per_voxel
from scanweld.io.files.folder import is_own_map
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.gis.tiled_tiff import TiledTiff
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.jobs.steps.witnesses import refuse_corrected
from scanweld.jobs.viewing.shown import ShownClouds, column_or_zeros, open_shown
from scanweld.parallel import ordered_map
from scanweld.progress import Progress, Tracker
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.settings.view import MapSettings
from scanweld.summary import summary_of
from scanweld.view import rasters
from scanweld.view.itinerary import Itinerary
from scanweld.view.lowest import lowest_in_plan
from scanweld.view.rasters import MapGrid

INTENSITY, DIFFERENCE, DIFFERENCE_BEFORE = "intensity.tif", "height-difference.tif", "height-difference-before.tif"
_RIM = 1 / 40  # of a tile, by which it reaches into its neighbours
_COLUMNS: tuple[Column, ...] = ("intensity",)
_BLOCK_POINTS = 500_000
_SAMPLED = 1000  # points of each block, from which the route is traced
_MOST_IN_TILE = 3_000_000  # points; beyond them, as where the vehicle stood still, each voxel keeps a few
_FEWEST_IN_TILE = 20  # points; fewer are strays, which would stretch the map
_MOST_TILES = 4_000_000  # in the rectangle around a survey, whose table takes 8 bytes for each
_TRIAL_TILES = 7
_HEIGHT_STEP = 2.0**-14  # metres. Rounded so, the differences compress to half.


@dataclass(frozen=True, kw_only=True)
class MapResult:
    """The GeoTIFFs that `make_maps` wrote. `difference_before` is None without corrections.

    `pixel` and `cell` are the pixel sizes of the intensity and of the differences. `before` and `after` are the median
    size of the differences, or NaN without overlap. All are in metres.
    """

    intensity: Path
    difference: Path
    difference_before: Path | None
    pixel: float
    cell: float
    before: float
    after: float
    warnings: tuple[str, ...] = ()

    def summary(self) -> str:
        gaps = " -> ".join(map(words.distance, (self.before, self.after) if self.difference_before else [self.after]))
        lines = [
            f"Pixels of {100 * self.pixel:g} cm for the intensity, and of {100 * self.cell:g} cm for the differences.",
            f"Median difference in height between passes: {gaps}",
        ]
        return summary_of(lines, filter(None, (self.intensity, self.difference, self.difference_before)), self.warnings)


def make_maps(
    clouds: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    corrections: PathLike | None = None,
    settings: MapSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> MapResult:
    """Write intensity.tif and height-difference.tif to the folder `out`. Both show the lowest surface.

    With `corrections`, give the uncorrected clouds: the maps then show them corrected, and there is also a
    height-difference-before.tif. Clouds without times count as a pass each.
    """
    settings, tracker, folder = settings or MapSettings(), Tracker(progress), Path(out)
    names = [INTENSITY, DIFFERENCE, *[DIFFERENCE_BEFORE] * bool(corrections)]
    with (
        open_shown(clouds, corrections, inputs, tracker.part("Opening the files", 0, 0.02)) as shown,
        Outputs(shown.input_paths) as outputs,
        ExitStack() as stack,
    ):
        staged = [outputs.stage(folder / name, keep=not is_own_map(folder / name)) for name in names]
        size = MapGrid.tile_for(settings.pixel)
        base = float(np.median([cloud.bounds[0, 2] for cloud in shown.clouds if cloud.count]))
        scratch = stack.enter_context(tempfile.TemporaryFile(prefix=".scanweld-", dir=folder))
        store = TileStore(scratch, size, _RIM * size, base)
        itinerary = shown.itinerary(_sort_into_tiles(shown, store, tracker.part("Reading the clouds", 0.02, 0.5)))
        tiles, warnings = _tiles_to_draw(store, shown)
        painter = _Painter(store, tiles, itinerary, settings)
        grid = painter.grid
        shapes = [(grid.pixel, "uint8")] + [(grid.cell, "float32")] * (len(names) - 1)
        files = [
            TiledTiff(stack.enter_context(path.open("w+b")), grid.side(step), step, kind)
            for path, (step, kind) in zip(staged, shapes, strict=True)
        ]
        sizes = painter.paint(files, tracker.part("Drawing the maps", 0.5, 0.95))
        low, high = (tuple(extreme(tiles, axis=0).tolist()) for extreme in (np.min, np.max))
        meanings = [painter.meaning] + ["the later pass's height less the earlier's, in metres"] * (len(names) - 1)
        for file, meaning in tracker.part("Drawing the maps", 0.95, 1).over(list(zip(files, meanings, strict=True))):
            file.finish(low, high, shown.frame, meaning)
    if not painter.has_intensity:
        warnings.append(f"The clouds have no intensity, so {INTENSITY} shows the height of the ground.")
    if np.isnan(sizes[0]):
        warnings.append(f"No two passes see the same flat ground, so {DIFFERENCE} is empty.")
    if not corrections and is_own_map(folder / DIFFERENCE_BEFORE):
        warnings.append(f"{folder / DIFFERENCE_BEFORE} comes from an earlier run.")
    return MapResult(
        intensity=folder / INTENSITY,
        difference=folder / DIFFERENCE,
        difference_before=folder / DIFFERENCE_BEFORE if corrections else None,
        pixel=grid.pixel,
        cell=grid.cell,
        before=sizes[-1],
        after=sizes[0],
        warnings=(*shown.warnings, *warnings, *outputs.warnings),
    )


def _sort_into_tiles(shown: ShownClouds, store: TileStore, tracker: Tracker) -> Floats:
    """Returns a sample of x, y, z and time."""
    blocks = [(cloud, span) for cloud in shown.clouds if cloud.count for span in cloud.blocks(_BLOCK_POINTS)]

    def read(block: tuple[SurveyCloud, tuple[int, int]]) -> tuple[PointColumns, Floats]:
        cloud, span = block
        points = cloud.read(*span, {*_COLUMNS, *shown.scanners.columns})
        if shown.stored and shown.stored.witnesses and len(points):
            refuse_corrected(cloud, points, shown.stored.witnesses)
        return points, shown.move(cloud, points)

    samples, found = [np.empty((0, 4))], ordered_map(read, blocks, tracker)
    for cloud, _ in tracker.over(blocks):
        points, moved = next(found)
        time, file = np.nan_to_num(points.time), np.full(len(points), shown.clouds.index(cloud), np.uint16)
        back = {"back": (points.xyz - moved).astype(np.float16)} if shown.stored else {}
        store.add(
            moved, time=time, file=file, intensity=column_or_zeros(points, "intensity").astype(np.float32), **back
        )
        rows = spread_indices(len(points), max(_SAMPLED, 20 * _SAMPLED // len(blocks)))
        samples.append(np.c_[points.xyz[rows], time[rows]])
    return np.concatenate(samples)


def _tiles_to_draw(store: TileStore, shown: ShownClouds) -> tuple[list[Tile], list[str]]:
    """Without the tiles that hold only strays, or lie absurdly far from the rest. Also a warning of those."""
    tiles = np.array([tile for tile in store.tiles if store.count(tile) >= _FEWEST_IN_TILE], np.int64)
    if not len(tiles):
        raise InputError(f"{shown.clouds[0].path} has too few points for a map. Give the whole clouds.")
    counts = np.array([store.count((i, j)) for i, j in tiles.tolist()], np.int64)
    order = np.argsort(np.abs(tiles - np.median(tiles, axis=0)).max(axis=1), kind="stable")
    sides = np.maximum.accumulate(tiles[order]) - np.minimum.accumulate(tiles[order]) + 1
    fits = sides.prod(axis=1) <= _MOST_TILES
    warning = (
        f"About {counts[order[~fits]].sum():,} points lie too far from the others for one map, and are left out. "
        "Map them by themselves, or give a larger --pixel."
    )
    return sorted((i, j) for i, j in tiles[order[fits]].tolist()), [warning] * (not fits.all())


class _Painter:
    """Chooses the pixel and the range of grey on a few typical tiles, and then draws all."""

    def __init__(self, store: TileStore, tiles: list[Tile], itinerary: Itinerary | None, settings: MapSettings) -> None:
        self._store, self._tiles, self._itinerary, self._settings = store, tiles, itinerary, settings
        self._voxel = settings.pixel or rasters.PIXELS[0]
        total = np.cumsum([store.count(tile) for tile in tiles], dtype=np.int64)
        chosen = np.unique(np.searchsorted(total, (np.arange(_TRIAL_TILES) + 0.5) / _TRIAL_TILES * total[-1]))
        pixels, grounds = [], []
        for records in (self._read(tiles[index]) for index in chosen):
            ground = records[lowest_in_plan(records["point"], rasters.PIXELS[-1])]
            pixels.append(rasters.choose_pixel(ground["point"]))
            grounds.append(ground[spread_indices(len(ground), 50_000)])
        self.grid = MapGrid(MapGrid.tile_for(settings.pixel), settings.pixel or sorted(pixels)[len(pixels) // 2])
        ground = np.concatenate(grounds)
        self.has_intensity = bool(np.ptp(ground["intensity"]))
        self._grey = rasters.grey_range(self._values(ground))
        self.meaning = "intensity from {:g} to {:g}".format(*self._grey) if self.has_intensity else "height"

    def paint(self, files: list[TiledTiff], tracker: Tracker) -> list[float]:
        """Returns the median size of each file's differences."""

        def draw(tile: Tile) -> tuple[list[bytes | None], list[Floats]]:
            images = self._images(self._read(tile))
            packed = [
                f.pack(image) if np.isfinite(image).any() else None for f, image in zip(files, images, strict=True)
            ]
            return packed, [np.abs(image[np.isfinite(image)])[::7].astype(np.float16) for image in images[1:]]

        sizes, drawn = [], ordered_map(draw, self._tiles, tracker)
        for tile in tracker.over(self._tiles):
            packed, own = next(drawn)
            sizes.append(own)
            for file, block in zip(files, packed, strict=True):
                if block:
                    file.add(tile, block)
        joined = [np.concatenate(parts).astype(float) for parts in zip(*sizes, strict=True)]
        return [float(np.median(values)) if len(values) else np.nan for values in joined]

    def _read(self, tile: Tile) -> np.ndarray:
        batches = self._store.read(tile, _BLOCK_POINTS)
        if self._store.count(tile) > _MOST_IN_TILE:
            batches = (batch[one_per_voxel(batch["point"], 2 * self._voxel)] for batch in batches)
        return np.concatenate(list(batches))

    def _values(self, records: np.ndarray) -> Floats:
        return records["intensity"] if self.has_intensity else records["point"][:, 2]

    def _images(self, records: np.ndarray) -> list[Floats]:
        number = self._itinerary.passes.at(records["time"]) if self._itinerary else records["file"]
        label = (np.cumsum(np.bincount(number) > 0) - 1)[number]
        own, seen = rasters.on_the_ground(self.grid, records["point"], label)
        images = [
            rasters.as_grey(
                rasters.brightness(self.grid, records["point"][seen], self._values(records)[seen]), self._grey
            )
        ]
        ground = records["point"][own]
        for points in [ground, ground + records["back"][own]] if "back" in (records.dtype.names or ()) else [ground]:
            difference = rasters.height_difference(self.grid, points, label[own], self._settings.max_difference)
            images.append(np.round(difference / _HEIGHT_STEP) * _HEIGHT_STEP)
        return images
