"""The figures of docs/aligning.md, on simulated data, as Markdown tables.

Name the tables to print, or none for all. The peers need the `bench` extra.
"""

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import align_peers
import numpy as np

import scanweld
from scanweld.arrays import Floats
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import invert, transform, translation
from scanweld.simulate.rigid import SimulatedScan, simulate_pair, simulate_stations

TRIPOD_AND_AIRCRAFT = {"scanner": "static", "target_scanner": "airborne"}
ACROSS_THE_PATH = {"scanner": "single-profile", "noise": 0.0025}
SCENES: dict[str, dict[str, Any]] = {
    "Street": {"scene": "street", "length": 40, "shift": 0.5, "turn": 0.5, "tilt": 0.1},
    "Aerial": {"scene": "street", "length": 80, "shift": 2.5, "turn": 3, "tilt": 2, **TRIPOD_AND_AIRCRAFT},
    "Garage": {"scene": "garage", "length": 28, "shift": 0.5, "turn": 2, "tilt": 0, **ACROSS_THE_PATH},
}
PYRAMIDS = [(2.0, 1.0, 0.5), (2.0, 1.0, 0.5, 0.25), (2.0, 1.0, 0.5, 0.25, 0.1)]
LARGE, MEDIUM, STATION = 500_000, 120_000, 370_000
SUITED = {
    "ccicp": ("Street", "Garage"),
    "ground-poles": ("Street",),
    "deletion-mask": ("Garage",),
    "edge-icp": ("Street", "Aerial"),
    "edge-phase": ("Street", "Aerial"),
}


