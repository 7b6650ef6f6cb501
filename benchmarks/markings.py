"""What do markings and targets add? Simulates surveys, and prints a Markdown table.

Usage: python benchmarks/markings.py
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import scanweld
from scanweld.geometry.control import TARGETS
from scanweld.simulate.spec import Drift, Paint, SurveySpec
from scanweld.simulate.survey import simulate_survey

TUNNEL = SurveySpec("tunnel", 240, days=2, points=2_500_000, drift=Drift(0.2, pace=15), paint=Paint())
SLOW = replace(TUNNEL, length=600, scanner="single-profile", speed=20)
SURVEYS = {
    "Tunnel, with `--no-markings`": (TUNNEL, False),
    "Tunnel with a dash every 9 m": (TUNNEL, True),
    "The same, with a target every 30 m": (replace(TUNNEL, paint=Paint(targets=2 * TARGETS, target_size=0.8)), True),
    "One slow scanner at 20 m/s, on an even road": (SLOW, True),
    "The same, on a mottled road": (replace(SLOW, paint=Paint(mottling=0.1)), True),
}


def main() -> None:
    print("| Survey | Mismatch before, mm | after | From the truth before, mm | after |\n|---|--:|--:|--:|--:|")
    for name, (spec, markings) in SURVEYS.items():
        with tempfile.TemporaryDirectory() as folder:
            files, out = simulate_survey(spec, 1).write(Path(folder)), Path(folder, "out")
            control = files.control if spec.paint and spec.paint.targets else None
            settings = scanweld.AdjustSettings(markings=markings)
            scanweld.adjust_survey(files.clouds, out, trajectory=files.trajectory, control=control, settings=settings)
            before, after = files.score(), files.score(out)
        figures = (before.mismatch, after.mismatch, before.absolute, after.absolute)
        print(f"| {name} | {' | '.join(f'{1000 * value:.{int(value < 0.02)}f}' for value in figures)} |", flush=True)


if __name__ == "__main__":
    main()
