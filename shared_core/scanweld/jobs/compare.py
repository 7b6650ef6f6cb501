"""Comparing files: one cloud with another, or the passes of one survey."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from scanweld import words
from scanweld.arrays import Floats
from scanweld.compare.comparison import Comparison, summarise
from scanweld.compare.distances import BLOCK_POINTS, PointSource, Samples, array_blocks, measure_distances
from scanweld.errors import InputError, OutputError
from scanweld.geometry.columns import PointColumns
from scanweld.io.clouds.flags import blanked
from scanweld.io.clouds.kinds import STREAMED, check_output, cloud_format, output_name, with_files_read
from scanweld.io.clouds.las_access import Scratch, open_las
from scanweld.io.clouds.whole import las_frame, read_cloud, write_with_field
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.files.paths import expand_paths, unique_names
from scanweld.io.gis.geojson import write_geojson
from scanweld.io.las.reader import LasFile
from scanweld.io.survey.opening import open_survey
from scanweld.io.systems.crs import common_frame
from scanweld.io.systems.frame import Frame
from scanweld.progress import Progress, Tracker
from scanweld.report.layers import difference_features, layer_members
from scanweld.settings.compare import CompareSettings
from scanweld.settings.inputs import DETECT, InputSettings

FIELD = "distance"


@dataclass(frozen=True)
class _Opened:
    blocks: dict[Path, list[PointSource]]
    frame: Frame
    warnings: list[str]

    def of(self, paths: Sequence[Path]) -> list[PointSource]:
        return [block for path in paths for block in self.blocks[path]]


def compare_files(
    clouds: PathLike | Iterable[PathLike],
    reference: PathLike | Iterable[PathLike] | None = None,
    *,
    out: PathLike | None = None,
    picture: PathLike | None = None,
    layer: PathLike | None = None,
    settings: CompareSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> Comparison:
    """Measure `clouds` to `reference` or, without one, between their passes. Each may be files, folders or wildcards.

    `out` is a copy with a `distance` field in metres; for several clouds it is a folder. `picture` is a PNG with a map
    and histograms, and `layer` the map's squares as GeoJSON. Raises `FitError` if there is no overlap.
    """
    settings, tracker = settings or CompareSettings(), Tracker(progress)
    paths, others = expand_paths(clouds), [] if reference is None else expand_paths(reference)
    _check(paths, others, reference is not None, picture)
    copies = _copies(paths, out)
    with Outputs(file for path in paths + others for file in with_files_read(path)) as outputs, ExitStack() as stack:
        staged = {
            Path(path): outputs.stage(path, keep=path not in (Path(out or ""), picture, layer))
            for path in (*copies, picture, layer)
            if path
        }
        opening = tracker.part("Opening the clouds", 0, 0.05)
        opened = stack.enter_context((_open_clouds if others else _open_passes)(paths + others, inputs, opening))
        blocks, measured = opened.of(paths), 0.75 if copies else 0.95
        with _scratch_space(copies[0].absolute().parent if copies else None) as scratch:
            files, count = [stack.enter_context(scratch()) for _ in range(3)], sum(block.count for block in blocks)
            distances = _unknown_distances(files[2], count) if copies else None
            surfaces, measuring = opened.of(others) if others else None, tracker.part("", 0.05, measured)
            samples = measure_distances(blocks, surfaces, settings, (files[0], files[1]), distances, measuring)

        name, other_name = (words.listed([path.name for path in group], 2) for group in (paths, others))
        comparison, warnings, start = summarise(samples, settings, name, other_name or None), list(opened.warnings), 0
        for number, (path, copy) in enumerate(zip(paths, copies, strict=False)):
            stop = start + sum(block.count for block in opened.blocks[path])
            shares = np.interp([number, number + 1], [0, len(copies)], [measured, 0.95])
            if distances is not None:
                writing = tracker.part("Writing the distances", *shares)
                warnings += write_with_field(path, staged[copy], FIELD, distances[start:stop], inputs, writing)
            start = stop

        tracker("Drawing" if picture or layer else "Finishing", 0.95)
        if layer:
            counted = samples[samples.counted]
            features = difference_features(counted.position, {FIELD: counted.distance})
            write_geojson(staged[Path(layer)], features, opened.frame, layer_members("distances", settings.tolerance))
        if picture:
            title = f"Distance from {name} to {other_name}" if others else f"Distance between the passes of {name}"
            staged[Path(picture)].write_bytes(_draw(samples, comparison, title))
    return replace(comparison, warnings=(*warnings, *comparison.warnings, *outputs.warnings), outputs=tuple(staged))


def _check(paths: list[Path], others: list[Path], has_reference: bool, picture: PathLike | None) -> None:
    if not paths or (has_reference and not others):
        raise InputError(f"No {'reference' if paths else 'cloud'} was given. Name at least one file.")
    if shared := {path.resolve() for path in paths} & {path.resolve() for path in others}:
        raise InputError(
            f"{min(shared)} is both the cloud and the reference. Leave out the reference to compare its passes."
        )
    if picture and Path(picture).suffix.lower() != ".png":
        raise InputError(f"The picture {picture} will be a PNG image. End its name in .png.")


def _copies(paths: list[Path], out: PathLike | None) -> list[Path]:
    if not out:
        return []
    if len(paths) > 1 or Path(out).is_dir() or not Path(out).suffix:
        names = (re.sub(r"\.ptx$", ".laz", output_name(path), flags=re.I) for path in paths)  # it takes no field
        return [Path(out, name) for name in unique_names(names)]
    check_output(Path(out))
    return [Path(out)]


@contextmanager
def _scratch_space(folder: Path | None) -> Iterator[partial]:
    """Makes nameless files that go when they are closed: beside the outputs if there are any, since those are large."""
    try:
        yield partial(tempfile.TemporaryFile, prefix=".scanweld-", dir=folder)
    except OSError as error:
        raise OutputError(
            f"Cannot write scratch files to {folder or tempfile.gettempdir()}: {error.strerror or error}. "
            "Free some space there, or set TMPDIR to another folder."
        ) from error


def _unknown_distances(file: IO[bytes], count: int) -> Floats:
    """An array of NaN on disk. It is written before it is mapped, since a full disk would kill a mapped write."""
    for _ in range(count // BLOCK_POINTS + 1):
        file.write(np.full(BLOCK_POINTS, np.nan, np.float32).tobytes())
    file.flush()
    return np.memmap(file, np.float32, "r+")


@contextmanager
def _open_passes(paths: list[Path], inputs: InputSettings, tracker: Tracker) -> Iterator[_Opened]:
    with open_survey(paths, inputs=inputs, tracker=tracker) as survey:
        blocks: dict[Path, list[PointSource]] = {path: [] for path in paths}
        for cloud in survey.clouds:
            spans = cloud.blocks(BLOCK_POINTS)
            blocks[cloud.path] = [_source(cloud.read_all, *span) for span in spans]
        yield _Opened(blocks, survey.frame, list(survey.warnings))


@contextmanager
def _open_clouds(paths: list[Path], inputs: InputSettings, tracker: Tracker) -> Iterator[_Opened]:
    """LAS, LAZ and pipelines are streamed. Other formats are read whole."""
    with Scratch() as scratch:
        sources: dict[Path, LasFile | Floats] = {}
        frames, warnings = {}, []
        for path in tracker.over(paths):
            if cloud_format(path) in STREAMED:
                sources[path] = file = open_las(path, scratch, tracker.part("", 0, 0))
                frames[path], found = las_frame(path, file, inputs)
            else:
                cloud = read_cloud(path, inputs, tracker.part("", 0, 0))
                sources[path] = cloud.frame.to_file(cloud.blanked)
                frames[path], found = cloud.frame, list(cloud.warnings)
            warnings += found
        frame, assumed = common_frame(frames)
        yield _Opened({path: _blocks(source, frame) for path, source in sources.items()}, frame, warnings + assumed)


def _blocks(source: LasFile | Floats, frame: Frame) -> list[PointSource]:
    if isinstance(source, LasFile):
        return [_source(source.read, *span, frame.units) for span in source.blocks(BLOCK_POINTS)]
    return array_blocks(frame.to_metres(source))


def _source(read: Callable[..., PointColumns], start: int, stop: int, *more: object) -> PointSource:
    return PointSource(stop - start, partial(blanked, partial(read, start, stop, *more)))


def _draw(samples: Samples, comparison: Comparison, title: str) -> bytes:
    from scanweld.report.figures.posters import draw_comparison

    return draw_comparison(samples, comparison, title)
