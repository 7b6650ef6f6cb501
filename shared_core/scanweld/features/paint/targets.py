"""Find a target of a known kind, at any rotation and size, among the points of one pass in its plane.

Pictures at several scales suggest places. Each is then fitted to the points themselves, and has to pass every test.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.ndimage import distance_transform_edt

from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.paint.contrast import LEAST_CONTRAST
from scanweld.features.paint.shapes import SHAPES, TargetShape
from scanweld.geometry.sampling import spread_indices

SIZES = 0.2, 2.0  # metres
_SLACK = 1.3  # by which a fitted size may lie beyond them
_SCALES = np.geomspace(*SIZES, 10)
_PIXELS = 12  # across a target
_FILLED = 0.15  # metres from a point within which a pixel takes its level
_LEAST_LIKENESS = 0.5  # the correlation from which a place is worth fitting
_PLACES, _MOST_POINTS = 6, 2500  # that are fitted
_WIDTHS, _OPENINGS = (0.05, 0.4), (np.radians(45), np.radians(110))
_FEWEST_POINTS, _FEWEST_OF_A_PART = 30, 3
_SEPARATION = 3.5  # standard deviations between bright and dark
_MOST_WRONG = 0.08  # of the points of the smaller kind: a junction of lines, or a square for a disc, has more
_MOST_WRONG_OF_A_PART = 0.25
_LEAD = 0.2  # of the smaller kind too: so many more must fit the target than a stripe
_LEAST_SEEN = 0.3  # of the points that a part would have if they lay evenly
_LARGEST_SIGMA, _LEAST_SIGMA = 0.025, 0.001  # metres
_SPARSE = 400  # points on a target, below which gaps between them matter
_PLAY, _TRIALS = 1.5, (21, 9)  # spacings by which an edge may be off, and how many shifts and turns are tried in them
_SUREST = 4.0  # the log of the odds that one point gives at most, since it may be dirt
_LEAST_BLUR = 0.004  # metres: the beam's footprint


@dataclass(frozen=True)
class TargetFit:
    centre: tuple[float, float]
    turn: float
    size: float
    width: float
    opening: float
    sigma: float = np.inf

    def local(self, points: Floats) -> tuple[Floats, Floats]:
        (x, y), cos, sin = (points - self.centre).T / self.size, np.cos(self.turn), np.sin(self.turn)
        return x * cos + y * sin, y * cos - x * sin

    def inside(self, shape: TargetShape, points: Floats) -> Floats:
        return self.size * shape.inside(*self.local(points), self.width, self.opening)

    def covers(self, shape: TargetShape, points: Floats) -> Mask:
        u, v = self.local(points)
        return np.hypot(u + shape.behind, v) < shape.radius


def fit_targets(kind: str, points: Floats, level: Floats, reach: float) -> list[TargetFit]:
    """All that pass for the target within `reach` of the origin. `level` is from the ground's."""
    shape, found = SHAPES[kind], list[TargetFit]()
    for start in _suggestions(kind, points, level, reach) if len(points) >= _FEWEST_POINTS else []:
        if not any(other.covers(shape, np.array([start.centre]))[0] for other in found):
            fit = _fitted(shape, start, points, level)
            if fit and np.hypot(*fit.centre) <= reach and not any(_is_same(fit, other) for other in found):
                found.append(fit)
    return found


def _is_same(one: TargetFit, other: TargetFit) -> bool:
    return bool(np.hypot(*np.subtract(one.centre, other.centre)) < max(one.size, other.size) / 4)


