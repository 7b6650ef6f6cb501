"""A sloping floor, and posts that stand on it."""

import numpy as np


def floor(random, count=30_000, gradient=0.04):
    points = random.uniform([-15, -8, 0], [15, 8, 0], (count, 3))
    points[:, 2] = gradient * points[:, 0] + random.normal(0, 0.004, count)
    return points


def post(random, x, y, radius, facing, height=5.0, lean=0.0):
    """The half of a post that faces the scanner."""
    angle, z = facing + random.uniform(-1.4, 1.4, 1500), random.uniform(0, height, 1500)
    reach = random.normal(radius, 0.003, 1500)
    return np.c_[x + lean * z + reach * np.cos(angle), y + reach * np.sin(angle), z + 0.04 * x]
