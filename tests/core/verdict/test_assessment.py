from dataclasses import replace

import numpy as np
import pytest

from scanweld.adjust.model.outcome import TieResidual
from scanweld.adjust.model.passes import REFERENCE
from scanweld.verdict.assessment import assess
from support.outcomes import FIRST_TIME, START, between, control_point, keep_differences, sound_outcome

TOLERANCE = 0.02


@pytest.fixture
def outcome():
    return sound_outcome()


def reasons(assessment):
    return {stretch.reason for stretch in assessment.stretches}


def test_a_sound_result_is_good(outcome):
    assessment = assess(outcome, TOLERANCE)
    assert (assessment.verdict.grade, assessment.stretches, assessment.confirmed_share) == ("good", [], 1)
    assert assessment.before.median == pytest.approx(0.2, abs=0.001)
    assert assessment.after.median == pytest.approx(0.6745 * 0.002, rel=0.1)
    assert "all passes share" in assessment.verdict.scope


def test_parked_cars_raise_no_alarm(outcome):
    differences = outcome.differences
    share = differences.normal @ [0.3, 0.15, 0.1]
    differences.after[np.random.default_rng(1).random(len(share)) < share] += 0.4
    assert assess(outcome, TOLERANCE).verdict.grade == "good"


@pytest.mark.parametrize(("axis", "words"), [(0, "along the route"), (1, "across the route"), (2, "in height")])
def test_a_local_offset_in_any_direction_is_found_by_place_and_time(outcome, axis, words):
    differences = outcome.differences
    differences.after[:] += 0.05 * differences.normal[:, axis] * between(differences.position, 180, 240)
    assessment = assess(outcome, TOLERANCE)
    assert assessment.after.median < 0.002
    assert assessment.verdict.grade == "check"
    (first,) = assessment.stretches
    assert (first.passes, first.reason) == ([0, 1], "differs")
    assert words in first.detail
    assert first.centre[0] - START[0] == pytest.approx(210, abs=20)
    assert np.subtract(first.spans[0][1:], FIRST_TIME) == pytest.approx((18, 24), abs=2)


def test_agreement_along_a_scrap_of_the_route_does_not_title_the_survey(outcome):
    outcome = keep_differences(outcome, between(outcome.differences.position, 0, 40))
    assert assess(outcome, TOLERANCE).verdict.title.startswith("Too little overlap")


def test_a_tunnel_is_not_good_though_all_surfaces_agree(outcome):
    outcome.knots.unconstrained[between(outcome.corrections.pivot, 100, 300), 0] = True
    assessment = assess(outcome, TOLERANCE)
    assert reasons(assessment) == {"unfixed"}
    assert "along the route" in assessment.verdict.reasons[0]
    assert assessment.confirmed_share == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("matches", "unmatched", "reason"), [(0, False, "once"), (0, True, "unmatched"), (9, False, "unchecked")]
)
def test_a_stretch_without_evidence_is_not_good(outcome, matches, unmatched, reason):
    outcome = keep_differences(outcome, ~between(outcome.differences.position, 100, 200))
    bare = between(outcome.corrections.pivot, 100, 200)
    outcome.knots.matches[bare], outcome.knots.unmatched[bare] = matches, unmatched
    assessment = assess(outcome, TOLERANCE)
    assert (assessment.verdict.grade, reasons(assessment)) == ("check", {reason})


def test_a_short_gap_is_bridged_unless_it_is_uncertain(outcome):
    outcome.knots.unconstrained[10, 0] = True
    assert assess(outcome, TOLERANCE).verdict.grade == "good"
    outcome.knots.relative_sigma[10, 0] = 0.05
    assert reasons(assess(outcome, TOLERANCE)) == {"unfixed"}


def test_a_long_stop_without_evidence_is_not_bridged(outcome):
    time = outcome.corrections.time
    time[11:41] += 300
    outcome.differences.time[outcome.differences.time > time[10]] += 300
    outcome.corrections.pivot[11] = outcome.corrections.pivot[10]
    outcome.knots.matches[10:12] = 0
    (stretch,) = assess(outcome, TOLERANCE).stretches
    assert stretch.end_time - stretch.start_time > 300


def test_an_uncertainty_near_the_tolerance_is_not_good(outcome):
    outcome.knots.relative_sigma[:5, 2] = 0.015
    assert reasons(assess(outcome, TOLERANCE)) == {"uncertain"}


