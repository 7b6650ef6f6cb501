"""Marani et al., "A Modified Iterative Closest Point Algorithm for 3D Point Cloud Registration".

Both clouds become meshes, which are scanned along the target's path, so that samples pair up by their ray. A mask
deletes the rays whose range would change merely because the source was scanned from another path.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scanweld.align.icp.loop import NO_OVERLAP, IcpFit, PairProblem, Pairs, iterate, solve_within
from scanweld.align.icp.result import Residual
from scanweld.arrays import Floats, Mask
from scanweld.errors import FitError
from scanweld.geometry.losses import cauchy_weights
from scanweld.geometry.rigid import transform, translation
from scanweld.papers.marani.scan_path import ScanPath, estimate_path, fit_path
from scanweld.papers.marani.slice_mesh import Mesh, build_mesh, cut_slices, ramer_douglas_peucker, remove_outliers
from scanweld.papers.marani.virtual_scan import VirtualScanner
from scanweld.progress import SILENT, Tracker

_MOST_PLANES = 400  # of the virtual scan, which bounds the work of an iteration
_FINER = 8  # trial positions along the path, per plane
_SHRINK = 0.5  # of the gate per iteration
_GRAZING = 0.2  # the cosine below which the surface only bridges a jump in range
_CHANGED = 0.2  # metres; a larger difference of ranges is a changed object, and costs no more than this
_LAST_GATE = 3  # times the noise of a range, which keeps nearly all true pairs
_GATE_AFTER_SLIDE = 10  # times the noise, since the other directions are nearly right by then
_SPARE_ITERATIONS = 10  # to come to rest once the gate has shrunk
_PLANE_STEP = 1.37  # slices: no simple ratio, so that the planes do not keep meeting them
_MOST_STRAY = 1  # metres from a straight path, beyond which the masks are in the wrong places
_MARGIN_PLANES = 20  # at each end, so that the other scan covers all of the reference
_FARTHEST_PAIR = 3  # gates, where the loss has left a tenth of the weight
_LEAST_COMPARED = 0.2  # of the kept rays; a trial with fewer could win by missing the rest


def fit(problem: PairProblem, tracker: Tracker = SILENT) -> IcpFit:
    scans, free = MaskedScans(problem, tracker.part("", 0, 0.3)), problem.free
    along = scans.scanner.path.axes[0] * free[:3]
    slides = np.linalg.norm(along) > 0.5
    along = slides * along / max(float(np.linalg.norm(along)), 0.5)
    # Rays across the path meet no face that points along it, so that slide is tried out instead of solved for.
    solved = (np.eye(6) - np.outer(np.r_[along, 0, 0, 0], np.r_[along, 0, 0, 0]))[:, free]

    def settle(start: Floats, gate: float, part: Tracker) -> IcpFit:
        steps = max(int(np.log(_LAST_GATE * scans.noise / gate) / np.log(_SHRINK)), 1)
        return iterate(
            lambda matrix, iteration: scans.pairs(matrix, max(gate * _SHRINK**iteration, _LAST_GATE * scans.noise)),
            solve=lambda pairs, _: solve_within(pairs, solved),
            start=start,
            min_iterations=min(steps, problem.settings.max_iterations),
            max_iterations=min(steps + _SPARE_ITERATIONS, problem.settings.max_iterations),
            precision=scans.noise / 2,
            tracker=part,
        )

    result = settle(np.eye(4), problem.settings.search_distance, tracker.part("", 0.3, 0.6))
    if slides:
        slide = scans.best_slide(result.matrix, along, problem.settings.search_distance)
        final = settle(
            translation(slide * along) @ result.matrix, _GATE_AFTER_SLIDE * scans.noise, tracker.part("", 0.7, 1)
        )
        result = replace(final, iterations=result.iterations + final.iterations)
    before, after = (np.sqrt(scans.cost(matrix)) for matrix in (np.eye(4), result.matrix))
    return replace(result, residuals=(Residual("RMS masked range difference", before, after),), warnings=scans.warnings)


class MaskedScans:
    """The two meshes, and the reference samples that every trial is compared with."""

    def __init__(self, problem: PairProblem, tracker: Tracker = SILENT) -> None:
        self.settings = problem.settings
        self.warnings: tuple[str, ...] = ()
        self.source_path = self._path(problem.source, problem.source_path, "source")
        path = self._path(problem.target, problem.target_path, "target")
        self.source, _, _ = _preprocess(problem.source, self.source_path, tracker.part("", 0, 0.5))
        self.target, spacing, noise = _preprocess(problem.target, path, tracker.part("", 0.5, 1))
        self.noise = self.settings.range_noise or noise
        start, end = np.quantile(path.local(problem.target)[0], [0.001, 0.999])
        step = max(_PLANE_STEP * spacing, (end - start) / _MOST_PLANES)  # out of step with the slices
        self.scanner = VirtualScanner(path, start, step, int((end - start) / step) + 1)
        self.reference = self.scanner.scan(self.target)
        self.normals = self.scanner.normals(self.reference)

    def _path(self, points: Floats, positions: Floats | None, name: str) -> ScanPath:
        if positions is None:
            return estimate_path(points)
        path, stray = fit_path(positions, points)
        if stray > _MOST_STRAY:
            self.warnings += (f"deletion-mask assumes a straight path, but the {name}'s bends by {stray:.1f} m.",)
        return path

    def mask(self, matrix: Floats) -> Mask:
        """Equation 2: true for the samples that are kept. The target is scanned from where the source's scanner went,
        and that virtual cloud is compared with the reference."""
        if not self.settings.masks:
            return np.isfinite(self.reference)
        path, margin = self.source_path.moved(matrix), _MARGIN_PLANES
        if path.axes[0] @ self.scanner.path.axes[0] < 0:
            path = ScanPath.through(path.origin, -path.axes[0])
        step = self.scanner.step
        other = VirtualScanner(path, self.scanner.start - margin * step, step, self.scanner.count + 2 * margin)
        seen = self.scanner.scan(other.mesh(other.scan(self.target)))
        return np.abs(seen - self.reference) <= self.settings.mask_strength * self.noise

    def cost(self, matrix: Floats) -> float:
        """Equation 3, divided by the samples kept, since the plain sum would reward masking everything."""
        return _mean_square(self.scanner.scan(self.source.moved(matrix)) - self.reference, self.mask(matrix))

    def pairs(self, matrix: Floats, gate: float) -> Pairs:
        """The kept samples, weighted so that the distance along the normal is the difference of ranges."""
        ranges = self.scanner.scan(self.source.moved(matrix))
        cosine = np.abs((self.normals * self.scanner.directions()).sum(axis=2))
        kept = self.mask(matrix) & (np.abs(ranges - self.reference) < _FARTHEST_PAIR * gate) & (cosine > _GRAZING)
        weight = cauchy_weights((ranges - self.reference)[kept], gate) / cosine[kept] ** 2
        ours, theirs = (self.scanner.points(values)[kept] for values in (ranges, self.reference))
        return Pairs(ours, theirs, self.normals[kept], weight)

    def best_slide(self, matrix: Floats, along: Floats, reach: float) -> float:
        """The shift along the path with the least cost. One dense scan of the source serves all trials."""
        step, count = self.scanner.step / _FINER, self.scanner.count
        trials = int(reach / step) + 1
        dense = VirtualScanner(
            self.scanner.path, self.scanner.start - trials * step, step, count * _FINER + 2 * trials + 1
        )
        ranges, mask = dense.scan(self.source.moved(matrix)), self.mask(matrix)
        costs = np.array(
            [_mean_square(ranges[n::_FINER][:count] - self.reference, mask) for n in range(2 * trials + 1)]
        )
        if np.isnan(costs).all():
            raise FitError(NO_OVERLAP)
        best = int(np.nanargmin(costs))
        # Where the edges are masked the minimum is flat, so take the middle of the valley.
        near = np.arange(max(best - 2 * _FINER, 0), min(best + 2 * _FINER + 1, len(costs)))
        depth = np.nan_to_num(np.maximum(np.nanmedian(costs[near]) - costs[near], 0)) + 1e-30 * (near == best)
        return float((trials - np.average(near, weights=depth)) * step / (along @ self.scanner.path.axes[0]))

    def masked_points(self, points: Floats, matrix: Floats) -> Mask:
        """Which of the source's points lie on a deleted ray."""
        plane, beam = self.scanner.nearest_rays(transform(matrix, points))
        deleted = ~self.mask(matrix) & np.isfinite(self.reference)
        return (plane >= 0) & (plane < len(deleted)) & deleted[np.clip(plane, 0, len(deleted) - 1), beam]


def _preprocess(points: Floats, path: ScanPath, tracker: Tracker) -> tuple[Mesh, float, float]:
    """Section 2.1: the mesh, with the spacing of the slices and the noise of the ranges."""
    slices = remove_outliers(cut_slices(points, path), tracker)
    mesh = build_mesh(slices, ramer_douglas_peucker(slices, tracker=tracker))
    if not mesh.triangles.size:
        raise FitError("deletion-mask found no slices that join into a surface. Use the method auto.")
    return mesh, slices.spacing, slices.noise()


def _mean_square(differences: Floats, mask: Mask) -> float:
    kept = differences[mask & np.isfinite(differences)]
    return float(np.mean(np.minimum(kept**2, _CHANGED**2))) if len(kept) > _LEAST_COMPARED * mask.sum() else np.nan
