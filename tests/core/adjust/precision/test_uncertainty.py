"""The stated 95% bounds hold the true errors, and are not needlessly wide."""

import numpy as np
import pytest

from scanweld.simulate.spec import Drift
from scanweld.simulate.truth import within_bounds
from support.adjusting import adjusted, simulated


@pytest.mark.parametrize("scene", ["street", "tunnel"])
def test_the_95_percent_bounds_are_honest(tmp_path, scene):
    shares = []
    for seed in range(3):
        survey = simulated(seed, scene=scene, length=300, points=700_000, drift=Drift(pace=6))
        outcome, points = adjusted(survey, tmp_path / str(seed))
        knot, quality = outcome.corrections.nearest(survey.time), outcome.knots
        sigmas = quality.absolute_sigma[knot, :3], quality.relative_sigma[knot, :3]
        errors = points.round(3), survey.true_points, survey.time
        shares.append([within_bounds(*errors, *(sigma * share for sigma in sigmas)) for share in (1, 0.5)])
    stated, halved = np.mean(shares, axis=0)
    assert stated.min() >= 0.85
    assert halved.max() < 0.95
