"""Arithmetic on (3, n) arrays. With each component in one run of memory, it is ten times as fast as on (n, 3)."""

import numpy as np

from scanweld.arrays import Floats


def dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("in,in->n", first, second)


def row_dots(first: Floats, second: Floats) -> Floats:
    """Of (n, k) arrays."""
    return np.einsum("ij,ij->i", first, second)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """`matrices` is (3, 3, n)."""
    return np.einsum("ijn,jn->in", matrices, vectors)


def transposed_times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("jin,jn->in", matrices, vectors)


def crossed(first: Floats, second: Floats) -> Floats:
    (a, b, c), (x, y, z) = first, second
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])


def as_columns(rows: Floats) -> Floats:
    """From a row for each knot to a table of 32-bit columns, from which `take` is quick."""
    return np.ascontiguousarray(np.moveaxis(rows, 0, -1), np.float32)
