import numpy as np

from scanweld.compare.cells import gather_cells


def test_small_holes_take_the_values_around_them_and_an_unmeasured_stretch_stays_empty():
    plan = np.random.default_rng(0).uniform([0, 0], [100, 20], (40_000, 2))
    x, y = plan.T
    plan = plan[~((np.abs(x - 22) < 2) & (np.abs(y - 10) < 2)) & (np.abs(x - 62) > 2)]
    cells = gather_cells(plan + np.array([412_000, 5_652_000]), [np.where(plan[:, 0] < 40, 0.05, 0.001)], smallest=1.0)
    assert cells.size == 1 and len(cells.index) == 96 * 20
    assert cells.medians[0][cells.counts == 0].tolist() == [0.05] * 16
