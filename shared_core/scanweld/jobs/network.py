"""Aligning many scan files together."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from scanweld.align.icp.result import Network, Station
from scanweld.align.network import POINTS_PER_SCAN, align_network
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.sampling import sample, spread_indices
from scanweld.io.clouds import whole as clouds
from scanweld.io.clouds.whole import Cloud
from scanweld.io.files.folder import ResultFolder
from scanweld.io.files.outputs import PathLike
from scanweld.io.pdal.pipelines import write_transform_pipeline
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.matrix import write_matrix
from scanweld.jobs.align import initial_in_metres, usable
from scanweld.jobs.steps.resume import open_resume_store
from scanweld.progress import Progress, Tracker
from scanweld.settings.align import NetworkSettings
from scanweld.settings.inputs import DETECT, InputSettings

_POINTS_IN_MEMORY = 40_000_000


def align_network_files(
    scans: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    initial: PathLike | None = None,
    settings: NetworkSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> Network:
    """Align scan files together, holding the first fixed.

    Writes each moved scan under its own name, its matrix as `<stem>.txt`, a PDAL pipeline that applies it as
    `<stem>.pipeline.json`, `report.html` and `report.json`. A scan that connects to none is named in a warning, and
    gets no files. Matrices and centres are in the files' coordinates.

    Args:
        scans: Files, folders or wildcards. Each scan of an E57 file is a scan of its own.
        out: The folder for the results.
        initial: A folder with a `<stem>.txt` matrix for each scan that is not roughly in place already.
        settings: The degrees of freedom, the search distance and so on.
        inputs: How to read the files.
        progress: Called with the stage and the share done. Returning True cancels.
    """
    from scanweld.report.network_report import write_network_report

    settings, tracker, paths, folder = (
        settings or NetworkSettings(),
        Tracker(progress, "Finishing"),
        clouds.expand_paths(scans),
        Path(out),
    )
    if initial is not None and not Path(initial).is_dir():
        raise InputError(f"{initial} is not a folder. Name the folder that holds a <stem>.txt matrix for each scan.")
    samples = _read_samples(
        paths, inputs, settings.markings and not settings.anywhere, tracker.part("Reading scans", 0, 0.15)
    )
    names = [Path(name) for name in clouds.unique_names(_cloud_name(scan) for scan in samples)]
    starts = [Path(initial, name.stem + ".txt") for name in names] if initial else []
    if initial and not any(path.exists() for path in starts):
        raise InputError(f"{initial} has no matrix for any scan. Name each after its scan, such as {starts[0].name}.")
    frame, notes = samples[0].frame, [warning for scan in samples for warning in scan.warnings]
    read = [*starts, *(file for path in paths for file in clouds.with_files_read(path))]
    with open_resume_store(folder), ResultFolder(folder, read) as outputs:
        finals = [_files_of(scan, folder / name) for scan, name in zip(samples, names, strict=True)]
        staged = [[outputs.stage(path) for path in files] for files in finals]
        reports = [folder / "report.html", folder / "report.json"]
        page, record = (outputs.stage(path) for path in reports)
        network = align_network(
            [scan.points for scan in samples],
            names=[name.name for name in names],
            settings=settings,
            initial=[initial_in_metres(path, frame) if path.exists() else None for path in starts] or None,
            intensities=[scan.intensity for scan in samples],
            progress=tracker.part("", 0.15, 0.75),
        )
        written = []
        for number, (scan, matrix, files) in enumerate(zip(samples, network.matrices, staged, strict=True)):
            if matrix is None:
                for path in files:
                    outputs.withdraw(path)
                notes += [f"{path} is not from this run." for path in finals[number] if path.exists()]
                continue
            writing = tracker.part("Writing scans", *(0.75 + 0.2 * np.array([number, number + 1]) / len(samples)))
            notes += clouds.write_moved(scan.path, files[0], matrix, inputs, writing, frame, scan.scan)
            write_matrix(files[1], frame.matrix_to_file(matrix))
            if scan.scan is None:
                notes += write_transform_pipeline(files[2], scan.path, frame.matrix_to_file(matrix), finals[number][0])
            written += finals[number]
        notes = list(dict.fromkeys(notes))
        verdict = write_network_report(
            page,
            network,
            [sample(scan.points, 300_000) for scan in samples],
            frame=frame,
            settings=settings,
            notes=notes,
            json_path=record,
            tracker=tracker.part("Writing the report", 0.95, 1),
        )
        tracker.report(1)
    warnings = tuple(dict.fromkeys((*network.warnings, *verdict.reasons, *notes, *outputs.warnings)))
    stations = tuple(_in_file_coordinates(station, frame) for station in network.stations)
    return replace(network, stations=stations, warnings=warnings, grade=verdict.grade, outputs=(*written, *reports))


def _read_samples(paths: list[Path], inputs: InputSettings, intensity: bool, tracker: Tracker) -> list[Cloud]:
    """Only one scan is whole in memory at a time."""
    count = int(np.clip(_POINTS_IN_MEMORY // max(len(paths), 1), 200_000, POINTS_PER_SCAN))
    samples = []
    for number, path in enumerate(paths):
        part = tracker.part("", number / len(paths), (number + 1) / len(paths))
        for scan in clouds.read_scans(path, inputs, part, intensity):
            points: Floats = sample(usable(scan), count)
            echo = scan.intensity
            echo = None if echo is None else echo[scan.usable][spread_indices(int(scan.usable.sum()), count)]
            samples.append(replace(scan, points=points, usable=np.ones(len(points), bool), time=None, intensity=echo))
    if len(samples) < 2:
        raise InputError(f"A network needs at least two scans, but has {len(samples)}. Name the others too.")
    return clouds.in_one_frame(samples)


def _files_of(scan: Cloud, moved: Path) -> list[Path]:
    """The moved cloud, its matrix and its pipeline. PDAL cannot read one scan out of an E57 file."""
    pipeline = [moved.with_name(f"{moved.stem}.pipeline.json")] if scan.scan is None else []
    return [moved, moved.with_suffix(".txt"), *pipeline]


def _cloud_name(scan: Cloud) -> str:
    """A text cloud cannot keep the suffix .txt, since its matrix takes that name."""
    name = Path(scan.name)
    return name.stem + ".xyz" if name.suffix.lower() == ".txt" else name.name


def _in_file_coordinates(station: Station, frame: Frame) -> Station:
    matrix = None if station.matrix is None else frame.matrix_to_file(station.matrix)
    return replace(station, matrix=matrix, centre=frame.to_file(station.centre))
