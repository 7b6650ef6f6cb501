"""Dividing a cloud in any order into portions, on seeded random cases."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest

from scanweld.adjust.districts.parcels import EVERYWHERE, inside
from scanweld.adjust.patches import dividing
from scanweld.geometry.columns import PointColumns
from scanweld.progress import SILENT

COUNT, BLOCK, PORTION = 200_000, 2500, 10_000


@dataclass
class Cloud:
    points: PointColumns
    rejected: range = range(0)
    count = COUNT

    def blocks(self):
        return list(pairwise(range(0, COUNT + 1, BLOCK)))

    def read(self, start, stop):
        rows = np.arange(start, stop)
        return self.points.take(rows[(rows < self.rejected.start) | (rows >= self.rejected.stop)])


def by_tile(along, rng):
    return np.argsort(along // 100, kind="stable")


def by_octree_level(along, rng):
    """As in COPC: each level has four times the points of the one before, in nodes of half the size."""
    level = np.clip(6 + np.ceil(np.log(rng.random(COUNT)) / np.log(4)), 0, 6)
    return np.lexsort((rng.random(COUNT), along // (6400 / 2**level), level))


ORDERS = {
    "time": lambda along, rng: np.arange(COUNT),
    "tile": by_tile,
    "octree": by_octree_level,
    "none": lambda along, rng: rng.permutation(COUNT),
}


def out_and_back(order, seed):
    """On whole metres, so that many points lie exactly on a border."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 1200, COUNT)
    along, turn = 6000 - 10 * np.abs(time - 600), rng.uniform(0, np.pi / 2)
    xyz = np.outer(along, [np.cos(turn), np.sin(turn), 0]) + rng.normal(0, 5, (COUNT, 3)) + [612_000, 5_703_000, 90]
    return PointColumns(xyz.round(), 4e8 + time).take(ORDERS[order](along, rng))


def times_by_portion(cloud):
    portions, found = dividing.divide(cloud, lambda tasks: [task(SILENT) for task in tasks]), []
    for portion in portions:
        box, blocks = EVERYWHERE if portion.box is None else portion.box, [cloud.read(*own) for own in portion.blocks]
        found.append(np.concatenate([points.time[inside(points.xyz.T, box)] for points in blocks]))
    return portions, found


@pytest.fixture(autouse=True)
def small_portions(monkeypatch):
    monkeypatch.setattr(dividing, "PORTION_POINTS", PORTION)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("order", ORDERS)
def test_each_point_is_in_one_portion_and_few_blocks_are_read_again(order, seed):
    portions, times = times_by_portion(cloud := Cloud(out_and_back(order, seed)))
    assert np.array_equal(np.sort(np.concatenate(times)), np.sort(cloud.points.time))
    assert [portion.count for portion in portions] == pytest.approx([len(own) for own in times], rel=0.1)
    assert sum(len(portion.blocks) for portion in portions) <= 3 * COUNT / BLOCK
    assert max(map(len, times)) < (0.6 * COUNT if order == "none" else 1.6 * PORTION)


@pytest.mark.parametrize("rejected", [range(2 * BLOCK, 30 * BLOCK + 7), range(COUNT)])
def test_blocks_of_only_withheld_points_are_no_obstacle(rejected):
    _, times = times_by_portion(Cloud(out_and_back("tile", 0), rejected))
    assert sum(map(len, times)) == COUNT - len(rejected)
