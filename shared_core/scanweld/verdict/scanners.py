"""What a survey showed of its scanners' calibration, in a surveyor's units and words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld import words
from scanweld.adjust.model.calibration import ANGLE_SCALE, BORESIGHT, LEVER_ARM, PARAMETERS, RANGE, SEAT, TIME_LAG
from scanweld.adjust.model.outcome import CalibrationFinding
from scanweld.adjust.model.scanners import Scanners
from scanweld.compare.statistics import DistanceStatistics
from scanweld.verdict.doubts import FEWEST_TO_JUDGE
from scanweld.verdict.judge.gaps import Differences

STATED = PARAMETERS[: SEAT.start]
SOUND = "The survey shows no fault in the calibration, which stays as it is."
_LEARNED = 0.5  # of a value's standard deviation before the survey; what keeps more was not found by it


@dataclass(frozen=True)
class StatedValue:
    """`fixed` is "yes", "no", or "relative" where only the difference between the scanners was found."""

    value: float
    sigma: float
    fixed: str


@dataclass(frozen=True)
class Mounting:
    """One scanner on one day, both counted from 1. Angles are in degrees. Values that were not sought are absent."""

    day: int
    scanner: int
    values: dict[str, StatedValue]


@dataclass(frozen=True)
class ScannerPair:
    """The differences between two scanners within passes."""

    first: int
    second: int
    before: DistanceStatistics
    after: DistanceStatistics


def mountings_of(finding: CalibrationFinding) -> list[Mounting]:
    calibration, unit = finding.calibration, np.ones(len(PARAMETERS))
    unit[BORESIGHT] = np.degrees(1)
    limit = _LEARNED * calibration.freedom
    is_tied = (finding.against_first <= limit)[:, 1:]
    is_tied = np.concatenate([is_tied.any(axis=1, keepdims=True), is_tied], axis=1)
    fixed = np.select([finding.sigma <= limit, is_tied], ["yes", "relative"], "no")
    values, sigma = calibration.values * unit, finding.sigma * unit
    return [
        Mounting(
            day + 1,
            scanner + 1,
            {
                name: StatedValue(float(values[at]), float(sigma[at]), str(fixed[at]))
                for index, name in enumerate(STATED)
                if values[at := (day, scanner, index)] or sigma[at]
            },
        )
        for day, scanner in np.ndindex(*values.shape[:2])
    ]


def scanner_pairs(differences: Differences, tolerance: float) -> list[ScannerPair]:
    own = differences.select(differences.between_scanners)
    both, pairs = np.sort([own.scanner, own.other_scanner], axis=0).T, []
    for first, second in np.unique(both, axis=0).tolist():
        rows = (both == [first, second]).all(axis=1)
        spreads = (DistanceStatistics.of(gaps[rows], tolerance) for gaps in (own.before, own.after))
        pairs.append(ScannerPair(first + 1, second + 1, *spreads))
    return [pair for pair in pairs if pair.after.count >= FEWEST_TO_JUDGE]


def scanner_name(scanners: Scanners, index: int) -> str:
    members = words.listed([str(member) for member in scanners.members[index]], 3)
    mark = "" if scanners.by == "one" else members if scanners.by == "file" else f"{scanners.by} {members}"
    return f"Scanner {index + 1}" + f" ({mark.replace('-', ' ', bool(scanners.columns))})" * bool(mark)


def calibration_in_words(finding: CalibrationFinding | None, pairs: list[ScannerPair]) -> str:
    sentences = []
    if finding and finding.status in ("applied", "off"):
        sizes = np.abs(finding.calibration.values)
        turn, shift = np.degrees(sizes[..., BORESIGHT].max()), max(sizes[..., LEVER_ARM].max(), sizes[..., RANGE].max())
        parts = [f"{turn:.3f} degrees", words.distance(shift)]
        parts += [f"{scale:.2%} of the scan angle"] if (scale := sizes[..., ANGLE_SCALE].max()) else []
        parts += [f"{1000 * lag:.1f} ms"] if (lag := sizes[..., TIME_LAG].max()) else []
        state = "was corrected" if finding.status == "applied" else "was not to be corrected, but is wrong"
        sentences.append(f"The calibration {state} by up to {words.listed(parts)}.")
    elif finding:
        sentences.append("The known calibration was applied." if finding.status == "given" else SOUND)
    if pairs:
        worst = max(pairs, key=lambda pair: pair.before.median)
        change = f"{words.distance(worst.before.median)} to {words.distance(worst.after.median)}"
        sentences.append(f"The median difference between scanners went from {change}.")
    return " ".join(sentences)
