"""Paint on the first road of a scene, and the intensity that a scanner records of it."""

from __future__ import annotations

import numpy as np

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.control import ControlPoint
from scanweld.simulate.scenes import Road, Scene
from scanweld.simulate.solids import Kind
from scanweld.simulate.spec import ORIGIN, Paint

_REFLECTANCE = np.array([0.15, 0.36, 0.45, 0.25, 0.2, 0.55, 0.55])  # by Kind
_WHITE, _BLACK, _IRON = 0.7, 0.05, 0.06
_HALF_LINE, _EDGE_LINES, _TARGET_LINE = 0.075, 3.4, 2.4  # metres; the latter two from the middle of the road
_HALVING = 6.0  # metres of range
_SPECKLE = 0.12
_MOTTLES = np.random.default_rng(0).normal(0, [1.2, 1.2, 9], (8, 3))  # radians per metre along and across; a phase


class Painting:
    def __init__(self, paint: Paint, scene: Scene, rng: np.random.Generator) -> None:
        self._paint, self._scene, self._road = paint, scene, Road(*scene.course[:2])
        starts = np.arange(-60, self._road.length + 60, paint.dash + paint.gap)
        self._ends = (np.c_[starts, starts + paint.dash] + rng.normal(0, paint.unevenness, (len(starts), 2))).ravel()
        self._wear = rng.normal(0, paint.wear, len(self._ends))
        self._gains = rng.uniform(0.6, 1.2, 64)
        count = len(paint.targets)
        along = self._road.length * (np.arange(count) + rng.uniform(0.4, 0.6, count)) / max(count, 1)
        self._targets = np.c_[along, _TARGET_LINE * (-1) ** np.arange(count), rng.uniform(0, 2 * np.pi, count)]

    def control(self) -> list[ControlPoint]:
        places = self._scene.to_map(self._road.start + self._targets * [1, 1, 0] @ self._road.axes.T)
        return [ControlPoint(f"T{n + 1}", places[n], target=kind) for n, kind in enumerate(self._paint.targets)]

    def intensity(
        self, true: Floats, kind: Ints, ranges: Floats, head: Ints, visit: int, rng: np.random.Generator
    ) -> Ints:
        along, left, up = ((true - ORIGIN - self._road.start) @ self._road.axes).T
        ground, paint = np.full(len(kind), _REFLECTANCE[Kind.GROUND]), self._paint
        if paint.mottling:
            waves = sum(np.sin(x * along + y * left + phase) for x, y, phase in _MOTTLES)
            ground *= np.exp(paint.mottling * waves / np.sqrt(len(_MOTTLES) / 2))
        on_dash, other = np.searchsorted(self._ends + self._wear * (visit > 0), along) % 2 == 1, _REFLECTANCE[kind]
        if paint.on_walls:
            other[on_dash & (np.abs(up - 1.6) < 2 * _HALF_LINE)] = _IRON
        elif paint.dash:
            ground[on_dash & (np.abs(left) < _HALF_LINE)] = _WHITE
        if paint.lines:
            ground[np.abs(np.abs(left) - _EDGE_LINES) < _HALF_LINE] = _WHITE
        if paint.symbols:
            u, v = along % paint.symbols, np.abs(left - 1.7)
            ground[((u < 2) & (v < _HALF_LINE)) | ((u >= 2) & (v < 0.3 * (3.2 - u)))] = _WHITE  # an arrow
            ground[np.hypot(u - paint.symbols / 2, left + 1.2) < 0.33] = _IRON  # a manhole
        for (ahead, aside, turn), name in zip(self._targets, paint.targets, strict=True):
            place = (along - ahead + 1j * (left - aside)) * np.exp(-1j * turn) / paint.target_size
            is_white, is_board = target_pattern(name, place.real, place.imag)
            ground[is_board], ground[is_white] = _BLACK, _WHITE
        echo = np.where(kind == Kind.GROUND, ground, other) / (1 + ranges / _HALVING)
        echo *= self._gains[(2 * visit + head) % len(self._gains)] * rng.lognormal(0, _SPECKLE, len(kind))
        return np.rint(np.minimum(echo, 1) * (2**paint.bits - 1)).astype(np.uint16)


def target_pattern(kind: str, u: Floats, v: Floats) -> tuple[Mask, Mask]:
    """What is white, and what is on a black board, of a target of size one."""
    in_square = np.maximum(np.abs(u), np.abs(v)) < 0.5
    white = {
        "checkerboard": in_square & (u * v > 0),
        "cross": in_square & (np.minimum(np.abs(u), np.abs(v)) < 0.1),
        "disc": np.hypot(u, v) < 0.5,
        "chevron": (np.minimum(u, v) > 0) & (np.minimum(u, v) < 0.22) & (np.maximum(u, v) < 1),
    }
    return white[kind], in_square & (kind == "checkerboard")
