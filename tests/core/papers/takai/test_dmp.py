import json

import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from scanweld.adjust.ties.route import trace_route
from scanweld.adjust.ties.windows import window_at
from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory
from scanweld.io.results.dmps import read_dmps, write_dmps
from scanweld.io.systems.frame import Frame
from scanweld.papers.takai.dmp import find_dmps
from scanweld.settings.dmp import PAPER_SPACING, DmpSettings
from support.routes import ORIGIN, START, drive, join, shuttle


def dmps_of(trajectory, **settings):
    return find_dmps(trace_route(trajectory), DmpSettings(**{"dmp_spacing": PAPER_SPACING} | settings))


def places(dmps, reason):
    return (dmps.position - ORIGIN)[np.array(dmps.reasons) == reason, :2]


def with_stop(seconds, jitter, rate=10):
    """Brake at 2 m/s2 to stand at x = 125, and move off again."""
    time = np.arange(0, 30 + seconds, 1 / rate)
    speed = np.interp(time, [10, 15, 15 + seconds, 20 + seconds], [10, 0, 0, 10])
    position = np.c_[np.cumsum(speed) / rate, 0 * time, 0 * time] + ORIGIN
    random = np.random.default_rng(1)
    position += random.normal(0, jitter, position.shape) * (speed == 0)[:, None]
    heading = np.where(speed == 0, random.uniform(0, 2 * np.pi, len(time)), np.pi / 2)
    return Trajectory(START + time, position, np.c_[0 * time, 0 * time, heading])


def test_a_straight_road_gets_regular_dmps_and_no_pairs():
    dmps = dmps_of(drive([(0, 0), (1100, 0)]))
    assert dmps.reasons == ["start", *["spacing"] * 4, "end"]
    assert np.ptp(np.diff(dmps.distance)) < 1e-6
    assert not dmps.pairs


@pytest.mark.parametrize("side", [1, -1])
def test_a_turn_to_either_side_gets_a_dmp_before_and_after(side):
    dmps = dmps_of(drive([(0, 0), (100, 0), (100, 100 * side)]))
    np.testing.assert_allclose(places(dmps, "turn"), [(82, 0), (100, 18 * side)], atol=4)
    assert not dmps.pairs


def test_a_heading_that_wraps_through_north_is_no_turn():
    north = drive([(0, 0), (0, 200)])
    heading = 0.01 * np.sin(north.time) % (2 * np.pi)
    dmps = dmps_of(Trajectory(north.time, north.position, np.c_[0 * heading, 0 * heading, heading]))
    assert dmps.reasons == ["start", "end"]


def test_a_heading_that_does_not_follow_the_route_is_ignored():
    road = drive([(0, 0), (200, 0)])
    swung = np.c_[0 * road.time, 0 * road.time, (road.time - START) % (2 * np.pi)]
    assert dmps_of(Trajectory(road.time, road.position, swung)).reasons == ["start", "end"]


@pytest.mark.parametrize(("seconds", "jitter"), [(5, 0.0), (3600, 0.03), (3600, 0.5)])
def test_a_stop_makes_dmps_around_it_and_its_jitter_makes_none(seconds, jitter):
    dmps = dmps_of(with_stop(seconds, jitter))
    assert set(dmps.reasons) == {"start", "acceleration", "end"}
    assert len(dmps.reasons) <= 6
    assert np.abs(places(dmps, "acceleration")[:, 0] - 125).max() < 45
    assert dmps.distance[-1] == pytest.approx(250, abs=15)


def test_a_window_ends_at_a_long_stop():
    route = trace_route(with_stop(3600, 0.03))
    before, after = window_at(route, 119, 10), window_at(route, 130, 10)
    assert START + 8 < before.start < before.time < before.end < START + 16
    assert START + 3614 < after.start < after.time < after.end


def test_a_crossing_is_paired_with_itself():
    dmps = dmps_of(drive([(0, 0), (200, 0), (200, 100), (100, 100), (100, -100)]))
    np.testing.assert_allclose(places(dmps, "crossing"), [(100, 0), (100, 0)], atol=0.1)
    assert [[dmps.reasons[i] for i in pair] for pair in dmps.pairs] == [["crossing", "crossing"]]


def test_the_two_sides_of_a_u_turn_are_paired():
    dmps = dmps_of(drive([(0, 0), (300, 0), (306, 4), (300, 8), (0, 8)], speed=5))
    x = np.array([dmps.position[list(pair), 0] - ORIGIN[0] for pair in dmps.pairs])
    assert x.min() < 10 and x.max() > 270
    assert np.abs(x[:, 0] - x[:, 1]).max() < 3


