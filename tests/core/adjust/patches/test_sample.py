import numpy as np
import pytest

from scanweld.adjust.patches.planes import PatchScale
from scanweld.adjust.patches.sample import PointSample, Sampler
from scanweld.geometry.columns import PointColumns

CORNER = np.array([412_300.0, 5_652_700.0, 84.0])


def sample_of_a_floor(count, duration=0.9, blocks=1):
    random, sampler = np.random.default_rng(0), Sampler(PatchScale(0.5, 0.5))
    for _ in range(blocks):
        points = CORNER + random.uniform(0, 10, (count // blocks, 3)) * [1, 1, 0]
        sampler.add(PointColumns(points, random.uniform(0, duration, len(points))))
    return sampler.sample()


def test_neither_density_nor_order_sets_the_size():
    sizes = [
        len(sample_of_a_floor(50_000)),
        len(sample_of_a_floor(400_000)),
        len(sample_of_a_floor(400_000, blocks=40)),
    ]
    assert sizes == pytest.approx([650] * 3, rel=0.15)


def test_a_long_look_keeps_few_moments():
    assert len(sample_of_a_floor(800_000, duration=19)) < 3.2 * len(sample_of_a_floor(50_000))


def test_joined_samples_keep_their_points_but_for_strays():
    near, far = CORNER + np.array([[0.1234, 0, 0], [5, 6, 7]]), CORNER + np.array([[90_000.5678, 0, 0]])
    parts = [PointSample.of(np.vstack([near, [1e12, 0, 0]]), np.arange(3.0)), PointSample.of(far, np.array([3.0]))]
    joined = PointSample.join(parts)
    assert joined.time.tolist() == [0, 1, 3]
    assert np.abs(joined.points() - np.vstack([near, far])).max() < 0.0003
