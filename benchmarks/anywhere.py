"""The figures of docs/aligning.md for scans with no starting guess, on simulated data, as Markdown tables.

Name the tables to print, or none for all. The peers need the `bench` extra.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import align_peers
import numpy as np
from align import head, millimetres, row

import scanweld
from scanweld.align.anywhere import partners
from scanweld.arrays import Floats
from scanweld.geometry.rigid import transform, translation
from scanweld.simulate.rigid import SimulatedScan, in_own_frame, simulate_offices, simulate_pair, simulate_traverse

Pair = tuple[SimulatedScan, SimulatedScan]
FOUND = 0.1  # metres RMS from the truth
POINTS = 100_000
OUTDOORS, INDOORS = (0.6, 1.0), (0.1, 0.2)  # voxels; 0.3 m outdoors is many times slower
PEERS = {
    "KISS-Matcher": [align_peers.kiss_matcher, partial(align_peers.kiss_matcher, quatro=True)],
    "Open3D": [align_peers.open3d_ransac],
}


def placed_pair(seed: int, **options: object) -> Pair:
    return simulate_pair("street", seed, points=POINTS, shift=0, turn=0, tilt=0, **options)


def a_fifth(seed: int) -> Pair:
    """Two runs along 60 m of a street, which share 12 m."""
    source, target = placed_pair(seed, length=110)
    start, way = target.path[0], (target.path[-1] - target.path[0]) / np.linalg.norm(target.path[-1] - target.path[0])
    return (
        replace(source, points=source.points[(source.points - start) @ way > 49]),
        replace(target, points=target.points[(target.points - start) @ way < 61]),
    )


def in_offices(seed: int) -> list[Pair]:
    scans = simulate_offices(1, seed, points=POINTS)
    return [(later, earlier) for earlier, later in pairwise(scans)]


def scenes() -> Iterator[tuple[str, list[Pair], tuple[float, ...]]]:
    seeds = (11, 12, 13)
    yield "Street, both ways", [placed_pair(seed, length=40) for seed in seeds], OUTDOORS
    aerial = {"scanner": "static", "target_scanner": "airborne", "length": 80}
    yield "Tripod in airborne", [placed_pair(seed, **aerial) for seed in seeds], OUTDOORS
    stations = simulate_traverse("town", 7, 11, spacing=30, points=POINTS)
    yield "Tripods 30 m apart", [(later, earlier) for earlier, later in pairwise(stations)], OUTDOORS
    yield "Offices", [pair for seed in seeds for pair in in_offices(seed)], INDOORS
    yield "A fifth shared", [a_fifth(seed) for seed in seeds], OUTDOORS


def ours(source: SimulatedScan, target: SimulatedScan) -> Floats | None:
    try:
        return scanweld.align_clouds(
            source.points, target.points, settings=scanweld.AlignSettings(anywhere=True)
        ).matrix
    except scanweld.FitError:
        return None


def theirs(search: Callable[..., Floats], voxel: float, source: SimulatedScan, target: SimulatedScan) -> Floats:
    """The peers get the target about its scanner, and small_gicp refines what they find."""
    centre = target.path.mean(axis=0) if len(target.path) == 1 else target.points.mean(axis=0)
    fixed = target.points - centre
    start = search(source.points, fixed, voxel)
    fine = align_peers.small_gicp(transform(start, source.points), fixed, (voxel, voxel / 2))
    return translation(centre) @ fine @ start


def score(pairs: Sequence[Pair], method: Callable[..., Floats | None]) -> tuple[int, int, float]:
    """How many pairs were found, how many got a wrong place, and the mean CPU seconds."""
    start = time.process_time()
    errors = [source.error(matrix) for source, target in pairs if (matrix := method(source, target)) is not None]
    found = sum(error < FOUND for error in errors)
    return found, len(errors) - found, (time.process_time() - start) / len(pairs)


def best_of(searches: Sequence[Callable[..., Floats]], voxels: Sequence[float], pairs: Sequence[Pair]) -> str:
    try:
        tried = [(score(pairs, partial(theirs, search, voxel)), voxel) for search in searches for voxel in voxels]
    except ImportError:
        return "not installed"
    best, voxel = max(tried, key=lambda entry: (entry[0][0], -entry[0][2]))
    return "{}, {}, {:.1f} at {} m".format(*best, voxel)


def peers() -> None:
    head("Found, wrong, CPU seconds a pair", "Pairs", "Scanweld", *PEERS)
    for name, placed, voxels in scenes():
        pairs = [(in_own_frame(source, number), target) for number, (source, target) in enumerate(placed)]
        cells = [best_of(searches, voxels, pairs) for searches in PEERS.values()]
        row(name, len(pairs), "{}, {}, {:.1f}".format(*score(pairs, ours)), *cells)


def limits() -> None:
    head("Scanweld alone", "Pairs", "Found", "Wrong", "CPU seconds a pair")
    sites = [(pairs[0], pairs[-1]) for _, pairs, _ in scenes()]
    trials = {
        f"Tilted by {tilt} degrees": [(in_own_frame(source, tilt, tilt), target) for (source, target), _ in sites]
        for tilt in (10, 90, 150)
    }
    trials["Different sites, or 180 m apart"] = [(in_own_frame(last[0], 0), first[1]) for first, last in sites]
    for name, pairs in trials.items():
        found, wrong, seconds = score(pairs, ours)
        row(name, len(pairs), found, wrong, f"{seconds:.1f}")


def networks() -> None:
    head("Shuffled scans, 18 m apart", "Placed", "Pairs searched", "Worst error", "CPU seconds")
    search, searched = partners.find_places, []
    partners.find_places = lambda *plans, **options: searched.append(1) or search(*plans, **options)
    for count in (25, 100):
        placed, order = simulate_traverse("town", count, 11), np.random.default_rng(0).permutation(count)
        scans = [placed[order[0]], *(in_own_frame(placed[number], number) for number in order[1:])]
        start = time.process_time()
        searched.clear()
        network = scanweld.align_network([s.points for s in scans], settings=scanweld.NetworkSettings(anywhere=True))
        errors = [scan.error(m) for scan, m in zip(scans, network.matrices, strict=True) if m is not None]
        row(count, len(errors), len(searched), millimetres(max(errors)), f"{time.process_time() - start:.0f}")


TABLES = {table.__name__: table for table in (peers, limits, networks)}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
