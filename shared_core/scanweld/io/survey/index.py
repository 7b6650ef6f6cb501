"""A cloud's footprints, which are found once and kept in the user's cache folder."""

from __future__ import annotations

import hashlib
import os
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from scanweld.errors import OutputError
from scanweld.io.files.folder import fingerprint
from scanweld.io.files.outputs import Outputs
from scanweld.io.las.laz import USUAL_CHUNK
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker
from scanweld.view.footprints import SAMPLED, Footprints

VERSION = 1
KEPT_FOR = 90 * 86_400  # seconds since an index was last used
_RUNS_AT_ONCE = 20  # lazrs decodes them on all cores
_FEWEST_SAMPLED, _SPARSEST = 4000, 30  # points of a file, or of a small tile every so many


def cache_folder() -> Path:
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": Path.home() / "Library" / "Caches"}.get(sys.platform)
    return Path(os.environ.get("XDG_CACHE_HOME") or usual or Path.home() / ".cache", "scanweld")


def footprints_of(cloud: SurveyCloud, tracker: Tracker) -> tuple[Footprints, list[str]]:
    """In metres, with the times as stored. Also a warning if they cannot be kept."""
    if cloud.file.layout.path != cloud.path:  # a copy, which is made anew each time
        return _find(cloud, tracker), []
    identity = VERSION, fingerprint(cloud.path), cloud.path.stat().st_mtime_ns, cloud.frame.units.tolist()
    path = cache_folder() / f"index-{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.npz"
    with suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):  # it is found again
        with path.open("rb") as file, np.load(file) as stored:
            found = Footprints(**stored)
        with suppress(OSError):
            path.touch()
        return found, []
    found = _find(cloud, tracker)
    try:
        with Outputs() as outputs:
            np.savez(outputs.stage(path), **vars(found))
    except (OSError, OutputError):
        return found, [f"The index cannot be kept in {path.parent}, so each section reads the clouds whole."]
    return found, []


def forget_old_indexes() -> None:
    for path in cache_folder().glob("index-*.npz"):
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - KEPT_FOR:
                path.unlink()


def _find(cloud: SurveyCloud, tracker: Tracker) -> Footprints:
    runs = cloud.blocks(USUAL_CHUNK) if cloud.count else []
    sampled = max(SAMPLED, min(_FEWEST_SAMPLED, cloud.count // _SPARSEST) // max(len(runs), 1))

    def find(spans: list[tuple[int, int]]) -> Footprints:
        first = spans[0][0]
        points = cloud.file.read(first, spans[-1][1], cloud.frame.units)
        parts = (points.select(slice(start - first, stop - first)) for start, stop in spans)
        found = [Footprints.of_run(span, p.xyz, p.time, sampled) for span, p in zip(spans, parts, strict=True)]
        return Footprints.join(found)

    batches = [runs[start : start + _RUNS_AT_ONCE] for start in range(0, len(runs), _RUNS_AT_ONCE)]
    found = ordered_map(find, batches, tracker)
    return Footprints.join([next(found) for _ in tracker.over(batches)])
