import numpy as np
import pytest

from scanweld.view.itinerary import Itinerary
from support.files import ORIGIN, START, drive


def test_a_u_turn_ends_a_pass():
    rng, time = np.random.default_rng(0), np.linspace(0, 60, 5000)
    points = ORIGIN + np.c_[300 - 10 * np.abs(time - 30), rng.uniform(-10, 10, len(time)), 0 * time]
    passes = Itinerary.of_points(points, START + time).passes
    assert len(passes) == 2 and passes.start[1] == pytest.approx(START + 30, abs=1.5)


@pytest.mark.parametrize("sense", [1, -1])
def test_steps_follow_a_bend_square_to_it_and_stop_at_its_end(sense):
    route = drive(count=20_000)
    itinerary = Itinerary.of_points(route.points, route.point_time)
    line = first = itinerary.across(route.position[200, :2], 20)
    for _ in range(10):
        line = itinerary.stepped(line, sense * 10)
    expected = route.position[200 + sense * 100, :2]
    assert np.linalg.norm(line.centre - expected) < 3 and line.length == pytest.approx(first.length)
    assert abs(line.along @ (expected - ORIGIN[:2])) / 200 > np.cos(np.radians(5))
    end = itinerary.stepped(line, sense * 1000)
    assert np.linalg.norm(end.centre - route.position[-1 if sense > 0 else 0, :2]) < 8
