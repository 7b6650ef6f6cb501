"""CloudCompare's console."""

import re
from collections.abc import Iterable

import pycc

PREFIX = "[Scanweld] "
_FIELDS = {
    "out": "Output folder",
    "control": "Control points",
    "reference": "Reference cloud",
    "clouds": "Survey files",
}
_COMMANDS = {
    "adjust": "Adjust a mobile survey",
    "align": "Align the selected pair",
    "network": "Align all selected scans",
    "compare": "Colour by difference",
}


def reworded(text: str) -> str:
    """With the dialogs' labels for flags. A batch, which has no window, does take flags."""
    from scanweld.host import in_words_of_dialog

    return text if hasattr(pycc.GetInstance(), "clouds") else in_words_of_dialog(text, _FIELDS, _COMMANDS)


def say(text: str) -> None:
    """Print lines, such as a result's summary. Its warnings stand out, and a matrix's rows stay bare, to be copied."""
    for line in reworded(text).splitlines():
        if line.startswith("Warning:"):
            pycc.ccLog.Warning(PREFIX + line)
        else:
            pycc.ccLog.Print(line if re.fullmatch(r"[-+\d.e ]+", line) else PREFIX + line)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def fail(title: str, message: str) -> None:
    """Also opens a message box. Qt looks for HTML in the first line only, so users' names stay out of that."""
    pycc.ccLog.Error(f"{PREFIX}{title}:\n{message}")
