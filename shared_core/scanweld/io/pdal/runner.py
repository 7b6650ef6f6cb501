"""Running PDAL: its Python module if that is installed, else its program."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess  # nosec B404
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from scanweld.errors import InputError
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

Stage = dict[str, Any]

NOT_UNICODE = "PDAL cannot open a file or folder whose name is not in UTF-8. Rename it."
HOW_TO_GET = (
    "PDAL comes with QGIS on Windows and macOS, and with `conda install -c conda-forge pdal`. "
    "Put its `pdal` program on the PATH, or name it in the variable SCANWELD_PDAL."
)


def find_program() -> str | None:
    """QGIS keeps PDAL beside its own program, which need not be on the PATH."""
    if chosen := os.environ.get("SCANWELD_PDAL"):
        return shutil.which(chosen)
    beside = Path(sys.executable or ".").parent
    return shutil.which("pdal") or shutil.which("pdal", path=os.pathsep.join(map(str, (beside, beside / "bin"))))


def _find_module() -> Any:
    try:
        module = import_module("pdal")
    except (ImportError, OSError):
        return None
    return module if hasattr(module, "Pipeline") else None


def has_pdal() -> bool:
    return find_program() is not None or _find_module() is not None


def is_unicode(text: str) -> bool:
    """Not so a file name in Latin-1 on Linux, whose bytes Python keeps as surrogates."""
    return not re.search("[\ud800-\udfff]", text)


def run_stages(stages: list[Stage], subject: object, tracker: Tracker = SILENT) -> None:
    """Run a pipeline. `subject` names it in errors."""
    text = json.dumps({"pipeline": stages}, ensure_ascii=False)
    if not is_unicode(text):
        raise InputError(f"{subject} needs PDAL. {NOT_UNICODE}")
    if (module := _find_module()) is not None:
        failure = next(ordered_map(lambda pipeline: _run_module(module, pipeline), [text], tracker))
    elif program := find_program():
        failure = _run_program(program, text, tracker)
    else:
        raise InputError(f"{subject} needs PDAL, which was not found. {HOW_TO_GET}")
    if failure is not None:
        raise InputError(f"PDAL failed on {subject}: {failure.strip()[-600:]} Correct that, and run it again.")


def _run_module(module: Any, text: str) -> str | None:
    try:
        pipeline = module.Pipeline(text)
        if getattr(pipeline, "streamable", False):
            pipeline.execute_streaming()
        else:
            pipeline.execute()
    except (RuntimeError, ValueError) as error:
        return str(error)
    return None


def _run_program(program: str, text: str, tracker: Tracker) -> str | None:
    with tempfile.TemporaryDirectory(prefix="scanweld-") as folder:
        pipeline, log = Path(folder, "pipeline.json"), Path(folder, "log")
        pipeline.write_text(text, encoding="utf-8")
        with log.open("wb") as output:
            try:
                process = subprocess.Popen(  # nosec B603
                    [program, "pipeline", str(pipeline)],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            except OSError as error:
                return f"{program} cannot be started ({error.strerror})."
            try:
                _wait(process, tracker)
            finally:
                process.kill()
                process.wait()
        return (
            (log.read_text(errors="replace") or f"It ended with code {process.returncode}.")
            if process.returncode
            else None
        )


def _wait(process: subprocess.Popen[bytes], tracker: Tracker) -> None:
    while True:
        try:
            process.wait(0.2)
            return
        except subprocess.TimeoutExpired:
            tracker.check()
