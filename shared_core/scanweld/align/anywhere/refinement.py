"""From the place that the search found to the last millimetre."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scanweld.align.anywhere.locate import Location
from scanweld.align.auto.judgement import judge
from scanweld.align.auto.markings import PairPaint
from scanweld.align.auto.prepared_pair import PreparedPair, Registration
from scanweld.align.auto.weak_directions import fix_weak_directions
from scanweld.align.icp.loop import separation
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.rigid import invert, transform
from scanweld.geometry.sampling import sample
from scanweld.progress import Tracker

_REACH = 3  # voxels: ample for a place that has come to rest, and too short to reach the next of a series
_REMEDY = "Add a scan between the clouds, or give an initial matrix instead of searching anywhere."


def refine(
    source: Floats, target: Floats, location: Location, tracker: Tracker, paint: PairPaint | None = None
) -> Registration:
    """The fine stage of `auto`, for a source that is at its `location` already, or nearly.

    The coarse stage is left out. It knows neither free space nor the two sides of a wall, so it would choose worse.
    """
    begin, size = location.matrix, location.size
    try:
        pair = PreparedPair(source, target, _REACH * size + float(np.linalg.norm(begin[:3, 3])), tracker)
        found = pair.refine(begin)
        shared = transform(invert(found.matrix), sample(found.planes.pairs.source, 500))
        fixed = fix_weak_directions(pair, found, paint)
        if separation(fixed.matrix, found.matrix, shared) < size / 2:
            found = fixed
        if not location.is_firm:
            found = replace(found, agreement=judge(found, pair.coarse))
    except FitError as error:
        raise FitError(f"The best place that the search found does not stand a closer look. {error}") from error
    if (moved := separation(found.matrix, begin, shared)) > size:
        raise FitError(f"The best place that the search found is {moved:.2f} m from where the surfaces fit. {_REMEDY}")
    if (weak := found.directions.names()) and not location.is_firm:
        raise FitError(f"The clouds fit, but too little that they share fixes the {' or the '.join(weak)}. {_REMEDY}")
    return found


def coarsely_fixed(weak_directions: Sequence[str], scan: str = "the source") -> str:
    return (
        f"Only the coarse search fixes the {' and the '.join(weak_directions)} of {scan}, perhaps to a decimetre or "
        "two. Too few smooth surfaces face that way."
    )