def _suggestions(kind: str, points: Floats, level: Floats, reach: float) -> list[TargetFit]:
    """The places whose picture is most like the target's, by normalised cross-correlation."""
    shape, found = SHAPES[kind], []
    for size in _SCALES:
        pixel, (starts, templates, window) = size / _PIXELS, _templates(kind)
        half = min(reach + size * (shape.radius + shape.behind), float(np.abs(points).max()))
        image, count = _picture(points, level, pixel, half)
        side = (fft.next_fast_len(len(image) + len(window), True),) * 2
        spectra, disc = fft.rfft2(np.stack([image, image**2, count]), side), fft.rfft2(window, side)
        total, squares, seen = fft.irfft2(spectra * disc, side)
        # An even picture is like anything, so a part of the least contrast counts as noise.
        spread = np.sqrt(np.maximum(squares - total**2 / window.sum(), 0) + window.sum() * (LEAST_CONTRAST / 4) ** 2)
        products = fft.irfft2(spectra[0] * fft.rfft2(templates[:, ::-1, ::-1], side), side)
        likeness = products.max(axis=0) / spread * (seen >= _FEWEST_POINTS)
        for _ in range(3):
            i, j = np.unravel_index(likeness.argmax(), side)
            if likeness[i, j] > _LEAST_LIKENESS:
                start = starts[products[:, i, j].argmax()]
                x, y = (np.array([i, j]) - len(window) // 2 + 0.5) * pixel - half + np.multiply(start.centre, size)
                found.append((float(likeness[i, j]), replace(start, centre=(x, y), size=size)))
            likeness[max(i - _PIXELS, 0) : i + _PIXELS, max(j - _PIXELS, 0) : j + _PIXELS] = 0
    chosen: list[TargetFit] = []
    for _, start in sorted(found, key=lambda pair: -pair[0]):
        if np.hypot(*start.centre) < reach + start.size / 4 and sum(_is_same(start, other) for other in chosen) < 2:
            chosen.append(start)
    return chosen[:_PLACES]


@lru_cache
def _templates(kind: str) -> tuple[list[TargetFit], Floats, Floats]:
    """Of size one, with the middle of their window at the origin. Each has a mean of zero and a norm of one."""
    shape = SHAPES[kind]
    steps = np.arange(-(half := int(shape.radius * _PIXELS)), half + 1) / _PIXELS
    grid = np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)
    window = np.hypot(*grid.T) <= shape.radius
    starts = [
        TargetFit((shape.behind * np.cos(turn), shape.behind * np.sin(turn)), turn, 1.0, *form)
        for turn in np.arange(shape.turns) * shape.period / shape.turns
        for form in shape.forms
    ]
    templates = np.array([np.clip(start.inside(shape, grid) * _PIXELS, -0.5, 0.5) for start in starts])
    templates = (templates - templates[:, window].mean(axis=1, keepdims=True)) * window
    templates /= np.linalg.norm(templates, axis=1, keepdims=True)
    side = len(steps), len(steps)
    return starts, templates.reshape(-1, *side).astype(np.float32), window.reshape(side).astype(np.float32)


def _picture(points: Floats, level: Floats, pixel: float, half: float) -> tuple[Floats, Floats]:
    side = int(2 * half / pixel) + 1
    near = np.abs(points).max(axis=1) <= half
    place = ((points[near] + half) / pixel).astype(np.int64) @ [side, 1]
    count, total = (np.bincount(place, weights, side**2).reshape(side, side) for weights in (None, level[near]))
    distance, (i, j) = distance_transform_edt(count == 0, return_indices=True)
    image = (total / np.maximum(count, 1))[i, j] * (distance * pixel <= _FILLED)
    return image.astype(np.float32), count.astype(np.float32)


def _fitted(shape: TargetShape, fit: TargetFit, points: Floats, level: Floats) -> TargetFit | None:
    """With edges that are blurred at first, to draw the fit in, and at last as sharp as the points allow."""
    for sharpness in (0.0, 0.5, 1.0, 1.0):
        rows = np.flatnonzero(fit.covers(shape, points))
        if len(rows) < _FEWEST_POINTS or not SIZES[0] / _SLACK < fit.size < SIZES[1] * _SLACK:
            return None
        rows = rows[spread_indices(len(rows), _MOST_POINTS)]
        spacing = shape.radius * fit.size * np.sqrt(np.pi / len(rows))
        sharp = max(spacing / 4, _LEAST_BLUR)
        blur = sharp**sharpness * max(sharp, fit.size / 20) ** (1 - sharpness)
        fit = _step(shape, fit, points[rows], level[rows], blur)
        if not sharpness and _wrong_share(shape, fit, points[rows], level[rows], 2 * blur) > 4 * _MOST_WRONG:
            return None
    is_sound = _wrong_share(shape, fit, points[rows], level[rows], blur) <= _MOST_WRONG
    if not is_sound or fit.sigma > _LARGEST_SIGMA:
        return None
    return _among_equals(shape, fit, points[rows], level[rows], spacing) if len(rows) < _SPARSE else fit


def _among_equals(shape: TargetShape, fit: TargetFit, points: Floats, level: Floats, spacing: float) -> TargetFit:
    """The mean of all the places that fit, and their spread. An edge between two scan lines may lie anywhere there."""
    inside = fit.inside(shape, points)
    high, low = np.median(level[inside > 0]), np.median(level[inside <= 0])
    scatter = max(float(np.median(np.abs(level - np.where(inside > 0, high, low)))) / 0.6745, 1.0)
    odds = np.clip((level - (high + low) / 2) * (high - low) / scatter**2, -_SUREST, _SUREST)
    steps, turns = (_PLAY * spacing * np.linspace(-1, 1, count) for count in _TRIALS)
    shifts = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    rows, blur = np.abs(inside) < 2 * _PLAY * spacing, max(_LEAST_BLUR, (steps[1] - steps[0]) / 2)
    moved, evidence = (points[rows] - shifts[:, None]).reshape(-1, 2), []
    for turn in turns / fit.size:
        cover = np.clip(0.5 + replace(fit, turn=fit.turn + turn).inside(shape, moved) / (2 * blur), 0, 1)
        evidence.append(np.log1p(cover.reshape(len(shifts), -1) * np.expm1(odds[rows])).sum(axis=1))
    weight = np.exp(evidence - np.max(evidence)).sum(axis=0)
    x, y = fit.centre + np.average(shifts, axis=0, weights=weight)
    spread = np.sqrt(np.linalg.eigvalsh(np.cov(shifts.T, aweights=weight, bias=True))[1])
    return replace(fit, centre=(x, y), sigma=max(fit.sigma, float(spread)))


