"""PDAL pipelines: users' own as clouds, and ours that apply a result or cut a window."""

from __future__ import annotations

import glob
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.paths import read_start
from scanweld.io.files.text import read_text
from scanweld.io.formats import ptx, text
from scanweld.io.las.layout import ENCODING, WAVEFORM_FORMATS, WKT_FLAG, LasLayout, read_layout
from scanweld.io.pdal.runner import NOT_UNICODE, Stage, is_unicode, run_stages
from scanweld.io.tables.matrix import format_matrix
from scanweld.progress import SILENT, Tracker

_FILE_OPTIONS = ("filename", "raster", "datasource", "script")
_KEEP_ALL = {"forward": "all", "extra_dims": "all"}
# Left alone, writers.las rounds to a centimetre about the origin.
_FINE_GRID = {f"scale_{axis}": 0.001 for axis in "xyz"} | {f"offset_{axis}": "auto" for axis in "xyz"}
_NEW_LAS = {"minor_version": 4, "dataformat_id": 7, "extra_dims": "all"}
_OTHER_WRITERS: dict[str, Stage] = {
    ".ply": {"type": "writers.ply", "storage_mode": "little endian"},
    ".pcd": {"type": "writers.pcd", "compression": "binary", "order": "X=Double,Y=Double,Z=Double"},
    **{suffix: {"type": "writers.text", "precision": 6} for suffix in text.SUFFIXES},
}


def is_pipeline(start: bytes) -> bool:
    text = start.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")
    return bool(re.match(rb'\s*(\{\s*"|\[\s*["{])', re.sub(rb"/\*.*?\*/|//[^\n]*", b"", text, flags=re.S)))


def read_stages(path: Path) -> list[Stage]:
    """A pipeline's stages, with relative file names resolved. Used as a cloud, its writers must not run."""
    without_comments = re.sub(
        r'("(?:\\.|[^"\\])*")|/\*.*?\*/|//[^\n]*',
        lambda match: match[1] or "",
        read_text(path, largest=50_000_000),
        flags=re.S,
    )
    try:
        content = json.loads(without_comments)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct the pipeline.") from None
    listed = content.get("pipeline") if isinstance(content, dict) else content
    if not (isinstance(listed, list) and listed and all(isinstance(stage, str | dict) for stage in listed)):
        raise InputError(f"{path} is JSON, but not a PDAL pipeline. Check that it is the right file.")
    stages = [{"filename": stage} if isinstance(stage, str) else dict(stage) for stage in listed]
    # As in PDAL, a bare file name is a reader unless it comes last.
    writers = [str(stage.get("type", "")).startswith("writers.") for stage in stages]
    writers[-1] |= len(stages) > 1 and "type" not in stages[-1]
    for stage, writes in zip(stages, writers, strict=True):
        for option in _FILE_OPTIONS:
            if isinstance(stage.get(option), str) and not writes:
                stage[option] = _resolve(stage[option], path.parent)
    kept = [stage for stage, writes in zip(stages, writers, strict=True) if not writes]
    if not any(map(_is_reader, kept)):
        raise InputError(f"The pipeline {path} reads no file. Begin it with the cloud's name.")
    return kept


def _resolve(name: str, folder: Path) -> str:
    """Beside the pipeline if it is there; else PDAL looks in the working folder."""
    beside = os.path.join(folder.absolute(), name)
    return (
        beside if os.path.exists(beside) or glob.glob(os.path.join(glob.escape(str(folder.absolute())), name)) else name
    )


def _is_reader(stage: Stage) -> bool:
    return str(stage.get("type", "readers.")).startswith("readers.")


def files_read(stages: list[Stage]) -> list[Path]:
    """The local files that the readers name."""
    names = [stage["filename"] for stage in stages if _is_reader(stage) and isinstance(stage.get("filename"), str)]
    return [Path(found) for name in names for found in ([name] if os.path.isfile(name) else sorted(glob.glob(name)))]


def _las_layouts(stages: list[Stage]) -> list[LasLayout]:
    """The headers of the files read, if all are LAS or LAZ."""
    files = files_read(stages)
    return [read_layout(file) for file in files] if all(read_start(file, 4) == b"LASF" for file in files) else []


