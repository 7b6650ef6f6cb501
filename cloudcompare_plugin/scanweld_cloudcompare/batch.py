"""Commands for CloudCompare's -PYTHON_SCRIPT. It takes all later arguments, so the commands save their own results."""

from __future__ import annotations

import argparse
import glob
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import pycc

from scanweld import AlignSettings, CompareSettings, FitError, InputError, InputSettings, NetworkSettings, OutputError
from scanweld.host import LAS_SUFFIXES, Outputs, Settings, add_settings, read_settings, unique_names, write_matrix
from scanweld_cloudcompare import console, rigid
from scanweld_cloudcompare.actions.colour import compare
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.forms import Answers
from scanweld_cloudcompare.origin import origin_of, record_origin
from scanweld_cloudcompare.task import BatchTask, Task

_COMMANDS = {
    "align": (AlignSettings, "Move each cloud onto the last one."),
    "network": (NetworkSettings, "Align all clouds together. The first stays."),
    "compare": (CompareSettings, "Give each cloud its distances to the last one, as a scalar field."),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. --help lists the commands and their options.")


def run(arguments: Sequence[str]) -> None:
    try:
        options = _parser().parse_args(arguments)
    except SystemExit:  # after --help. CloudCompare takes any exit for a failure
        return
    if not hasattr(pycc.GetInstance(), "clouds"):
        raise InputError("A batch runs on CloudCompare's command line, after -PYTHON_SCRIPT. Here, use the menu.")
    loaded = list(pycc.GetInstance().clouds())
    if len(loaded) < 2:
        raise InputError(f"{options.command} needs two or more clouds. Open each with -O before -PYTHON_SCRIPT.")
    settings: list[Settings] = [read_settings(options, kind) for kind in (_COMMANDS[options.command][0], InputSettings)]
    clouds, files = [entry.pc for entry in loaded], [_files_named_like(entry) for entry in loaded]
    for cloud, candidates in zip(clouds, files, strict=True):
        if las := [file for file in candidates if file.suffix.lower() in LAS_SUFFIXES]:
            record_origin(cloud, replace(origin_of(cloud), file=las[0]))  # which states the units
    ending = "difference" if options.command == "compare" else "aligned"
    stems = [Path(name).stem for name in unique_names(f"{entry.basename}-{ending}.bin" for entry in loaded)]
    stem_of = {cloud.getUniqueID(): stem for cloud, stem in zip(clouds, stems, strict=True)}
    with Outputs(file for candidates in files for file in candidates) as outputs, BatchTask(options.command) as task:
        results = _work(options.command, clouds, Answers(settings), task)
        for cloud, copy in results:
            stem = stem_of[cloud.getUniqueID()]
            _save(copy, outputs.stage(options.out / f"{stem}.{options.format.lstrip('.')}"))
            if options.command != "compare":
                write_matrix(outputs.stage(options.out / f"{stem}-matrix.txt"), origin_of(copy).matrix)
    console.say(f"Wrote {len(results)} cloud{'s' * (len(results) != 1)} to {options.out}")
    if len(results) < len(clouds) - 1:
        raise FitError("Some scans could not be connected, and were not written. Add scans that overlap them.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="CloudCompare -SILENT -O CLOUD -O CLOUD -PYTHON_SCRIPT script.py")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (settings, text) in _COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text)
        command.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="Where the results go.")
        command.add_argument("--format", default="bin", help="A file ending that CloudCompare writes. Default: bin.")
        add_settings(command, settings, "advanced")
        add_settings(command, InputSettings, "units")
    return parser


def _files_named_like(entry: pycc.CLCloudDesc) -> list[Path]:
    """CloudCompare keeps a file's folder and stem, but not its ending."""
    return sorted(Path(entry.path).glob(glob.escape(entry.basename) + ".*"))


def _work(command: str, clouds: list[Cloud], answers: Answers, task: Task) -> list[tuple[Cloud, Cloud]]:
    if command == "network":
        return rigid.align_scans(clouds, answers, task).pairs
    if command == "align":
        return [pair for cloud in clouds[:-1] for pair in rigid.align_pair(cloud, clouds[-1], answers, task).pairs]
    return [(cloud, compare(cloud, clouds[-1], answers, task, in_millimetres=False)) for cloud in clouds[:-1]]


def _save(cloud: Cloud, path: Path) -> None:
    parameters = pycc.FileIOFilter.SaveParameters()
    parameters.alwaysDisplaySaveDialog = False
    try:
        pycc.FileIOFilter.SaveToFile(cloud, str(path), parameters)
    except RuntimeError as error:
        raise OutputError(f"CloudCompare cannot write a {path.suffix} file: {error}. Try --format bin.") from None
