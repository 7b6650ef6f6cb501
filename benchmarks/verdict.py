"""Does the verdict tell the truth? Adjusts simulated surveys, sound and hopeless, and prints a Markdown table.

Usage: python benchmarks/verdict.py [SEED]
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import scanweld
from scanweld.simulate.spec import NO_DRIFT, Drift, SurveySpec
from scanweld.simulate.survey import simulate_survey
from scanweld.simulate.truth import rms_length, same_spots

STREET = SurveySpec(length=200, points=1_000_000)
SURVEYS = {
    "Street": STREET,
    "Street without drift": replace(STREET, drift=NO_DRIFT),
    "Four passes on two days": replace(STREET, passes=4, days=2),
    "Spinning scanner": replace(STREET, scanner="spinning"),
    "Car park": replace(STREET, scene="garage", length=50, speed=2),
    "Moving traffic": replace(STREET, traffic=4),
    "Drone over a village": replace(STREET, scene="village", scanner="drone", passes=4, length=120, noise=0.02),
    "Tunnel": replace(STREET, scene="tunnel"),
    "Open field": replace(STREET, scene="field"),
    "A 2 m jump within 4 s": replace(STREET, drift=Drift(outage=2, outage_duration=4)),
    "Drift that changes in 0.7 s": replace(STREET, drift=Drift(0.05, 0.1, pace=0.7)),
    "2.5 m and 2 degrees, changing in 4 s": replace(STREET, drift=Drift(2.5, 2, pace=4)),
}


def judge(spec: SurveySpec, seed: int, folder: Path) -> list[str]:
    survey = simulate_survey(spec, seed)
    written = survey.write(folder)
    try:
        result = scanweld.adjust_survey(written.clouds, folder / "out", trajectory=written.trajectory)
    except scanweld.FitError:
        return ["failed", "", "", ""]
    record = json.loads(result.report_json.read_text(encoding="utf-8"))
    errors = written.sample(folder / "out")[0] - survey.true_points
    first, second = same_spots(survey.true_points, survey.time)
    listed = np.zeros(len(survey.time), bool)
    for stretch in record["stretches"]:
        for span in stretch["spans"]:
            listed |= (survey.time >= span["start_time"]) & (survey.time <= span["end_time"])
    gaps, confirmed = errors[first] - errors[second], ~listed[first] & ~listed[second]
    mismatches = [f"{1000 * rms_length(part):.1f}" if len(part) else "" for part in (gaps, gaps[confirmed])]
    return [result.verdict.grade, f"{record['confirmed_share']:.0%}", *mismatches]


def main() -> None:
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    print("| Survey | Grade | Route confirmed | True mismatch, mm | On the confirmed route, mm |")
    print("|---|---|--:|--:|--:|")
    for name, spec in SURVEYS.items():
        with tempfile.TemporaryDirectory() as folder:
            print("|", " | ".join([name, *judge(spec, seed, Path(folder))]), "|", flush=True)


if __name__ == "__main__":
    main()
