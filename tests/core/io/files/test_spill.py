"""Spilled bytes come back as they were, wherever they lie against the pages."""

from contextlib import closing

import numpy as np
import pytest

from scanweld.io.files.spill import SpillFile


def test_any_range_of_any_piece_comes_back():
    rng = np.random.default_rng(0)
    pieces = [rng.integers(0, 256, size, np.uint8) for size in (1, 4095, 4096, 4097, *rng.integers(1, 50_000, 8))]
    with closing(SpillFile()) as file:
        places = [file.append(piece) for piece in pieces]
        for place, piece in zip(places, pieces, strict=True):
            for start, stop in [(0, len(piece)), *np.sort(rng.integers(0, len(piece) + 1, (10, 2))).tolist()]:
                assert np.array_equal(file.read(place + start, stop - start), piece[start:stop])
        with pytest.raises(OSError, match="cut short"):
            file.read(places[-1], 10**6)
