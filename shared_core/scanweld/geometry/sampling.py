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


def scramble(numbers: Ints) -> Floats:
    """A repeatable number from 0 to 1 for each integer, with no pattern."""
    mixed = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    return (mixed >> np.uint64(40)) / 2.0**24
