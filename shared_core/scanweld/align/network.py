"""Aligning many scans at once: find the pairs that overlap, fit each, and adjust all together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_matrix

from scanweld.align.anywhere.choice import NOTABLE
from scanweld.align.anywhere.groups import group_scans
from scanweld.align.anywhere.locate import SUGGESTION, Location, check_freedom, keep_held, look_unplaced
from scanweld.align.anywhere.refinement import coarsely_fixed, refine
from scanweld.align.anywhere.second_look import look_again
from scanweld.align.auto import evaluation, registration
from scanweld.align.auto.evaluation import PoseCovariance
from scanweld.align.auto.judgement import DOUBTFUL, SLIVER, is_far
from scanweld.align.auto.markings import ScanPaint, as_intensity
from scanweld.align.icp import prepare
from scanweld.align.icp.degeneracy import displacement_metric
from scanweld.align.icp.loop import separation
from scanweld.align.icp.patches import ScanPatches
from scanweld.align.icp.result import Link, Network, Station
from scanweld.align.loops import ScanPair, unproven_pairs
from scanweld.align.pose_graph import Edge, NetworkSolution, adjust_poses, split_motions, tied_to_first
from scanweld.arrays import Floats
from scanweld.errors import FitError, InputError
from scanweld.geometry.rigid import invert, matrix_to_motion, transform, translation
from scanweld.geometry.sampling import sample
from scanweld.geometry.voxels import cell_keys, number_cells
from scanweld.parallel import ordered_map
from scanweld.progress import Progress, Tracker
from scanweld.settings.align import DEGREES_OF_FREEDOM, NetworkSettings

POINTS_PER_SCAN = 1_000_000  # so that many scans fit in memory together
_MOST_PARTNERS = 8  # of each scan, so that the work grows only with the number of scans
_LEAST_SHARED = 0.05  # of the smaller scan's cells, for a pair to be worth a fit
_OVERLAP_POINTS = 50_000  # of each scan, which fill all of its large cells
_PAIRS_AT_ONCE = 3  # each holds copies of two scans, and uses two threads
_CELL_SHARE = 0.1  # of a typical scan's RMS radius: cells large enough for misplaced scans to share
_CONTRADICTION = 6  # standard deviations of misclosure; wide, since they are estimates

_Paints = Mapping[int, Callable[[], ScanPaint]]


@dataclass(frozen=True, eq=False)
class _Pair:
    """An edge, and what is needed to measure it afterwards: the first scan's patches, moved to `local` coordinates."""

    edge: Edge
    overlap: float
    patches: ScanPatches
    local: Floats
    doubtful: bool

    def is_sure(self) -> bool:
        return not (self.doubtful or self.edge.covariance.directions.unconstrained.size)


def align_network(
    clouds: Iterable[ArrayLike],
    *,
    names: Sequence[str] | None = None,
    settings: NetworkSettings | None = None,
    initial: Sequence[ArrayLike | None] | None = None,
    intensities: Sequence[ArrayLike | None] | None = None,
    progress: Progress | None = None,
) -> Network:
    """Align rigid scans to each other, holding the first fixed.

    Args:
        clouds: Two or more (n, 3) arrays in metres, each within the search distance of its true place, unless
            `settings.anywhere` is set.
        names: A name for each, for messages.
        settings: The degrees of freedom, the search distance and so on.
        initial: For each, a 4x4 matrix that takes it roughly to its place, or None.
        intensities: For each, one per point, or None. Markings then fix a direction that the surfaces leave open.
        progress: Called with the stage and the share done. Returning True cancels.

    A scan that connects to none gets no matrix, and is named in `unconnected` and in a warning.

    Raises:
        InputError: An argument cannot be used.
        FitError: No scan connects to the first.
    """
    settings, tracker, clouds = settings or NetworkSettings(), Tracker(progress, "Aligning pairs"), list(clouds)
    names = [f"scan {n + 1}" for n in range(len(clouds))] if names is None else [str(name) for name in names]
    initial = [None] * len(clouds) if initial is None else initial
    if len(clouds) < 2:
        raise InputError(f"A network needs at least two scans, but has {len(clouds)}. Add the others.")
    intensities = [None] * len(clouds) if intensities is None else intensities
    if not len(clouds) == len(names) == len(initial) == len(intensities):
        raise InputError(
            f"There are {len(clouds)} scans. Give as many names, initial matrices and intensities, or none."
        )
    if settings.anywhere:
        return _search_and_align(clouds, names, settings, initial, tracker)
    painted = {
        number: as_intensity(own, clouds[number], names[number])
        for number, own in enumerate(intensities)
        if own is not None and settings.markings
    }
    return _align_placed(clouds, names, settings, initial, tracker, None, painted)


