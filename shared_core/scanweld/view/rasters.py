"""One square tile of a map: the brightness of the lowest surface, and the height between its passes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter, uniform_filter

from scanweld.arrays import Floats, Ints, Mask
from scanweld.view.lowest import lowest_surface

PIXELS = (0.025, 0.05, 0.1, 0.2, 0.4)  # metres. A painted line is 0.1 m wide or more.
USUAL_TILE = 25.6  # metres, which holds a multiple of 16 pixels and cells of each size, as TIFF asks
_TILE_PIXELS = 512
_SMALLEST_CELL = 0.2  # metres: three of them hold several scan lines
_FILLS = (3, 9)  # pixels across, of the windows that close the gaps between scan lines
_PLANES = (3, 7)  # cells across, of the windows to which planes are fitted
_FEWEST = 6  # points for a plane
_MOST_LEVERAGE = 3.0  # that of the edge of an even patch of points
_STEEPEST = 1.0  # a roof of 45 degrees; a steeper surface shows a shift in plan, not in height
_ROUGHEST, _SMOOTH = 3.0, 0.005  # times the usual roughness, which counts as no less than so many metres
_NO_SURFACE = 0.1  # metres RMS, as in a crown
_AROUND = 5  # cells across, in which the ground is looked for
_ABOVE = 0.5  # metres over another pass's surface, from which a pass saw only what stands there


@dataclass(frozen=True)
class MapGrid:
    """Tiles of `tile` metres, with `pixel`s for brightness and larger cells for height."""

    tile: float
    pixel: float

    @staticmethod
    def tile_for(pixel: float | None) -> float:
        return USUAL_TILE if pixel is None else _TILE_PIXELS * pixel

    @property
    def cell(self) -> float:
        sizes = [self.pixel * factor for factor in (4, 8, 16, 32)]
        return next((size for size in sizes if size >= _SMALLEST_CELL - 1e-9), sizes[-1])

    def side(self, size: float) -> int:
        return round(self.tile / size)

    def locate(self, points: Floats, size: float, rim: int) -> tuple[Ints, Mask]:
        """Each point's square in the tile with a `rim` of squares, in rows from the north; and whether it has one."""
        side = self.side(size) + 2 * rim
        column, row = (np.floor(points[:, axis] / size).astype(np.int64) + rim for axis in (0, 1))
        inside = (column >= 0) & (column < side) & (row >= 0) & (row < side)
        return np.where(inside, (side - 1 - row) * side + column, 0), inside


def choose_pixel(ground: Floats) -> float:
    """No larger than the spacing of most of these points."""
    x, y = np.floor(ground[:, :2]).astype(np.int64).T
    counts = np.unique(x * 2**20 + y, return_counts=True)[1]
    spacing = float(np.median(np.repeat(counts, counts))) ** -0.5
    return max((pixel for pixel in PIXELS if pixel <= spacing), default=PIXELS[0])


def on_the_ground(grid: MapGrid, points: Floats, label: Ints) -> tuple[Mask, Mask]:
    """The points on each pass's lowest surface, and those of them that no other pass has seen below.

    Points are relative to the tile's corner, and `label` counts the tile's passes from 0.
    """
    cell, inside = grid.locate(points, grid.cell, 1)
    labels = int(label.max()) + 1
    group = (cell * labels + label)[inside]
    is_low, level = lowest_surface(group, points[inside, 2], grid.cell)
    levels = np.full((grid.side(grid.cell) + 2) ** 2 * labels, np.inf)
    levels[group] = level
    own, seen = inside.copy(), inside.copy()
    # Under a tree, a pass may miss the ground in one cell and hit it in the next.
    around = minimum_filter(levels.reshape(-1, grid.side(grid.cell) + 2, labels), (_AROUND, _AROUND, 1)).ravel()
    own[inside] = is_low & (level < around[group] + _ABOVE + _STEEPEST * _AROUND / 2 * grid.cell)
    seen[inside] = is_low & (level < levels.reshape(-1, labels).min(axis=1)[cell[inside]] + _ABOVE)
    return own, seen


