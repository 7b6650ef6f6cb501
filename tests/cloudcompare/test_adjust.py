from types import SimpleNamespace

import numpy as np
import pytest

from scanweld.io.clouds.whole import read_cloud
from scanweld.simulate.spec import SurveySpec
from scanweld.simulate.survey import simulate_survey
from support.cloudcompare import SHIFT, distance, field, global_points, shift_and_scale

ADJUST = "Adjust a mobile survey"


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    survey = simulate_survey(SurveySpec(length=60, points=150_000), seed=2)
    written = survey.write(tmp_path_factory.mktemp("street"), suffix=".las")
    return SimpleNamespace(survey=survey, written=written, passes=[read_cloud(path) for path in written.clouds])


def test_the_files_give_the_times_even_for_thinned_and_merged_clouds(host, street, tmp_path):
    (first, second), out = street.passes, tmp_path / "out"
    colours = np.random.default_rng(0).integers(0, 256, (len(first.points), 3))
    whole = host.load("whole", first.points, file=first.path, colours=colours, fields={"Rounded": first.time})
    host.add_times(whole, first.time)
    mixed = np.vstack([second.points[::7], first.points[::50]])
    merged = host.load("merged", mixed, file=second.path, shift=(-412_300.0, -5_652_700.0, -80.0), scale=2.0)

    copies = host.run(ADJUST, whole, merged, trajectory=street.written.trajectory, out=out)

    assert street.written.score(out).mismatch < 0.02 < 0.1 < street.written.score().mismatch
    adjusted = [read_cloud(out / cloud.path.name).points for cloud in street.passes]
    assert np.abs(global_points(copies[0]) - adjusted[0]).max() < 0.0002
    assert distance(global_points(copies[1]), np.vstack([adjusted[1][::7], adjusted[0][::50]])) < 0.0002
    assert [shift_and_scale(copy) for copy in copies] == [(SHIFT, 1.0), shift_and_scale(merged)]
    assert np.array_equal(copies[0].colors()[:, :3], colours)
    for name in ("Gps Time", "Rounded"):
        assert np.abs(field(copies[0], name) - field(whole, name)).max() < 1e-5
    assert distance(global_points(whole), first.points) < 0.0001
    assert str(out / "report.html") in host.console.text


def test_precise_loaded_times_serve_where_there_is_no_file(host, street, tmp_path):
    cloud = host.load("both passes", street.survey.points)
    host.add_times(cloud, street.survey.time)
    host.without_qt()

    (copy,) = host.run(ADJUST, cloud)

    assert street.survey.mismatch(global_points(copy)) < 0.02
    assert "the loaded times are used" in host.console.text
    assert (tmp_path / "adjusted" / "corrections.json").is_file()


@pytest.mark.parametrize("seconds", [401_450_400.0, 550_000.0], ids=["standard time", "time of week"])
def test_times_that_went_through_float32_are_refused(host, street, tmp_path, seconds):
    rounded = (street.survey.time - street.survey.time[0] + seconds).astype(np.float32)
    cloud = host.load("survey", street.survey.points, fields={"Gps Time": rounded})
    assert "Name the survey's LAS or LAZ files" in host.refusal(ADJUST, cloud)
    assert not (tmp_path / "adjusted").exists()


def test_a_cloud_without_times_or_file_is_refused(host, street):
    assert 'has no "Gps Time" field' in host.refusal(ADJUST, host.load("survey", street.survey.points[:100]))


def test_files_that_do_not_hold_the_cloud_are_refused_before_the_work(host, street, tmp_path):
    cloud = host.load("other", street.passes[0].points[:500] + 300, file=street.passes[0].path)
    message = host.refusal(ADJUST, cloud, clouds=street.written.clouds, out=tmp_path / "out")
    assert "500 points of other are in none of the survey files" in message
    assert not (tmp_path / "out").exists()
