"""A table's content says what it is."""

import numpy as np
import pytest

from scanweld.io.tables.kinds import kind_of
from scanweld.io.tables.reading import read_table
from support.files import ORIGIN, drive

ROUTE, RANDOM = drive(), np.random.default_rng(0)
NUMBERS, SCATTERED = np.arange(1, 41), ROUTE.points[::100]
WALK = ORIGIN + np.outer(np.arange(401), [0.1, 0, 0]) + RANDOM.normal(0, 0.05, (401, 3))
TABLES = [
    ("trajectory", "", [ROUTE.time, ROUTE.position]),
    ("trajectory", "", [ROUTE.time, WALK]),
    ("trajectory", "time,x,y,z", [ROUTE.time, WALK]),
    ("trajectory", "id,time,x,y,z", [np.arange(401), ROUTE.time, ROUTE.position]),
    ("trajectory", "", [np.arange(41), ROUTE.position[::10]]),
    ("trajectory", "", [NUMBERS, SCATTERED, np.tile([0, 0, 0.6, 0.8], (40, 1))]),
    ("trajectory", "", [NUMBERS, SCATTERED, RANDOM.uniform(-180, 180, (40, 3))]),
    ("trajectory", "", [ROUTE.time, ROUTE.position, np.ones(401)]),
    ("control", "", [NUMBERS, SCATTERED]),
    ("control", "", [NUMBERS, SCATTERED, SCATTERED + 0.1]),
    ("control", "", [NUMBERS, SCATTERED, np.full((40, 3), 0.01)]),
    ("control", "", [NUMBERS[:6], ORIGIN + np.outer(NUMBERS[:6], [100, 0, 0])]),
    ("control", "x,y,z", [SCATTERED[:8]]),
    ("cloud", "x,y,z,time", [ROUTE.points, ROUTE.point_time]),
    ("cloud", "id,x,y,z,class", [np.arange(4000), ROUTE.points, np.ones(4000)]),
    ("cloud", "", [np.arange(4000), ROUTE.points]),
    ("cloud", "", [ROUTE.points[np.argsort(ROUTE.points[:, 0])], RANDOM.integers(0, 255, 4000)]),
]


@pytest.mark.parametrize(("kind", "header", "columns"), TABLES)
def test_kind(tmp_path, kind, header, columns):
    np.savetxt(tmp_path / "t.csv", np.column_stack(columns), "%.14g", ",", header=header, comments="")
    assert kind_of(read_table(tmp_path / "t.csv")) == kind
