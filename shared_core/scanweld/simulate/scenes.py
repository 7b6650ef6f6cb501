"""Scenes: a course, and the things that stand along it. Coordinates are local, with the ground at height zero."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats
from scanweld.simulate.solids import ALWAYS, Kind, Solid, Solids
from scanweld.simulate.spec import ORIGIN, SceneName

KERB = 5.5  # distances from the centre line
BUILDING_LINE = 9.0
DECK_HEIGHT = 6.5
_STOREY, _WALL, _DOOR = 2.8, 0.2, (1.0, 2.1)
_CORRIDOR = 1.2  # from its middle to that of its walls
BLOCK_MARGIN = 50.0  # a drone sees this far beside its lines


@dataclass(frozen=True, eq=False)
class Scene:
    """`course` is the centre line's corners. Rays are cast over level ground; `relief` then lifts it into hills.

    `knolls` is the height of smaller hills on top of those, some tens of metres across.
    """

    course: Floats
    solids: Solids
    relief: float
    knolls: float = 0.0

    def lift(self, x: Floats, y: Floats) -> Floats:
        """The height of the hills. Adding it to every point keeps walls and poles upright."""
        hills = self.relief * (np.sin(x / 53 + 0.7) + np.sin(y / 71 + 2.1))
        if self.knolls:
            hills += self.knolls * (np.sin(x / 11 + y / 29) + np.sin(y / 13 - x / 37 + 1.3) + np.sin((x + y) / 23))
        return hills

    def to_map(self, points: Floats) -> Floats:
        lifted = points + ORIGIN
        lifted[:, 2] += self.lift(points[:, 0], points[:, 1])
        return lifted


class Road:
    """One straight piece of the course, which places solids by distance along it, to its left and above it."""

    def __init__(self, start: Floats, end: Floats) -> None:
        # The length sets how many numbers are drawn, so its last bit would give each machine another scene.
        self.start, self.length = start, round(float(np.linalg.norm(end - start)), 9)
        forward = (end - start) / self.length
        left = np.array([-forward[1], forward[0], 0]) / np.hypot(*forward[:2])
        self.axes = np.c_[forward, left, [0, 0, 1]]
        self.is_raised = max(start[2], end[2]) > 0

    def place(
        self, kind: Kind, at: tuple[float, ...], size: tuple[float, ...], turn: float = 0.0, visit: int = ALWAYS
    ) -> Solid:
        """A solid of `size`, with the middle of its base `at`."""
        cos, sin = np.cos(turn), np.sin(turn)
        axes = self.axes @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) * size / 2
        return Solid(kind, self.start + self.axes @ at + axes[:, 2], axes, visit)

    def spots(self, rng: np.random.Generator, low: float, high: float, beyond: float = 15.0) -> Floats:
        """Distances along the road, `low` to `high` apart, that run `beyond` both its ends."""
        along = np.cumsum(rng.uniform(low, high, int(max(self.length + 2 * beyond, 0) / low) + 1)) - beyond - low
        return along[along < self.length + beyond]


def build_scene(
    name: SceneName,
    length: float,
    visits: int,
    rng: np.random.Generator,
    *,
    hinterland: bool = False,
    block: float | None = None,
) -> Scene:
    """Cars differ between the `visits`. The `hinterland` is the houses behind the street, which an aircraft sees.

    `block` is the width that a drone's lines span, to the left of the course.
    """
    bearing = rng.uniform(0, 2 * np.pi)  # so that no wall follows the grid
    cos, sin = np.cos(bearing), np.sin(bearing)
    course = _course(name, length) @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    roads = [Road(start, end) for start, end in pairwise(course)]
    if name == "field":
        return Scene(course, Solids([]), 0.0)
    if name == "tunnel":
        return Scene(course, Solids(list(_tunnel(roads[0]))), 0.0)
    if name == "garage":
        return Scene(course, Solids(list(_garage(roads[0], visits, rng))), 0.0)
    if name == "farmland":
        return Scene(course, Solids([]), 2.0, knolls=0.6)
    if name in ("alleys", "forest", "village"):
        across = (-BLOCK_MARGIN, (block or 0.0) + BLOCK_MARGIN)
        solids = list({"alleys": _halls, "forest": _forest, "village": _cottages}[name](roads[0], across, rng))
        return Scene(course, Solids(_clear_of(roads, solids) if block is None else solids), 0.6 * (name == "forest"))
    roadside: list[Solid] = []
    decks: list[Solid] = []
    for road in roads:
        if road.is_raised:
            decks += _deck(road, rng)
            continue
        for side in (-1, 1):
            roadside += _pavement(road, side, rng)
            roadside += _houses(road, side * BUILDING_LINE, rng)
            roadside += _poles_and_trees(road, side, rng)
            for along in road.spots(rng, 6, 14, beyond=-8):
                roadside += _parked_cars(road, along, side * (KERB - 1.1), 0.0, visits, rng)
    if hinterland:  # drawn last, so that the street is the same with and without it
        for road, line in product(roads, (-78, -55, -32, 32, 55, 78)):
            roadside += _houses(road, line, rng, askew=0.5)
    return Scene(course, Solids(decks + _clear_of(roads, roadside)), 0.6)


def _course(name: SceneName, length: float) -> Floats:
    if name == "town":  # round a block and across the first street, as often as the length allows
        loops = max(1, round(length / 600))
        figure = np.array([[2, 0, 0], [2, 1, 0], [1, 1, 0], [1, -1, 0], [3, -1, 0]], float)
        corners = np.vstack([np.zeros(3), *(figure + np.array([3, -1, 0]) * loop for loop in range(loops))])
        return corners * length / (8 * loops)
    if name == "overpass":
        plan = np.array([[0, 0], [2, 0], [2, 1.2], [1, 1.2], [1, 1], [1, 0.2], [1, -0.2], [1, -1], [1, -1.8]])
        return np.c_[plan * length / 7.2, [0, 0, 0, 0, 0, DECK_HEIGHT, DECK_HEIGHT, 0, 0]]
    return np.array([[0, 0, 0], [length, 0, 0]], float)


def _clear_of(roads: list[Road], solids: list[Solid]) -> list[Solid]:
    """Drop whatever stands on a carriageway, as happens at corners and crossings."""
    lanes = cKDTree(np.vstack([r.start[:2] + np.arange(0, r.length)[:, None] * r.axes[:2, 0] for r in roads]))
    steps = np.linspace(-1, 1, 5)
    footprint = np.array([(along, across, -across) for along in steps for across in steps])  # a roof's eaves too
    samples = np.array([solid.centre[:2] + footprint @ solid.axes[:2].T for solid in solids])
    return [solid for solid, gap in zip(solids, lanes.query(samples)[0].min(axis=1), strict=True) if gap > 3.0]


def _pavement(road: Road, side: int, rng: np.random.Generator) -> Iterator[Solid]:
    for start, end in pairwise(road.spots(rng, 10, 20, beyond=30)):
        yield road.place(Kind.GROUND, ((start + end) / 2, side * (KERB + 3), 0), (end - start, 6, 0.13))


def _houses(road: Road, line: float, rng: np.random.Generator, askew: float = 0.03) -> Iterator[Solid]:
    side = np.sign(line)
    for start, end in pairwise(road.spots(rng, 11, 24, beyond=35)):
        width, depth, height = end - start - rng.choice([0, 2, 5]), rng.uniform(8, 12), rng.uniform(5, 13)
        middle, front = (start + end) / 2, line + side * rng.uniform(0, 3)
        at = (middle, front + side * depth / 2, 0)
        house = road.place(Kind.BUILDING, at, (width, depth, height), rng.normal(0, askew))
        yield house
        yield _gabled_roof(house, rng.uniform(1.5, 2.5), ridge=int(rng.integers(2)))
        if rng.random() < 0.6:
            porch = (rng.uniform(2, 4), 2, rng.uniform(2.5, height))
            yield road.place(Kind.BUILDING, (middle + rng.uniform(-0.3, 0.3) * width, front, 0), porch)


def _gabled_roof(house: Solid, rise: float, ridge: int) -> Solid:
    """A box on its edge, half sunk in the house."""
    span, up = house.axes[:, 1 - ridge] / 2, np.array([0, 0, rise / 2])
    return Solid(Kind.BUILDING, house.centre + house.axes[:, 2], np.c_[house.axes[:, ridge], span + up, up - span])


def _poles_and_trees(road: Road, side: int, rng: np.random.Generator) -> Iterator[Solid]:
    for along in road.spots(rng, 7, 14):
        across = side * (KERB + rng.uniform(0.5, 1.2))
        if rng.random() < 0.6:
            width = rng.uniform(0.14, 0.28)
            yield road.place(Kind.POLE, (along, across, 0), (width, width, rng.uniform(4, 8)))
        else:
            width, height, crown = rng.uniform(0.25, 0.5), rng.uniform(3.2, 4.2), rng.uniform(3, 4.6)
            yield road.place(Kind.TRUNK, (along, across, 0), (width, width, height + 1))
            yield road.place(Kind.FOLIAGE, (along, across, height), (crown, crown, crown * 1.1))


def _halls(road: Road, across: tuple[float, float], rng: np.random.Generator) -> Iterator[Solid]:
    """Rows of flat-roofed halls, with alleys between the rows and between the halls of a row."""
    near = across[0]
    while near < across[1]:
        depth = rng.uniform(12, 22)
        for start, end in pairwise(road.spots(rng, 20, 45, beyond=BLOCK_MARGIN)):
            size = (end - start - rng.uniform(2, 4), depth, rng.uniform(5, 9))
            yield road.place(Kind.BUILDING, (start + size[0] / 2, near + depth / 2, 0), size)
        near += depth + rng.uniform(2, 4)


def _forest(road: Road, across: tuple[float, float], rng: np.random.Generator) -> Iterator[Solid]:
    for row in np.arange(*across, 7.0):
        for along in road.spots(rng, 4, 10, beyond=30):
            aside, width, height, crown = row + rng.uniform(-3, 3), rng.uniform(0.2, 0.6), *rng.uniform([5, 4], [14, 8])
            yield road.place(Kind.TRUNK, (along, aside, 0), (width, width, height + 2))
            yield road.place(Kind.FOLIAGE, (along, aside, height), (crown, crown, crown * 1.3))


def _cottages(road: Road, across: tuple[float, float], rng: np.random.Generator) -> Iterator[Solid]:
    for row in np.arange(*across, 22.0):
        for along in road.spots(rng, 16, 28, beyond=30):
            size = tuple(rng.uniform([7, 6, 3], [11, 8, 5]))
            house = road.place(Kind.BUILDING, (along, row + rng.uniform(-3, 3), 0), size, rng.uniform(0, np.pi))
            yield house
            yield _gabled_roof(house, rng.uniform(1.8, 2.8), ridge=0)


def _parked_cars(
    road: Road, along: float, across: float, turn: float, visits: int, rng: np.random.Generator
) -> Iterator[Solid]:
    """A bay's cars. One that gives way to another, a little further on, is what misleads a match."""
    stays = visits == 1 or rng.random() < 0.4
    for visit in [ALWAYS] if stays else range(visits):
        if rng.random() < 0.7:
            x, y = along + rng.normal(0, 0.3), across + rng.uniform(-0.15, 0.15)
            length, height, angle = rng.uniform(3.9, 4.7), rng.uniform(0.65, 0.8), turn + rng.normal(0, 0.02)
            yield road.place(Kind.CAR, (x, y, 0.2), (length, 1.8, height), angle, visit)
            yield road.place(Kind.CAR, (x, y, 0.2 + height), (length / 2, 1.6, 0.55), angle, visit)


