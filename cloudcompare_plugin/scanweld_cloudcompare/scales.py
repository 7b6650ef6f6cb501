"""Colour scales with steps. The runtime can only get one of its own from a file."""

from __future__ import annotations

import tempfile
import uuid
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pycc

from scanweld.host import SERIES, SIGNED_COLOURS, signed_limits

MOST_NUMBERS = 8 * len(SERIES)  # CloudCompare draws a scale in 256 steps
_EDGE = 1e-5  # of the range, over which one colour turns into the next


@cache
def of_numbers() -> Any:
    """A colour for each number from 1 to `MOST_NUMBERS`. Loading it fills the console, so ask before the work."""
    edges = [number + 0.5 for number in range(MOST_NUMBERS + 1)]
    return _stepped("Scanweld passes", edges, [SERIES[n % len(SERIES)] for n in range(MOST_NUMBERS)], {})


def of_differences(tolerance: float) -> Any:
    """In millimetres: green within the tolerance, blue below and red above."""
    inner = signed_limits(tolerance)
    reach = 1.25 * inner[-1]
    labels = {edge: f"{edge:+g}" for edge in inner} | {0.0: "0", -reach: "less", reach: "more"}
    return _stepped("Scanweld differences", [-reach, *inner, reach], SIGNED_COLOURS, labels)


def _stepped(name: str, edges: Sequence[float], colours: Sequence[str], labels: Mapping[float, str]) -> Any:
    low, span = edges[0], edges[-1] - edges[0]
    data = []
    for start, end, colour in zip(edges, edges[1:], colours, strict=False):
        red, green, blue = bytes.fromhex(colour[1:])
        for place in ((start - low) / span + _EDGE * (start > low), (end - low) / span):
            data.append(f'<step r="{red}" g="{green}" b="{blue}" pos="{place!r}"/>')
    data += [f'<label val="{value!r}" text="{text}"/>' for value, text in labels.items()]
    key = uuid.uuid5(uuid.NAMESPACE_OID, repr((name, edges)))  # CloudCompare tells scales apart by it
    properties = {"name": name, "uuid": f"{{{key}}}", "absolute": 1, "minValue": low, "range": span}
    head = "".join(f"<{tag}>{value}</{tag}>" for tag, value in properties.items())
    with tempfile.TemporaryDirectory(prefix="scanweld-") as folder:
        path = Path(folder, "scale.xml")
        body = f'<ColorScale version="1"><Properties>{head}</Properties><Data>{"".join(data)}</Data></ColorScale>'
        path.write_text(f'<?xml version="1.0" encoding="UTF-8"?><CloudCompare>{body}</CloudCompare>', encoding="utf-8")
        return pycc.ccColorScale.LoadFromXML(str(path))
