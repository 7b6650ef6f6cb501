"""A folder of results, which knows the files that Scanweld wrote there from those of the user."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

from scanweld.errors import FitError, InputError
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.words import listed

REPORT, APPLIED, CORRECTIONS = "report.json", "applied.json", "corrections.json"
PROBES, PROBE_BYTES = 32, 1 << 14  # of a larger file than these together, only so much is compared
CLOCK_SLACK = 2.0  # seconds; FAT rounds a file's time by as much
LARGEST_RECORD = 1 << 28
MAP_MARK, MAP_MARK_AT = b"Scanweld", 16  # after the header of a TIFF


class ResultFolder(Outputs):
    """The job stages the JSON file `record`, to which a list of what it wrote is added as `written`.

    A file that no such list vouches for is moved aside rather than replaced. So is what an earlier run wrote and this
    one does not, since it would pass for a new result.
    """

    def __init__(self, folder: Path, inputs: Iterable[PathLike | None], record: str = REPORT) -> None:
        super().__init__(inputs)
        self._folder, self._record = folder.absolute(), record

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, FitError | InputError) and _read_record(self._folder / self._record):
            error.args = (f"{error} What is in {self._folder} comes from an earlier run.",)
        super().__exit__(kind, error, traceback)

    def _plan(self) -> dict[Path, Path]:
        folder, staged = self._folder, self._staged
        records = {name: _read_record(folder / name) for name in (REPORT, APPLIED)}
        own = {name: intact(folder / name) for name in records}
        recipe = self._recipe()
        is_continued = recipe is not None and records[APPLIED].get("corrections") == recipe
        written = dict(own[APPLIED]) if self._record == APPLIED and is_continued else {}
        written |= {final: fingerprint(new) for final, new in staged.items() if final != folder / self._record}
        names = {final.relative_to(folder).as_posix(): mark for final, mark in sorted(written.items())}
        record = staged[folder / self._record]
        body = record.read_text(encoding="utf-8").rstrip().removesuffix("}").rstrip()
        record.write_text(f'{body},\n  "written": {json.dumps(names)}\n}}\n', encoding="utf-8")

        ours = {*own[REPORT], *own[APPLIED], *(folder / name for name in records if records[name])}
        self._precious |= staged.keys() - ours
        earlier = [*own[REPORT], *filter(is_own_map, folder.glob("layers/*.tif"))] if self._record == REPORT else []
        if records[APPLIED] and recipe is not None and not is_continued:
            earlier += [*own[APPLIED], folder / APPLIED]
        earlier += [index for final in staged for index in _indexes_of(final) if index.is_file()]
        earlier = [path for path in dict.fromkeys(earlier) if path not in staged and not self.is_input(path)]
        moves = super()._plan()
        if earlier:
            moves |= {path: self._place_aside(path, moves.values()) for path in earlier}
            self.warnings.append(
                f"This run does not write {listed([path.name for path in earlier])}, which an earlier one left. "
                f"Moved to {moves[earlier[0]].parent}."
            )
        return moves

    def _recipe(self) -> str | None:
        """The fingerprint of the corrections by which this job moves its clouds."""
        if self._record == APPLIED:
            return str(_read_record(self._staged[self._folder / APPLIED])["corrections"])
        corrections = self._staged.get(self._folder / CORRECTIONS)
        return fingerprint(corrections) if corrections else None


def _indexes_of(path: Path) -> list[Path]:
    """What QGIS and LAStools leave beside a cloud. QGIS would show its copy in place of the new points."""
    is_cloud = path.suffix.lower() in (".las", ".laz") and path.exists()
    return [path.with_suffix(suffix) for suffix in (".copc.laz", ".lax")] * is_cloud


def is_own_map(path: Path) -> bool:
    """Whether Scanweld wrote a GeoTIFF, and so may replace it."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(MAP_MARK_AT + len(MAP_MARK))[MAP_MARK_AT:] == MAP_MARK
    return False


def write_applied(path: Path, corrections: Path) -> None:
    """The record of `apply`, which has no report."""
    head = {"format": "scanweld-applied", "version": 1, "corrections": fingerprint(corrections)}
    path.write_text(json.dumps(head, indent=2), encoding="utf-8")


def corrected_by(corrections: Path, folder: Path) -> set[str]:
    """The names of the files in a folder that `adjust` or `apply` wrote with these corrections."""
    mark, report = fingerprint(corrections), _read_record(folder / REPORT)
    records = [REPORT] * (_written(report).get(CORRECTIONS) == mark)
    records += [APPLIED] * (_read_record(folder / APPLIED).get("corrections") == mark)
    return {path.name for record in records for path in intact(folder / record)}


def intact(record: Path) -> dict[Path, str]:
    """The files that a record lists and that nobody has changed since, with their fingerprints."""
    found = {}
    for name, mark in _written(_read_record(record)).items():
        path = record.parent / name
        try:
            if ".." in name.split("/") or Path(name).is_absolute() or path.is_symlink() or fingerprint(path) != mark:
                continue
            is_newer = path.stat().st_mtime > record.stat().st_mtime + CLOCK_SLACK
        except (OSError, ValueError):
            continue
        if not (is_newer and path.stat().st_size > PROBES * PROBE_BYTES):
            found[path] = mark
    return found


def fingerprint(path: Path) -> str:
    size = path.stat().st_size
    total = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for start in range(0, size, max(PROBE_BYTES, size // PROBES)):
            file.seek(start)
            total.update(file.read(PROBE_BYTES))
    return total.hexdigest()[:24]


def _read_record(path: Path) -> dict[str, Any]:
    """Empty if it is missing, or is not Scanweld's."""
    try:
        stored = json.loads(path.read_bytes()) if path.stat().st_size < LARGEST_RECORD else None
    except (OSError, ValueError, RecursionError):
        return {}
    return stored if isinstance(stored, dict) and str(stored.get("format")).startswith("scanweld-") else {}


def _written(record: dict[str, Any]) -> dict[str, str]:
    return record["written"] if isinstance(record.get("written"), dict) else {}
