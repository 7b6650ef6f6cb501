"""Robust losses, each as the weight that it gives a residual in iteratively reweighted least squares."""

import numpy as np

from scanweld.arrays import Floats


def cauchy_weights(residuals: Floats, scale: Floats | float) -> Floats:
    """Half at `scale`. It never quite lets go."""
    return 1 / (1 + (residuals / scale) ** 2)


def geman_mcclure_weights(residuals: Floats, scale: Floats | float) -> Floats:
    """A quarter at `scale`. Far beyond it, a residual costs the same wherever it is."""
    return cauchy_weights(residuals, scale) ** 2


def tukey_weights(residuals: Floats, limit: Floats | float) -> Floats:
    """Nothing beyond `limit`."""
    return np.maximum(1 - (residuals / limit) ** 2, 0) ** 2
