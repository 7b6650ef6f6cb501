"""Results do not depend on numpy's default integer, which has 32 bits on Windows before numpy 2.

This is a stand-in: the core's modules get a numpy whose functions give such integers.
"""

import ast
import importlib
import pkgutil
import sys
from pathlib import Path

import numpy as np
import pytest

import scanweld
from scanweld.geometry import sampling
from support.adjusting import adjusted, simulated

MAKERS = ("arange", "array", "asarray", "full", "zeros", "empty", "ones", "cumsum", "repeat", "tile", "indices")


def states_a_type(value):
    """Whether an argument fixes the result's type on every system."""
    if isinstance(value, list | tuple):
        return any(map(states_a_type, value[:9]))
    return value is np.int64 or value is np.intp or getattr(value, "dtype", None) == np.int64


class NarrowNumpy:
    def __getattr__(self, name):
        usual = getattr(np, name)

        def make(*arguments, **keywords):
            made = usual(*arguments, **keywords)
            if made.dtype != np.int64 or states_a_type([*arguments, *keywords.values()]):
                return made
            narrow = made.astype(np.int32)
            return narrow if name == "cumsum" or np.array_equal(narrow, made) else made

        return make if name in MAKERS else usual


@pytest.fixture
def as_on_windows(monkeypatch):
    for module in pkgutil.walk_packages(scanweld.__path__, "scanweld."):
        if not module.name.endswith(("__main__", "_cuda")):
            importlib.import_module(module.name)

    def switch():
        for name, module in list(sys.modules.items()):
            if name.startswith("scanweld.") and "grid_search" not in name and vars(module).get("np") is np:
                monkeypatch.setattr(module, "np", NarrowNumpy())  # but numba compiles the grid search

    return switch


def test_the_stand_in_overflows_and_sampling_does_not(as_on_windows):
    usual = sampling.spread_indices(3_000_000_000, 100_000)
    as_on_windows()
    assert (sampling.np.arange(70_000) * 70_000).min() < 0
    assert np.array_equal(sampling.spread_indices(3_000_000_000, 100_000), usual)


def test_aligning_comparing_and_adjusting_give_the_same(as_on_windows, tmp_path):
    survey = simulated(length=60, points=250_000)
    halves = np.array_split(survey.points[np.argsort(survey.time)], 2)

    def results(folder):
        moved = adjusted(survey, tmp_path / folder)[1]
        return moved, scanweld.align_clouds(*halves).matrix, scanweld.compare_clouds(*halves).distances

    usual = results("usual")
    as_on_windows()
    for ours, theirs in zip(results("windows"), usual, strict=True):
        assert np.array_equal(ours, theirs, equal_nan=True)


def test_counts_of_points_are_summed_in_64_bits():
    """A survey may have more than 2**31 points, which no test can afford."""
    sums = [
        f"{path.name}:{node.lineno}"
        for path in Path(scanweld.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("cumsum", "sum", "prod")
        if any(f"{name}.count for" in ast.unparse(node) for name in ("cloud", "block", "file"))
        if not any(keyword.arg == "dtype" for keyword in node.keywords)
    ]
    assert sums == []
