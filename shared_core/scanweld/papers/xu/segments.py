"""Ties between segments of a survey, from their ground and poles: section 2.2 of Xu et al.

Sections 2.3 and 2.4 are in `ground_poles`. The smoothing of section 2.5 (equation 30) is the linear
interpolation that `takai.least_squares` gives.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from scanweld.adjust.patches.blocks import Block
from scanweld.adjust.ties.measurement import (
    FEWEST_POINTS,
    Measurement,
    NotedTie,
    align_settings,
    measure_all,
    some_of,
    tie_between,
)
from scanweld.adjust.ties.route import Route
from scanweld.adjust.ties.windows import Window, WindowReader, window_at
from scanweld.align.icp.loop import ALL_FREE, ORIGIN
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.rigid import matrix_to_motion, plane_jacobian, translation
from scanweld.papers.takai.correspondences import corresponding_points
from scanweld.papers.xu.ground_poles import LONG_INTERVAL, Features, GroundPolesFit, extract_features, register
from scanweld.parallel import core_count
from scanweld.progress import SILENT, Tracker
from scanweld.settings.ties import PaperSettings

MOST_HEIGHT_DIFFERENCE = 5.0  # equation 6
_GROUND_SIGMA = 0.005  # metres; nearby ground points share their error, so more of them do not make it smaller
_FEWEST_GROUND_PAIRS = 200  # fewer do not cover enough ground to fix a tilt
_LARGEST_TURN = np.radians(10)  # more than any drift


def measure(route: Route, blocks: Sequence[Block], settings: PaperSettings, tracker: Tracker = SILENT) -> Measurement:
    middles, lengths = mileage_segments(route, settings.segment_length)
    pairs = nearby_segments(route, middles, lengths, settings.dmp_pair_distance)
    reader, rigid = WindowReader(blocks), align_settings(settings)

    def segment(index: int) -> Window:
        return window_at(route, middles[index], lengths[index] / 2)

    @lru_cache(maxsize=4 * core_count() + 4)
    def features(index: int) -> Features | None:
        window, cancel = segment(index), tracker.part("", 0, 0)
        points = reader.read(window, cancel)[0]
        return extract_features(points, settings, cancel) if len(points) >= FEWEST_POINTS else None

    def tie(pair: tuple[int, int], tracker: Tracker) -> NotedTie | None:
        windows = [segment(index) for index in pair]
        # On a bridge the ground filter may take the road below, so the scanners' heights must pass equation 6 too.
        if abs(windows[0].place[2] - windows[1].place[2]) >= MOST_HEIGHT_DIFFERENCE:
            return None
        source, target = map(features, pair)
        if not (source and target and are_paired(source.ground, target.ground, settings.segment_overlap)):
            return None
        centre = (windows[0].place + windows[1].place) / 2
        here, there = (_at(route, centre, middles[i], window) for i, window in zip(pair, windows, strict=True))
        result = register(
            source.moved(-centre),
            target.moved(-centre),
            rigid,
            ALL_FREE,
            long_interval=abs(here.time - there.time) > LONG_INTERVAL,
            tracker=tracker,
        )
        if abs(result.fit.matrix[2, 3]) >= MOST_HEIGHT_DIFFERENCE:
            raise FitError("The ground that the segments share is on different levels.")
        if np.linalg.norm(matrix_to_motion(result.fit.matrix, ORIGIN)[3:]) > _LARGEST_TURN:
            raise FitError("The fit turned a segment farther than any drift does.")
        return tie_between(
            _name(pair),
            here,
            there,
            translation(centre) @ result.fit.matrix @ translation(-centre),
            centre,
            _information(result),
            residual_mm=round(1000 * _height_misfit(result), 1),
            poles=len(result.axes),
            weak=("no poles: position and heading", "one pole: heading", "")[min(len(result.axes), 2)],
        )

    ties, failures = measure_all(tie, pairs, tracker)
    return Measurement(ties, route.time_at(middles), len(failures), _warnings(ties, failures, settings))


def mileage_segments(route: Route, length: float) -> tuple[Floats, Floats]:
    """The middle and the length of each segment. Each drive is cut evenly, so that no stub is left over."""
    edges = [drive.cut_evenly(length) for drive in route.drives]
    return np.concatenate([(e[1:] + e[:-1]) / 2 for e in edges]), np.concatenate([np.diff(e) for e in edges])


def nearby_segments(route: Route, middles: Floats, lengths: Floats, reach: float) -> list[tuple[int, int]]:
    """The pairs of segments, the later first, that pass the same place. Only these are read and tried."""
    owners, distances = corresponding_points(route, np.r_[middles - lengths / 4, middles + lengths / 4], reach)
    others = np.searchsorted(middles - lengths / 2 - 1e-6, distances) - 1
    pairs = np.sort(np.c_[owners % len(middles), others], axis=1)
    return sorted({(later, earlier) for earlier, later in pairs.tolist() if later != earlier})


def overlap_area(source: Floats, target: Floats) -> float:
    """Equation 5: the area that the rectangles around two sets of ground points share."""
    sides = np.minimum(source.max(axis=0), target.max(axis=0)) - np.maximum(source.min(axis=0), target.min(axis=0))
    return float(np.prod(np.maximum(sides[:2], 0)))


def are_paired(source: Floats, target: Floats, least_area: float) -> bool:
    """Equations 5 and 6. The height keeps an overpass apart from the road below it."""
    if not len(source) or not len(target) or overlap_area(source, target) < least_area:
        return False
    return bool(abs(source[:, 2].mean() - target[:, 2].mean()) < MOST_HEIGHT_DIFFERENCE)


def _at(route: Route, centre: Floats, middle: float, window: Window) -> Window:
    """The segment, dated to when it passes the middle of the overlap."""
    time = route.time_at(np.array(route.nearest_within(centre, middle, window.reach)))
    return replace(window, time=float(np.clip(time, window.start, window.end)))


def _information(result: GroundPolesFit) -> Floats:
    """The ground measures distances along its normal, and each pole two level ones."""
    floor = result.ground.source
    if len(floor) < _FEWEST_GROUND_PAIRS:
        raise FitError("The segments share too little ground.")
    normal = np.linalg.eigh(np.cov(floor.T))[1][:, 0]
    rows = plane_jacobian(floor, np.tile(normal, (len(floor), 1)))
    information = rows.T @ rows / len(floor) / (_GROUND_SIGMA**2 + _height_misfit(result) ** 2 / 4)
    if len(result.axes):
        places, _, directions, weight = result.axes.rows()
        rows = plane_jacobian(places, directions * [1, 1, 0])
        information += rows.T / (1 / weight + result.axes.rms() ** 2) @ rows
    return information


def _height_misfit(result: GroundPolesFit) -> float:
    return float(np.sqrt(np.mean(np.square(result.ground.source - result.ground.target)[:, 2])))


def _name(pair: tuple[int, int]) -> str:
    return f"segment-{pair[0] + 1}-{pair[1] + 1}"


def _warnings(ties: list[NotedTie], failures: list[tuple[tuple[int, int], str]], settings: PaperSettings) -> list[str]:
    if not ties:
        cause = f"No two segments of different passes share {settings.segment_overlap:g} m2 of ground at one height"
        raise FitError(
            f"No pair of segments gave a tie. {failures[0][1] if failures else cause}. Try the joint method."
        )
    warnings = []
    if failures:
        warnings.append(
            f"No fit for {len(failures)} of {len(ties) + len(failures)} pairs of segments: "
            f"{some_of([_name(pair) for pair, _ in failures])}. {failures[0][1]}."
        )
    without = [tie.name for tie in ties if not tie.notes["poles"]]
    if len(without) == len(ties):
        warnings.append("Too few poles: the passes share none. Only height and tilt are measured, not position.")
    elif without:
        warnings.append(
            f"Too few poles: {len(without)} of {len(ties)} pairs of segments share none, so position is interpolated "
            f"there: {some_of(without)}."
        )
    return warnings
