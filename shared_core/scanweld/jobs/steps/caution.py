"""Adjust, judge, and adjust again with more caution where the judge finds harm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from scanweld import words
from scanweld.adjust.adjustment import AdjustmentInputs
from scanweld.adjust.model.outcome import Outcome
from scanweld.arrays import Ints
from scanweld.progress import Tracker
from scanweld.settings.adjust import AdjustSettings
from scanweld.verdict.judge.harm import NONE
from scanweld.verdict.judge.judgement import JudgedOutcome, judge
from scanweld.verdict.judge.pieces import LONG, USUAL, corrected_route
from scanweld.verdict.judge.readings import SampledSurvey
from scanweld.verdict.stretches import commonest_harm

_REPEATS = 4  # one without calibration, one with a narrower search, and two with stretches put back
_CURED = 0.5  # of the harm may be left without markings, for them to be to blame
_FIRST_SHARE = 0.85  # of the progress, since most surveys need no repeat
_WIDESPREAD = 0.25  # of the knots: so much harm comes from too wide a search, and not from one bad place
_USUAL_SHARE = 0.75  # of the input's differences: a higher share would hold the false matches too
_DRIFT_RANGE = 0.02, 1.0  # metres: what the best trajectory has, and what still counts as narrow
_WIDEST_DRIFT = 5.0  # times the usual
_MARGIN = USUAL / 2  # metres of route to each side, which the judge's pieces may have missed


def adjust_without_harm(
    adjust: Callable[[AdjustmentInputs, Tracker], Outcome],
    given: AdjustmentInputs,
    sampled: SampledSurvey,
    lever: float,
    tracker: Tracker,
) -> JudgedOutcome:
    """The first outcome that does no harm, or else the last, which the verdict then fails."""

    def attempt(inputs: AdjustmentInputs, part: Tracker) -> JudgedOutcome:
        return judge(adjust(inputs, part.part("", 0, 0.9)), sampled, part.part("Judging the result", 0.9, 1))

    outcome, settings = attempt(given, tracker.part("", 0, _FIRST_SHARE)), given.settings
    put_back, remarks = outcome.put_back, []
    first, *steps = np.linspace(_FIRST_SHARE, 1, _REPEATS + 2)
    if unpainted := _without_suspect_markings(given, outcome):
        plain = attempt(unpainted, tracker.part("", first, steps[0]))
        if np.count_nonzero(plain.harm != NONE) <= _CURED * np.count_nonzero(outcome.harm != NONE):
            remarks.append(f"With all markings, adjusting {commonest_harm(outcome.harm)}. Those there are left out.")
            given, outcome = unpainted, plain
    for repeat in range(_REPEATS):
        harmed, scanned = outcome.harm != NONE, outcome.knots.scanned
        if not harmed.any():
            break
        is_widespread = harmed[scanned].mean() > _WIDESPREAD
        is_estimated = outcome.calibration is not None and outcome.calibration.status == "applied"
        if is_estimated and (is_widespread or harmed[put_back != NONE].any()):
            given, put_back = replace(given, calibration=None), np.full(len(put_back), NONE)
            remarks.append(
                f"With the scanners calibrated, adjusting {commonest_harm(outcome.harm)}. They stay as they are."
            )
        elif is_widespread and settings is given.settings and settings.method == "joint":
            settings = _narrowed(settings, outcome, lever)
            remarks.append(
                f"A first adjustment {commonest_harm(outcome.harm)}. It was thrown away, and this one looked for a "
                f"drift of at most {words.distance(settings.max_drift)}."
            )
        else:
            more = np.where(put_back == NONE, _with_margin(outcome), put_back)
            if ((more != NONE) | given.held)[scanned].all():
                break
            put_back = np.where(given.held, NONE, more)
            # Estimated again, the calibration would take up the drift that the held knots keep.
            given = replace(given, calibration=outcome.corrections.calibration)
        inputs = replace(given, settings=settings, held=given.held | (put_back != NONE))
        finding, outcome = outcome.calibration, attempt(inputs, tracker.part("", steps[repeat], steps[repeat + 1]))
        if (put_back != NONE).any():
            outcome = replace(outcome, calibration=finding)
    knots = replace(outcome.knots, held=given.held)
    return replace(outcome, knots=knots, put_back=put_back, warnings=(*outcome.warnings, *remarks))


def _without_suspect_markings(given: AdjustmentInputs, outcome: JudgedOutcome) -> AdjustmentInputs | None:
    """Those around the harm, if only markings held a direction there. They may have been repainted."""
    if outcome.markings is None or not (suspect := (outcome.harm != NONE) & outcome.markings.relied_on).any():
        return None
    corrections = outcome.corrections
    harmed = cKDTree(corrections.pivot[suspect])
    if harmed.query(outcome.markings.residuals.position)[0].min() > LONG:
        return None
    is_clear = harmed.query(corrections.pivot)[0] > LONG
    return replace(given, markings=replace(given.markings, is_used=is_clear))


def _narrowed(settings: AdjustSettings, outcome: JudgedOutcome, lever: float) -> AdjustSettings:
    """Allow only as much drift as the input shows. The user's own values stay."""
    before = np.abs(outcome.differences.before)
    size = float(f"{np.clip(np.quantile(before, _USUAL_SHARE) if len(before) else 0, *_DRIFT_RANGE):.2g}")
    return replace(
        settings,
        max_drift=min(_WIDEST_DRIFT * size, settings.max_drift),
        drift_size=settings.drift_size or size,
        drift_angle=settings.drift_angle or float(np.degrees(size / max(lever, USUAL))),
    )


def _with_margin(outcome: JudgedOutcome) -> Ints:
    """The harm, spread to the knots beside it."""
    route, harmed = corrected_route(outcome), np.flatnonzero(outcome.harm != NONE)
    place = np.c_[route.progress, 2 * _MARGIN * route.run]
    distance, nearest = cKDTree(place[harmed]).query(place)
    return np.where(distance <= _MARGIN, outcome.harm[harmed[nearest]], NONE)
