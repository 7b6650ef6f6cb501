"""A simulated survey as a surveyor's files, written as a stream, and scores for adjusted copies of them."""

from __future__ import annotations

import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import laspy
import numpy as np
import pyproj

from scanweld.arrays import Floats, Ints
from scanweld.geometry.control import ControlPoint
from scanweld.geometry.trajectory import Trajectory
from scanweld.geometry.voxels import cell_keys, group_keys
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.progress import SILENT, Tracker
from scanweld.simulate.simulation import Batch, Simulation
from scanweld.simulate.spec import CRS, ORIGIN, SurveySpec
from scanweld.simulate.truth import mismatch_vectors, rms_length

SCALE = 0.001
TRUTH_POINTS = 1_500_000
_FORMAT = laspy.PointFormat(6)
_INTENSITY = np.array([9_000, 24_000, 30_000, 16_000, 12_000, 40_000, 40_000], np.uint16)  # by Kind


class Score(NamedTuple):
    """RMS figures in metres: between passes, from the truth, and between passes square to the course's first road."""

    mismatch: float
    absolute: float
    mismatch_across: float


@dataclass(frozen=True)
class WrittenSurvey:
    """The folder of a simulated survey. Its `truth.npz` holds the true place of a sample of each cloud's points."""

    folder: Path

    @property
    def trajectory(self) -> Path:
        return self.folder / "trajectory.csv"

    @property
    def control(self) -> Path:
        return self.folder / "control.csv"

    @property
    def truth(self) -> Path:
        return self.folder / "truth.npz"

    @property
    def clouds(self) -> list[Path]:
        with np.load(self.truth) as truth:
            return [self.folder / name for name in truth["names"]]

    def sample(self, folder: PathLike | None = None) -> tuple[Floats, Floats, Floats]:
        """The sampled points as the clouds in `folder` have them, their true places and their times."""
        points, times = [], []
        with np.load(self.truth) as truth:
            step = int(truth["step"])
            for name in truth["names"]:
                with laspy.open(Path(folder or self.folder, name)) as reader:
                    for chunk in reader.chunk_iterator(step * max(1, 1_000_000 // step)):
                        kept = chunk.array[::step]
                        points.append(np.c_[kept["X"], kept["Y"], kept["Z"]] * chunk.scales + chunk.offsets)
                        times.append(kept["gps_time"].copy())
            return np.vstack(points), truth["points"], np.concatenate(times)

    def score(self, folder: PathLike | None = None) -> Score:
        """Score the adjusted clouds in `folder`, or else the drifted ones. One pass has a mismatch of NaN."""
        points, true_points, time = self.sample(folder)
        gaps = mismatch_vectors(points, true_points, time)
        if not len(gaps):
            return Score(np.nan, rms_length(points - true_points), np.nan)
        with np.load(self.truth) as truth:
            across = gaps - np.outer(gaps @ truth["axis"], truth["axis"])
        return Score(rms_length(gaps), rms_length(points - true_points), rms_length(across))


def write_survey(
    spec: SurveySpec,
    folder: PathLike,
    seed: int = 0,
    *,
    suffix: str = ".laz",
    tile: float | None = None,
    tracker: Tracker = SILENT,
) -> WrittenSurvey:
    """Simulate straight into files, in little memory however many points there are."""
    simulation = Simulation(spec, seed)
    step = max(1, spec.points // TRUTH_POINTS)
    return write_batches(simulation, simulation.batches(tracker), folder, suffix=suffix, tile=tile, truth_step=step)


def write_batches(
    simulation: Simulation,
    batches: Iterable[Batch],
    folder: PathLike,
    *,
    suffix: str,
    tile: float | None,
    truth_step: int,
) -> WrittenSurvey:
    written, counts, truth = WrittenSurvey(Path(folder)), Counter[str](), defaultdict(list)

    def pieces() -> Iterator[tuple[str, np.ndarray]]:
        for batch in batches:
            records = _records(batch)
            if simulation.painting:
                records["intensity"] = batch.intensity
            for stem, rows in _split(batch, tile):
                name = stem + suffix
                truth[name].append(batch.true_points[rows][-counts[name] % truth_step :: truth_step].copy())
                counts[name] += len(batch.time[rows])
                yield name, records[rows]

    with Outputs() as outputs, ExitStack() as stack:
        _write_trajectory(outputs.stage(written.trajectory), simulation.trajectory)
        _write_control(outputs.stage(written.control), simulation.control())
        stream = pieces()
        if tile:
            stream = _gathered(stream, Path(stack.enter_context(tempfile.TemporaryDirectory(dir=folder))))
        header = _header()
        for name, group in groupby(stream, key=lambda piece: piece[0]):
            with laspy.open(outputs.stage(written.folder / name), "w", header=header) as writer:
                for _, records in group:
                    writer.write_points(laspy.PackedPointRecord(records, _FORMAT))
        np.savez(
            outputs.stage(written.truth),
            names=list(truth),
            points=np.vstack([part for parts in truth.values() for part in parts]),
            step=truth_step,
            axis=simulation.axis,
        )
    return written


def _split(batch: Batch, tile: float | None) -> Iterator[tuple[str, slice | Ints]]:
    if not tile:
        yield f"pass-{batch.pass_index + 1}", slice(None)
    elif len(batch.time):
        cells = np.floor(batch.points[:, :2] / tile).astype(np.int64)
        order, starts = group_keys(cell_keys(cells))
        for rows in np.split(order, starts[1:]):
            yield "tile-{}-{}".format(*cells[rows[0]]), rows


def _gathered(pieces: Iterable[tuple[str, np.ndarray]], spool: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Bring each tile's pieces together on disk, since thousands of tiles cannot be open at once."""
    for name, records in pieces:
        with open(spool / name, "ab") as file:
            records.tofile(file)
    for path in sorted(spool.iterdir()):
        yield path.name, np.fromfile(path, _FORMAT.dtype())
        path.unlink()


def _header() -> laspy.LasHeader:
    header = laspy.LasHeader(version="1.4", point_format=_FORMAT)
    header.scales, header.offsets = np.full(3, SCALE), np.array(ORIGIN)
    header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD
    header.generating_software, header.creation_date = "Scanweld simulator", date(2024, 6, 3)
    header.add_crs(pyproj.CRS(CRS))
    return header


def _records(batch: Batch) -> np.ndarray:
    records = np.zeros(len(batch.time), _FORMAT.dtype())
    for axis, name in enumerate("XYZ"):
        records[name] = np.rint((batch.points[:, axis] - ORIGIN[axis]) / SCALE)
    records["gps_time"] = batch.time
    records["intensity"] = _INTENSITY[batch.kind] + (records["X"] ^ records["Y"]) % 512
    records["bit_fields"] = 0b0001_0001  # the first return of one
    records["classification_flags"] = batch.channel << 4
    return records


def _write_trajectory(path: Path, trajectory: Trajectory) -> None:
    names, columns = "time,x,y,z", [trajectory.time[:, None], trajectory.position]
    if trajectory.attitude is not None:
        names, columns = names + ",roll,pitch,heading", [*columns, np.degrees(trajectory.attitude)]
    if trajectory.sigma is not None:
        names, columns = names + ",sigma_x,sigma_y,sigma_z", [*columns, trajectory.sigma]
    np.savetxt(path, np.hstack(columns), fmt="%.5f", delimiter=",", header=names, comments="")


def _write_control(path: Path, marks: list[ControlPoint]) -> None:
    are_targets = any(mark.target for mark in marks)
    lines = ["name,x,y,z,target" if are_targets else "name,x,y,z,cloud_x,cloud_y,cloud_z,time"]
    for mark in marks:
        rest = [str(mark.target)] if are_targets else [f"{n:.4f}" for n in np.r_[mark.picked, mark.time]]
        lines.append(",".join([mark.name, *(f"{n:.4f}" for n in mark.surveyed), *rest]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
