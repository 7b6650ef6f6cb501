"""GPX tracks: positions and UTC, without attitude."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.xml import Element, parse_xml
from scanweld.io.systems.clock import Base
from scanweld.io.tables.times import parse_stamp
from scanweld.io.trajectory.formats.recording import Recording


def read(path: Path, text: str) -> Recording:
    data = re.sub(r'^(<\?xml[^>]*encoding=)(["\'])[^"\']*', r"\1\2UTF-8", text.lstrip()).encode()
    tracks = parse_xml(path, data).find_all("trk")
    points = [point for track in tracks for part in track.find_all("trkseg") for point in part.find_all("trkpt")]
    points = [point for point in points if point.text_of("time")]
    if not points:
        raise InputError(f"{path} has no track points with a time. Export the recorded track, not a route.")
    rows = np.array([_row(path, point) for point in points])
    has_height = np.isfinite(rows[:, 3])
    if not has_height.any():
        rows[:, 3] = 0

    def write_back(destination: Path, shift: Floats, turn: Floats | None) -> None:
        pieces, at = [], 0
        for point, position in zip(points, rows[:, 1:] + shift, strict=True):
            element = data[point.start : point.closing_tag].decode()
            for before, value in zip(
                (r"\blon\s*=\s*[\"']", r"\blat\s*=\s*[\"']", r"<(?:\w+:)?ele>"), position, strict=True
            ):
                digits = 4 if "ele" in before else 9
                if np.isfinite(value):
                    element = re.sub(rf"({before})[^\"'<]+", rf"\g<1>{value:.{digits}f}", element, count=1)
            pieces += [data[at : point.start], element.encode()]
            at = point.closing_tag
        destination.write_bytes(b"".join([*pieces, data[at:]]))

    notes = () if has_height.any() else ("no heights",)
    return Recording(path, "GPX", rows[:, 0], rows[:, 1:], write_back, is_geographic=True, base=Base.UNIX, notes=notes)


def _row(path: Path, point: Element) -> list[float]:
    stamp = parse_stamp(point.text_of("time"))
    try:
        if stamp and stamp[1]:
            return [
                stamp[0],
                float(point.attributes["lon"]),
                float(point.attributes["lat"]),
                float(point.text_of("ele") or "nan"),
            ]
    except (KeyError, ValueError):
        pass
    raise InputError(
        f"{path} has a track point, at {point.text_of('time')[:40]!r}, that cannot be read. Export it again."
    )
