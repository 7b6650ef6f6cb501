"""report.json: the figures of a report, for programs."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from scanweld.compare.statistics import DistanceStatistics
from scanweld.io.gis.geojson import plain
from scanweld.verdict.grade import Verdict
from scanweld.version import __version__

FORMAT, VERSION = "scanweld-report", 1


def spread_record(spreads: Mapping[str, tuple[DistanceStatistics, DistanceStatistics]]) -> dict[str, Any]:
    return {name: {"before": asdict(before), "after": asdict(after)} for name, (before, after) in spreads.items()}


def write_record(path: Path, job: str, verdict: Verdict, tolerance: float, members: Mapping[str, Any]) -> None:
    """A line for each row of a list, so that the file is easy to read and to compare. NaN is written as null."""
    head = {"format": FORMAT, "version": VERSION, "scanweld": __version__, "job": job}
    lines = []
    for name, value in plain({**head, "verdict": asdict(verdict), "tolerance": tolerance, **members}).items():
        text = json.dumps(value)
        if value and isinstance(value, list):
            text = "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
        lines.append(f"  {json.dumps(name)}: {text}")
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
