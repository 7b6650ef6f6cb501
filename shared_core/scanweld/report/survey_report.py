"""The report of a survey adjustment: a page for people, a record for programs, and layers for a GIS."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scanweld.adjust.model.passes import REFERENCE
from scanweld.arrays import Floats
from scanweld.compare.sections import join_cuts
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.gis.geojson import Feature, write_geojson
from scanweld.io.systems.frame import Frame
from scanweld.papers.takai.dmp import Dmps
from scanweld.progress import SILENT, Tracker
from scanweld.report import layers
from scanweld.report.record import spread_record, write_record
from scanweld.verdict.accuracy import check_accuracy
from scanweld.verdict.assessment import Assessment
from scanweld.verdict.judge.judgement import JudgedOutcome
from scanweld.verdict.markings import marking_spreads
from scanweld.verdict.scanners import mountings_of

if TYPE_CHECKING:
    from scanweld.io.survey.opening import Survey

LAYERS = ("trajectory", "dmps", "differences", "control", "stretches", "markings")


class SurveyReport:
    """Claims the report's files in `folder` before the long work, and writes them after it."""

    def __init__(self, outputs: Outputs, folder: PathLike) -> None:
        self.html, self.json = Path(folder, "report.html"), Path(folder, "report.json")
        self.layers = {name: Path(folder, "layers", f"{name}.geojson") for name in LAYERS}
        self._staged = {path: outputs.stage(path) for path in (self.html, self.json, *self.layers.values())}

    def write(
        self,
        outcome: JudgedOutcome,
        assessment: Assessment,
        survey: Survey,
        *,
        other_inputs: Mapping[str, Sequence[PathLike]] | None = None,
        cuts: Iterable[Floats] = (),
        dmps: Dmps | None = None,
        warnings: Sequence[str] = (),
        tracker: Tracker = SILENT,
    ) -> None:
        """`other_inputs` are the files besides the clouds, by their role. `cuts` come from `cut_sections`."""
        from scanweld.report.survey_page import Sources, write_survey_page

        # Names without their folders: the report goes to a client, and must not depend on where the job ran.
        sources = Sources(
            [(Path(cloud.path).name, int(cloud.count)) for cloud in survey.clouds],
            {role: [Path(path).name for path in paths] for role, paths in (other_inputs or {}).items() if paths},
            dict(survey.facts),
            survey.frame,
            tuple(dict.fromkeys([*warnings, *outcome.warnings])),
        )
        differences = assessment.mapped
        features = {
            "trajectory": layers.trajectory_features(outcome, assessment),
            "dmps": list(layers.dmp_features(outcome, dmps)),
            "differences": layers.difference_features(
                differences.position, {"before": differences.before, "after": differences.after}
            ),
            "control": layers.control_features(outcome),
            "markings": layers.marking_features(outcome),
            "stretches": (Feature(s.line, layers.stretch_properties(s)) for s in assessment.stretches),
        }
        for name in tracker.part("", 0, 0.3).over(LAYERS):
            members = layers.layer_members(name, assessment.tolerance)
            write_geojson(self._staged[self.layers[name]], features[name], survey.frame, members)

        record = {
            "warnings": sources.warnings,
            "clouds": [{"name": name, "points": count} for name, count in sources.clouds],
            "other_inputs": sources.others,
            "found": sources.facts,
            **_results(outcome, assessment, survey.frame),
        }
        write_record(self._staged[self.json], "adjust", assessment.verdict, assessment.tolerance, record)
        dmp_places = np.array([feature.points for feature in features["dmps"]])
        sections = join_cuts(assessment.places, cuts)
        page = self._staged[self.html]
        write_survey_page(page, outcome, assessment, sources, sections, dmp_places, tracker.part("", 0.4, 1))


def _results(outcome: JudgedOutcome, assessment: Assessment, frame: Frame) -> dict[str, Any]:
    passes, knots = outcome.passes, outcome.knots
    in_degrees = np.r_[1, 1, 1, np.degrees([1, 1, 1])]
    return {
        "method": outcome.method,
        "settings": [asdict(used) for used in outcome.settings],
        "differences": spread_record(assessment.spreads),
        "route_length": assessment.route.length.sum(),
        "confirmed_share": assessment.confirmed_share,
        "largest_shift": outcome.largest_shift,
        "largest_move": outcome.largest_move,
        "roughness": outcome.roughness,
        "agreement": asdict(assessment.agreement),
        "stretches": [
            {
                **layers.stretch_properties(stretch),
                "centre": frame.to_file(stretch.centre),
                "spans": [{"pass": i + 1, "start_time": start, "end_time": end} for i, start, end in stretch.spans],
            }
            for stretch in assessment.stretches
        ],
        "lesser_stretches": assessment.lesser_stretches,
        "passes": [
            {"pass": i + 1, "start_time": passes.start[i], "end_time": passes.end[i]} for i in range(len(passes))
        ],
        "pass_pairs": [
            {
                **asdict(pair),
                "first": pair.first + 1,
                "second": "reference" if pair.second == REFERENCE else pair.second + 1,
            }
            for pair in assessment.pairs
        ],
        "scanners": asdict(outcome.scanners),
        "scanner_pairs": list(map(asdict, assessment.scanner_pairs)),
        "calibration": (finding := outcome.calibration)
        and {
            "status": finding.status,
            "basis": finding.calibration.frame.basis,
            "mountings": list(map(asdict, mountings_of(finding))),
        },
        "control": [{**asdict(point), "surveyed": frame.to_file(point.surveyed)} for point in outcome.control],
        "accuracy": (accuracy := check_accuracy(outcome.control)) and asdict(accuracy),
        "markings": outcome.markings and {name: asdict(own) for name, own in marking_spreads(outcome.markings).items()},
        "ties": [{**asdict(tie), "centre": frame.to_file(tie.centre)} for tie in outcome.ties],
        "knots": {
            "time": outcome.corrections.time,
            "absolute_sigma": np.round(knots.absolute_sigma * in_degrees, 5),
            "relative_sigma": np.round(knots.relative_sigma * in_degrees, 5),
        },
    }
