import numpy as np
import pytest

from scanweld.adjust.model.corrections import Corrections
from scanweld.view.footprints import Footprints, largest_moves
from scanweld.view.line import Line
from support.files import ORIGIN


@pytest.mark.parametrize("seed", range(5))
def test_no_run_with_a_point_in_the_slice_is_missed_and_most_others_are(seed):
    rng = np.random.default_rng(seed)
    time = np.linspace(0, 60, 60_000)
    points = ORIGIN + np.outer(time, [7, 7, 0]) + np.outer(rng.uniform(-30, 30, len(time)), [0.7, -0.7, 0.1])
    points[rng.integers(len(time))] += 5000
    pivots = ORIGIN + np.outer(np.arange(61.0), [7, 7, 0])
    moves = Corrections(np.arange(61.0), np.zeros(61, int), pivots, *rng.normal(0, [[[0.3]], [[0.005]]], (2, 61, 3)))
    spans = [(start, start + 200) for start in range(0, len(time), 200)]
    found = Footprints.join([Footprints.of_run(span, points[slice(*span)], time[slice(*span)]) for span in spans])
    margins, moved = largest_moves(found.box[:, :, :3], found.box[:, :, 3], moves), moves.move(points, time)
    for _ in range(20):
        turn = rng.uniform(0, np.pi)
        line = Line.about(points[rng.integers(len(time)), :2], np.array([np.cos(turn), np.sin(turn)]), 20)
        cut = {spans[row // 200] for row in np.flatnonzero(line.holds(moved, 0.2) | line.holds(points, 0.2))}
        touched = found.touching(line, 0.2, margins)
        assert cut <= set(touched) and len(touched) < 20
