"""Which knots the user holds fixed."""

import re
from collections.abc import Callable

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError

_SPAN = re.compile(r"(-?\d+(?:\.\d*)?)\s*(?:-|\.\.|to|\u2013)\s*(-?\d+(?:\.\d*)?)")


def parse_hold(text: str) -> tuple[list[int], list[tuple[float, float]]]:
    """The pass numbers and the spans of time in a list such as `1,3,405100.5-405160`."""
    numbers, spans = [], []
    for item in filter(None, (item.strip() for item in re.split("[,;]", text))):
        if item.isdecimal():
            numbers.append(int(item))
        elif (span := _SPAN.fullmatch(item)) and float(span[1]) < float(span[2]):
            spans.append((float(span[1]), float(span[2])))
        else:
            raise InputError(
                f"--hold cannot use {item!r}. Give pass numbers or rising spans of GPS time, such as 1,405100-405160."
            )
    return numbers, spans


def held_knots(text: str, knots: Corrections, passes: Passes, clock: Callable[[Floats], Floats]) -> Mask:
    numbers, spans = parse_hold(text)
    held = np.zeros(len(knots), bool)
    for number in numbers:
        if not 1 <= number <= len(passes):
            raise InputError(f"--hold names pass {number}, but the survey has passes 1 to {len(passes)}.")
        held |= (knots.time >= passes.start[number - 1]) & (knots.time <= passes.end[number - 1])
    for span in spans:
        start, end = clock(np.array(span))
        touched = np.flatnonzero(knots.joined & (knots.time[1:] > start) & (knots.time[:-1] < end))
        if not len(touched):
            raise InputError(
                f"--hold names the times {span[0]:.1f} to {span[1]:.1f}, at which nothing was scanned. The survey runs "
                f"from {knots.time[0]:.1f} to {knots.time[-1]:.1f}. To name several passes, list them: 1,2,3."
            )
        held[touched] = held[touched + 1] = True
    if held.all():
        raise InputError("--hold names the whole survey, which leaves nothing to adjust. Hold fewer passes.")
    return held
