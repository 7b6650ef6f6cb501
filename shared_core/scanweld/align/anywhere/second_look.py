"""Holding a fit that moved a tripod scan far against what the scanners saw through.

`auto` knows neither free space nor the two sides of a wall. Where scans share little, as through a door, it can find
more surfaces that meet in a wrong place than in the right one.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from scanweld.align.anywhere.choice import NOTABLE, choose, is_refuted, is_spotless
from scanweld.align.anywhere.evidence import PlaceEvidence, Placement, weigh
from scanweld.align.anywhere.locate import FEWEST_FACES
from scanweld.align.anywhere.plan import Plan
from scanweld.align.anywhere.search import LEVELLED, find_places
from scanweld.align.anywhere.sketch import Sketch, common_size
from scanweld.align.auto.judgement import is_far
from scanweld.align.auto.prepared_pair import PreparedPair, Registration
from scanweld.align.icp.loop import ORIGIN, separation
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.rigid import invert, matrix_to_motion, translation
from scanweld.progress import Tracker

_FAR_VOXELS = 4  # patches; a shorter move leaves a surface among its neighbours, and is not worth the look
_MOST_TURN = np.radians(15)  # three times what a start may be off by


def look_again(
    source: Floats, target: Floats, found: Registration, search_distance: float, tracker: Tracker
) -> Registration:
    """`found` with its `conflict`, or the one place within the search distance that refutes it."""
    if separation(found.matrix, np.eye(4), found.planes.pairs.target) < _FAR_VOXELS * found.patches[0].size:
        return found
    size, quiet, sketches = common_size([source, target]), tracker.part("", 0, 0), []
    for cloud in (target, source):
        sketches.append(sketch := Sketch(cloud, size, np.eye(4), quiet))
        if not sketch.view or len(sketch.faces) < FEWEST_FACES:
            return found
    theirs, ours = sketches
    into, out = translation(-ours.centre), translation(theirs.centre)

    def sight(fit: Registration) -> PlaceEvidence:
        return weigh(ours, theirs, invert(out) @ fit.matrix @ invert(into))

    if (doubted := sight(found)).conflict <= NOTABLE:
        return found
    places = find_places(Plan(ours, ours.up), Plan(theirs, theirs.up), quiet, depth=LEVELLED)
    places = [Placement(out @ place.matrix @ into, place.evidence) for place in places]
    choice = choose([place for place in places if _is_in_reach(place.matrix, search_distance)])
    if len(choice.places) == 1 and is_refuted(doubted, (best := choice.places[0]).evidence):
        with suppress(FitError):
            other = PreparedPair(source, target, search_distance, quiet).refine(best.matrix, found.iterations)
            seen = sight(other)
            # A place with a slide that nothing holds is never sure. It is still the better one, and the slide is named.
            is_credible = choice.is_sure or is_spotless(seen) or other.directions.unconstrained.size
            if is_credible and is_refuted(doubted, seen):
                return replace(other, conflict=seen.conflict)
    return replace(found, conflict=doubted.conflict)


def _is_in_reach(matrix: Floats, search_distance: float) -> bool:
    turn = float(np.linalg.norm(matrix_to_motion(matrix, ORIGIN)[3:]))
    return turn < _MOST_TURN and not is_far(matrix, search_distance)