def _step(shape: TargetShape, start: TargetFit, points: Floats, level: Floats, blur: float) -> TargetFit:
    from scipy.optimize import least_squares  # slow to load, and few surveys have targets

    def of(values: Floats) -> TargetFit:
        x, y, turn, size, width, opening = (
            np.r_[start.centre, start.turn, start.size, start.width, start.opening] + values
        )
        size = np.clip(size, start.size / 2, 2 * start.size)
        return TargetFit((x, y), turn, size, np.clip(width, *_WIDTHS), np.clip(opening, *_OPENINGS))

    def misfit(values: Floats) -> Floats:
        model = np.tanh(of(values - 1).inside(shape, points) / blur)
        model -= model.mean()
        gain = max(float(model @ level / (model @ model + 1e-9)), 0.0)
        return np.r_[level - level.mean() - gain * model, values - 1]  # the last hold what the shape does not have

    solution = least_squares(misfit, np.ones(6), method="lm", diff_step=1e-5, ftol=1e-4, max_nfev=60)
    # Each point on an edge is off by up to the whole contrast, and only those points fix the centre.
    bread = np.linalg.inv(solution.jac.T @ solution.jac)
    pulls = bread[:2] @ (solution.jac * solution.fun[:, None])[:-6].T
    variance = np.maximum(np.square(pulls).sum(axis=1), np.diag(bread)[:2] * np.mean(solution.fun**2))
    return replace(of(solution.x - 1), sigma=float(np.sqrt(2 * variance.max() + _LEAST_SIGMA**2)))


def _wrong_share(shape: TargetShape, fit: TargetFit, points: Floats, level: Floats, blur: float) -> float:
    """Of the points clear of the edges, those on the wrong side. All, if a part is hidden or the contrast is poor."""
    inside = fit.inside(shape, points)
    is_clear = np.abs(inside) > min(blur, inside.max() / 2)
    bright, dark = level[is_clear & (inside > 0)], level[is_clear & (inside <= 0)]
    if min(len(bright), len(dark)) < 2 * _FEWEST_OF_A_PART:
        return 1.0
    high, low = np.median(bright), np.median(dark)
    noise = np.median(np.abs(np.r_[bright - high, dark - low])) / 0.6745
    if high - low < max(LEAST_CONTRAST, _SEPARATION * noise):
        return 1.0
    is_wrong = is_clear & ((level > (high + low) / 2) != (inside > 0))
    is_bright = level > (high + low) / 2
    lead = _stripe_errors(points, is_bright) - np.count_nonzero(is_bright != (inside > 0))
    if lead < max(_FEWEST_OF_A_PART + 1, _LEAD * min(len(bright), len(dark))):
        return 1.0
    steps = np.linspace(-1, 1, 40) * fit.size * (shape.radius + shape.behind)
    even = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) + fit.centre
    even = even[fit.covers(shape, even)]
    part, expected = _parts(shape, fit, points), np.bincount(_parts(shape, fit, even), minlength=8) / len(even)
    seen, wrong = np.bincount(part, minlength=8), np.bincount(part, is_wrong, 8)
    is_poor = (seen < np.maximum(_FEWEST_OF_A_PART, _LEAST_SEEN * expected * len(points))) | (
        wrong > _MOST_WRONG_OF_A_PART * seen
    )
    return 1.0 if (is_poor & (expected > 0.02)).any() else float(is_wrong.sum() / min(len(bright), len(dark)))


def _stripe_errors(points: Floats, is_bright: Mask) -> int:
    """The points that the best plain stripe gets wrong. Between few scan lines, a line can look like any target."""
    angles = np.linspace(0, np.pi, 36, endpoint=False)
    votes = np.where(is_bright, 1, -1)[np.argsort(points @ [np.cos(angles), np.sin(angles)], axis=0)]
    sums = np.cumsum(np.pad(votes, ((1, 0), (0, 0))), axis=0)
    bright_gain, dark_gain = ((own - np.minimum.accumulate(own)).max() for own in (sums, -sums))
    return int(min(is_bright.sum() - bright_gain, (~is_bright).sum() - dark_gain))


def _parts(shape: TargetShape, fit: TargetFit, points: Floats) -> Ints:
    """The bright and the dark part of each quarter."""
    u, v = fit.local(points)
    return 4 * (fit.inside(shape, points) > 0) + 2 * (u + shape.behind > v) + (u + shape.behind > -v)
