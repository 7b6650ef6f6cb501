"""The road's mottling and its fixtures refine what markings have matched, and never overrule it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from scanweld.adjust.markings.refining import finer_rows
from scanweld.adjust.markings.repeats import doubtful_periods
from scanweld.adjust.markings.rereading import SurveyBlocks
from scanweld.adjust.markings.rows import MarkingRows
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.patches.blocks import index_blocks
from scanweld.geometry.columns import PointColumns
from scanweld.progress import SILENT
from support.files import ORIGIN, START

AXES = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
LENGTH, SPEED, LANES, SLIDE = 120.0, 20.0, (-2.0, 2.0), 0.06
STARTS = START + np.array([0.0, 100.0])
PASSES = Passes(STARTS, STARTS + LENGTH / SPEED)
STATIONS = np.tile(np.arange(0, LENGTH + 1, 5), 2)
DRIVE = np.repeat([0, 1], len(STATIONS) // 2)
KNOTS = Corrections.none(
    STARTS[DRIVE] + STATIONS / SPEED, DRIVE, ORIGIN + np.c_[STATIONS, np.take(LANES, DRIVE), 0 * DRIVE + 2.3] @ AXES
)
OPEN = np.ones(len(KNOTS), bool)


@dataclass
class Drive:
    points: PointColumns
    name = "drive"

    def blocks(self):
        return [(0, len(self.points))]

    def read(self, start, stop, columns=()):
        return self.points


def road(brightness, posts=False):
    """Its second pass lies ahead by the slide. Points thin out away from the lane."""
    rng, drives = np.random.default_rng(0), []
    for number, lane in enumerate(LANES):
        x, y = rng.uniform(0, LENGTH, 50_000), lane + 2.3 * np.tan(rng.uniform(-1.2, 1.2, 50_000))
        rail = np.c_[rng.uniform(0, LENGTH, 4000), np.full(4000, 9), rng.uniform(0.6, 0.8, 4000)]
        hits = np.repeat(np.arange(2, LENGTH, 4), 6 if number else 1) * np.ones((int(posts), 1))
        hits = np.c_[hits.ravel(), np.tile([9, 0.3], (hits.size, 1))] + rng.uniform(-0.03, 0.03, (hits.size, 3))
        true = np.vstack([np.c_[x, y, 0 * x], rail, hits])
        time = STARTS[number] + true[:, 0] / SPEED
        echo = 9000 * np.exp(brightness(*true.T[:2], number) + rng.normal(0, 0.1, len(true)))
        echo /= 1 + np.abs(true[:, 1] - lane) / 5
        moved = ORIGIN + (true + np.array([SLIDE * number, 0, 0])) @ AXES
        drives.append(Drive(PointColumns(moved, time, {"intensity": echo.astype(np.uint16)})))
    return SurveyBlocks(index_blocks(drives))


def edges(along, sigma, outward=1, aside=0.0, seed=0):
    seen = along[:, None] + np.random.default_rng(seed).normal(0, sigma / np.sqrt(2), (len(along), 2))
    place = ORIGIN + seen[:, :, None] * AXES[0] + np.reshape(aside, (-1, 1, 1)) * AXES[1]
    ones = np.ones(len(along))
    direction = np.outer(outward * ones, AXES[0])
    return MarkingRows.between(place, STARTS + along[:, None] / SPEED, direction, sigma * ones, ones, KNOTS)


def refined(blocks, sigma=0.1):
    return finer_rows(edges(np.arange(3, LENGTH, 6), sigma), OPEN, KNOTS, PASSES, blocks, True, SILENT)


def slide_of(rows):
    return np.average(rows.residual(KNOTS) * np.sign(np.diff(rows.time[:, ::-1])[:, 0]), weights=rows.sigma**-2)


def test_slanting_stains_show_the_slide_although_each_pass_is_dense_in_its_own_lane():
    rows = refined(road(lambda x, y, _: 0.3 * np.sin(x + 2 * y)))["mottling"]
    assert slide_of(rows) == pytest.approx(SLIDE, abs=0.015)


def test_posts_show_it_with_one_point_in_the_far_pass():
    rows = refined(road(lambda x, y, _: 0, posts=True))["fixtures"]
    assert len(rows) > 20
    assert slide_of(rows) == pytest.approx(SLIDE, abs=0.01)


def test_noise_a_rail_and_the_fall_with_range_show_nothing():
    assert not refined(road(lambda x, y, _: 0))


def test_a_scanner_whose_gain_hums_does_not_overrule_the_markings():
    assert not refined(road(lambda x, y, number: 0.2 * np.sin(x - 0.15 * number)), sigma=0.04)


def test_nothing_is_read_again_where_the_markings_are_sharp():
    blocks = road(lambda x, y, _: 0)
    assert not refined(SurveyBlocks([replace(block, cloud=None) for block in blocks.blocks]), sigma=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_only_even_dashes_with_nothing_else_leave_their_period_in_doubt(seed):
    rng = np.random.default_rng(seed)
    even = (np.arange(0, LENGTH - 4, 4)[:, None] + [0.5, 2]).ravel()
    seen = np.flatnonzero(rng.random(len(even)) < 0.85)
    even, outward = even[seen], np.where(seen % 2, 1, -1)

    def period(rows, is_open=OPEN, longest=6.0):
        return doubtful_periods(rows, KNOTS, PASSES, is_open, longest)

    assert period(edges(even, 0.01, outward, seed=seed)) == pytest.approx(4, abs=0.02)
    assert period(edges(even + 0.1 * np.sin(even / 15), 0.01, outward, seed=seed)).all()
    assert not period(edges(even + rng.normal(0, 0.04, len(even)), 0.01, outward, seed=seed)).any()
    assert not period(edges(even, 0.01, outward), longest=3.0).any()
    assert not period(edges(even, 0.01, outward), is_open=STATIONS > 10).any()
    arrows = np.arange(7.0, LENGTH, 23)
    aside = np.r_[0 * even, 0 * arrows + 1.7]
    assert not period(edges(np.r_[even, arrows], 0.01, np.r_[outward, 0 * arrows + 1], aside)).any()
