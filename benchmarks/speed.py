"""What does `adjust` cost beside copying the files, and how does that grow? Prints Markdown tables.

Usage: python benchmarks/speed.py [floor] [small] [views] [growth] [long] [cluster] [borders] [start]
       python benchmarks/speed.py CLOUD [TRAJECTORY]     a small job of your own

The simulated surveys, 20 GB with their copies, are kept in $SCANWELD_BENCH, by default build/bench. Needs Linux.
"""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import laspy
import numpy as np
from distributed import LocalCluster

import scanweld
from scanweld.adjust.joint import districts
from scanweld.simulate.files import WrittenSurvey, write_survey
from scanweld.simulate.spec import Drift, Paint, SurveySpec
from scanweld.view.line import Line

FOLDER = Path(os.environ.get("SCANWELD_BENCH", "build/bench"))
FULL = SurveySpec(scene="town", length=1500, points=135_000_000, drift=Drift(pace=8))
PAINTED = replace(FULL, scene="street", paint=Paint(symbols=60, mottling=0.1), boresight=0.1, lever=0.015)
THIN = SurveySpec(length=1500, points=4_000_000, drift=Drift(pace=8))
ROADS = {km: replace(THIN, length=500 * km, points=700_000 * km) for km in (30, 300)}
SHORT = SurveySpec(length=200, points=1_000_000, drift=Drift(pace=8))
BLOCK = SurveySpec("village", 400, scanner="drone", noise=0.02, drift=Drift(0.04, 0.03, pace=8))
SMALL = {
    "A town, two profile scanners": SurveySpec("town", 600, points=8_000_000, drift=Drift(pace=8)),
    "A street, spinning scanner": SurveySpec(length=400, scanner="spinning", points=5_000_000, drift=Drift(pace=8)),
    "A block of 8 flight lines": replace(BLOCK, passes=8, points=6_000_000),
}
# Each is a small and a large job, as (label, survey, tile size).
GROWTH = {
    "Passes over one street": [(f"{n}", replace(SHORT, passes=n, points=n * 500_000), None) for n in (4, 40)],
    "Side-by-side flight lines": [(f"{n}", replace(BLOCK, passes=n, points=n * 400_000), None) for n in (4, 16)],
    "A stop": [(f"{s} s", replace(SHORT, stop=s, points=25_000 * (40 + s)), None) for s in (60, 960)],
    "Tiles of the same 3 km": [("", THIN, size) for size in (18.0, 4.0)],
}
# A child starts with its parent's peak memory, so a small process in between takes the reading.
METER = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def survey(name: str, spec: SurveySpec, tile: float | None = None) -> WrittenSurvey:
    written = WrittenSurvey(FOLDER / name)
    return written if written.truth.exists() else write_survey(spec, written.folder, 1, tile=tile)


def fresh_output() -> Path:
    shutil.rmtree(FOLDER / "out", ignore_errors=True)
    (FOLDER / "out").mkdir(parents=True)
    os.sync()
    return FOLDER / "out"


def command(*words: object) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    start = time.perf_counter()
    meter = [sys.executable, "-c", METER, sys.executable, "-m", "scanweld", *map(str, words)]
    peak = subprocess.run(meter, check=True, capture_output=True).stdout
    return time.perf_counter() - start, int(peak) / 1024


def spent(*words: object) -> tuple[float, float]:
    """CPU seconds, which other work on the machine changes less, and peak megabytes."""
    before, peak, after = os.times(), command(*words)[1], os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system, peak


def adjust(clouds: list[Path], trajectory: Path | None) -> tuple[float, float]:
    return command("adjust", *clouds, *(["--trajectory", trajectory] if trajectory else []), "--out", fresh_output())


def plain_pass(clouds: list[Path], out: Path, suffix: str, shift: float) -> float:
    """The floor: laspy reads, shifts and writes every point."""
    start = time.perf_counter()
    for path in clouds:
        with laspy.open(path) as reader, laspy.open(out / (path.stem + suffix), "w", header=reader.header) as writer:
            for points in reader.chunk_iterator(1_000_000):
                for axis in "xyz":
                    points[axis] = points[axis] + shift
                writer.write_points(points)
    return time.perf_counter() - start


