"""The grid search as a CUDA kernel. It is checked in numba's simulator, and has never been run on a GPU."""

from __future__ import annotations

import math

import numpy as np
from numba import cuda

from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.papers.bedkowski.grid_search import Grid, Launch, search_one

_THREADS_PER_BLOCK = 128


def on_gpu() -> Launch:
    if not cuda.is_available():
        raise InputError("numba finds no CUDA device. Install numba-cuda and its driver, or use the grid search.")
    search = cuda.jit(device=True)(search_one)

    @cuda.jit
    def kernel(
        queries: Floats, reach: float, size: float, points: Floats, starts: Ints, squares: Floats, rows: Ints
    ) -> None:
        n: int = cuda.grid(1)  # type: ignore[call-arg]
        if n < len(queries):
            squares[n], rows[n] = search(queries[n, 0], queries[n, 1], queries[n, 2], reach, size, points, starts)

    def launch(queries: Floats, reach: float, grid: Grid) -> tuple[Floats, Ints]:
        grid.on_device = grid.on_device or (cuda.to_device(grid.points), cuda.to_device(grid.starts))
        squares, rows = cuda.device_array(len(queries), np.float64), cuda.device_array(len(queries), np.int64)
        start = kernel[math.ceil(len(queries) / _THREADS_PER_BLOCK), _THREADS_PER_BLOCK]
        start(cuda.to_device(queries), float(reach), grid.size, *grid.on_device, squares, rows)
        return squares.copy_to_host(), rows.copy_to_host()

    return launch
