"""Cross-sections, cut block by block."""

import numpy as np
import pytest

from scanweld.compare.sections import Place, cut_sections, join_cuts
from support.outcomes import START


def test_sections_do_not_depend_on_the_order_of_blocks_nor_blur_a_slope():
    random = np.random.default_rng(0)
    plan, time = random.uniform(-40, 40, (60_000, 2)), np.arange(60_000.0)
    after = START + np.c_[plan, 0.1 * plan[:, 0]]
    before = after + np.array([0, 0, 0.3])
    places = [Place.on_surface("", START, np.array([-0.1, 0, 1]) / np.hypot(0.1, 1), np.array([1.0, 0]), (0.3, 0))]
    cuts = [cut_sections(places, before[rows], after[rows], time[rows]) for rows in np.split(np.arange(60_000), 3)]
    (section,), (shuffled,) = join_cuts(places, cuts), join_cuts(places, cuts[::-1] + cuts[:1])
    assert np.array_equal(section.after, shuffled.after)
    assert len(section.after) == pytest.approx(60_000 * 28 * 1.2 / 80**2, rel=0.2)
    np.testing.assert_allclose(section.after[:, 1], 0, atol=1e-6)
    np.testing.assert_allclose(section.before[:, 1], 0.3, atol=0.002)
    assert not len(cut_sections(places, before + 500, after + 500, time))
