"""Aligning one array of points to another, by the method that the settings name."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from scanweld.align.auto.markings import as_intensity
from scanweld.align.icp.result import Alignment
from scanweld.align.pair import RigidMethod, align_pair
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.progress import Progress, Tracker
from scanweld.settings.align import AlignSettings

_PAPERS = {
    "icp": "bedkowski.icp",
    "ccicp": "takai.ccicp",
    "ground-poles": "xu.ground_poles",
    "deletion-mask": "marani.deletion_mask",
    "edge-icp": "avidar.edge_icp",
    "edge-phase": "avidar.edge_phase",
}


def align_clouds(
    source: ArrayLike,
    target: ArrayLike,
    *,
    settings: AlignSettings | None = None,
    initial: ArrayLike | None = None,
    source_path: ArrayLike | None = None,
    target_path: ArrayLike | None = None,
    check_points: ArrayLike | None = None,
    check_names: Sequence[str] | None = None,
    source_intensity: ArrayLike | None = None,
    target_intensity: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Alignment:
    """Find the rigid motion that takes `source` onto `target`.

    Args:
        source: (n, 3) points in metres, z up. Map coordinates are fine. NaN and (0, 0, 0) points are ignored.
        target: The same, for the cloud that stays in place.
        settings: The method, the degrees of freedom and so on.
        initial: A 4x4 matrix that takes the source roughly to the target.
        source_path: The scanner's positions in the source, in order, for `deletion-mask`. Estimated if missing.
        target_path: The same for the target.
        check_points: (n, 2, 3): each point's place in the source, then in the target. They do not affect the fit.
        check_names: The check points' names.
        source_intensity: One for each point. With both, markings fix a direction that the surfaces leave open.
        target_intensity: The same for the target.
        progress: Called with the stage and the share done. Returning True cancels.

    Raises:
        InputError: An argument cannot be used.
        FitError: The clouds do not overlap, or no trustworthy fit was found.
    """
    settings, tracker = settings or AlignSettings(), Tracker(progress, "Aligning")
    checks = _as_check_points(check_points, check_names)
    method, paths = published_method(settings.method), (source_path, target_path)
    intensities = None
    if source_intensity is not None and target_intensity is not None:
        intensities = (
            as_intensity(source_intensity, source, "The source"),
            as_intensity(target_intensity, target, "The target"),
        )
    return align_pair(
        source, target, settings, method, tracker, initial=initial, paths=paths, checks=checks, intensities=intensities
    )


def _as_check_points(values: ArrayLike | None, names: Sequence[str] | None) -> list[tuple[str, Floats]]:
    try:
        pairs = np.asarray([] if values is None else values, np.float64)
    except (TypeError, ValueError):
        pairs = np.zeros(1)
    if pairs.size and (pairs.shape[1:] != (2, 3) or not np.isfinite(pairs).all()):
        raise InputError("The check points must be (n, 2, 3) finite numbers: each in the source, then in the target.")
    if names is not None and len(names) != len(pairs):
        raise InputError(f"There are {len(pairs)} check points but {len(names)} names. Give one name for each.")
    return [(str(number + 1 if names is None else names[number]), pair) for number, pair in enumerate(pairs)]


def published_method(name: str) -> RigidMethod | None:
    """None for `auto`. A paper's module is loaded only when it is asked for."""
    return import_module(f"scanweld.papers.{_PAPERS[name]}").fit if name in _PAPERS else None
