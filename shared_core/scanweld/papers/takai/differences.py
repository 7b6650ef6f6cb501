"""The difference between passes at each pair of DMPs: step 2 of Takai et al., section 2.4.

Step 1 is in `dmp`, step 3 in `least_squares`, and step 4 is `Corrections.move`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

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
from scanweld.adjust.ties.windows import Window, WindowReader, window_at
from scanweld.align.icp.result import Alignment
from scanweld.align.pair import align_pair
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.rigid import recentre, transform
from scanweld.papers.takai import ccicp
from scanweld.papers.takai.dmp import Dmps
from scanweld.progress import SILENT, Tracker
from scanweld.settings.ties import PaperSettings

_SECOND_TRY = 4  # times the search radius, where the drift exceeds it
_OTHER_LEVEL = 2.0  # metres between the heights of two passes
_WIDEST_RADIUS = 20  # metres: the most that the setting allows


def measure(dmps: Dmps, blocks: Sequence[Block], settings: PaperSettings, tracker: Tracker = SILENT) -> Measurement:
    if not dmps.pairs:
        raise FitError(
            f"No DMP has a partner: the trajectory never comes back within {settings.dmp_pair_distance:g} m of one. "
            "Raise --dmp-pair-distance if the passes lie farther apart, or use the joint method."
        )
    windows = {pair: extract_local_windows(dmps, pair, settings) for pair in dmps.pairs}
    # Two neighbouring DMPs may give their partner the same window.
    pairs = sorted({(source.time, target.time): pair for pair, (source, target) in windows.items()}.values())
    reader = WindowReader(blocks)

    def difference(pair: tuple[int, int], tracker: Tracker) -> NotedTie | None:
        source, target = windows[pair]
        clouds = [seen_from_one_side(reader.read(window, tracker)[0], source, target) for window in (source, target)]
        if min(map(len, clouds)) < FEWEST_POINTS:
            return None
        result = calculate_difference(clouds[0], clouds[1], settings, tracker)
        centre = (source.place + target.place) / 2
        about_centre = recentre(transform(result.matrix, result.centre) - transform(result.matrix, centre))
        return tie_between(
            _name(dmps, pair),
            source,
            target,
            result.matrix,
            centre,
            about_centre.T @ result.information @ about_centre,
            residual_mm=round(1000 * result.residuals[0].after, 1),
            overlap=round(result.overlap, 2),
            weak="; ".join(result.weak_directions),
        )

    ties, failures = measure_all(difference, pairs, tracker)
    if not ties:
        cause = failures[0][1] if failures else "The clouds have no points at the times of the DMPs"
        raise FitError(f"None of the {len(pairs)} pairs of DMPs gave a tie. {cause}. Try the joint method.")
    warnings = []
    if failures:
        warnings.append(
            f"CCICP found no fit for {len(failures)} of {len(pairs)} pairs of DMPs, so drift is not measured "
            f"there: {some_of([_name(dmps, pair) for pair, _ in failures])}. {failures[0][1]}."
        )
    if empty := len(pairs) - len(ties) - len(failures):
        warnings.append(f"The clouds have too few points at {empty} of {len(pairs)} pairs of DMPs.")
    if weak := [tie.name for tie in ties if tie.notes["weak"]]:
        warnings.append(f"The scene does not fix every direction at {len(weak)} of {len(ties)} ties: {some_of(weak)}.")
    return Measurement(ties, dmps.time, len(pairs) - len(ties), warnings)


def extract_local_windows(dmps: Dmps, pair: tuple[int, int], settings: PaperSettings) -> tuple[Window, Window]:
    """Section 2.4.1. A DMP that stands for a whole block may lie off to one side, so the target's window follows."""
    route, (here, there) = dmps.route, dmps.distance[list(pair)]
    there = route.nearest_within(route.position_at(here), there, min(2 * settings.dmp_block, abs(here - there) / 4))
    reach = min(settings.window_reach, abs(here - there) / 2)  # at a U-turn, the windows must share no points
    return window_at(route, here, reach), window_at(route, there, reach)


def seen_from_one_side(points: Floats, source: Window, target: Window) -> Floats:
    """Where one pass runs above the other, leave out the heights between them: a deck's top is not its underside."""
    low, high = sorted((source.place[2], target.place[2]))
    return points if high - low < _OTHER_LEVEL else points[(points[:, 2] < low) | (points[:, 2] > high)]


def calculate_difference(source: Floats, target: Floats, settings: PaperSettings, tracker: Tracker) -> Alignment:
    """Section 2.4.2, with the check that every alignment gets."""
    usual = align_settings(settings, method="ccicp")
    try:
        return align_pair(source, target, usual, ccicp.fit, tracker)
    except FitError:
        wider = replace(usual, ccicp_search_radius=min(_SECOND_TRY * usual.ccicp_search_radius, _WIDEST_RADIUS))
        return align_pair(source, target, wider, ccicp.fit, tracker)


def _name(dmps: Dmps, pair: tuple[int, int]) -> str:
    return "dmp-{}-{}".format(*np.take(dmps.ids, pair))