def _search_and_align(
    clouds: Sequence[ArrayLike],
    names: Sequence[str],
    settings: NetworkSettings,
    initial: Sequence[ArrayLike | None],
    tracker: Tracker,
) -> Network:
    """Find the scans' places, and align those of the first scan's group from there."""
    check_freedom(settings)
    scans, centres, given = [], [], []
    for number in tracker.part("Preparing", 0, 0.02).over(range(len(clouds))):
        points = prepare.usable_points(clouds[number], names[number])
        scans.append(sample(points, POINTS_PER_SCAN))
        centres.append(points.mean(axis=0))
        given.append(prepare.as_rigid(initial[number], centres[-1], f"The initial matrix of {names[number]}"))
    grouping = group_scans(scans, given, tracker.part("", 0.02, 0.6))
    del scans
    members, findings = np.flatnonzero(grouping.group == 0).tolist(), grouping.findings(names)
    if len(members) < 2:
        remedy = "Put a scan first that overlaps others, or add a scan between them."
        raise FitError(
            " ".join([f"{names[0]} is held fixed, but fits no other scan in one sure place.", *findings, remedy])
        )
    free = DEGREES_OF_FREEDOM[settings.dof]
    starts = [given[0], *(keep_held(grouping.matrices[n], given[n], centres[n], free) for n in members[1:])]
    links = {(members.index(a), members.index(b)): link for (a, b), link in grouping.links.items()}
    part = _align_placed(
        [clouds[n] for n in members], [names[n] for n in members], settings, starts, tracker.part("", 0.6, 1), links
    )
    placed = dict(zip(members, part.stations, strict=True))
    return Network(
        stations=tuple(placed.get(n) or Station(name=name, centre=centres[n]) for n, name in enumerate(names)),
        links=tuple(replace(k, first=members[k.first], second=members[k.second], before=np.nan) for k in part.links),
        warnings=(*part.warnings, *findings),
        other_groups=tuple(tuple(names[n] for n in group) for group in grouping.others() if len(group) > 1),
    )


def _align_placed(
    clouds: Sequence[ArrayLike],
    names: Sequence[str],
    settings: NetworkSettings,
    initial: Sequence[ArrayLike | None],
    tracker: Tracker,
    located: Mapping[tuple[int, int], Location] | None = None,
    intensities: Mapping[int, NDArray[Any]] | None = None,
) -> Network:
    """The pairs to fit are those that a search has `located`, or else those that overlap as they lie."""
    scans, centres, starts, warnings = [], [], [], []
    for number in tracker.part("Preparing", 0, 0.1).over(range(len(clouds))):
        points = prepare.usable_points(clouds[number], names[number])
        warnings += prepare.precision_warnings(clouds[number], names[number])
        centres.append(points.mean(axis=0))
        starts.append(prepare.as_rigid(initial[number], centres[-1], f"The initial matrix of {names[number]}"))
        to_local = translation(-transform(starts[0], centres[0]))
        points = prepare.preprocess(
            prepare.move_in_place(points, to_local @ starts[-1]), settings, names[number], tracker
        )
        scans.append(sample(points, POINTS_PER_SCAN))
    fitting = tracker.part("Aligning pairs", 0.1, 0.98)
    if located is None:
        paints = {
            n: partial(ScanPaint.of, clouds[n], own, to_local @ starts[n]) for n, own in (intensities or {}).items()
        }
        pairs, rejected, solution = _adjust(scans, paints, settings, fitting)
    else:
        moves = [to_local @ start for start in starts]
        located = {(a, b): replace(k, matrix=moves[a] @ k.matrix @ invert(moves[b])) for (a, b), k in located.items()}
        pairs, rejected, solution = _adjust_located(scans, located, settings, fitting)
    is_short = not (settings.anywhere or solution.connected.all())
    hints = [SUGGESTION] if is_short and look_unplaced(scans, [invert(to_local)] * len(scans)) else []
    if solution.connected.sum() < 2:
        others = " or ".join(names[1:]) if len(names) < 5 else "any other scan"
        raise FitError(
            f"{names[0]} is held fixed, but no fit ties it to {others}. "
            "Put a scan first that overlaps others, or bring the scans within the search distance of each other."
            + "".join(f" {hint}" for hint in hints)
        )
    free = np.array(DEGREES_OF_FREEDOM[settings.dof])
    stations = []
    for number, (name, centre, start) in enumerate(zip(names, centres, starts, strict=True)):
        if not solution.connected[number]:
            stations.append(Station(name=name, centre=centre))
            continue
        matrix = invert(to_local) @ solution.poses[number] @ to_local @ start if number else start
        directions = split_motions(
            solution.unconstrained[number], displacement_metric(sample(scans[number], 2000)), free
        )
        covariance = PoseCovariance(directions, solution.covariances[number])
        stations.append(
            Station(
                name=name,
                centre=centre,
                matrix=matrix,
                motion=matrix_to_motion(matrix, centre),
                sigma=covariance.sigma(transform(to_local @ matrix, centre), free),
                uncertainty=covariance.displacement(),
                weak_directions=directions.names(),
            )
        )
    tied = [pair for pair in pairs if solution.connected[[pair.edge.first, pair.edge.second]].all()]
    links = tuple(_link(pair, scans[pair.edge.second], solution.poses, pair not in rejected) for pair in tied)
    sure = [pair.edge for pair in tied if not pair.doubtful and pair not in rejected]
    for number in np.flatnonzero(solution.connected & ~tied_to_first(sure, len(scans))).tolist():
        warnings.append(
            f"{names[number]} is tied only by fits that repeating or changed surfaces put in doubt. Check it."
        )
    tracker.report(1)
    return Network(
        stations=tuple(stations), links=links, warnings=(*warnings, *_doubts(stations, links, settings), *hints)
    )