def test_a_loop_too_wide_for_any_turn_dmp_is_closed():
    angle = np.linspace(0, 2.3 * np.pi, 300)
    dmps = dmps_of(drive(300 * np.c_[np.cos(angle), np.sin(angle)]))
    assert "turn" not in dmps.reasons and dmps.pairs


def test_many_passes_are_all_tied_together_by_a_bounded_number_of_pairs():
    dmps = dmps_of(shuttle(120))
    drives = dmps.route.drive[dmps.route.station_at(dmps.distance)][np.array(dmps.pairs)]
    assert connected_components(coo_matrix((np.ones(len(drives)), drives.T), (120, 120)), directed=False)[0] == 1
    assert len(dmps.pairs) < 3 * len(dmps.distance) < 3 * 120 * 5


def test_a_false_position_does_not_become_a_journey():
    road = drive([(0, 0), (400, 0)])
    road.position[300] = 0
    assert np.abs(dmps_of(road).position - ORIGIN).max() < 400


def test_a_scanner_that_never_moves_is_refused():
    with pytest.raises(InputError, match="never moves"):
        trace_route(Trajectory(np.arange(100.0), np.tile(ORIGIN, (100, 1))))


@pytest.mark.parametrize("seed", range(8))
def test_random_routes_keep_the_rules_of_table_5(seed):
    random = np.random.default_rng(seed)
    walks = [np.cumsum(random.uniform(-150, 150, (10, 2)), axis=0) for _ in range(2)]
    dmps = dmps_of(join(*(drive(walk, start=START + 5000 * n) for n, walk in enumerate(walks))))
    gaps = np.diff(dmps.distance)
    assert (np.diff(dmps.time) > 0).all() and gaps[gaps < 10_000].max() <= 250 + 20
    assert len(set(dmps.distance // 10)) == len(dmps.distance)
    for source, target in dmps.pairs:
        assert dmps.distance[source] - dmps.distance[target] > 10
        assert np.linalg.norm(dmps.position[source] - dmps.position[target]) <= 20 + 2 * 10


class TestEditedFile:
    @pytest.fixture(autouse=True)
    def _written(self, tmp_path):
        self.frame, self.path = Frame(None, 0.3048, 0.3048), tmp_path / "dmps.geojson"
        self.dmps = dmps_of(shuttle(2))
        write_dmps(self.path, self.dmps, self.frame)
        self.content = json.loads(self.path.read_text())

    def read(self):
        self.path.write_text(json.dumps(self.content))
        return read_dmps(self.path, self.dmps.route, self.frame, lambda time: time, DmpSettings())

    def point(self, x, y):
        return {"type": "Point", "coordinates": ((ORIGIN[:2] + np.array([x, y])) / 0.3048).tolist()}

    def test_unedited_it_reads_the_same(self):
        again = self.read()
        assert (again.pairs, again.reasons, again.ids) == (self.dmps.pairs, self.dmps.reasons, self.dmps.ids)
        np.testing.assert_allclose(again.distance, self.dmps.distance, atol=1e-3)

    def test_a_deleted_dmp_takes_its_pair_with_it(self):
        del self.content["features"][0]
        again = self.read()
        assert len(again.pairs) == len(self.dmps.pairs) - 1 and again.ids == self.dmps.ids[1:]

    def test_a_bare_point_is_snapped_and_paired(self):
        self.content["features"].append({"properties": {"time": None}, "geometry": self.point(70, -6)})
        again = self.read()
        np.testing.assert_allclose(places(again, "user"), [(70, 0)], atol=0.01)
        assert np.abs(places(again, "partner") - (70, 3.5)).sum(axis=1).min() < 0.01
        assert len(again.pairs) == len(self.dmps.pairs) + 1

    def test_a_moved_dmp_counts_where_it_is_now(self):
        self.content["features"][0]["geometry"] = self.point(40, 0)
        np.testing.assert_allclose(places(self.read(), "user"), [(40, 0)], atol=0.01)

    def test_a_point_far_from_the_route_is_refused(self):
        self.content["features"].append({"properties": {}, "geometry": self.point(70, 900)})
        with pytest.raises(InputError, match="m from the trajectory"):
            self.read()

    def test_a_newer_version_is_refused(self):
        self.content["features"][0]["properties"]["version"] = 2
        with pytest.raises(InputError, match="newer Scanweld"):
            self.read()
