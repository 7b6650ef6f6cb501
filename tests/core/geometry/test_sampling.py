"""Samples that spread over a cloud."""

import numpy as np

from scanweld.geometry.sampling import spread_indices


def test_a_sample_takes_every_beam_of_an_interleaved_scanner():
    chosen = spread_indices(64_000, 1000)
    assert len(set(chosen % 64)) == 64 and (np.diff(chosen) > 0).all() and chosen[-1] < 64_000
