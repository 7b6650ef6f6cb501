"""One cloud of a survey: read by the block, and written again with its points moved."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.columns import Column, PointColumns
from scanweld.io.clouds.flags import FLAGS, without_rejected
from scanweld.io.clouds.kinds import STREAMED, cloud_format, read_contents, write_contents
from scanweld.io.clouds.las_access import Scratch, open_las, trusted_bounds, writable
from scanweld.io.clouds.loading import las_frame, load_whole, usable_points
from scanweld.io.files.outputs import PathLike
from scanweld.io.formats.contents import Contents
from scanweld.io.formats.e57_copy import write_points_moved
from scanweld.io.las.reader import LasFile
from scanweld.io.las.rewrite import BLOCK_POINTS, Move, Turn, rewrite
from scanweld.io.systems.clock import TimeMap
from scanweld.io.systems.frame import Frame
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import InputSettings

EDGE_MARGIN = 0.01  # seconds; a trajectory's times may be rounded


@dataclass(frozen=True, eq=False)
class SurveyCloud:
    """Holds no open file and can be pickled. `name` is the output's, and no other cloud of the survey has it.

    `file` is the cloud itself or, for other formats than LAS and LAZ, a copy that lasts as long as the survey. Such a
    copy holds only coordinates and time. The other columns are in `column_files`, since LAS would round them.
    """

    path: Path
    name: str
    file: LasFile
    frame: Frame
    inputs: InputSettings
    file_bounds: Floats
    time_map: TimeMap = field(default_factory=TimeMap)
    drives: Floats | None = None  # the first and last time of each stretch of the trajectory
    column_files: Mapping[Column, Path] | None = None

    @property
    def count(self) -> int:
        return self.file.layout.count

    @property
    def bounds(self) -> Floats:
        """The lowest and the highest corner in metres, as the header states them."""
        return self.frame.to_metres(self.file_bounds)

    def blocks(self, size: int = 1_000_000) -> list[tuple[int, int]]:
        """Ranges of about `size` points that can be read without decoding any other."""
        return self.file.blocks(size)

    def read(self, start: int, stop: int, columns: Collection[Column] = ()) -> PointColumns:
        """Points in metres, their times on the survey's clock, and those of `columns` that it has. Thread-safe.

        Withheld and noise points are left out, so there may be fewer than asked for, or none.
        """
        return without_rejected(self.read_all(start, stop, {*columns, *FLAGS}), columns)

    def read_all(self, start: int, stop: int, columns: Collection[Column] = ()) -> PointColumns:
        if self.column_files is None:
            return self._on_clock(self.file.read(start, stop, self.frame.units, columns))
        points = self.file.read(start, stop, self.frame.units)
        files = {name: self.column_files[name] for name in columns if name in self.column_files}
        found = {name: np.array(np.load(file, mmap_mode="r")[start:stop]) for name, file in files.items()}
        return self._on_clock(replace(points, columns=found))

    def rewrite(
        self,
        destination: PathLike,
        move: Move,
        tracker: Tracker = SILENT,
        columns: Collection[Column] = (),
        turn: Turn | None = None,
    ) -> list[str]:
        """Write the cloud with only its coordinates changed, and return warnings.

        `move` gets points as `read_all` gives them. It is called from several threads, and again for each block if the
        offset has to move. `turn` changes normals and the like too.
        """

        def move_stored(points: PointColumns) -> Floats:
            return move(self._on_clock(points))

        turn_stored = turn and (lambda directions, time: turn(directions, self.time_map(time)))
        if self.column_files is not None:
            return self._rewrite_whole(Path(destination), move_stored, tracker, columns, turn_stored)
        with writable(Path(destination), tracker) as target:
            return rewrite(self.file, target, move_stored, self.frame.units, self.name, tracker, columns, turn_stored)

    def count_outside_trajectory(self, time: Floats) -> int:
        if self.drives is None:
            return 0
        edges = (self.drives + np.array([-EDGE_MARGIN, EDGE_MARGIN])).ravel()
        first, last = np.searchsorted(edges, [time.min(), time.max()])
        return 0 if first == last and first % 2 else int(np.count_nonzero(np.searchsorted(edges, time) % 2 == 0))

    def _rewrite_whole(
        self, destination: Path, move: Move, tracker: Tracker, columns: Collection[Column], turn: Turn | None
    ) -> list[str]:
        contents = read_contents(self.path, self.inputs, tracker.part("", 0, 0.4))
        points, time = self.frame.to_metres(contents.points), contents.time
        if time is None:
            raise _without_time(self.path)
        rows = np.flatnonzero(usable_points(points) & np.isfinite(time))
        wanted = {name: values for name, values in contents.columns.items() if name in columns}
        for start in tracker.part("", 0.4, 0.6).over(range(0, len(rows), BLOCK_POINTS)):
            part = rows[start : start + BLOCK_POINTS]
            points[part] = move(PointColumns(points[part], time[part], {name: wanted[name][part] for name in wanted}))
        moved, writing = contents.with_points(self.frame.to_file(points)), tracker.part("", 0.6, 1)
        if turn:
            moved = moved.with_normals_turned(lambda directions: turn(directions, np.nan_to_num(time)))
        if cloud_format(self.path) == "E57" and destination.suffix.lower() == ".e57":
            return write_points_moved(self.path, destination, moved, writing)
        return write_contents(destination, moved, writing)

    def _on_clock(self, points: PointColumns) -> PointColumns:
        return replace(points, time=self.time_map(points.time))


def open_cloud(
    path: Path, name: str, inputs: InputSettings, scratch: Scratch, tracker: Tracker, timed: bool = True
) -> tuple[SurveyCloud, list[str]]:
    """The cloud in its own frame and on its own clock, and warnings."""
    column_files = None
    if cloud_format(path) in STREAMED:
        file = open_las(path, scratch, tracker)
        frame, warnings = las_frame(path, file, inputs)
        if timed and file.layout.time_at is None:
            raise _without_time(path)
    else:
        contents, warnings = load_whole(path, inputs, tracker)
        if (time := contents.time if timed else np.zeros(len(contents.points))) is None:
            raise _without_time(path)
        frame, usable, copy = contents.frame, usable_points(contents.points) & np.isfinite(time), scratch.new_file()
        write_contents(copy, Contents(contents.points[usable], {"gps_time": time[usable]}), tracker)
        file, column_files = LasFile.open(copy), {}
        for column, values in contents.columns.items():
            column_files[column] = scratch.new_file(".npy")
            np.save(column_files[column], values[usable])
    time_map = TimeMap(offset=file.layout.time_offset)
    return SurveyCloud(
        path, name, file, frame, inputs, trusted_bounds(file), time_map, column_files=column_files
    ), warnings


def _without_time(path: Path) -> InputError:
    return InputError(
        f"{path} has no GPS time, by which drift is corrected. Export it with GPS time (in LAS, any point format but 0 "
        "and 2), or use `align` to move it as a whole."
    )
