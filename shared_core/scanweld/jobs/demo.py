"""The demo: simulate a drifting street, adjust it, and score the result against the truth."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scanweld import words
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.progress import Progress, Tracker
from scanweld.settings.adjust import AdjustSettings
from scanweld.simulate.files import WrittenSurvey
from scanweld.simulate.solids import Kind
from scanweld.simulate.spec import Drift, SurveySpec
from scanweld.simulate.survey import SimulatedSurvey, simulate_survey
from scanweld.simulate.truth import rms_length, same_spots

if TYPE_CHECKING:
    from scanweld.jobs.adjust import AdjustResult

STREET = SurveySpec(length=200, points=2_400_000, drift=Drift(position=0.1, pace=14))
SEED = 4
PICTURE = "before-after.png"


@dataclass(frozen=True)
class DemoSurvey:
    """The files of the demo's simulated survey: a LAS cloud for each pass, the trajectory, and control points."""

    clouds: tuple[Path, ...]
    trajectory: Path
    control: Path


@dataclass(frozen=True)
class DemoRun:
    """`text` is for the console."""

    survey: DemoSurvey
    adjusted: AdjustResult
    text: str


def write_demo_survey(folder: PathLike, *, progress: Progress | None = None) -> DemoSurvey:
    """Write a simulated street, driven twice with drift, to try Scanweld on."""
    written = WrittenSurvey(Path(folder))
    _refuse_to_replace(written, [written.trajectory, written.control, *written.folder.glob("pass-[12].las")])
    _simulate(written.folder, Tracker(progress))
    return DemoSurvey(tuple(written.clouds), written.trajectory, written.control)


def run_demo(folder: PathLike, progress: Progress | None = None) -> DemoRun:
    """Fills `folder` with survey/, adjusted/ and before-after.png."""
    from scanweld.jobs.adjust import adjust_survey

    written, out, picture = WrittenSurvey(Path(folder, "survey")), Path(folder, "adjusted"), Path(folder, PICTURE)
    _refuse_to_replace(written, [written.folder, out, picture])
    tracker = Tracker(progress)
    survey = _simulate(written.folder, tracker.part("", 0, 0.2))
    result = adjust_survey(written.clouds, out, trajectory=written.trajectory, progress=tracker.part("", 0.2, 0.9))

    tracker("Scoring against the truth", 0.9)
    clouds = {"Before": survey.points, "After": written.sample(out)[0]}
    first, second = same_spots(survey.true_points, survey.time)
    errors = {name: points - survey.true_points for name, points in clouds.items()}
    mismatches = {name: error[first] - error[second] for name, error in errors.items()}
    with Outputs() as outputs:
        outputs.stage(picture).write_bytes(_draw(survey, clouds, survey.true_points[first], mismatches))
    text = "\n".join(
        [
            f"Simulated a street of {STREET.length:g} m, driven twice with drift: {len(survey.time):,} points.",
            result.verdict.text(),
            "",
            "Mismatch between the passes (RMS in 3D, from the simulation's truth):",
            *(f"  {name.lower():<7}{words.mm(rms_length(gaps)):>6} mm" for name, gaps in mismatches.items()),
            "",
            f"Picture: {picture}",
            f"Report:  {result.report}",
            f"Inputs:  {written.folder}",
        ]
    )
    return DemoRun(DemoSurvey(tuple(written.clouds), written.trajectory, written.control), result, text)


def _refuse_to_replace(written: WrittenSurvey, paths: list[Path]) -> None:
    """An earlier demo may be replaced, but not a user's own files of the same names."""
    if not written.truth.exists() and (taken := [path for path in paths if path.exists()]):
        raise InputError(f"{taken[0]} exists, and is not from the demo. Give a new folder.")


def _simulate(folder: Path, tracker: Tracker) -> SimulatedSurvey:
    survey = simulate_survey(STREET, SEED, tracker.part("Simulating a street", 0, 0.8))
    survey.write(folder)
    return survey


def _draw(survey: SimulatedSurvey, clouds: dict[str, Floats], spots: Floats, mismatches: dict[str, Floats]) -> bytes:
    from scanweld.report.figures.posters import draw_before_and_after

    trunk, outwards = _worst_tree(survey, spots, mismatches["Before"])
    shown = np.flatnonzero(np.abs(survey.true_points @ survey.axis - trunk @ survey.axis) < 0.4)
    corner, axes = trunk - 4.5 * outwards - [0, 0, 0.9], np.array([outwards, [0, 0, 1]]).T
    views = {
        f"{name}: {words.distance(rms_length(mismatches[name]))} between passes": (points[shown] - corner) @ axes
        for name, points in clouds.items()
    }
    sizes = {f"Mismatch {name.lower()}": np.linalg.norm(gaps[::4], axis=1) for name, gaps in mismatches.items()}
    return draw_before_and_after(views, survey.pass_index[shown], spots[::4], sizes, AdjustSettings().tolerance)


def _worst_tree(survey: SimulatedSurvey, spots: Floats, mismatch: Floats) -> tuple[Floats, Floats]:
    """The foot of the tree where a cross-section shows the mismatch best, and the direction from the road to it."""
    scene, left = survey.simulation.scene, np.cross([0, 0, 1], survey.axis)
    feet = scene.solids.centre[scene.solids.kind == Kind.TRUNK] * [1, 1, 0]
    along, cars = feet @ survey.axis, scene.solids.centre[scene.solids.kind == Kind.CAR]
    in_the_clear = np.linalg.norm(feet[:, None] - cars, axis=2).min(axis=1) > 4
    feet = feet[in_the_clear & (along > 10) & (along < STREET.length - 10)]
    gaps = np.array([mismatch[np.argmin(np.abs(spots[::50] - foot).sum(axis=1)) * 50] for foot in scene.to_map(feet)])
    best = int(np.argmax(np.minimum(np.abs(gaps @ left), np.abs(gaps[:, 2]))))
    return scene.to_map(feet)[best], left * np.sign(feet[best] @ left)
