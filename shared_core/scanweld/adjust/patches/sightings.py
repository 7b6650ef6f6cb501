"""When the scanner saw a place that was picked in the cloud, for control points that come without a time."""

import numpy as np

from scanweld.adjust.model.scanners import SCANNER_COLUMNS, labels_of
from scanweld.adjust.patches.blocks import Block
from scanweld.arrays import Floats
from scanweld.geometry.columns import PointColumns

REACH = 0.5  # metres from a picked position to the nearest point of its pass


def find_sightings(landmarks: Floats, points: PointColumns, block: Block, by: str) -> Floats:
    """A row (landmark, time, distance, label) for the nearest point within reach of each landmark, in each second."""
    rows = [np.empty((0, 4))]
    inside = ((landmarks >= block.low - REACH) & (landmarks <= block.high + REACH)).all(axis=1)
    for number in np.flatnonzero(inside):
        near = np.flatnonzero(np.abs(points.xyz[:, 0] - landmarks[number, 0]) < REACH)
        distance = np.linalg.norm(points.xyz[near] - landmarks[number], axis=1)
        order = np.argsort(distance)[: np.count_nonzero(distance < REACH)]
        best = order[np.unique(np.floor(points.time[near[order]]), return_index=True)[1]]
        seen = points.take(near[best])
        rows.append(
            np.c_[np.full(len(best), number), seen.time, distance[best], labels_of(seen, SCANNER_COLUMNS.get(by))]
        )
    return np.vstack(rows)
