"""Quick, repeatable samples of a cloud."""

import numpy as np

from scanweld.arrays import Floats, Ints

_GOLDEN = (5**0.5 - 1) / 2


def spread_indices(length: int, count: int) -> Ints:
    """At most `count` rising indices. The steps are uneven, since a fixed one can pick a single beam of a scanner."""
    if length <= count:
        return np.arange(length)
    steps = np.arange(count)
    edges = np.arange(count + 1, dtype=np.int64) * length // count
    jitter = steps * _GOLDEN
    return edges[:-1] + ((jitter - np.floor(jitter)) * np.diff(edges)).astype(np.int64)


def sample(points: Floats, count: int) -> Floats:
    """At most `count` of the (n, 3) `points`, in their order."""
    if len(points) <= count:
        return points
    chosen = spread_indices(len(points), count)
    return points.T.take(chosen, axis=1).T if points.flags.f_contiguous else points.take(chosen, axis=0)