def _deck(road: Road, rng: np.random.Generator) -> Iterator[Solid]:
    yield road.place(Kind.GROUND, (road.length / 2, 0, -0.8), (road.length, 10, 0.8))
    for side in (-1, 1):
        yield road.place(Kind.BUILDING, (road.length / 2, side * 4.8, 0), (road.length, 0.4, 1))
        for along in road.spots(rng, 8, 14, beyond=0):
            yield road.place(Kind.POLE, (along, side * 4.4, 0), (0.2, 0.2, 6))


def _tunnel(road: Road) -> Iterator[Solid]:
    for start in np.arange(-80, road.length + 80, 40):
        middle = start + 20
        yield road.place(Kind.BUILDING, (middle, 0, 6), (40.01, 14, 1))
        for side in (-1, 1):
            yield road.place(Kind.BUILDING, (middle, side * 6, 0), (40.01, 1, 6))
            yield road.place(Kind.GROUND, (middle, side * 5, 0), (40.01, 1, 0.2))
            haunch = road.axes @ np.array([[20.005, 0, 0], [0, 1, -1], [0, 1, 1]])
            yield Solid(Kind.BUILDING, road.start + road.axes @ [middle, side * 5.5, 6], haunch)


def _garage(road: Road, visits: int, rng: np.random.Generator) -> Iterator[Solid]:
    length = road.length + 16
    yield road.place(Kind.BUILDING, (road.length / 2, 0, 3), (length, 20, 0.3))
    for side in (-1, 1):
        yield road.place(Kind.BUILDING, (road.length / 2, side * 9.2, 0), (length, 0.4, 3))
        yield road.place(Kind.BUILDING, (road.length / 2 + side * length / 2, 0, 0), (0.4, 20, 3))
    for along in road.spots(rng, 6.5, 8.5, beyond=4):
        yield road.place(Kind.BUILDING, (along, 0, 2.6), (0.4, 18, 0.4))
        for side in (-1, 1):
            yield road.place(Kind.BUILDING, (along, side * 4.2, 0), (0.5, 0.5, 3))
            for bay in (1.9, 4.6):
                yield from _parked_cars(road, along + bay, side * 6.3, np.pi / 2, visits, rng)