def floor() -> None:
    files = survey("full", FULL)
    uncompressed = [FOLDER / "full-las" / f"{path.stem}.las" for path in files.clouds]
    if not uncompressed[-1].exists():
        uncompressed[0].parent.mkdir(exist_ok=True)
        plain_pass(files.clouds, uncompressed[0].parent, ".las", 0.0)
    painted = survey("painted", PAINTED)
    print(
        "| Survey | Plain pass, s | `adjust`, s | Ratio | Peak memory, MB | Mismatch, mm |\n|---|--:|--:|--:|--:|--:|"
    )
    for name, own, clouds in (
        ("LAS", files, uncompressed),
        ("LAZ", files, files.clouds),
        ("Painted", painted, painted.clouds),
    ):
        plain = plain_pass(clouds, fresh_output(), clouds[0].suffix, 0.1)
        seconds, peak = adjust(clouds, own.trajectory)
        mismatch = f"{1000 * own.score(FOLDER / 'out').mismatch:.1f}" if clouds is not uncompressed else ""
        print(f"| {name} | {plain:.1f} | {seconds:.1f} | {seconds / plain:.2f} | {peak:.0f} | {mismatch} |", flush=True)
    print()


def small(jobs: dict[str, tuple[list[Path], Path | None]] | None = None) -> None:
    """The aim is four plain passes and five seconds."""
    surveys = {} if jobs else {name: survey(f"small-{n}", spec) for n, (name, spec) in enumerate(SMALL.items())}
    print("| Survey | Plain pass, s | `adjust`, s | Aim, s |\n|---|--:|--:|--:|")
    for name, (clouds, trajectory) in (
        jobs or {name: (own.clouds, own.trajectory) for name, own in surveys.items()}
    ).items():
        plain = plain_pass(clouds, fresh_output(), clouds[0].suffix, 0.1)
        print(f"| {name} | {plain:.1f} | {adjust(clouds, trajectory)[0]:.1f} | {4 * plain + 5:.1f} |", flush=True)
    print()


def long() -> None:
    print("| Driven, km | Million points | CPU seconds | Peak memory, MB | Mismatch, mm |\n|---|--:|--:|--:|--:|")
    for km, is_merged in ((30, False), (30, True), (300, False)):
        files, out, merged = survey(f"road-{km}", ROADS[km]), fresh_output(), FOLDER / "merged.laz"
        order = merge_by_place(files, merged) if is_merged else None
        clouds = [merged] if is_merged else files.clouds
        seconds, peak = spent("adjust", *clouds, "--trajectory", files.trajectory, "--out", out)
        if order is not None:
            unmerge(out / merged.name, order, files)
        name, mismatch = f"{km}{', as one file of tiles' * is_merged}", 1000 * files.score(out).mismatch
        print(f"| {name} | {ROADS[km].points / 1e6:g} | {seconds:.0f} | {peak:.0f} | {mismatch:.1f} |", flush=True)
    print()


def cluster() -> None:
    """What is left to the client of a long survey, with two workers of 2 GB on this machine."""
    print("| Driven, km | Seconds | The client's CPU seconds | Its peak memory, MB | Mismatch, mm |")
    print("|---|--:|--:|--:|--:|")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="2GB", **loopback) as workers:
        for km, spec in ROADS.items():
            files, out, began = survey(f"road-{km}", spec), fresh_output(), time.perf_counter()
            options = "--trajectory", files.trajectory, "--scheduler", workers.scheduler_address
            seconds, peak = spent("adjust", *files.clouds, *options, "--out", out)
            wall, mismatch = time.perf_counter() - began, 1000 * files.score(out).mismatch
            print(f"| {km} | {wall:.0f} | {seconds:.0f} | {peak:.0f} | {mismatch:.1f} |", flush=True)
    print()