def _las_writer(stages: list[Stage], output: PathLike, moves_far: bool = False) -> Stage:
    """A writer that keeps scale, records and extra dimensions."""
    writer = {"type": "writers.las", "filename": str(Path(output).absolute())}
    if Path(output).suffix.lower() == ".laz":
        writer["compression"] = "laszip"
    layouts = _las_layouts(stages)
    if not layouts:
        return writer | _NEW_LAS | _FINE_GRID
    if any(stage.get("type") in ("filters.reprojection", "filters.projpipeline") for stage in stages):
        forwarded = {"forward": "header", "extra_dims": "all"}
        return writer | forwarded | _FINE_GRID
    # PDAL forwards only what all files share, and falls back to its coarse defaults without a word.
    grid: Stage = {}
    for axis, name in enumerate("xyz"):
        grid[f"scale_{name}"] = min(float(layout.scales[axis]) for layout in layouts)
        grid[f"offset_{name}"] = "auto" if moves_far else float(layouts[0].offsets[axis])
    if len({layout.point_format for layout in layouts}) > 1:
        grid |= {"minor_version": 4, "dataformat_id": 8}
    return writer | _KEEP_ALL | grid


def _reader(path: Path) -> list[Stage]:
    start = read_start(path)
    if is_pipeline(start):
        return read_stages(path)
    name = str(path.absolute())
    kinds = {b"LASF": "las", b"ply": "ply", b"ASTM-E57": "e57"}
    kind = next((kind for signature, kind in kinds.items() if start.startswith(signature)), None)
    kind = "ptx" if ptx.is_ptx(start) else kind
    if kind is None and path.suffix.lower() != ".pcd":
        return [{"type": "readers.text", "filename": name, **text.pdal_options(path)}]
    stage: Stage = {"type": f"readers.{kind or 'pcd'}", "filename": name}
    if kind == "las" and read_layout(path).version < (1, 4) and read_layout(path).data_of(b"LASF_Spec", 4):
        stage["use_eb_vlr"] = True  # before LAS 1.4, PDAL passes over extra dimensions unless told
    return [stage]


def _unflagged(stage: Stage) -> LasLayout | None:
    """The header of the file that a stage reads, if PDAL would refuse it for its missing WKT flag."""
    path = Path(str(stage.get("filename")))
    is_las = _is_reader(stage) and os.path.isfile(path) and path.stat().st_size and read_start(path, 4) == b"LASF"
    return layout if is_las and (layout := read_layout(path)).lacks_wkt_flag else None


def run_mended(stages: list[Stage], subject: object, tracker: Tracker) -> None:
    """PDAL reads a mended copy of each file that lacks the WKT flag."""
    stages = list(stages)
    with tempfile.TemporaryDirectory(prefix="scanweld-") as folder:
        for index, stage in enumerate(stages):
            if (index == 0 or index < len(stages) - 1) and (layout := _unflagged(stage)):
                copy = shutil.copyfile(layout.path, Path(folder, f"{index}{layout.path.suffix}"))
                with copy.open("r+b") as file:
                    file.seek(ENCODING)
                    file.write(bytes([layout.header[ENCODING] | WKT_FLAG]))
                stages[index] = stage | {"filename": str(copy)}
        run_stages(stages, subject, tracker)


def convert_to_las(path: Path, destination: Path, tracker: Tracker = SILENT) -> None:
    """Have PDAL write a pipeline's points, or a LAS or LAZ file's, as the LAS or LAZ `destination`."""
    stages = _reader(path)
    moves_far = any(stage.get("type") == "filters.transformation" for stage in stages)
    merge = [{"type": "filters.merge"}] if len(stages) > 1 and _is_reader(stages[-1]) else []
    with _without_hash(destination) as target:
        run_mended([*stages, *merge, _las_writer(stages, target, moves_far)], path, tracker)


@contextmanager
def _without_hash(destination: Path) -> Iterator[Path]:
    """PDAL would replace a # in the path by a number, so it writes elsewhere first."""
    if "#" not in str(destination.absolute()):
        yield destination
        return
    places = [Path(tempfile.gettempdir()), *destination.absolute().parents]
    place = next((path for path in places if "#" not in str(path) and os.access(path, os.W_OK)), None)
    if place is None:
        raise InputError(f"PDAL cannot write to {destination}, as it takes a # for a counter. Choose another folder.")
    with tempfile.TemporaryDirectory(prefix="scanweld-", dir=place) as folder:
        yield (target := Path(folder, f"cloud{destination.suffix}"))
        shutil.move(target, destination)


