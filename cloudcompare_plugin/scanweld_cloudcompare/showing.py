"""Getting a result shown, with or without Qt. It imports little, since every action starts by closing the window."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from scanweld_cloudcompare.binding import find_binding

if TYPE_CHECKING:
    from scanweld_cloudcompare.result import Result

last: list[Result] = []
menu: dict[str, Callable[[], None]] = {}  # for the window's buttons
_open: list[Any] = []


def show(result: Result) -> None:
    last[:] = [result]
    if find_binding() is not None:
        from scanweld_cloudcompare.window import ResultWindow

        _open.append(ResultWindow(result, menu))


def close() -> None:
    """Its colours must not get into the next action's copies."""
    while _open:
        _open.pop().discard()
