"""Markings fix what the surfaces leave open, and nothing else in the intensity moves a survey."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import laspy
import numpy as np
import pytest

from scanweld import AdjustSettings
from scanweld.adjust.adjustment import AdjustmentInputs
from scanweld.adjust.markings.rows import within_gap
from scanweld.jobs.steps import caution
from scanweld.progress import SILENT
from scanweld.simulate.spec import NO_DRIFT, Drift, Paint, SurveySpec
from scanweld.simulate.survey import simulate_survey
from scanweld.simulate.truth import rms_length
from scanweld.verdict.assessment import assess
from scanweld.verdict.judge.harm import NONE
from scanweld.verdict.scanners import mountings_of
from scanweld.verdict.status import has_reason
from support.adjusting import adjusted, outcome_of

TUNNEL = SurveySpec("tunnel", 70, days=2, points=700_000, drift=Drift(0.1, 0.02, pace=15), paint=Paint(1.5, 2.5))


@cache
def tunnel(**changes):
    return simulate_survey(replace(TUNNEL, **changes), 1)


def along(survey, points):
    return rms_length((survey.mismatch_vectors(points) @ survey.axis)[:, None])


def slid(survey, metres):
    """With its second pass moved along the road."""
    shift = metres * survey.axis
    late = survey.trajectory.time > survey.time[survey.pass_index == 0].max() + 10
    trajectory = replace(survey.trajectory, position=survey.trajectory.position + np.outer(late, shift))
    simulation = type(survey.simulation).__new__(type(survey.simulation))
    vars(simulation).update(vars(survey.simulation), trajectory=trajectory)
    return replace(survey, simulation=simulation, points=survey.points + np.outer(survey.pass_index, shift))


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    return adjusted(tunnel(), tmp_path_factory.mktemp("marked"))


def test_dashes_fix_the_position_along_a_tunnel(marked):
    outcome, points = marked
    assert along(tunnel(), points) < 0.015 < 0.025 < along(tunnel(), tunnel().points)
    assert not outcome.knots.unconstrained.any()
    assert "held back" in assess(outcome, 0.02).summary()


def test_markings_in_districts_do_as_well_even_where_one_has_no_paint(marked, tmp_path, monkeypatch):
    def cut(*_):
        borders = [-np.inf, tunnel().points[:, 0].min() - 100, np.median(tunnel().points[:, 0]), np.inf]
        return [np.array([[west, -np.inf], [east, np.inf]]) for west, east in pairwise(borders)]

    monkeypatch.setattr("scanweld.adjust.markings.districts.cut_districts", cut)
    monkeypatch.setattr("scanweld.adjust.markings.refining.cut_map", cut)
    monkeypatch.setattr("scanweld.jobs.steps.finding.IN_MEMORY", 0)
    outcome, points = adjusted(tunnel(), tmp_path)
    assert np.linalg.norm(points - marked[1], axis=1).max() < 0.001
    assert len(outcome.markings.residuals) == len(marked[0].markings.residuals)
    assert len(outcome.markings.views) == len(marked[0].markings.views) > 0


def test_the_verdict_rests_on_edges_that_the_solver_did_not_use(marked):
    outcome = marked[0]
    residuals = outcome.markings.residuals
    used, held = residuals.select(~residuals.is_check), residuals.select(residuals.is_check)
    assert np.linalg.norm(used.position[:, None] - held.position, axis=2).min() > 0.3
    assert not has_reason(assess(outcome, 0.02).status, "markings", "repeats", "unchecked").any()

    def judged(residuals):
        return assess(replace(outcome, markings=replace(outcome.markings, residuals=residuals)), 0.02)

    ahead = np.sign(residuals.direction @ tunnel().axis) * np.sign(residuals.time - residuals.other_time)
    wrong = judged(replace(residuals, after=residuals.after + 0.1 * ahead * residuals.is_check))
    assert wrong.verdict.grade == "check"
    assert "Markings still differ" in wrong.verdict.text()
    assert has_reason(judged(used).status, "unchecked", "uncertain").all()


def test_a_gap_that_changes_its_sign_within_a_piece_is_seen(marked):
    outcome, residuals = marked[0], marked[0].markings.residuals
    ahead = np.sign(residuals.direction @ tunnel().axis) * np.sign(residuals.time - residuals.other_time)
    place = (residuals.position - residuals.position[residuals.is_check].mean(axis=0)) @ tunnel().axis
    worn = residuals.edge == residuals.edge[residuals.is_check][0]
    for added, is_seen in ((0.006 * place * ahead, True), (0.3 * worn, False)):
        finding = replace(outcome.markings, residuals=replace(residuals, after=residuals.after + added))
        assert has_reason(assess(replace(outcome, markings=finding), 0.02).status, "markings").any() == is_seen


@pytest.mark.parametrize("is_to_blame", [True, False])
def test_markings_are_left_out_only_if_that_cures_a_harm(marked, monkeypatch, is_to_blame):
    clean = marked[0]
    harmed = replace(clean, harm=np.where(np.arange(len(clean.harm)) < 3, 0, NONE))
    given = AdjustmentInputs(None, None, [], clean.knots.held, AdjustSettings(), clean.scanners, None)

    def adjust(inputs, _):
        is_left_out = inputs.markings.is_used is not None and not inputs.markings.is_used[:3].any()
        return clean if inputs.held.any() or (is_to_blame and is_left_out) else harmed

    monkeypatch.setattr(caution, "judge", lambda outcome, *_: outcome)
    result = caution.adjust_without_harm(adjust, given, None, 5.0, SILENT)
    assert ("left out" in " ".join(result.warnings), (result.put_back == NONE).all()) == (is_to_blame,) * 2


def test_switched_off_the_tunnel_stays_put_and_says_so(tmp_path):
    survey = tunnel(points=200_000)
    outcome, points = adjusted(survey, tmp_path, markings=False)
    assert along(survey, points) == pytest.approx(along(survey, survey.points), rel=0.05)
    assert "does not fix position along the route" in assess(outcome, 0.02).verdict.text()


def test_eight_bits_worn_paint_and_traffic_in_shuffled_tiles_without_a_trajectory(tmp_path):
    survey = tunnel(points=500_000, paint=Paint(1.5, 2.5, wear=0.01, bits=8), traffic=3)
    files = survey.write(tmp_path, tile=60)
    for path in files.clouds:
        tile = laspy.read(path)
        tile[np.random.default_rng(0).permutation(len(tile.points))].write(path)
    assert along(survey, outcome_of(files.clouds).corrections.move(survey.points, survey.time)) < 0.02


def test_panels_on_the_walls_show_a_slide_of_a_metre_and_it_is_not_put_back(tmp_path):
    survey = slid(tunnel(points=500_000, paint=Paint(3, 5, on_walls=True)), 1.0)
    assert along(survey, adjusted(survey, tmp_path)[1]) < 0.02


@pytest.mark.parametrize(("unevenness", "slide"), [(0.0, 2.2), (0.08, 3.7)])
def test_dashes_never_lock_one_period_off(tmp_path, unevenness, slide):
    survey = slid(tunnel(length=40, points=350_000, paint=Paint(1.5, 2.5, unevenness)), slide)
    assert along(survey, adjusted(survey, tmp_path)[1]) <= 1.01 * along(survey, survey.points)


def test_even_dashes_that_may_have_locked_one_period_off_are_not_called_good(tmp_path):
    survey = slid(tunnel(length=40, points=350_000, paint=Paint(1.5, 2.5, unevenness=0)), 3.7)
    assessment = assess(adjusted(survey, tmp_path)[0], 0.05)
    assert assessment.verdict.grade != "good"
    assert "may lie a whole dash apart" in assessment.verdict.text()


def test_a_sparse_scanner_is_tied_by_the_mottling_of_the_road_too(tmp_path):
    sparse = tunnel(length=120, points=400_000, scanner="single-profile", speed=20, paint=Paint(mottling=0.2))
    survey = slid(sparse, 0.2)
    outcome, points = adjusted(survey, tmp_path)
    assert "by the road's mottling" in assess(outcome, 0.02).summary()
    assert along(survey, points) < 0.02


def test_two_scanners_of_one_pass_are_brought_level_along_a_tunnel(tmp_path):
    survey = tunnel(passes=1, days=1, points=350_000, drift=NO_DRIFT, lever=1e-4)
    moved = survey.points + np.outer(survey.channel - 0.5, 0.04 * survey.axis)
    outcome, points = adjusted(replace(survey, points=moved), tmp_path)
    error = (points - survey.true_points) @ survey.axis
    assert abs(error[survey.channel == 1].mean() - error[survey.channel == 0].mean()) < 0.007
    assert mountings_of(outcome.calibration)[1].values["forward"].fixed == "relative"


def test_lines_and_symbols_fix_the_whole_plan_on_a_bare_plane(tmp_path):
    survey = tunnel(scene="field", points=400_000, paint=Paint(symbols=17))
    assert survey.mismatch(adjusted(survey, tmp_path)[1]) < 0.025 < 0.1 < survey.mismatch(survey.points)


def test_solid_lines_say_nothing_along_themselves(tmp_path):
    survey = tunnel(scene="field", length=50, points=150_000, paint=Paint(dash=0))
    outcome, points = adjusted(survey, tmp_path)
    assert along(survey, points) == pytest.approx(along(survey, survey.points), rel=0.1)
    assert outcome.knots.unconstrained[:, 0].mean() > 0.8


@pytest.mark.parametrize("pattern", ["random", "stripe", "flicker"])
def test_what_the_scanner_itself_draws_changes_nothing(tmp_path, pattern):
    survey = tunnel(scene="field", length=50, points=150_000, paint=Paint(dash=0))
    route = survey.true_trajectory
    scanner = np.transpose([np.interp(survey.time, route.time, axis) for axis in route.position.T])
    aside = (survey.true_points - scanner) @ np.cross([0, 0, 1], survey.axis)
    noise = np.random.default_rng(0).lognormal(0, 0.1, len(aside))
    factor = {
        "random": noise**6,
        "stripe": 1 + 2 * (np.abs(np.abs(aside) - 1.7) < 0.1),
        "flicker": 1 + 2 * (survey.time % 0.7 < 0.04),
    }
    survey = replace(survey, intensity=np.minimum(3000 * noise * factor[pattern], 65535).astype(np.uint16))
    assert adjusted(survey, tmp_path)[0].markings is None


def test_many_wide_gaps_fix_an_edge_far_better_than_their_middles():
    rng, errors = np.random.default_rng(0), []
    for middles in rng.uniform(-0.3, 0.3, (40, 100)):
        shift = 0.05
        for _ in range(12):
            pull, stiffness = within_gap(middles + shift, np.full(100, 0.3), np.full(100, 0.025))
            shift -= pull.sum() / stiffness.sum()
        errors.append((shift, middles.mean()))
    by_gaps, by_middles = np.sqrt(np.mean(np.square(errors), axis=0))
    assert by_gaps < 0.6 * by_middles