def find_overlaps(scans: Sequence[Floats], search_distance: float) -> list[tuple[int, int]]:
    """The pairs of scans that fill the most of the same large cells, best first."""
    samples = [sample(scan, _OVERLAP_POINTS) for scan in scans]
    size = max(
        search_distance, _CELL_SHARE * float(np.median([np.linalg.norm(points.std(axis=0)) for points in samples]))
    )
    cells = [np.floor(points / size).astype(np.int64) for points in samples]
    cells = [each[number_cells(*each.T)[0]] for each in cells]
    counts = np.array([len(filled) for filled in cells])
    column = np.unique(cell_keys(np.vstack(cells)), return_inverse=True)[1]
    filled = csr_matrix((np.ones(len(column)), (np.repeat(np.arange(len(scans)), counts), column)))
    shared = (filled @ filled.T).toarray() / np.minimum.outer(counts, counts)
    np.fill_diagonal(shared, 0)
    best = np.argsort(-shared, axis=1, kind="stable")[:, :_MOST_PARTNERS]
    pairs = {(min(a, b), max(a, b)) for a, row in enumerate(best.tolist()) for b in row if shared[a, b] > _LEAST_SHARED}
    return sorted(pairs, key=lambda pair: (-shared[pair], pair))


def _adjust(
    scans: list[Floats], paints: _Paints, settings: NetworkSettings, tracker: Tracker
) -> tuple[list[_Pair], list[_Pair], NetworkSolution]:
    """A second round starts from the first one's result, for the pairs that were doubtful or out of reach before."""
    fits = _PairFits(scans, paints, settings)
    for part in (tracker.part("", 0, 0.75), tracker.part("", 0.75, 1)):
        spare = fits.search(fits.open_pairs(), part.part("", 0, 0.6))
        fits.confirm(spare, part.part("", 0.6, 1))
    return _conclude(fits.in_order(), fits.rejected, fits.centres, settings)


