"""The judge catches corrections that were damaged on purpose, and passes sound ones."""

from dataclasses import replace

import numpy as np
import pytest

from scanweld.simulate.spec import NO_DRIFT, Drift
from scanweld.verdict.assessment import assess
from scanweld.verdict.judge import readings
from scanweld.verdict.judge.harm import HARMS, NONE
from scanweld.verdict.judge.judgement import judge
from support.damage import across, in_pass, shifted, sound

SMALL_DRIFT = Drift(0.02, 0.01)
UP = np.array([0.0, 0.0, 1.0])
DRONE = {"scanner": "drone", "passes": 3, "length": 80, "points": 300_000, "noise": 0.02, "drift": Drift(0.05, 0.03)}
SEEDS = pytest.mark.parametrize("seed", [0, 1])


def harms(judged):
    return {list(HARMS)[number] for number in judged.harm[judged.harm != NONE]}


def grade(judged):
    return assess(judged, 0.02).verdict.grade


@SEEDS
@pytest.mark.parametrize("drift", [NO_DRIFT, SMALL_DRIFT, Drift(pace=8)], ids=["none", "small", "usual"])
def test_a_sound_correction_is_good_though_parked_cars_changed(seed, drift):
    survey, outcome, sampled = sound(seed, drift=drift)
    judged = judge(outcome, sampled)
    assert (harms(judged), grade(judged)) == (set(), "good")
    moves = np.linalg.norm(outcome.corrections.move(survey.points, survey.time) - survey.points, axis=1)
    assert judged.largest_move == pytest.approx(moves.max(), rel=0.1, abs=0.001)


@SEEDS
@pytest.mark.parametrize("size", [0.15, 0.6, 3.0])
def test_a_pass_slid_along_the_street_fails(seed, size):
    survey, outcome, sampled = sound(seed, drift=SMALL_DRIFT)
    assert grade(judge(shifted(outcome, in_pass(outcome, 1), size * survey.axis), sampled)) == "failed"


@pytest.mark.parametrize(
    "changes", [{"seed": 2, "traffic": 8}, {"seed": 5, "traffic": 8}, {"scene": "forest", **DRONE}]
)
def test_lorries_that_keep_pace_and_leaves_are_no_harm(changes):
    _, outcome, _ = sound(**changes)
    assert not harms(outcome) and (outcome.put_back == NONE).all() and not outcome.warnings


@SEEDS
@pytest.mark.parametrize("width", [2.0, 3.5])
def test_a_flight_line_welded_to_the_far_wall_of_an_alley_is_torn(seed, width):
    survey, outcome, sampled = sound(seed, scene="alleys", **DRONE)
    assert not harms(judge(outcome, sampled))
    line = in_pass(outcome, 1)
    judged = judge(shifted(outcome, line, width * across(survey)), sampled)
    assert "torn" in harms(judged) and (judged.harm[line] != NONE).mean() > 0.6


@pytest.mark.parametrize("size", [0.4, 2.0])
@pytest.mark.parametrize("scene", ["tunnel", "field"])
def test_a_slide_that_no_surface_shows_fails(scene, size):
    survey, outcome, sampled = sound(scene=scene, drift=SMALL_DRIFT)
    assert not harms(judge(outcome, sampled))
    judged = judge(shifted(outcome, in_pass(outcome, 1), size * survey.axis), sampled)
    assert "slid" in harms(judged) and (judged.harm != NONE).mean() > 0.9


@SEEDS
@pytest.mark.parametrize("size", [0.3, 1.0, 5.0])
@pytest.mark.parametrize("direction", [(0.8, 0.6, 0), (0, 0, 1)], ids=["level", "up"])
def test_a_shift_of_all_passes_fails_though_they_agree(seed, size, direction):
    _, outcome, sampled = sound(seed, drift=SMALL_DRIFT)
    judged = judge(shifted(outcome, outcome.knots.scanned, size * np.array(direction)), sampled)
    assert np.median(np.abs(judged.differences.after)) < 0.003
    assert (harms(judged), grade(judged)) == ({"strayed"}, "failed")
    assert not harms(judge(replace(judged, has_reference=True), sampled))