@cache
def pair(name: str, points: int, seed: int = 1) -> tuple[SimulatedScan, SimulatedScan]:
    if name != "Garage":
        return simulate_pair(seed=seed, points=points, **SCENES[name])
    # The papers' garage is driven in straight lines, so the U-turn between the passes is cut out.
    source, target = simulate_pair(seed=seed, points=points * 3 // 2, **SCENES[name])
    return replace(source, points=source.points[-points:]), replace(target, points=target.points[:points])


def timed(job: Callable[[], Any], runs: int = 1) -> tuple[Any, str]:
    result, span = least_time(job, runs)
    return result, in_seconds(span)


def in_seconds(span: Floats) -> str:
    return "{:.2f} s ({:.2f})".format(*span)


def least_time(job: Callable[[], Any], runs: int) -> tuple[Any, Floats]:
    """The result, and the least wall time with the least CPU time of all cores."""
    spans = []
    for _ in range(runs):
        start = np.array([time.perf_counter(), time.process_time()])
        result = job()
        spans.append([time.perf_counter(), time.process_time()] - start)
    return result, np.min(spans, axis=0)


def figure(source: SimulatedScan, job: Callable[[], Floats], runs: int = 1) -> str:
    try:
        matrix, seconds = timed(job, runs)
    except scanweld.FitError:
        return "refused"
    except ImportError:
        return "not installed"
    return f"{millimetres(source.error(matrix))}, {seconds}"


def millimetres(metres: float) -> str:
    return f"{1000 * metres:.{2 if metres < 0.001 else 1 if metres < 0.1 else 0}f} mm"


@cache
def ours(name: str, points: int, runs: int = 1, **settings: Any) -> str:
    """The tolerance is wide, so that a poor result is measured instead of refused."""
    source, target = pair(name, points)
    chosen = scanweld.AlignSettings(tolerance=1, neighbour_search="tree", **settings)
    return figure(source, lambda: scanweld.align_clouds(source.points, target.points, settings=chosen).matrix, runs)


def peer(name: str, points: int, method: Callable[..., Floats], voxels: tuple[float, ...], runs: int = 1) -> str:
    """The peers get their clouds centred for free."""
    source, target = pair(name, points)
    centre = source.points.mean(axis=0)
    clouds = [np.ascontiguousarray(scan.points - centre) for scan in (source, target)]
    return figure(source, lambda: translation(centre) @ method(*clouds, voxels) @ translation(-centre), runs)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def peers() -> None:
    head(f"{LARGE:,} points", *SCENES)
    row("`auto`", *(ours(name, LARGE, 3) for name in SCENES))
    for title, method in (("small_gicp", align_peers.small_gicp), ("Open3D", align_peers.open3d)):
        for voxels in PYRAMIDS:
            row(f"{title}, down to {voxels[-1]} m", *(peer(name, LARGE, method, voxels, 2) for name in SCENES))


def methods() -> None:
    head(f"{MEDIUM:,} points", *SCENES)
    row("`auto`", *(ours(name, MEDIUM) for name in SCENES))
    row("`icp`", *(ours(name, MEDIUM, method="icp") for name in SCENES))
    row("`icp --icp-metric plane`", *(ours(name, MEDIUM, method="icp", icp_metric="plane") for name in SCENES))
    for method, scenes in SUITED.items():
        row(f"`{method}`", *(ours(name, MEDIUM, method=method) if name in scenes else "" for name in SCENES))
    for title, run in (("small_gicp", align_peers.small_gicp), ("Open3D", align_peers.open3d)):
        row(f"{title}, down to 0.1 m", *(peer(name, MEDIUM, run, PYRAMIDS[-1]) for name in SCENES))


def masks() -> None:
    head("Garage, seed", "Masks on", "Masks off")
    for seed in range(1, 5):
        source, target = pair("Garage", MEDIUM, seed)
        choices = [scanweld.AlignSettings(method="deletion-mask", masks=on, tolerance=1) for on in (True, False)]
        results = (scanweld.align_clouds(source.points, target.points, settings=each) for each in choices)
        row(seed, *(millimetres(source.error(result.matrix)) for result in results))


def preprocessing() -> None:
    head("`icp` on Street", "Vegetation kept", "`--remove-vegetation`")
    for title, thinning in (("Every point", {}), ("`--subsample 0.25`", {"subsample": 0.25})):
        cells = (ours("Street", MEDIUM, method="icp", **thinning, **more) for more in ({}, {"remove_vegetation": True}))
        row(title, *cells)


def search() -> None:
    from scanweld.papers.bedkowski.grid_search import GridSearch

    source, target = pair("Street", LARGE)
    centre = target.points.mean(axis=0)
    tree = TreeSearch(target.points - centre)
    grid = GridSearch(tree)
    head(f"{LARGE:,} queries", "k-d tree", "Grid on threads")
    for title, matrix, reach in (
        ("0.5 m off, within 1 m", np.eye(4), 1.0),
        ("Aligned, within 0.1 m", source.matrix, 0.1),
    ):
        queries = transform(matrix, source.points) - centre
        row(title, *(timed(partial(finder.nearest, queries, reach), 2)[1] for finder in (tree, grid)))


def garage() -> None:
    """The error of one garage is largely luck, so several are needed to compare speed at like accuracy."""
    methods = {"`auto`": lambda source, target: scanweld.align_clouds(source, target).matrix}
    methods |= {f"small_gicp, down to {each[-1]} m": partial(align_peers.small_gicp, voxels=each) for each in PYRAMIDS}
    errors, spans = defaultdict(list), defaultdict(list)
    for seed in range(1, 9):
        source, target = pair.__wrapped__("Garage", LARGE, seed)
        centre = source.points.mean(axis=0)
        for title, method in methods.items():
            matrix, span = least_time(partial(method, source.points - centre, target.points - centre), 3)
            errors[title].append(source.error(translation(centre) @ matrix @ translation(-centre)))
            spans[title].append(span)
    head("Eight garages", "Median error", "Worst", "Mean time")
    for title, each in errors.items():
        row(title, millimetres(np.median(each)), millimetres(max(each)), in_seconds(np.mean(spans[title], axis=0)))


def network() -> None:
    """small_gicp gets the pairs that `network` found, and leaves them unadjusted. Errors are those of the pairs."""
    scans = simulate_stations(12, seed=1, points=STATION)
    result, seconds = timed(lambda: scanweld.align_network([scan.points for scan in scans]), 2)
    pairs, centre = [(link.first, link.second) for link in result.links], scans[0].points.mean(axis=0)
    clouds = [np.ascontiguousarray(scan.points - centre) for scan in scans]

    def report(title: str, matrices: list[Floats], span: str) -> None:
        errors = [scans[b].error(scans[a].matrix @ matrix) for (a, b), matrix in zip(pairs, matrices, strict=True)]
        row(title, millimetres(np.median(errors)), millimetres(max(errors)), span)

    head(f"12 stations, {len(pairs)} pairs", "Median error", "Worst", "Time")
    report("`network`", [invert(result.matrices[a]) @ result.matrices[b] for a, b in pairs], seconds)
    for voxels in PYRAMIDS[:2]:
        matrices, seconds = timed(partial(align_peers.small_gicp_pairs, clouds, pairs, voxels), 2)
        moved = [translation(centre) @ matrix @ translation(-centre) for matrix in matrices]
        report(f"small_gicp, down to {voxels[-1]} m", moved, seconds)


def honesty() -> None:
    head(
        "`auto`, 8 seeds, 3 m and 5 degrees off", "Captured", "Warned or refused", "Error over expected error, largest"
    )
    for name in ("Street", "Aerial"):
        ratios, flagged, captured = [], 0, 0
        for seed in range(8):
            source, target = simulate_pair(seed=seed, points=MEDIUM, **SCENES[name] | {"shift": 3, "turn": 5})
            try:
                result = scanweld.align_clouds(source.points, target.points)
            except scanweld.FitError:
                flagged += 1
                continue
            captured += source.error(result.matrix) < 0.05
            flagged += bool(result.warnings)
            ratios += [source.error(result.matrix) / result.uncertainty] * (not result.weak_directions)
        row(name, captured, flagged, f"{max(ratios):.1f}")


TABLES = {table.__name__: table for table in (peers, garage, methods, masks, preprocessing, search, network, honesty)}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
