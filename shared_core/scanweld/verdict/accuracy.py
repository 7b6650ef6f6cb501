"""The accuracy at the check points, in the terms of the ASPRS positional accuracy standards, edition 2."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanweld.adjust.model.outcome import ControlResidual

FEWEST_FOR_A_CLASS = 30  # check points that the standards ask for


@dataclass(frozen=True)
class CheckAccuracy:
    """Root mean square errors in metres, NaN where no point measures them.

    `horizontal` and `vertical` are the fit to the check points. The `product_` figures add, in quadrature, the
    accuracy of the check points themselves.
    """

    horizontal_count: int
    vertical_count: int
    east: float
    north: float
    horizontal: float
    vertical: float
    spatial: float
    product_horizontal: float
    product_vertical: float
    product_spatial: float


def check_accuracy(control: Sequence[ControlResidual]) -> CheckAccuracy | None:
    """A point on a surface has no position in plan, and counts only if that surface is level."""
    checks = [point for point in control if point.role == "check"]
    in_plan = [point for point in checks if not point.on_surface]
    in_height = [point for point in checks if not (point.on_surface and point.after[:2].any())]
    if not in_height:
        return None

    def rms(points: Sequence[ControlResidual], axis: int) -> tuple[float, float]:
        squares = np.square([(point.after[axis], point.sigma[axis]) for point in points] or [(np.nan, np.nan)])
        return float(np.sqrt(squares[:, 0].mean())), float(np.sqrt(squares.sum(axis=1).mean()))

    east, north, up = rms(in_plan, 0), rms(in_plan, 1), rms(in_height, 2)
    horizontal = np.hypot(east, north)
    fit, product = np.transpose([horizontal, up, np.hypot(horizontal, up)]).tolist()
    return CheckAccuracy(len(in_plan), len(in_height), east[0], north[0], *fit, *product)