class _PairFits:
    """The pairs that have been fitted so far, those of them that the others contradict, and the poses that follow."""

    def __init__(self, scans: list[Floats], paints: _Paints, settings: NetworkSettings) -> None:
        self.scans, self.paints, self.settings = scans, paints, settings
        self.samples = [sample(scan, _OVERLAP_POINTS) for scan in scans]
        self.centres = np.array([scan.mean(axis=0) for scan in scans])
        self.poses: list[Floats] = [np.eye(4) for _ in scans]
        self.pairs: dict[ScanPair, _Pair] = {}
        self.starts: dict[ScanPair, Floats] = {}
        self.rejected: list[_Pair] = []

    def in_order(self) -> list[_Pair]:
        return [self.pairs[key] for key in sorted(self.pairs)]

    def open_pairs(self) -> list[ScanPair]:
        """Those that overlap as the scans lie now, and have no sound fit, nor failed from about the same start."""
        moved = [transform(pose, points) for pose, points in zip(self.poses, self.samples, strict=True)]
        return [key for key in find_overlaps(moved, self.settings.search_distance) if self._is_open(key)]

    def search(self, waiting: list[ScanPair], tracker: Tracker) -> list[ScanPair]:
        """Search each pair that no closed loop of sure fits spans. Returns the others."""
        total, is_solved = len(waiting), True
        while True:
            sure = [key for key, pair in self.pairs.items() if pair.is_sure() and pair not in self.rejected]
            if needed := unproven_pairs(waiting, sure, len(self.scans)):
                done = total - len(waiting)
                self._fit(needed, False, tracker.part("", done / total, (done + len(needed)) / total))
                waiting, is_solved = [key for key in waiting if key not in needed], False
            elif is_solved:
                return waiting
            else:
                self._solve(tracker)  # a loop that does not close loses a pair, and then others are needed
                is_solved = True

    def confirm(self, spare: list[ScanPair], tracker: Tracker) -> None:
        """Fit pairs where the others have put them."""
        if spare:
            self._fit(spare, True, tracker)
            self._solve(tracker)

    def _start(self, key: ScanPair) -> Floats:
        return invert(self.poses[key[0]]) @ self.poses[key[1]]

    def _is_open(self, key: ScanPair) -> bool:
        if known := self.pairs.get(key):
            return known.doubtful or known in self.rejected
        if key not in self.starts:
            return True
        return separation(self._start(key), self.starts[key], self.samples[key[1]]) > self.settings.search_distance / 2

    def _fit(self, keys: list[ScanPair], is_placed: bool, tracker: Tracker) -> None:
        self.starts |= {key: self._start(key) for key in keys}
        quiet = Tracker(lambda *_: tracker.check())
        fits = ordered_map(
            lambda key: _fit_pair(
                self.scans, *key, self.starts[key], self.settings, quiet, None, is_placed, self.paints
            ),
            keys,
            tracker,
            ahead=_PAIRS_AT_ONCE,
        )
        for key, pair in zip(tracker.over(keys), fits, strict=True):
            if pair:
                # A second fit starts where the others led, so it is no evidence for them, and lifts no doubt.
                self.pairs[key] = replace(pair, doubtful=True) if key in self.pairs else pair

    def _solve(self, tracker: Tracker) -> None:
        self.rejected, solution = _reject_contradicted(self.in_order(), self.centres, self.settings, tracker)
        self.poses = solution.poses


def _adjust_located(
    scans: list[Floats], located: Mapping[tuple[int, int], Location], settings: NetworkSettings, tracker: Tracker
) -> tuple[list[_Pair], list[_Pair], NetworkSolution]:
    centres, quiet = np.array([scan.mean(axis=0) for scan in scans]), Tracker(lambda *_: tracker.check())
    fits = (
        _fit_pair(scans, first, second, location.matrix, settings, quiet, location)
        for (first, second), location in tracker.over(list(located.items()))
    )
    pairs = [pair for pair in fits if pair]
    return _conclude(pairs, _reject_contradicted(pairs, centres, settings, tracker)[0], centres, settings)


def _reject_contradicted(
    pairs: list[_Pair], centres: Floats, settings: NetworkSettings, tracker: Tracker
) -> tuple[list[_Pair], NetworkSolution]:
    """The worst goes first, and a doubtful one before a sure one.

    All six components are free, since a restriction is no fault of a pair.
    """
    rejected: list[_Pair] = []
    while True:
        used = [pair for pair in pairs if pair not in rejected]
        solution = adjust_poses([pair.edge for pair in used], centres, np.ones(6, bool))
        strain = [_strain(pair.edge, solution, settings.tolerance) for pair in used]
        if max(strain, default=0) < 1:
            return rejected, solution
        rejected.append(used[max(range(len(used)), key=lambda n: (strain[n] >= 1 and used[n].doubtful, strain[n]))])
        tracker.check()


