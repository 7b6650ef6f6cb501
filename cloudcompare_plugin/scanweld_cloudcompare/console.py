"""CloudCompare's console."""

import re
from collections.abc import Iterable

import pycc

PREFIX = "[Scanweld] "


def say(text: str) -> None:
    """Print lines, such as a result's summary. Its warnings stand out, and a matrix's rows stay bare, to be copied."""
    for line in text.splitlines():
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