def write_transform_pipeline(
    destination: PathLike, source_path: PathLike, matrix: Floats, output_path: PathLike
) -> list[str]:
    """Write a pipeline that moves all of `source_path` by `matrix`, in file coordinates, into `output_path`.

    Returns warnings.
    """
    stages, warnings = _reader(Path(source_path)), []
    if Path(output_path).suffix.lower() == ".e57":
        output_path = Path(output_path).with_suffix(".laz")
        warnings.append(f"The pipeline writes {output_path.name}, since PDAL's E57 writer rounds to 32 bits.")
    if Path(output_path).suffix.lower() == ".ptx":
        output_path = Path(output_path).with_suffix(".laz")
        warnings.append(f"The pipeline writes {output_path.name}, and needs a PDAL that reads PTX.")
    if Path(output_path).resolve() in [file.resolve() for file in files_read(stages)]:
        raise InputError(f"The pipeline {destination} would replace its input {output_path}. Choose another output.")
    moves_far = any(not _still_fits(layout, matrix) for layout in _las_layouts(stages))
    move = {"type": "filters.transformation", "matrix": " ".join(format_matrix(matrix).split())}
    options = _OTHER_WRITERS.get(Path(output_path).suffix.lower())
    writer = (
        options | {"filename": str(Path(output_path).absolute())}
        if options
        else _las_writer(stages, output_path, moves_far)
    )
    warnings += write_pipeline(destination, [*stages, move, writer])
    return warnings + [obstacle for file in files_read(stages) if (obstacle := _obstacle(file))]


def _obstacle(path: Path) -> str | None:
    """Why PDAL, or an older PDAL, may not read a file that Scanweld reads."""
    start = read_start(path)
    if start.startswith(b"LASF"):
        layout = read_layout(path)
        if layout.point_format in WAVEFORM_FORMATS:
            return f"PDAL does not read waveform files such as {path.name}. Let Scanweld write the moved cloud."
        if layout.lacks_wkt_flag:
            return (
                f"{path.name} lacks the WKT flag that its point format requires, so PDAL may refuse it. "
                'If so, add "nosrs": true to the pipeline\'s reader, or let Scanweld write the moved cloud.'
            )
    elif re.search(rb"^(SIZE 8|DATA binary_compressed)", start, re.M):
        return (
            f"Older PDAL cannot read compressed or 64-bit PCD such as {path.name}. Let Scanweld write the moved cloud."
        )
    return None


def _still_fits(layout: LasLayout, matrix: Floats) -> bool:
    low, high = layout.bounds
    centre = matrix[:3, :3] @ (low + high) / 2 + matrix[:3, 3]
    reach = abs(matrix[:3, :3]) @ (high - low) / 2
    return bool(((abs(centre - layout.offsets) + reach) / layout.scales < 2**31 - 1).all())


def window_pipeline(paths: Sequence[PathLike], span: tuple[float, float], output: PathLike) -> list[Stage]:
    """The stages that write the points whose stored times lie in `span`, with all their attributes."""
    stages = [stage for path in paths for stage in _reader(Path(path))]
    window = {"type": "filters.range", "limits": f"GpsTime[{float(span[0])!r}:{float(span[1])!r}]"}
    return [*stages, window, _las_writer(stages, output)]


def write_pipeline(destination: PathLike, stages: list[Stage]) -> list[str]:
    """The last stage is a writer. Returns warnings."""
    output, warnings = Path(stages[-1]["filename"]), []
    if "#" in str(output):  # which PDAL would replace by a number
        stages = [*stages[:-1], stages[-1] | {"filename": output.name.replace("#", "_")}]
        warnings.append(f"PDAL takes a # in a name for a counter, so run its pipelines from within {output.parent}.")
    text = json.dumps({"pipeline": stages}, indent=2, ensure_ascii=False) + "\n"
    Path(destination).write_text(text, encoding="utf-8", errors="replace")
    return warnings + [NOT_UNICODE] * (not is_unicode(text))