def test_nothing_to_match_fails(outcome):
    outcome.knots.matches[:] = 0
    verdict = assess(keep_differences(outcome, slice(0)), TOLERANCE).verdict
    assert verdict.failed
    assert "nothing to match" in verdict.headline


@pytest.mark.parametrize("tolerance", [0.001, 10])
def test_a_result_worse_than_the_input_fails_at_any_tolerance(outcome, tolerance):
    differences = outcome.differences
    differences.before[:] = differences.after
    assert not assess(outcome, tolerance).verdict.failed
    differences.after[differences.normal[:, 2] == 0] += 0.03
    verdict = assess(outcome, tolerance).verdict
    assert verdict.failed
    assert "worse than the input" in verdict.headline


@pytest.mark.parametrize(("role", "miss"), [("blunder", 1), ("missing", np.nan), ("check", 0.03), ("control", 0.03)])
def test_a_doubtful_control_point_is_named(outcome, role, miss):
    control = [*(control_point(f"A{n}", "control") for n in (1, 2, 3)), control_point("K7", role, miss)]
    (reason,) = assess(replace(outcome, control=control), TOLERANCE).verdict.reasons
    assert "K7" in reason
    assert "A1" not in reason


def test_an_unmet_tie_is_named(outcome):
    tied = replace(outcome, ties=[TieResidual("T3", START, 0.5, 0.2)])
    assert "T3" in assess(tied, TOLERANCE).verdict.reasons[0]


def test_one_knot_that_has_not_come_to_rest_is_named(outcome):
    outcome.last_change[20] = 0.1
    assessment = assess(outcome, TOLERANCE)
    (stretch,) = assessment.stretches
    assert (assessment.verdict.grade, stretch.reason) == ("check", "restless")
    assert stretch.centre[0] - START[0] == pytest.approx(200, abs=5)


def test_a_fault_of_a_few_metres_is_not_good():
    outcome = sound_outcome(knot_spacing=0.5)
    outcome.differences.after[between(outcome.differences.position, 203, 208)] += 0.045
    assert reasons(assess(outcome, TOLERANCE)) == {"differs"}


def test_many_faults_become_ten_stretches_with_the_largest_first():
    outcome = sound_outcome(length=4000, per_metre=10)
    for start in range(100, 3900, 100):
        outcome.differences.after[between(outcome.differences.position, start, start + 40)] += (
            0.03 + (start == 900) / 10
        )
    assessment = assess(outcome, TOLERANCE)
    assert (len(assessment.stretches), assessment.stretches[0].passes) == (10, [0, 1])
    assert assessment.stretches[0].centre[0] - START[0] == pytest.approx(920, abs=20)
    assert assessment.lesser_stretches >= 28


def test_a_noisy_scanner_at_its_best_reads_as_a_success_and_a_poor_result_does_not(outcome):
    noisy = replace(outcome, roughness=0.04)
    noisy.differences.after[:] *= 20
    noisy.differences.noise[:] = 0.02
    best = assess(noisy, TOLERANCE).verdict
    assert (best.grade, best.title, best.reasons) == ("check", "As good as the scanner's noise allows", ())
    assert "within 110 mm along the whole route" in best.headline
    assert "Points moved by up to 180 mm" in best.headline
    noisy.differences.after[:] = 0.9 * noisy.differences.before
    poor = assess(noisy, TOLERANCE).verdict
    assert (
        poor.title.startswith("Little improved")
        and "along 90% of the route, and within 110 mm along 0%" in poor.headline
    )
    assert poor.advice != best.advice


def test_a_reference_vouches_only_for_the_pass_that_meets_it(outcome):
    outcome.differences.other_pass[:], outcome.differences.other_time[:] = REFERENCE, np.nan
    outcome.knots.matches[outcome.corrections.drive == 1] = 0
    assessment = assess(replace(outcome, has_reference=True), TOLERANCE)
    assert [(pair.first, pair.second) for pair in assessment.pairs] == [(0, REFERENCE)]
    assert [(stretch.reason, stretch.pass_index) for stretch in assessment.stretches] == [("once", 1)]


def test_a_reference_that_was_never_met_is_not_good(outcome):
    (reason,) = assess(replace(outcome, has_reference=True), TOLERANCE).verdict.reasons
    assert "reference" in reason


def test_sparse_control_is_not_passed_off_as_absolute_accuracy(outcome):
    verdict = assess(replace(outcome, control=[control_point("A1", "control")]), TOLERANCE).verdict
    assert "may be off by 98 mm" in verdict.scope
