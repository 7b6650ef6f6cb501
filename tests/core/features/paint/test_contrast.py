"""Marks stand out whatever the intensity's unit, and are gathered within a budget from points in any order."""

from types import SimpleNamespace

import numpy as np
import pytest

from scanweld.adjust.patches import paint
from scanweld.adjust.patches.blocks import Block
from scanweld.features.paint.contrast import find_marks, levels_of
from scanweld.geometry.columns import PointColumns
from support.files import ORIGIN, START

RNG = np.random.default_rng(0)
X, Y = np.sort(RNG.uniform(0, 200, 400_000)), RNG.uniform(0, 8, 400_000)
POINTS, TIME = ORIGIN + np.c_[X, Y, 0.02 * X], START + X / 20
PAINTED = (np.abs(Y - 3) < 0.075) & (X % 8 < 3)
ECHO = np.where(PAINTED, 0.6, 0.15) * RNG.lognormal(0, 0.1, len(X)) / (1 + Y / 5)
UNITS = {
    "8 bits": (255 * ECHO).astype(np.uint8),
    "16 bits": (65535 * ECHO).astype(np.uint16),
    "share": ECHO,
    "decibels": 10 * np.log10(ECHO),
    "signed": (4095 * ECHO).astype(np.int32) - 2048,
}


@pytest.mark.parametrize("unit", UNITS)
def test_paint_is_found_in_any_unit(unit):
    rows, sign = find_marks(POINTS, levels_of(UNITS[unit]), TIME, np.zeros(len(X), np.uint16))
    assert PAINTED[rows[sign > 0]].mean() > 0.97
    assert PAINTED[rows[sign > 0]].sum() > 0.97 * PAINTED.sum()
    assert len(rows) < 0.1 * len(X)


@pytest.mark.parametrize("is_painted", [False, True])
def test_a_large_cloud_whose_intensity_is_only_noise_is_not_searched(monkeypatch, is_painted):
    monkeypatch.setattr(paint, "_WORTH_PROBING", 0)
    monkeypatch.setattr(paint, "_PROBE_POINTS", 4000)
    channel = np.arange(len(X)) % 2
    echo = RNG.lognormal(8 + channel, 0.15) * np.where(PAINTED & is_painted & (X > 185), 4, 1)
    points = PointColumns(POINTS, TIME, {"intensity": echo.astype(np.uint16), "scanner_channel": channel})
    cloud = SimpleNamespace(count=len(X), read=lambda start, stop, _: points.select(slice(start, stop)))
    assert bool(paint.plan_paint([cloud], True, [], 3.0).columns) == is_painted


def gathered(order, share):
    gatherer = paint.PaintGatherer(paint.PaintPlan(share), "one", len(X))
    for rows in np.array_split(order, 8):
        points = PointColumns(POINTS[rows], TIME[rows], {"intensity": UNITS["16 bits"][rows]})
        gatherer.add(points, Block.around(None, 0, len(rows), points))
    return gatherer.markings()


def test_a_shuffled_cloud_that_exceeds_the_memory_keeps_its_paint(monkeypatch):
    monkeypatch.setattr(paint, "_WAITING", 90_000)
    assert (gathered(RNG.permutation(len(X)), 1.0).sign > 0).sum() > 0.9 * PAINTED.sum()


def test_too_much_paint_is_thinned_in_whole_tiles_that_all_passes_share():
    forth, back = (gathered(np.arange(len(X))[::step], 0.02) for step in (1, -1))
    assert 0.01 * len(X) < len(forth) <= 0.02 * len(X)
    tiles = [set(map(tuple, own.points.points(own.sign > 0)[:, :2] // 16)) for own in (forth, back)]
    assert len(tiles[0] & tiles[1]) >= len(tiles[0]) - 1
