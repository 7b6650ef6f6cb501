"""Calibrations in files: one that is given as known, and the check that clouds fit a stored one."""

from __future__ import annotations

from pathlib import Path

from scanweld.adjust.model.calibration import Calibration
from scanweld.adjust.model.scanners import Scanners
from scanweld.errors import InputError
from scanweld.io.results.corrections import read_corrections
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.settings.adjust import AdjustSettings
from scanweld.words import listed


def read_known_calibration(path: Path, settings: AdjustSettings) -> tuple[Calibration, list[str]]:
    """Also gives warnings."""
    if settings.method != "joint" or not settings.calibration or settings.hold:
        raise InputError(
            f"The calibration in {path} moves all points, so it needs the method joint, calibration switched on, and "
            "nothing held fixed. Change those settings, or give no calibration."
        )
    stored = read_corrections(path)
    if stored.corrections.calibration is None:
        raise InputError(
            f"{path} holds no calibration: that adjustment found the scanners sound, or did not look. "
            "To leave them as they are, give no calibration and switch calibration off (--no-calibration)."
        )
    return stored.corrections.calibration, stored.warnings


def check_scanners(cloud: SurveyCloud, scanners: Scanners, path: Path) -> None:
    """Refuse a cloud that does not show which of the `scanners` of the corrections at `path` measured it."""
    names = [str(name) for own in scanners.members for name in own]
    if scanners.by == "file" and cloud.name not in names:
        raise InputError(
            f"{path} tells its scanners apart by their files, {listed(names, 4)}, and {cloud.path} is none of those. "
            "Give it the name of the file that it was made from."
        )
    if any(column not in cloud.read_all(0, 1, scanners.columns).columns for column in scanners.columns):
        raise InputError(
            f"{path} tells its scanners apart by their {scanners.by.replace('-', ' ')}, which {cloud.path} lacks. "
            "Export the cloud with it, as LAS 1.4 with point format 6 or higher."
        )
