"""Progress on standard error."""

import sys
import time

from scanweld.cli.base.process import silence


class ConsoleProgress:
    """One line that updates itself on a terminal; in a log, a line per stage and every ten seconds."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._stage, self._shown_at, self._width = "", 0.0, 0

    def __call__(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        if stage == self._stage and now - self._shown_at < (0.1 if self._live else 10):
            return
        self._stage, self._shown_at = stage, now
        line = f"{fraction:4.0%}  {stage}"
        if self._live:
            line, self._width = "\r" + line.ljust(self._width), len(line)
        try:
            print(line, end="" if self._live else "\n", file=sys.stderr, flush=True)
        except OSError:  # a closed pipe or terminal must not end the job
            silence(sys.stderr)

    def __enter__(self) -> "ConsoleProgress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