def brightness(grid: MapGrid, points: Floats, values: Floats) -> Floats:
    """The mean of the values in each pixel or else around it, and NaN far from any point."""
    rim = max(_FILLS) // 2
    pixel, inside = grid.locate(points, grid.pixel, rim)
    side = grid.side(grid.pixel) + 2 * rim
    sums = [np.bincount(pixel[inside], w, side**2).reshape(side, side).astype("f4") for w in (values[inside], None)]
    image = np.full((side, side), np.nan, np.float32)
    for window in (1, *_FILLS):
        total, count = (uniform_filter(part, window) for part in sums)
        np.divide(total, count, out=image, where=np.isnan(image) & (count > 0.5 / window**2))
    return image[rim:-rim, rim:-rim].astype(float)


def height_difference(grid: MapGrid, points: Floats, label: Ints, largest: float) -> Floats:
    """The highest pass's surface less the lowest's: positive where the later of the two lies above. Otherwise NaN."""
    side = grid.side(grid.cell)
    heights = [_surface(grid, points[label == each]) for each in np.flatnonzero(np.bincount(label) >= _FEWEST)]
    if len(heights) < 2:
        return np.full((side, side), np.nan)
    stack = np.array(heights)
    is_known = np.isfinite(stack)
    # A pass far above the lowest saw a vehicle, or a bridge.
    is_known &= stack <= np.fmin.reduce(stack) + largest
    high, low = np.where(is_known, stack, -np.inf), np.where(is_known, stack, np.inf)
    sign = np.where(high.argmax(axis=0) >= low.argmin(axis=0), 1, -1)
    return np.where(is_known.sum(axis=0) > 1, sign * (high.max(axis=0) - low.min(axis=0)), np.nan)


def _surface(grid: MapGrid, points: Floats) -> Floats:
    """The height at each cell's centre of a plane through the smallest window of cells that has one."""
    cell, inside = grid.locate(points, grid.cell, 1)
    side, base = grid.side(grid.cell) + 2, float(points[0, 2])
    x, y, z = (points[inside].astype(float) - [0, 0, base]).T
    terms = (None, x, y, z, x * x, x * y, y * y, x * z, y * z, z * z)
    sums = np.array([np.bincount(cell[inside], term, side**2).reshape(side, side) for term in terms], float)
    surface, limit = np.full((side - 2, side - 2), np.nan), 0.0
    for window in _PLANES:
        totals = uniform_filter(sums, (1, window, window), mode="constant")[:, 1:-1, 1:-1] * window**2
        height, roughness = _planes(totals, grid.cell)
        if not limit and np.isfinite(roughness).any():
            limit = min(_ROUGHEST * max(float(np.nanmedian(roughness)), _SMOOTH), _NO_SURFACE)
        surface = np.where(np.isnan(surface) & (roughness < limit), base + height, surface)
    return surface


def _planes(totals: Floats, cell: float) -> tuple[Floats, Floats]:
    """From the moments of each window: the height at its centre, and the RMS off its plane, which is NaN for none."""
    count = np.rint(totals[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y, z, *products = totals[1:] / count
        means = (x * x, x * y, y * y, x * z, y * z, z * z)
        xx, xy, yy, xz, yz, zz = (product - mean for product, mean in zip(products, means, strict=True))
        determinant = xx * yy - xy**2
        east, north = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
        centres = (np.arange(len(count)) + 0.5) * cell
        dx, dy = centres - x, centres[::-1, None] - y
        # The centre must lie among the points, and those not on one scan line.
        leverage = (dx**2 * yy - 2 * dx * dy * xy + dy**2 * xx) / determinant
        is_among = (determinant > (xx + yy) * (cell / 10) ** 2) & (leverage < _MOST_LEVERAGE)
        fits = (count >= _FEWEST) & is_among & (np.hypot(east, north) < _STEEPEST)
        roughness = np.sqrt(np.maximum(zz - east * xz - north * yz, 0) * count / (count - 3))
        return z + east * dx + north * dy, np.where(fits, roughness, np.nan)


def grey_range(values: Floats) -> tuple[float, float]:
    """The values to show as black and white. Paint is rare, so little is cut off at the bright end."""
    low, usual, high = np.percentile(values, [1, 50, 99.7]).tolist()
    high = high if high > usual else max(float(values.max()), usual + 1)
    return min(low, usual - (high - usual) / 2), high  # asphalt is grey, not black


def as_grey(image: Floats, limits: tuple[float, float]) -> Floats:
    """From 1 to 255, which leaves 0 for a pixel without a value."""
    return 1 + 254 * np.clip((image - limits[0]) / (limits[1] - limits[0]), 0, 1)