def build_offices(rooms: int, rng: np.random.Generator) -> tuple[Scene, list[Floats]]:
    """Furnished `rooms` on each side of a corridor, and stations for one side: before each door, in it, and inside."""
    bearing = rng.uniform(0, 2 * np.pi)
    widths = rng.uniform(4, 7, rooms)
    course = np.outer([0, widths.sum()], [np.cos(bearing), np.sin(bearing), 0])
    road, edges, depth = Road(*course), np.r_[0, np.cumsum(widths)], rng.uniform(5, 7)
    solids = [road.place(Kind.BUILDING, (road.length / 2, 0, _STOREY), (road.length + 1, 2 * depth + 1, _WALL))]
    solids += [road.place(Kind.BUILDING, (end, 0, 0), (_WALL, 2 * _CORRIDOR, _STOREY)) for end in (0, road.length)]
    stations = []
    for side, walls in ((1, edges), (-1, road.length - edges[::-1])):
        for start, end in pairwise(walls):
            door = start + rng.uniform(1, end - start - 1)
            solids += _room(road, start, end, door, side * _CORRIDOR, side * depth)
            solids += _furniture(road, start, end, side * depth, rng)
            if side > 0:
                stations += [(door + 0.4, -0.3), (door, _CORRIDOR + 0.1), ((start + end) / 2, _CORRIDOR + 1.5)]
    return Scene(course, Solids(solids), 0.0), [road.axes @ (*station, 0) for station in stations]


