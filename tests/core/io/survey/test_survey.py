"""Time bases, names and the checks that a survey's files pass together."""

import json

import laspy
import numpy as np
import pytest

from scanweld import InputError, InputSettings
from scanweld.adjust.model.corrections import Corrections
from scanweld.io.files.paths import expand_paths
from scanweld.io.survey.opening import open_survey
from scanweld.jobs.steps.resume import ResumeStore
from scanweld.jobs.steps.rewriting import rewrite_clouds
from scanweld.jobs.steps.workers import Workers
from scanweld.progress import SILENT
from support.files import ORIGIN, START, WEEK, drive, patch, write_las, write_plain, write_sbet, write_table

BASES = {
    "week seconds": lambda time: (time + 1e9) % WEEK,
    "adjusted standard": lambda time: time,
    "full GPS": lambda time: time + 1e9,
    "Unix": lambda time: time + 1e9 + 315_964_800 - 18,
}
SATURDAY_NIGHT = 2375 * WEEK - 1e9 - 25


def assert_follows(survey, route, cloud=0):
    """Each point's time, on the survey's clock, leads to where the scanner was."""
    time = survey.clouds[cloud].read(0, len(route.points)).time
    expected = np.stack([np.interp(route.point_time, route.time, column) for column in route.position.T], axis=1)
    assert np.abs(survey.trajectory.position_at(time) - expected).max() < 0.001


@pytest.mark.parametrize("start", [START, SATURDAY_NIGHT])
@pytest.mark.parametrize("cloud_base", BASES)
@pytest.mark.parametrize("trajectory_base", BASES)
def test_any_two_time_bases_are_reconciled(tmp_path, start, cloud_base, trajectory_base):
    route = drive(start, count=500)
    cloud = write_las(tmp_path / "a.las", route.points, BASES[cloud_base](route.point_time))
    trajectory = write_plain(tmp_path / "t.csv", route._replace(time=BASES[trajectory_base](route.time)))
    with open_survey(cloud, trajectory) as survey:
        assert_follows(survey, route)
        assert cloud_base in survey.facts["Cloud time"] and trajectory_base in survey.facts["Trajectory time"]
        assert survey.warnings == ()
        time = survey.clouds[0].read(0, 500).time
        assert (np.diff(time) >= 0).all()
        for base in BASES.values():
            assert np.abs(survey.clock(base(route.point_time[::50])) - time[::50]).max() < 1e-5


def test_week_seconds_that_run_past_the_week(tmp_path):
    route = drive(SATURDAY_NIGHT)
    cloud = write_las(tmp_path / "a.las", route.points, route.point_time + 1e9 - 2374 * WEEK)
    with open_survey(cloud, write_sbet(tmp_path / "t.out", route, geoid_height=0)) as survey:
        assert_follows(survey, route)
        assert "across the end of a week" in survey.facts["Cloud time"]


def test_the_same_hour_of_two_weeks_is_told_apart_by_place(tmp_path):
    routes = [drive(), drive(START + 3 * WEEK, origin=ORIGIN + 900)]
    clouds = [write_las(tmp_path / f"{n}.las", route.points, route.point_time) for n, route in enumerate(routes)]
    sbets = [write_sbet(tmp_path / f"{n}.out", route, geoid_height=0) for n, route in enumerate(routes)]
    with open_survey(clouds, sbets[::-1]) as survey:
        for number, route in enumerate(routes):
            assert_follows(survey, route, number)


def test_clouds_in_different_bases_share_one_clock(tmp_path):
    route = drive()
    clouds = [write_las(tmp_path / f"{name}.las", route.points, base(route.point_time)) for name, base in BASES.items()]
    with open_survey(clouds) as survey:
        assert all(np.abs(cloud.read(0, 4000).time - route.point_time).max() < 1e-5 for cloud in survey.clouds)


@pytest.mark.parametrize("first", BASES)
@pytest.mark.parametrize("later", BASES)
def test_a_stored_clock_serves_one_file_from_after_midnight(tmp_path, first, later):
    route = drive(SATURDAY_NIGHT, count=500)
    with open_survey(write_las(tmp_path / "all.las", route.points, BASES[first](route.point_time))) as survey:
        stored, expected = json.loads(json.dumps(survey.clock_description)), survey.clouds[0].read(400, 500).time
    sunday = write_las(tmp_path / "end.las", route.points[400:], BASES[later](route.point_time[400:]))
    with open_survey(sunday, clock=stored) as survey:
        assert np.abs(survey.clouds[0].read(0, 100).time - expected).max() < 1e-5


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("base", ["week seconds", "adjusted standard"])
def test_values_decide_whatever_the_flag_says(tmp_path, flag, base):
    route = drive()
    cloud = write_las(tmp_path / "a.las", route.points, BASES[base](route.point_time))
    patch(cloud, 6, "H", 0x10 | flag)
    with open_survey(cloud, write_sbet(tmp_path / "t.out", route, geoid_height=0)) as survey:
        assert_follows(survey, route)


