import numpy as np
import pytest

from scanweld import FitError, InputError, NetworkSettings, align_network
from scanweld.align import network
from scanweld.align.auto import registration
from scanweld.geometry.rigid import translation
from scanweld.simulate.rigid import simulate_offices, simulate_stations
from support import rigid_scenes as scenes
from support.rigid_scenes import ORIGIN, misplace, room


def rooms(count, motion=scenes.NUDGE):
    return [misplace(room(n, 6000), np.multiply(motion, (n > 0) * (-1) ** n)) for n in range(count)]


def test_a_ring_of_stations_closes():
    scans = simulate_stations(8, seed=1, points=40_000)
    result = align_network([scan.points for scan in scans])
    assert np.array_equal(result.matrices[0], np.eye(4))
    assert (0, 7) in [(link.first, link.second) for link in result.links if link.used]
    for scan, station in zip(scans[1:], result.stations[1:], strict=True):
        assert scan.error(station.matrix) < min(0.005, 4 * station.uncertainty)


def test_a_scan_that_connects_to_none_is_named_and_gets_no_matrix():
    scans = rooms(2)
    result = align_network([scans[0].points, room(5) + 900, scans[1].points], names=["a", "lost", "b"])
    assert result.unconnected == ("lost",) and result.matrices[1] is None
    assert scans[1].error(result.matrices[2]) < 0.002
    assert "lost is not connected" in result.summary()


def test_a_first_scan_that_connects_to_none_is_an_error():
    with pytest.raises(FitError, match="lost is held fixed"):
        align_network([room(5) + 900, room(1), room(2)], names=["lost", "a", "b"])


def test_a_pair_that_the_others_contradict_is_left_out(monkeypatch):
    fit_pair = network._fit_pair

    def one_wrong(scans, first, second, *arguments):
        pair = fit_pair(scans, first, second, *arguments)
        if (first, second) == (1, 2):
            pair.edge.matrix[:] = translation([0.5, 0, 0]) @ pair.edge.matrix
        return pair

    monkeypatch.setattr(network, "_fit_pair", one_wrong)
    scans = rooms(5)
    result = align_network([scan.points for scan in scans])
    assert [(link.first, link.second) for link in result.links if not link.used] == [(1, 2)]
    assert max(scan.error(matrix) for scan, matrix in zip(scans, result.matrices, strict=True)) < 0.002
    assert "scan 2 and scan 3 contradicts" in result.warnings[0]


def test_a_wrong_pair_that_was_searched_first_is_outvoted(monkeypatch):
    fit_pair, asked = network._fit_pair, []

    def first_wrong(scans, first, second, *arguments):
        asked.append((first, second))
        pair = fit_pair(scans, first, second, *arguments)
        if (first, second) == asked[0]:
            pair.edge.matrix[:] = translation([0.5, 0, 0]) @ pair.edge.matrix
        return pair

    monkeypatch.setattr(network, "_fit_pair", first_wrong)
    scans = rooms(5)
    result = align_network([scan.points for scan in scans])
    assert [(link.first, link.second) for link in result.links if not link.used] == asked[:1]
    assert max(scan.error(matrix) for scan, matrix in zip(scans, result.matrices, strict=True)) < 0.002


def test_a_pair_that_does_not_fit_where_others_put_it_is_searched_for():
    scan = misplace(room(1, 6000), (1.5, -1, 0.2, 0, 0, 0.03))
    found = registration.confirm(scan.points - ORIGIN, room(2, 6000), 3)
    assert scan.error(translation(ORIGIN) @ found.matrix @ translation(-ORIGIN)) < 0.002


def test_a_room_that_would_slide_onto_the_corridors_wall_keeps_its_place():
    corridor, door, inside = (scan.points for scan in simulate_offices(3, 1)[:3])
    network = align_network([corridor, door, inside + np.array([0.2, -0.2, 0.05])])
    assert network.stations[2].motion[:3] == pytest.approx([-0.2, 0.2, -0.05], abs=0.005)
    assert not network.warnings


def test_the_slide_along_a_corridor_is_held_and_named_for_every_scan():
    scans = [
        misplace(
            scenes.corridor_by_profiles(n, per_turn=200) + np.array([6 * n, 0, 0]), np.multiply(scenes.NUDGE, n > 0)
        )
        for n in range(3)
    ]
    for station in align_network([scan.points for scan in scans]).stations[1:]:
        assert station.weak_directions == ("shift along x",)
        assert station.motion[:3] == pytest.approx([0, -0.2, -0.1], abs=0.01)


def test_initial_matrices_and_degrees_of_freedom_are_honoured():
    scans = rooms(3, (0.3, 0.2, 0.1, 0, 0, 0.02))
    result = align_network(
        [scans[0].points, *(scan.points - ORIGIN for scan in scans[1:])],
        initial=[None, translation(ORIGIN), translation(ORIGIN)],
        settings=NetworkSettings(dof="level"),
    )
    for scan, station in zip(scans[1:], result.stations[1:], strict=True):
        assert scan.error(station.matrix @ translation(-ORIGIN)) < 0.002
        assert not station.motion[3:5].any()


@pytest.mark.parametrize(("clouds", "names"), [([room(1)], None), ([room(1), room(2)], ["only one"])])
def test_bad_input_is_refused(clouds, names):
    with pytest.raises(InputError):
        align_network(clouds, names=names)
