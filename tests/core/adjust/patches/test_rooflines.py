"""The level top edge of a wall is found at its height, and a crown is not."""

import numpy as np
import pytest

from scanweld.adjust.patches.planes import ROOFLINE, PatchScale
from scanweld.adjust.patches.reduction import reduce_points
from scanweld.geometry.columns import PointColumns
from scanweld.simulate.spec import ORIGIN, START_TIME


def rooflines(points):
    patches = reduce_points([PointColumns(points + ORIGIN, START_TIME + points[:, 0] / 10)], PatchScale(0.5, 0.5))
    return patches.select(patches.kind == ROOFLINE)


@pytest.mark.parametrize("seed", range(5))
def test_the_top_of_a_wall_is_found_at_its_height(seed):
    rng = np.random.default_rng(seed)
    height, along = rng.uniform(6, 15), rng.uniform(0, 40, 60_000)
    found = rooflines(np.c_[along, 8 + rng.uniform(-0.5, 0.5) * along, rng.uniform(0, height, len(along))])
    assert len(found) > 10
    assert np.abs(found.centre[:, 2] - ORIGIN[2] - height).max() < 0.02


def test_a_row_of_crowns_has_none():
    rng = np.random.default_rng(0)
    crowns = np.c_[5.0 * rng.integers(0, 8, 30_000), np.full(30_000, 8), np.full(30_000, 7)]
    assert len(rooflines(crowns + rng.normal(0, 1.5, crowns.shape))) == 0
