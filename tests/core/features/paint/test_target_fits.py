"""A target is found at any rotation and size, and nothing else is taken for it."""

import numpy as np
import pytest

from scanweld.features.paint.targets import fit_targets
from scanweld.geometry.control import TARGETS
from scanweld.simulate.paint import target_pattern

CENTRE = np.array([0.43, -0.27])


def scanned(pattern, size, seed):
    """Scan lines across a pattern at `CENTRE`, with about 400 points on it."""
    rng = np.random.default_rng(seed)
    half, step = 0.6 + 1.3 * size, size / 20
    points = np.stack(np.meshgrid(np.arange(-half, half, 1.4 * step), np.arange(-half, half, step / 1.4)), -1).reshape(
        -1, 2
    )
    points += rng.uniform(-0.3, 0.3, points.shape) * step
    place = (points - CENTRE) @ [1, 1j] * np.exp(1j * rng.uniform(0, 7)) / size
    white, black = pattern(place.real, place.imag)
    return points, np.select([white, black], [28, -20]) + rng.normal(0, 3, len(points))


@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize("size", [0.2, 0.7, 2.0])
def test_each_kind_is_found_to_a_fraction_of_the_point_spacing(kind, size):
    points, level = scanned(lambda u, v: target_pattern(kind, u, v), size, round(10 * size))
    (fit,) = fit_targets(kind, points, level, 1.0)
    error = np.linalg.norm(fit.centre - CENTRE)
    assert error < min(size / 40, 4 * fit.sigma)


def test_an_edge_between_two_scan_lines_widens_the_uncertainty():
    rng, ratios = np.random.default_rng(0), []
    for shift in rng.uniform(0, 0.1, (8, 2)):
        points = shift + np.stack(np.meshgrid(np.arange(-1, 1, 0.1), np.arange(-1, 1, 0.02)), -1).reshape(-1, 2)
        white, black = target_pattern("checkerboard", *points.T / 0.6)
        fits = fit_targets(
            "checkerboard", points, np.select([white, black], [28, -20]) + rng.normal(0, 3, len(points)), 0.3
        )
        ratios += [np.hypot(*fit.centre) / fit.sigma for fit in fits]
    assert len(ratios) >= 4
    assert max(ratios) < 3


LOOKALIKES = {
    "line": lambda u, v: np.abs(v) < 0.12,
    "dash": lambda u, v: (np.abs(v) < 0.12) & (np.abs(u) < 0.6),
    "junction": lambda u, v: np.minimum(np.abs(u), np.abs(v)) < 0.12,
    "corner": lambda u, v: np.abs(np.minimum(u, v)) < 0.12,
    "tee": lambda u, v: (np.abs(v) < 0.1) & (np.abs(u) < 0.5) | (np.abs(u) < 0.1) & (v > 0) & (v < 0.5),
    "arrow": lambda u, v: (np.abs(v) < 0.1) & (u < 0) | (u >= 0) & (np.abs(v) < 0.4 * (1 - u)),
    "block": lambda u, v: (np.abs(u) < 0.5) & (np.abs(v) < 0.35),
}


@pytest.mark.parametrize("kind", TARGETS)
def test_no_other_marking_is_taken_for_it(kind):
    others = LOOKALIKES | {
        name: lambda u, v, name=name: target_pattern(name, u, v)[0] for name in TARGETS if name != kind
    }
    taken = [
        name
        for name, white in others.items()
        if fit_targets(kind, *scanned(lambda u, v, white=white: (white(u, v), u > np.inf), 0.7, 0), 1.0)
    ]
    assert taken == []


@pytest.mark.parametrize("kind", TARGETS)
def test_a_half_hidden_or_worn_target_is_refused(kind):
    points, level = scanned(lambda u, v: target_pattern(kind, u, v), 0.7, 1)
    seen = points[:, 0] < np.median(points[level > 14, 0])
    assert fit_targets(kind, points[seen], level[seen], 1.0) == []
    assert fit_targets(kind, points, np.where(seen | (level < 14), level, level - 28), 1.0) == []
