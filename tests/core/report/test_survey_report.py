import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest

from scanweld.io.files.outputs import Outputs
from scanweld.io.systems.frame import Frame
from scanweld.report.survey_report import SurveyReport
from scanweld.verdict.assessment import assess
from support.outcomes import START, between, control_point, keep_differences, sound_outcome

MARKUP = '<script>alert("x")</script> & $\\frac{$ 東京'
FEET = Frame(pyproj.CRS("EPSG:2222").to_wkt(), 0.3048, 0.3048)

pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


def write(outcome, folder, name="drive.laz", frame=FEET):
    survey = SimpleNamespace(clouds=[SimpleNamespace(path=Path(name), count=5)], facts={"Time": name}, frame=frame)
    with Outputs() as outputs:
        report = SurveyReport(outputs, folder)
        report.write(outcome, assess(outcome, 0.02), survey, warnings=[f"About {name}"])
    return report


def load(path):
    return json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail)


def doubtful_outcome():
    outcome = sound_outcome()
    outcome.differences.after[between(outcome.differences.position, 180, 240)] += 0.05
    control = [
        control_point(MARKUP, "blunder", 1),
        control_point("$a_$", "control"),
        control_point("M", "missing", np.nan),
    ]
    return replace(outcome, control=control)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return write(doubtful_outcome(), tmp_path_factory.mktemp("report"), "<img src=x>.laz")


def test_the_page_is_offline_and_names_stay_text(report):
    page = Page(report.html)
    assert "script" not in page.tags
    assert len(page.links) == 3
    assert all(link.startswith("data:image/png") for link in page.links)
    assert MARKUP in page.text
    assert "<img src=x>.laz" in page.text
    assert page.text.index("Check before use") < page.text.index("Stretches to check") < page.text.index("Inputs")


def test_the_record_has_metres_for_sizes_and_file_units_for_places(report):
    record = load(report.json)
    assert (record["version"], record["verdict"]["grade"]) == (1, "check")
    assert record["differences"]["all"]["before"]["median"] == pytest.approx(0.2, abs=0.002)
    assert record["stretches"][0]["centre"][0] * 0.3048 == pytest.approx(START[0] + 210, abs=20)
    assert record["control"][2]["after"][0] is None


def test_the_layers_put_the_fault_where_it_is(report):
    layers = {name: load(path)["features"] for name, path in report.layers.items()}
    east = [
        np.mean(square["geometry"]["coordinates"][0], axis=0)[0] * 0.3048 - START[0] for square in layers["differences"]
    ]
    over = np.array([square["properties"]["after_mm"] > 20 for square in layers["differences"]])
    assert (np.min(np.array(east)[over]), np.max(np.array(east)[over])) == pytest.approx((180, 240), abs=4)
    assert {line["properties"]["status"] for line in layers["trajectory"]} == {"ok", "differs"}
    assert layers["trajectory"][0]["properties"]["correction_mm"] == pytest.approx(173.2)
    assert [len(layers[name]) for name in ("stretches", "control", "dmps")] == [1, 3, 0]


def test_the_same_outcome_gives_the_same_bytes(report, tmp_path):
    again = write(doubtful_outcome(), tmp_path, "<img src=x>.laz")
    assert again.html.read_bytes() == report.html.read_bytes()
    assert again.json.read_bytes() == report.json.read_bytes()


def test_a_survey_without_overlap_is_reported_from_its_control(tmp_path):
    outcome = keep_differences(sound_outcome(), slice(0))
    outcome.knots.matches[:], outcome.knots.relative_sigma[:], outcome.knots.absolute_sigma[:] = 0, np.nan, 0.5
    report = write(replace(outcome, control=[control_point("A1", "control")]), tmp_path, frame=Frame())
    assert "Scanned once" in Page(report.html).text
    assert load(report.json)["verdict"]["grade"] == "check"


def test_the_page_stays_small_for_a_long_road_with_many_faults(tmp_path):
    outcome = sound_outcome(length=20_000, per_metre=2)
    outcome.knots.unmatched[::20] = True
    report = write(outcome, tmp_path)
    assert report.html.stat().st_size < 1_000_000
    record = load(report.json)
    assert len(record["stretches"]) == 10 and record["lesser_stretches"] > 100
