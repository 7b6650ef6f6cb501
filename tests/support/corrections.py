"""Random corrections of two drives, at map coordinates."""

import numpy as np

from scanweld.adjust.model.corrections import Corrections

ORIGIN, START = np.array([612_000.0, 5_703_000.0, 90.0]), 4e8


def random_corrections(rng):
    time = START + np.r_[np.arange(8.0), 100 + np.arange(5.0)]
    pivot = ORIGIN + np.cumsum(rng.normal(5, 1, (13, 3)), axis=0)
    turn = rng.normal(0, 0.03, 3) + rng.normal(0, 3e-4, (13, 3))
    return Corrections(time, np.repeat([0, 1], [8, 5]), pivot, rng.normal(0, 1, (13, 3)), turn)
