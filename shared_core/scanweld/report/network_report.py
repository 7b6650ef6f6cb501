"""The report on a network of scans."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from scanweld import words
from scanweld.align.icp.result import Network, Station
from scanweld.arrays import Floats
from scanweld.compare.statistics import spreads_by_surface
from scanweld.io.systems.frame import Frame
from scanweld.progress import SILENT, Tracker
from scanweld.report import exhibits, page, rigid_page
from scanweld.report.figures.drawing import as_label
from scanweld.report.figures.maps import Overlay
from scanweld.report.page import Html
from scanweld.report.record import spread_record, write_record
from scanweld.settings.align import NetworkSettings
from scanweld.verdict.grade import Verdict
from scanweld.verdict.rigid import judge_network
from scanweld.verdict.rigid_evidence import examine_scans


def write_network_report(
    path: Path,
    network: Network,
    clouds: Sequence[Floats],
    *,
    frame: Frame,
    settings: NetworkSettings,
    notes: Sequence[str] = (),
    json_path: Path | None = None,
    tracker: Tracker = SILENT,
) -> Verdict:
    """All is in metres, and the `clouds` are unmoved. `notes` are warnings that cast no doubt on the fit."""
    tolerance, names = settings.tolerance, [station.name for station in network.stations]
    evidence, sections = examine_scans(clouds, network.matrices, tracker.part("", 0, 0.6))
    verdict = judge_network(network, evidence, tolerance)
    spreads = spreads_by_surface(evidence.normal, evidence.before, evidence.after, tolerance)
    misclosure = max((link.misclosure for link in network.links if link.used), default=np.nan)
    parts = [
        page.key_figures(
            exhibits.change_figure(*spreads["all"]),
            (
                "Scans aligned",
                f"{len(names) - len(network.unconnected)} of {len(names)}",
                words.counted(len(network.links), "overlap"),
            ),
            ("Largest misclosure", words.distance(misclosure), "of an overlap"),
            ("Tolerance", words.distance(tolerance), "as asked for"),
        ),
        page.section("Warnings", page.bullets(notes)),
        _stations(network, tolerance),
        _links(network, tolerance),
        *rigid_page.differences(evidence, sections, names, _overlays(network), tolerance, frame),
        *rigid_page.inputs_and_settings({"Scans": words.listed(names, 12)}, frame, settings),
    ]
    page.write_page(path, "Scan network", words.listed(names, 3), verdict, parts)
    if json_path:
        record = {
            "warnings": [*network.warnings, *notes],
            "settings": asdict(settings),
            "differences": spread_record(spreads),
            "scans": [_station_record(station, frame) for station in network.stations],
            "other_groups": network.other_groups,
            "links": [{**asdict(k), "first": names[k.first], "second": names[k.second]} for k in network.links],
        }
        write_record(json_path, "network", verdict, tolerance, record)
    return verdict


def _station_record(station: Station, frame: Frame) -> dict[str, Any]:
    record = {**asdict(station), "centre": frame.to_file(station.centre)}
    if station.matrix is not None:
        record["matrix"] = frame.matrix_to_file(station.matrix)
        record |= {name: record[name] * rigid_page.IN_DEGREES for name in ("motion", "sigma")}
    return record


def _overlays(network: Network) -> list[Overlay]:
    places = [s.centre if s.motion is None else s.centre + s.motion[:3] for s in network.stations]
    gap = np.full(3, np.nan)
    lines = [end for link in network.links if link.used for end in (places[link.first], places[link.second], gap)]
    overlays = [Overlay("Overlap", np.array(lines))]
    for symbol, connected in (("Scan centre", True), ("Left out", False)):
        labels = [
            (as_label(Path(station.name).stem, number + 1), places[number])
            for number, station in enumerate(network.stations)
            if (station.matrix is not None) == connected
        ]
        overlays.append(Overlay(symbol, np.array([place for _, place in labels]), labels))
    return overlays


def _stations(network: Network, tolerance: float) -> Html:
    rows = []
    for number, station in enumerate(network.stations, 1):
        cells, remark = [words.NO_VALUE] * 3, "Held fixed" if number == 1 else page.marked("Not connected", True)
        if number > 1 and station.motion is not None:
            shift, turn = np.linalg.norm(station.motion.reshape(2, 3), axis=1)
            cells = [words.mm(shift), f"{np.degrees(turn):.4f}", exhibits.judged(station.uncertainty, tolerance)]
            remark = (
                page.marked(f"Not fixed: {words.listed(station.weak_directions)}", True)
                if station.weak_directions
                else ""
            )
        rows.append([str(number), station.name, *cells, remark])
    heads = ["No.", "Scan", "Shift, mm", "Turn, degrees", "Expected error, mm", "Remark"]
    return page.section("Scans", page.table(heads, rows, text_columns=[1, 5]))


def _links(network: Network, tolerance: float) -> Html:
    rows = [
        [
            f"{network.stations[link.first].name} and {network.stations[link.second].name}",
            words.percent(link.overlap),
            words.mm(link.before),
            exhibits.judged(link.after, tolerance),
            exhibits.judged(link.misclosure, tolerance),
            "" if link.used else page.marked("Left out", True),
        ]
        for link in sorted(network.links, key=lambda link: -link.misclosure)
    ]
    heads = ["Scans", "Overlap", "Median before, mm", "Median after, mm", "Misclosure, mm", "Remark"]
    meaning = "The misclosure is how far the network moved two scans from their own best fit. The largest is first."
    return page.section("Overlaps", page.table(heads, rows, text_columns=[0, 5]), page.note(meaning))