def _conclude(
    pairs: list[_Pair], rejected: list[_Pair], centres: Floats, settings: NetworkSettings
) -> tuple[list[_Pair], list[_Pair], NetworkSolution]:
    # A sliver of overlap that the others contradict is a failed fit like any other, not a finding.
    kept = [pair for pair in pairs if pair not in rejected or pair.overlap > SLIVER]
    edges = [pair.edge for pair in pairs if pair not in rejected]
    return kept, rejected, adjust_poses(edges, centres, np.array(DEGREES_OF_FREEDOM[settings.dof]))


def _strain(edge: Edge, solution: NetworkSolution, tolerance: float) -> float:
    """Above one, the other pairs contradict this one."""
    if not solution.connected[edge.first]:
        return 0.0
    return edge.misclosure(solution.poses) / max(tolerance / 2, _CONTRADICTION * edge.covariance.displacement())


def _fit_pair(
    scans: list[Floats],
    first: int,
    second: int,
    start: Floats,
    settings: NetworkSettings,
    tracker: Tracker,
    location: Location | None = None,
    is_placed: bool = False,
    paints: _Paints | None = None,
) -> _Pair | None:
    centre = transform(start, scans[second].mean(axis=0))
    local = translation(-centre)
    source, target = (
        prepare.move_in_place(np.array(scans[n], order="F"), matrix)
        for n, matrix in ((second, local @ start), (first, local))
    )

    def paint() -> tuple[ScanPaint, ScanPaint] | None:
        if not (paints and first in paints and second in paints):
            return None
        ours, theirs = paints[second](), paints[first]()
        return replace(ours, matrix=local @ start @ ours.matrix), replace(theirs, matrix=local @ theirs.matrix)

    try:
        if location:
            found = refine(source, target, replace(location, matrix=np.eye(4)), tracker)
        elif is_placed:
            found = registration.confirm(source, target, settings.search_distance, tracker)
        else:
            found = registration.register(source, target, settings.search_distance, tracker, paint)
        if not location:
            found = look_again(source, target, found, settings.search_distance, tracker)
    except FitError:
        return None
    covariance, repeats = evaluation.covariance_of(found, settings.search_distance)
    doubtful = repeats is not None or found.agreement < DOUBTFUL or is_far(found.matrix, settings.search_distance)
    doubtful |= found.conflict > NOTABLE
    edge = Edge(first, second, invert(local) @ found.matrix @ local @ start, covariance.about(-centre))
    return _Pair(
        edge,
        evaluation.measure_overlap(found.patches, found.matrix) * found.share_used,
        found.patches[1],
        local,
        doubtful,
    )


def _link(pair: _Pair, points: Floats, poses: list[Floats], used: bool) -> Link:
    edge = pair.edge
    states = [pair.local, pair.local @ invert(poses[edge.first]) @ poses[edge.second]]
    distances = evaluation.surface_distances(points, pair.patches, pair.local @ edge.matrix, states)
    median = evaluation.named_residuals(*distances)[0]
    return Link(
        first=edge.first,
        second=edge.second,
        overlap=pair.overlap,
        before=median.before,
        after=median.after,
        misclosure=edge.misclosure(poses),
        used=used,
    )


def _doubts(stations: list[Station], links: Sequence[Link], settings: NetworkSettings) -> list[str]:
    doubts, first = [], stations[0].name
    for station in stations:
        if station.matrix is None:
            doubts.append(
                f"{station.name} is not connected: no chain of overlapping scans ties it to {first}. It has no matrix. "
                "Add a scan between them, or bring it within the search distance of its place."
            )
        elif station.weak_directions and settings.anywhere:
            doubts.append(coarsely_fixed(station.weak_directions, station.name))
        elif station.weak_directions:
            unconstrained = " or the ".join(station.weak_directions)
            doubts.append(f"The overlaps of {station.name} do not fix the {unconstrained}. That was held at its start.")
        elif 2 * station.uncertainty > settings.tolerance:
            doubts.append(f"{station.name} may be off by {2 * station.uncertainty:.3f} m, more than the tolerance.")
    for link in links:
        pair = f"{stations[link.first].name} and {stations[link.second].name}"
        if not link.used:
            doubts.append(
                f"The fit of {pair} contradicts the others by {link.misclosure:.3f} m, and was left out. Check both."
            )
        elif link.misclosure > settings.tolerance:
            doubts.append(f"{pair} end {link.misclosure:.3f} m from their own best fit.")
    return doubts
