"""How exact is `adjust`, and is its uncertainty honest? Simulates surveys, and prints two Markdown tables.

Usage: python benchmarks/accuracy.py
"""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import scanweld
from scanweld.simulate.spec import NO_DRIFT, Drift, SurveySpec
from scanweld.simulate.survey import simulate_survey
from scanweld.simulate.truth import within_bounds

STREET = SurveySpec(length=400, points=3_000_000, drift=Drift(pace=8), control_points=14)
DRONE = SurveySpec("village", 200, 4, scanner="drone", points=1_000_000, noise=0.02, drift=Drift(0.04, 0.03, pace=8))
FLAWED = {"boresight": 0.12, "lever": 0.015}
OUTAGE = Drift(0.02, 0.01, outage=3.0, outage_duration=15)
SURVEYS: dict[str, tuple[SurveySpec, tuple[str, ...]]] = {
    "Street, two profile scanners": (STREET, ("trajectory",)),
    "The same, without a trajectory": (STREET, ()),
    "The same, with a control point every 30 m": (STREET, ("trajectory", "control")),
    "The same, without drift": (replace(STREET, drift=NO_DRIFT), ("trajectory",)),
    "Outage of 3 m, accuracy stated": (replace(STREET, drift=replace(OUTAGE, stated=True)), ("trajectory",)),
    "Outage of 3 m, accuracy not stated": (replace(STREET, drift=OUTAGE), ("trajectory",)),
    "Drift of 1.2 m and 2.2 degrees RMS": (replace(STREET, drift=Drift(1.2, 2.2)), ("trajectory",)),
    "One profile scanner, square to the road": (replace(STREET, scanner="single-profile"), ("trajectory",)),
    "Spinning scanner": (replace(STREET, scanner="spinning"), ("trajectory",)),
    "Three position jumps of 0.4 m": (replace(STREET, drift=Drift(pace=8, jumps=3)), ("trajectory",)),
    "Two scanners off by 0.12 degrees and 15 mm": (replace(STREET, **FLAWED), ("trajectory",)),
    "A drone over a village, as far off, 20 mm noise": (replace(DRONE, **FLAWED), ("trajectory",)),
    "The drone, without a trajectory": (replace(DRONE, **FLAWED), ()),
    "Airborne, 30 mm noise": (
        SurveySpec("town", 400, scanner="airborne", points=1_000_000, noise=0.03),
        ("trajectory",),
    ),
}
SEEDS_FOR_BOUNDS = range(10, 22)


def accuracy_row(spec: SurveySpec, given: tuple[str, ...], folder: Path) -> str:
    files = simulate_survey(spec, 1).write(folder)
    scanweld.adjust_survey(files.clouds, folder / "out", **{name: getattr(files, name) for name in given})
    before, after = files.score(), files.score(folder / "out")
    figures = (before.mismatch, after.mismatch, before.absolute, after.absolute)
    return " | ".join(f"{1000 * value:.{int(value < 0.02)}f}" for value in figures)


def shares_within_bounds(spec: SurveySpec, seed: int, folder: Path) -> tuple[float, float]:
    survey = simulate_survey(spec, seed)
    files = survey.write(folder)
    result = scanweld.adjust_survey(files.clouds, folder / "out", trajectory=files.trajectory)
    knots = json.loads(result.report_json.read_text(encoding="utf-8"))["knots"]
    time = np.array(knots["time"])
    nearest = np.searchsorted((time[1:] + time[:-1]) / 2, survey.time)
    absolute, relative = (np.array(knots[name], float)[nearest, :3] for name in ("absolute_sigma", "relative_sigma"))
    return within_bounds(files.sample(folder / "out")[0], survey.true_points, survey.time, absolute, relative)


def main() -> None:
    print("| Survey | Mismatch before | after | Absolute before | after |\n|---|--:|--:|--:|--:|")
    for name, (spec, given) in SURVEYS.items():
        with tempfile.TemporaryDirectory() as folder:
            print(f"| {name} | {accuracy_row(spec, given, Path(folder))} |", flush=True)
    print("\n| Scene | Absolute errors within the bound | Mismatches within the bound |\n|---|--:|--:|")
    for spec in (STREET, replace(STREET, scene="tunnel")):
        shares = []
        for seed in SEEDS_FOR_BOUNDS:
            with tempfile.TemporaryDirectory() as folder:
                shares.append(shares_within_bounds(replace(spec, points=1_000_000), seed, Path(folder)))
        print("| {} | {:.1%} | {:.1%} |".format(spec.scene.capitalize(), *np.mean(shares, axis=0)), flush=True)


if __name__ == "__main__":
    main()