def merge_by_place(files: WrittenSurvey, merged: Path) -> np.ndarray:
    """Write all points to one file, by tiles of 100 m, and return their order."""
    drives = [laspy.read(path) for path in files.clouds]
    whole = laspy.LasData(drives[0].header)
    whole.points = laspy.PackedPointRecord(np.concatenate([own.points.array for own in drives]), whole.point_format)
    order = np.lexsort(np.floor(np.c_[whole.X, whole.Y] * whole.header.scales[:2] / 100).T)
    whole[order].write(merged)
    return order


def unmerge(merged: Path, order: np.ndarray, files: WrittenSurvey) -> None:
    """Write the drives again, beside the merged file."""
    whole, start = laspy.read(merged)[np.argsort(order)], 0
    for path in files.clouds:
        with laspy.open(path) as drive:
            whole[start : (start := start + drive.header.point_count)].write(merged.with_name(path.name))


def borders() -> None:
    """How far the points of a survey in districts lie from those of the same survey in one piece."""
    files, results = survey("road-30", ROADS[30]), []
    for size in (districts.DISTRICT_PATCHES, sys.maxsize):
        with patch.object(districts, "DISTRICT_PATCHES", size):
            result = scanweld.adjust_survey(files.clouds, fresh_output(), trajectory=files.trajectory)
        results.append(np.vstack([laspy.read(path).xyz[::10] for path in result.clouds]))
    apart = 1000 * np.abs(results[0] - results[1]).max(axis=1)
    print(f"Districts change {np.mean(apart > 0.5):.2%} of the stored points, by {apart.max():.1f} mm at most.\n")


def views() -> None:
    files, out = survey("full", FULL), fresh_output()
    os.environ["XDG_CACHE_HOME"] = str(out / "cache")
    route = np.loadtxt(files.trajectory, delimiter=",", skiprows=1, usecols=(1, 2))

    def section(share: float) -> tuple[float, float]:
        here, ahead = route[int(share * len(route)) :][[0, 10]]
        line = Line(here, ahead).turned()
        ends = ["{},{}".format(*(here + side * 15 * line.along)) for side in (-1, 1)]
        return spent("section", *files.clouds, "--from", ends[0], "--to", ends[1], "--out", out / "section.png")

    rows = {"The first `section`": section(0.1), "Later ones": max(map(section, (0.2, 0.3, 0.4)))}
    rows["`map`"] = spent("map", *files.clouds, "--out", out)
    print("| | CPU seconds | Peak memory, MB |\n|---|--:|--:|")
    for name, (seconds, peak) in rows.items():
        print(f"| {name} | {seconds:.1f} | {peak:.0f} |")
    print(f"\nThe maps take {sum(path.stat().st_size for path in out.glob('*.tif')) / 1e6:.0f} MB.\n")


def growth() -> None:
    print("| What grows | From, to | Million points | Seconds | Ratio | Peak memory, MB | Mismatch, mm |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for number, (name, jobs) in enumerate(GROWTH.items()):
        rows = []
        for size, (label, spec, tile) in enumerate(jobs):
            files = survey(f"growth-{number}-{size}", spec, tile)
            seconds, peak = adjust(files.clouds, files.trajectory)
            mismatch = 1000 * files.score(FOLDER / "out").mismatch
            rows.append((label or f"{len(files.clouds):,}", f"{spec.points / 1e6:g}", seconds, peak, mismatch))
        labels, points, times, peaks, mismatches = zip(*rows, strict=True)
        cells = ["{} to {}".format(*labels), "{}, {}".format(*points), "{:.0f}, {:.0f}".format(*times)]
        cells += [f"{times[1] / times[0]:.1f}", "{:.0f}, {:.0f}".format(*peaks), "{:.1f}, {:.1f}".format(*mismatches)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print()


def start() -> None:
    print(f"`scanweld --help`: {min(command('--help')[0] for _ in range(5)):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (floor, small, views, growth, long, cluster, borders, start)}
    if given := [Path(word) for word in sys.argv[1:] if word not in parts]:
        small({given[0].name: (given[:1], given[1] if given[1:] else None)})
    else:
        for chosen in sys.argv[1:] or parts:
            parts[chosen]()
