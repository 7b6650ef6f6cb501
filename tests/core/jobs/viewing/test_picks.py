from dataclasses import replace

import numpy as np
import pytest

from scanweld import InputError, InputSettings
from scanweld.io.results.ties import read_ties, write_ties
from scanweld.io.tables.control import read_control
from scanweld.jobs.viewing.picks import (
    for_written_marks,
    group_by_spot,
    nearest_mark,
    read_marks,
    with_picked_ties,
    write_marks,
)
from scanweld.jobs.viewing.viewer import open_viewer
from support.painted_road import LIFT, PAINT_AT, PASS_TIMES, on_map, road_height

SPOT = np.r_[on_map(10.0, PAINT_AT), road_height(10, PAINT_AT)]


@pytest.fixture(scope="module")
def views(road):
    with open_viewer(road.clouds, road.corrections) as viewer:
        return viewer.plans(SPOT[:2], 3.0)


def test_each_pass_has_a_picture_and_a_pick_is_in_the_uncorrected_cloud(views):
    for number, view in enumerate(views):
        picture, pick = view.picture(100), view.pick(SPOT[:2])
        assert picture[50, 50] > 200 > picture[20, 50] and picture[50 - 24, 50 + 32] > 200  # north is up
        assert pick.position - SPOT == pytest.approx([0, 0, number * LIFT], abs=0.002)
        assert pick.time == pytest.approx(PASS_TIMES[number] + 2, abs=0.05)
    with pytest.raises(InputError, match="no points there"):
        views[0].pick(on_map(10.0, 6.0))


@pytest.mark.parametrize("mark", ["point", "comma"])
def test_picks_and_roles_survive_the_table(road, views, tmp_path, mark):
    inputs, bounds = InputSettings(decimal_mark=mark), np.array([[SPOT - 30, SPOT + 30]])
    rows = [f"{n};{y:.3f};{x:.3f};{z:.3f};nail" for n, (x, y, z) in enumerate([SPOT, SPOT + 9], 7)]
    (tmp_path / "pnezd.txt").write_text("\n".join(rows).replace(".", "," if mark == "comma" else "."))
    marks = read_marks(tmp_path / "pnezd.txt", road.frame, bounds, inputs)
    for view, miss in ((views[0], 0.5), (views[0], 0), (views[1], 0)):
        pick = view.pick(SPOT[:2] + miss)
        nearest_mark(marks, pick).add(pick)
    marks[1].is_check, marks[1].point = True, replace(marks[1].point, target="disc")
    write_marks(tmp_path / "picked.csv", marks, road.frame, inputs)

    points = read_control(tmp_path / "picked.csv", road.frame, for_written_marks(inputs))
    assert [(point.name, point.is_check) for point in points] == [("7", False), ("7 (2)", False), ("8", True)]
    assert [point.target for point in points] == [None, None, "disc"]
    assert points[1].picked - points[1].surveyed == pytest.approx([0, 0, LIFT], abs=0.003)
    assert [len(mark.picks) for mark in read_marks(tmp_path / "picked.csv", road.frame, bounds, inputs)] == [2, 0]
    with pytest.raises(InputError, match="from the nearest control point, 8"):
        nearest_mark(marks[1:], pick)


def test_picks_are_paired_by_their_place_and_not_their_order(views):
    picks = [replace(view.pick(SPOT[:2]), position=SPOT + away) for view in views for away in (0, 20)]
    assert group_by_spot(picks) == [picks[0::2], picks[1::2]]
    with pytest.raises(InputError, match="No other pick lies near Pass 1"):
        group_by_spot(picks[:3])


def test_a_tie_joins_two_passes_and_replaces_one_of_the_same_spot(road, views, tmp_path):
    ties = []
    for miss in (0.1, 0):
        ties = with_picked_ties(ties, [views[1].pick(SPOT[:2] + miss), views[0].pick(SPOT[:2])], road.frame)
    write_ties(tmp_path / "ties.geojson", ties, road.frame)
    (tie,) = read_ties(tmp_path / "ties.geojson", road.frame)
    assert tie.motion[:3] == pytest.approx([0, 0, -LIFT], abs=0.003) and tie.source_time > tie.target_time
    assert not tie.information[3:].any()
    with pytest.raises(InputError, match="two passes"):
        with_picked_ties([], [views[0].pick(SPOT[:2]), views[0].pick(SPOT[:2] + 0.1)], road.frame)
