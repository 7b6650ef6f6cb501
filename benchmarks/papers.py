"""The figures of docs/papers.md, on simulated data. Prints Markdown tables; takes about two minutes."""

import tempfile
import time
from pathlib import Path

import numpy as np

import scanweld
from scanweld.adjust.ties.route import trace_route
from scanweld.geometry.trajectory import Trajectory
from scanweld.papers.takai.dmp import find_dmps
from scanweld.simulate.files import write_survey
from scanweld.simulate.spec import Drift, SurveySpec

SLOW, QUICK = Drift(position=0.15, attitude=0.03, pace=40), Drift(position=0.15, attitude=0.03, pace=10)
SURVEYS = {
    "Town, drift over 40 s": SurveySpec("town", 300, points=2_400_000, drift=SLOW),
    "Town, drift over 10 s": SurveySpec("town", 300, points=2_400_000, drift=QUICK),
    "Overpass, drift over 40 s": SurveySpec("overpass", 500, points=3_000_000, drift=SLOW),
}
METHODS = {
    "Takai": scanweld.TieSettings(dmp_spacing=250),
    "Takai, `--no-ccicp-robust`": scanweld.TieSettings(dmp_spacing=250, ccicp_robust=False),
    "Xu": scanweld.TieSettings(method="ground-poles"),
}


def adjustments(folder: Path) -> None:
    print(f"| Survey | Before | {' | '.join(METHODS)} |\n|---|---|{'---|' * len(METHODS)}")
    for number, (name, spec) in enumerate(SURVEYS.items()):
        survey = write_survey(spec, folder / str(number), seed=1, suffix=".las")
        cells = [name, f"{1000 * survey.score().mismatch:.0f} mm"]
        for settings in METHODS.values():
            start = time.process_time()
            ties = scanweld.measure_ties(survey.clouds, survey.trajectory, folder / "ties.geojson", settings=settings)
            seconds = time.process_time() - start
            scanweld.solve_corrections(ties.path, survey.trajectory, folder / "corrections.json")
            scanweld.apply_corrections(folder / "corrections.json", survey.clouds, folder / "fixed")
            mismatch = 1000 * survey.score(folder / "fixed").mismatch
            cells.append(f"{mismatch:.0f} mm ({ties.tie_count} ties, {seconds:.0f} s)")
        print(f"| {' | '.join(cells)} |", flush=True)


def figure_of_eight(laps: float, size: float, stop: float = 0.0) -> Trajectory:
    """About 10 m/s at 20 Hz, a metre off the ideal line, with a stop halfway."""
    random = np.random.default_rng(0)
    angle = np.arange(0, 2 * np.pi * laps, 0.5 / size)
    angle = np.insert(angle, len(angle) // 2, np.full(int(20 * stop), angle[len(angle) // 2]))
    position = size * np.c_[np.sin(angle), np.sin(2 * angle) / 2, 0 * angle] + np.sin(angle / np.e)[:, None]
    return Trajectory(np.arange(len(angle)) / 20, position + random.normal(0, 0.01, position.shape))


def dmps() -> None:
    print("| Route | Records | DMPs | Pairs | CPU time |\n|---|---|---|---|---|")
    routes = {
        "100 km in 2 laps": (2, 8200),
        "1,000 km in 2 laps": (2, 82_000),
        "100 km in 160 laps": (160, 100),
        "1,000 km in 1,600 laps": (1600, 100),
        "1 km and a stop of 12 hours": (2, 80, 12 * 3600),
    }
    for name, shape in routes.items():
        trajectory, start = figure_of_eight(*shape), time.process_time()
        found = find_dmps(trace_route(trajectory), scanweld.DmpSettings(dmp_spacing=250))
        counts = f"{len(trajectory.time):,} | {len(found.reasons):,} | {len(found.pairs):,}"
        print(f"| {name} | {counts} | {time.process_time() - start:.1f} s |", flush=True)


if __name__ == "__main__":
    dmps()
    print()
    with tempfile.TemporaryDirectory() as scratch:
        adjustments(Path(scratch))