def test_las_1_5_states_its_own_time_origin(tmp_path):
    route = drive()
    plain = write_las(tmp_path / "a.las", route.points, route.point_time + 1e9 - 1400e6, crs=None).read_bytes()
    (tmp_path / "a.las").write_bytes(plain[:375] + bytes(18) + plain[375:])
    for position, code, value in ((6, "H", 0x51), (25, "B", 5), (94, "H", 393), (96, "I", 393), (391, "H", 1400)):
        patch(tmp_path / "a.las", position, code, value)
    with open_survey(tmp_path / "a.las", write_sbet(tmp_path / "t.out", route, geoid_height=0)) as survey:
        assert_follows(survey, route)


def test_no_shared_time_shows_both_ranges_and_the_option_settles_it(tmp_path):
    route = drive()
    cloud = write_las(tmp_path / "a.las", route.points, route.point_time)
    trajectory = write_plain(tmp_path / "t.csv", route._replace(time=route.time - START + 1000))
    with pytest.raises(InputError, match=r"436024721\.\d to 43602476.*1000\.0 to 1040\.0.*--time-offset"):
        open_survey(cloud, trajectory).__enter__()
    with open_survey(cloud, trajectory, InputSettings(time_offset=START - 1000)) as survey:
        assert_follows(survey, route)


@pytest.mark.parametrize("zone", [0, 2])
def test_a_time_of_day_in_any_zone_finds_its_day(tmp_path, zone):
    route = drive()
    seconds = np.round((route.time + 1e9 - 18 + zone * 3600) % 86_400, 3)
    stamps = [f"{int(s // 3600):02}:{int(s % 3600 // 60):02}:{s % 60:06.3f}" for s in seconds]
    rows = (f"{stamp},{x},{y},{z}" for stamp, (x, y, z) in zip(stamps, route.position, strict=True))
    (tmp_path / "t.csv").write_text("\n".join(["time,x,y,z", *rows]))
    with open_survey(write_las(tmp_path / "a.las", route.points, route.point_time), tmp_path / "t.csv") as survey:
        assert_follows(survey, route)
        assert bool(survey.warnings) == bool(zone)


def test_points_outside_the_trajectory_are_kept_and_counted(tmp_path):
    route = drive()
    half = write_table(tmp_path / "t.csv", "time,x,y,z", np.c_[route.time, route.position][:200])
    with open_survey(write_las(tmp_path / "a.las", route.points, route.point_time), half) as survey:
        assert 45 < float(survey.facts["Trajectory coverage"].split("%")[0]) < 55
        far = Corrections(
            route.time[[0, -1]], np.zeros(2, int), route.position[[0, -1]], np.full((2, 3), 3e6), np.zeros((2, 3))
        )
        (result,) = rewrite_clouds(survey.clouds, far, [], Workers(None), ResumeStore(tmp_path), SILENT)
    moved_twice, warning = result.warnings
    assert "the offset was moved" in moved_twice
    assert warning.startswith(f"{(route.point_time > route.time[199] + 0.01).sum():,} of the 4,000 points")
    assert len(laspy.read(result.path).points) == 4000


@pytest.mark.parametrize(("point_format", "cause"), [(2, "no GPS time"), (3, "all zero")])
def test_clouds_without_times_are_refused(tmp_path, point_format, cause):
    with pytest.raises(InputError, match=cause):
        open_survey(write_las(tmp_path / "a.las", drive().points, point_format=point_format)).__enter__()


def test_times_rounded_to_32_bits_draw_a_warning(tmp_path):
    route = drive()
    with open_survey(
        write_las(tmp_path / "a.las", route.points, route.point_time.astype("f4").astype(float))
    ) as survey:
        assert "steps of 32 s" in survey.warnings[0]


def test_times_shifted_per_file_draw_a_warning(tmp_path):
    route = drive(0.0)
    there = write_las(tmp_path / "there.las", route.points, route.point_time)
    back = write_las(tmp_path / "back.las", route.points[::-1], route.point_time)
    with open_survey([there, back]) as survey:
        assert "same times" in survey.warnings[0]
    with open_survey([there, write_las(tmp_path / "second head.las", route.points + 3, route.point_time)]) as survey:
        assert survey.warnings == ()


def test_folders_wildcards_and_twin_names(tmp_path):
    route = drive(count=50)
    names = ["día [1]/Straße 1.LAS", "día [1]/b.laz", "día [2]/straße 1.las", "día [1]/b.copc.laz", "día [1]/._b.laz"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write_las(tmp_path / name, route.points, route.point_time)
    (tmp_path / "día [1]" / "notes.txt").write_text("rain")
    write_las(tmp_path / "día [2]" / "empty.laz", np.empty((0, 3)))
    assert expand_paths(tmp_path / "día [1]" / "*.las") == [tmp_path / names[0]]
    with open_survey([tmp_path / "día [1]", tmp_path / "día [2]" / "*", tmp_path / names[1]]) as survey:
        assert sorted(cloud.name for cloud in survey.clouds) == ["Straße 1.LAS", "b.laz", "empty.laz", "straße 1-2.las"]
        assert survey.warnings == ("empty.laz holds no points.",)
        empty = next(cloud for cloud in survey.clouds if not cloud.count)
        empty.rewrite(tmp_path / "out.laz", lambda points: points.xyz)
    with pytest.raises(InputError, match="holds no points"):
        open_survey(tmp_path / "out.laz").__enter__()
    for missing in ("absent.las", "*.e57"):
        with pytest.raises(InputError, match="Check the name"):
            expand_paths(tmp_path / missing)
