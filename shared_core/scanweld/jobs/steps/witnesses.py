"""A few points before and after their correction, by which a cloud that is corrected already gives itself away."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.errors import InputError
from scanweld.geometry.columns import PointColumns
from scanweld.geometry.sampling import spread_indices
from scanweld.io.results.corrections import Witnesses
from scanweld.io.survey.cloud import SurveyCloud

PLACES = 24  # in the whole survey, and one in each cloud at least
MOST_CLOUDS = 2000
RUN, KEPT = 1000, 6  # points read at a place, and kept of those
SAME_TIME = 1e-6  # seconds, as a change of time base may round them
CLEAR_SHIFT = 2.5  # steps of the file's resolution, so that rounding cannot mistake before for after


def witnesses_of(clouds: Sequence[SurveyCloud], corrections: Corrections) -> Witnesses:
    rows, reach, total = [np.empty((0, 7))], 0.0, max(sum(cloud.count for cloud in clouds), 1)
    for cloud in (clouds[index] for index in spread_indices(len(clouds), MOST_CLOUDS)):
        blocks = cloud.blocks(RUN)
        for start, _ in (blocks[index] for index in spread_indices(len(blocks), PLACES * cloud.count // total + 1)):
            points = cloud.read(start, min(start + RUN, cloud.count), corrections.scanners.columns)
            points = points.select(corrections.covers(points.time))
            if len(points):
                lever = np.linalg.norm(points.xyz - corrections.at(corrections.pivot, points.time), axis=1)
                reach = max(reach, float(np.percentile(lever, 95)))
                chosen = points.take(spread_indices(len(points), KEPT))
                after = corrections.correct(chosen.xyz, chosen.time, corrections.scanners.of(chosen, cloud.name))
                rows.append(np.c_[chosen.time, chosen.xyz, after])
    return Witnesses(np.vstack(rows), reach)


def refuse_corrected(cloud: SurveyCloud, points: PointColumns, witnesses: Witnesses) -> None:
    """`points` are a block of the cloud."""
    step = float((cloud.file.layout.scales * cloud.frame.units).max()) + 1e-4
    time, before, after = witnesses.rows[:, 0], witnesses.rows[:, 1:4], witnesses.rows[:, 4:]
    first, last = np.fmin.reduce(points.time) - SAME_TIME, np.fmax.reduce(points.time) + SAME_TIME
    telling = np.flatnonzero(
        (time >= first) & (time <= last) & (np.abs(after - before).max(axis=1) > CLEAR_SHIFT * step)
    )
    votes = 0
    for row in telling[spread_indices(len(telling), 2 * KEPT)]:
        then = points.xyz[np.abs(points.time - time[row]) <= SAME_TIME]
        is_before, is_after = ((np.abs(then - place[row]) <= step).all(axis=1).any() for place in (before, after))
        votes += int(is_after) - int(is_before)
    if votes > 0:
        raise already_corrected(cloud)


def already_corrected(cloud: SurveyCloud) -> InputError:
    return InputError(
        f"{cloud.path} is already corrected by these corrections, and would be moved twice. "
        "Give the clouds as they were before the adjustment."
    )
