"""Statistics by group."""

import numpy as np
import pytest

from scanweld.compare.statistics import Groups


@pytest.mark.parametrize("seed", range(10))
def test_group_medians_equal_a_plain_loop(seed):
    random = np.random.default_rng(seed)
    keys, values = random.integers(-3, 3, (2, 500)), random.standard_cauchy(500)
    values[random.random(500) < 0.1] = np.nan
    groups = Groups(*keys)
    for first, median in zip(groups.first, groups.median_size(values), strict=True):
        own = values[(keys.T[first] == keys.T).all(axis=1)]
        assert median == np.nanquantile(np.abs(own), 0.5, method="nearest")
