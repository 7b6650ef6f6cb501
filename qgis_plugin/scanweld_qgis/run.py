"""One run of an algorithm: from its parameters to a job of the core, and back."""

from __future__ import annotations

import dataclasses
import shutil
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol, TypeVar

from qgis.core import QgsProcessingUtils

from scanweld import InputError, InputSettings
from scanweld.host import Outputs, Tracker

from . import loading, writing
from .settings import AnySettings, read_settings
from .sources import Sources
from .styles import Style
from .wording import reworded


class _HasSummary(Protocol):
    def summary(self) -> str: ...


Result = TypeVar("Result")
Summarised = TypeVar("Summarised", bound=_HasSummary)


class Run:
    """A context manager. Output layers appear when its block ends without error, and scratch files go."""

    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any, feedback: Any) -> None:
        self.algorithm, self.parameters, self.context, self.feedback = algorithm, parameters, context, feedback
        self.destinations: dict[str, str] = {}
        self.share = 0.0, 1.0  # of the progress bar, for the next call
        self.tracker = Tracker(lambda stage, fraction: feedback.isCanceled())
        self._stack = ExitStack()
        self.scratch = Path(self._stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        self._outputs = Outputs()
        self._layers: dict[Path, tuple[Path, Path, Style]] = {}
        self.sources = Sources(algorithm, feedback, self.scratch, self.tracker)

    def __enter__(self) -> Run:
        self._stack.enter_context(self._outputs)
        return self

    def __exit__(self, *failure: Any) -> None:
        if failure[0] is not None:
            self._stack.__exit__(*failure)
            return
        with self._stack:
            for written, (staged, final, style) in self._layers.items():
                writing.convert_layer(written, staged, final.stem, self.tracker)
                loading.style_when_loaded(self.context, self.destinations[written.stem], style)

    def settings(self, settings_class: type[AnySettings]) -> AnySettings:
        return read_settings(settings_class, self.algorithm, self.parameters, self.context)

    def flag(self, name: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(self.parameters, name, self.context))

    def file(self, name: str) -> str | None:
        """The path of an output file or folder, or None if the user skips it."""
        if path := self.algorithm.parameterAsFileOutput(self.parameters, name, self.context):
            writing.refuse_overwriting(Path(path), self.sources.files)
            self.destinations[name] = path
        return path or None

    def folder(self, name: str) -> str:
        """An output folder, in which the core chooses the files' names."""
        path = str(self.file(name))
        writing.refuse_folder_of(Path(path), self.sources.layer_files)
        if Path(path).is_relative_to(QgsProcessingUtils.tempFolder()):
            self.feedback.pushInfo("The output folder is temporary: QGIS deletes it when it closes.")
        return path

    def keep(self, paths: Iterable[str], folder: Path) -> list[str]:
        """Paths that outlast the run: what was exported from a layer is copied to `folder`."""
        kept = []
        for path in map(Path, paths):
            if path.is_relative_to(self.scratch):
                copy = folder / path.relative_to(self.scratch)
                copy.parent.mkdir(parents=True, exist_ok=True)
                path = shutil.copyfile(path, copy)
            kept.append(str(path.absolute()))
        return kept

    def raster(self, name: str, style: Style) -> str:
        self.destinations[name] = self.algorithm.parameterAsOutputLayer(self.parameters, name, self.context)
        loading.style_when_loaded(self.context, self.destinations[name], style)
        return self.destinations[name]

    def layer(self, name: str, style: Style, suffix: str = ".geojson") -> Path | None:
        """Where the core is to write a vector output, which then goes to the user's file in the user's format."""
        path = self.algorithm.parameterAsOutputLayer(self.parameters, name, self.context)
        if not path:
            return None
        writing.refuse_overwriting(Path(path), self.sources.files)
        written = self.scratch / (name + suffix)
        self._layers[written] = writing.stage_layer(self._outputs, Path(path)), Path(path), style
        self.destinations[name] = path
        return written

    def load_clouds(self, paths: Iterable[Path]) -> None:
        if self.flag("LOAD_CLOUDS"):
            loading.load_clouds(self.context, self.feedback, paths)

    def job(self, job: Callable[..., Summarised], *arguments: Any, **options: Any) -> Summarised:
        """Run one of the core's jobs on files, and log its summary."""
        result = self.call(job, *arguments, inputs=self.input_settings(), **options)
        self.log(result.summary().splitlines())
        return result

    def call(self, function: Callable[..., Result], *arguments: Any, **options: Any) -> Result:
        """Call a function that takes `progress`, in a thread of Python's own.

        pyproj 3.7 crashes when it is used on one of Qt's pooled threads a second time, as it would be in the second
        run. Also, `feedback` is not thread-safe, and this way none of the core's threads writes to it.
        """
        latest, shown = ("", 0.0), {""}

        def progress(stage: str, fraction: float) -> bool:
            nonlocal latest
            latest = stage, fraction
            return bool(self.feedback.isCanceled())

        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(function, *arguments, progress=progress, **options)
            while not wait([future], timeout=0.1).done:
                stage, fraction = latest
                self.feedback.setProgress(100 * (self.share[0] + fraction * (self.share[1] - self.share[0])))
                if stage not in shown:  # each text is also a line of the log
                    shown.add(stage)
                    self.feedback.setProgressText(stage)
        return future.result()

    def log(self, lines: Iterable[str]) -> None:
        for line in map(self.reword, lines):
            if str(self.scratch) not in line:
                (self.feedback.pushWarning if line.startswith("Warning") else self.feedback.pushInfo)(line)

    def input_settings(self) -> InputSettings:
        """The options for reading files. A layer's CRS counts unless the user has set one."""
        settings = self.settings(InputSettings)
        implied: dict[str, Any] = {}
        for name, found in self.sources.crs.items():
            if getattr(settings, name) is None:
                if len(found) > 1:
                    raise InputError(
                        f"The inputs are layers of different CRSs, or layers and files, so --{name.replace('_', '-')} "
                        "is not clear. Set it if they share one, or else merge them into one layer."
                    )
                (implied[name],) = found
        return dataclasses.replace(settings, **implied)

    def reword(self, message: str) -> str:
        """The core speaks of flags and of the files that it saw. The user knows labels and layers."""
        for path, name in self.sources.layer_names.items():
            message = message.replace(str(path), f'the layer "{name}"')
        for written, (_, final, _) in self._layers.items():
            message = message.replace(str(written), str(final))
        return reworded(message, self.algorithm)