def _room(road: Road, start: float, end: float, door: float, front: float, back: float) -> Iterator[Solid]:
    for low, high in ((start, door - _DOOR[0] / 2), (door + _DOOR[0] / 2, end)):
        yield road.place(Kind.BUILDING, ((low + high) / 2, front, 0), (high - low, _WALL, _STOREY))
    yield road.place(Kind.BUILDING, (door, front, _DOOR[1]), (_DOOR[0], _WALL, _STOREY - _DOOR[1]))
    yield road.place(Kind.BUILDING, ((start + end) / 2, back, 0), (end - start, _WALL, _STOREY))
    for along in (start, end):
        yield road.place(Kind.BUILDING, (along, (front + back) / 2, 0), (_WALL, abs(back - front), _STOREY))


def _furniture(road: Road, start: float, end: float, back: float, rng: np.random.Generator) -> Iterator[Solid]:
    """Two cupboards at the back wall, and two desks before them."""
    for _ in range(2):
        along = rng.uniform(start + 1, end - 1, 2)
        cupboard = (rng.uniform(0.8, 1.6), 0.5, rng.uniform(1.2, 2.2))
        yield road.place(Kind.BUILDING, (along[0], back - np.sign(back) * 0.35, 0), cupboard)
        desk = (along[1], back - np.sign(back) * rng.uniform(1, 1.8), 0)
        yield road.place(Kind.BUILDING, desk, (1.6, 0.8, 0.75), rng.uniform(0, np.pi))
