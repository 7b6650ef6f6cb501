"""The names of outputs."""

import numpy as np
import pytest

from scanweld.io.files.paths import unique_names


@pytest.mark.parametrize("seed", range(5))
def test_unique_names_never_clash(seed):
    given = np.random.default_rng(seed).choice(["a.las", "A.LAS", "a.laz", "a-2.las", "a-3.las", "b.las"], 9).tolist()
    names = unique_names(given)
    assert len({name[:-4].lower() for name in names}) == len(given)
    assert names[0] == given[0] and [name[-4:] for name in names] == [name[-4:] for name in given]