@SEEDS
def test_a_bend_of_all_passes_is_found_where_it_is(seed):
    survey, outcome, sampled = sound(seed, drift=SMALL_DRIFT)
    along = outcome.corrections.pivot @ survey.axis
    share = (along - along.min()) / np.ptp(along)
    judged = judge(shifted(outcome, share**3, UP), sampled)
    assert (judged.harm[share > 0.8] != NONE).all() and (judged.harm[share < 0.2] == NONE).all()


@SEEDS
@pytest.mark.parametrize("size", [0.15, 1.0])
@pytest.mark.parametrize("upwards", [True, False])
def test_a_local_step_is_found_where_it_is(seed, size, upwards):
    survey, outcome, sampled = sound(seed, drift=SMALL_DRIFT)
    step = np.zeros(len(outcome.corrections), bool)
    step[np.flatnonzero(in_pass(outcome, 1))[12:15]] = True
    judged = judge(shifted(outcome, step, size * (UP if upwards else across(survey))), sampled)
    away = np.abs((outcome.corrections.pivot - outcome.corrections.pivot[step][1]) @ survey.axis) > 35
    assert (judged.harm[step] != NONE).any() and (judged.harm[away] == NONE).all()


@SEEDS
def test_a_step_of_twice_the_tolerance_at_one_knot_is_not_good(seed):
    _, outcome, sampled = sound(seed, drift=Drift(pace=8))
    step = np.arange(len(outcome.corrections)) == np.flatnonzero(in_pass(outcome, 1))[12]
    assert grade(judge(shifted(outcome, step, 0.055 * UP), sampled)) != "good"


def test_a_single_pass_is_judged_by_its_own_moments():
    _, outcome, sampled = sound(scanner="spinning", passes=1, length=80, drift=NO_DRIFT)
    assert "No passes overlap" in assess(judge(outcome, sampled), 0.02).verdict.headline
    saw = np.sin(2 * (outcome.corrections.time - outcome.corrections.time[0]))
    assert grade(judge(shifted(outcome, saw, 0.1 * UP), sampled)) == "failed"


def test_tiles_measure_the_same_as_the_whole(monkeypatch):
    _, outcome, sampled = sound(drift=Drift(pace=8))
    whole = judge(outcome, sampled).differences
    monkeypatch.setattr(readings, "TILE_POINTS", sum(parcel.count for parcel in sampled.survey) // 5)
    assert len(readings.cut_tiles(sampled, outcome.corrections)) > 3
    tiled = judge(outcome, sampled).differences
    assert len(tiled) == pytest.approx(len(whole), rel=0.05)
    gaps = [np.median(np.abs([part.before, part.after]), axis=1) for part in (tiled, whole)]
    assert gaps[0] == pytest.approx(gaps[1], rel=0.1)


def test_legs_show_the_same_harm_and_stretches_as_the_whole_route(monkeypatch):
    survey, outcome, sampled = sound(drift=Drift(pace=8))
    time = outcome.corrections.time
    damaged = shifted(outcome, in_pass(outcome, 0) & (abs(time - time[12]) < 2), 0.4 * UP + 0.4 * across(survey))
    whole = judge(damaged, sampled)
    monkeypatch.setattr("scanweld.verdict.judge.judgement.LEG_KNOTS", 7)
    monkeypatch.setattr("scanweld.verdict.judge.judgement._SHOWN_KNOTS", len(time) // 2)
    in_legs = judge(damaged, sampled)
    assert (whole.harm != NONE).any() and np.array_equal(in_legs.harm, whole.harm)
    assert len(in_legs.differences) == pytest.approx(len(whole.differences) / 2, rel=0.1)
    one, other = assess(whole, 0.02), assess(in_legs, 0.02)
    assert np.array_equal(other.status, one.status)
    assert [stretch.detail for stretch in other.stretches] == [stretch.detail for stretch in one.stretches]
    assert [place.gaps for place in other.places] == [place.gaps for place in one.places]
