from dataclasses import replace

import numpy as np
import pytest

from scanweld.adjust.ties.measurement import NotedTie
from scanweld.adjust.ties.tie import Tie
from scanweld.geometry.rigid import motion_to_matrix, transform
from scanweld.papers.takai.least_squares import knots_along, solve_ties
from support.routes import ORIGIN, START, shuttle

KNOTS = knots_along(shuttle(2))
EXACT = np.diag(np.repeat([1 / 0.003, 1 / 1e-4], 3) ** 2)


def tie_at(x, motion, name="tie"):
    centre = ORIGIN + np.array([x, 0, 0])
    return Tie(name, START + 90 + (300 - x) / 10, START + x / 10, centre, np.array(motion, float), EXACT)


def solved(ties, **options):
    anchors = np.ravel([(tie.source_time, tie.target_time) for tie in ties])
    return solve_ties(KNOTS, ties, anchors, **options)


def shift_at(solution, time):
    return solution.corrections.at(solution.corrections.shift, np.atleast_1d(time))


def test_both_passes_give_way_by_half():
    tie = tie_at(150, [0.4, 0, -0.2, 0, 0, 0])
    shifts = shift_at(solved([tie]), [tie.source_time, tie.target_time])
    np.testing.assert_allclose(shifts, [[0.2, 0, -0.1], [-0.2, 0, 0.1]], atol=0.001)


def test_a_held_pass_stays_and_the_other_takes_it_all():
    tie = tie_at(150, [0.4, 0, -0.2, 0, 0, 0])
    shifts = shift_at(solved([tie], held=KNOTS.drive == 0), [tie.source_time, tie.target_time])
    np.testing.assert_allclose(shifts, [[0.4, 0, -0.2], [0, 0, 0]], atol=0.001)


def test_the_correction_is_linear_between_ties():
    solution = solved([tie_at(50, [0, 0, 0.1, 0, 0, 0]), tie_at(250, [0, 0, 0.5, 0, 0, 0])])
    heights = shift_at(solution, START + np.arange(7, 24))[:, 2]
    assert np.ptp(np.diff(heights)) < 1e-9 and np.diff(heights)[0] == pytest.approx(-0.01, abs=5e-4)


def test_rotation_is_corrected_far_from_the_scanner_too():
    tie = tie_at(150, [0.3, -0.2, 0.1, 0.002, -0.001, 0.004])
    corrections, spot = solved([tie]).corrections, tie.centre + np.array([[5.0, 20, 8]])
    seen_later = corrections.move(spot, np.array([tie.source_time]))
    seen_first = corrections.move(
        transform(motion_to_matrix(tie.motion, tie.centre), spot), np.array([tie.target_time])
    )
    assert np.linalg.norm(seen_later - seen_first) < 0.002


def tunnel_ties():
    """Quick drift across the axis, and each tie's idea of the axis off by a third of a degree."""
    ties = []
    for number, x in enumerate(range(50, 250, 10)):
        side = (-1) ** number
        tie, axis = tie_at(x, [0, 0.2 * side, 0, 0, 0, 0]), np.array([1, 0.006 * side, 0, 0, 0, 0])
        others = np.eye(6) - np.outer(axis, axis) / (axis @ axis)
        ties.append(NotedTie(**vars(tie) | {"information": others @ EXACT @ others}, notes={"weak": "shift along x"}))
    return ties


@pytest.mark.parametrize("by_hand", [None, 0.5])
def test_an_open_direction_stays_put_unless_another_tie_measures_it(by_hand):
    along = (
        [replace(tie_at(150, [by_hand, 0, 0, 0, 0, 0]), information=np.diag([1e4, 0, 0, 0, 0, 0]))] if by_hand else []
    )
    ties = tunnel_ties()
    solution = solved(ties + along)
    slides = [np.diff(shift_at(solution, [tie.target_time, tie.source_time])[:, 0]) for tie in ties]
    np.testing.assert_allclose(slides, by_hand or 0, atol=0.05 if by_hand else 0.01)


def test_a_tie_that_its_neighbours_contradict_is_named_and_outvoted():
    ties = [tie_at(x, [0, 0, 0.2, 0, 0, 0]) for x in (149, 150, 151)] + [tie_at(150, [0, 0, 1.2, 0, 0, 0], "wrong")]
    solution = solved(ties)
    assert solution.after[:3].max() < 0.002
    assert len(solution.warnings) == 1 and "wrong" in solution.warnings[0]
