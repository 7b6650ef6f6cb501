import numpy as np
import pytest

from scanweld.align.anywhere.sketch import Sketch
from scanweld.simulate.rigid import simulate_offices


@pytest.mark.parametrize("seed", [1, 2])
def test_the_scanner_of_a_scan_on_the_map_is_found_from_its_density(seed):
    for scan in simulate_offices(1, seed, points=30_000):
        sketch = Sketch(scan.points, 0.12, np.eye(4))
        assert np.linalg.norm(sketch.centre + sketch.station - scan.path[0]) < 0.2
