import numpy as np
import pytest

from scanweld import align_clouds
from scanweld.align.anywhere import second_look
from scanweld.simulate.rigid import simulate_offices


@pytest.fixture(scope="module")
def through_a_door():
    corridor, _, room = (scan.points for scan in simulate_offices(2, 3)[:3])
    return room + np.array([0.2, -0.2, 0.05]), corridor


def test_a_room_that_shares_only_its_doorway_with_a_corridor_finds_its_place(through_a_door):
    result = align_clouds(*through_a_door)
    assert result.motion[:3] == pytest.approx([-0.2, 0.2, -0.05], abs=0.002)
    assert not result.warnings


def test_a_place_that_a_scanner_saw_through_is_doubted_if_no_other_is_found(through_a_door, monkeypatch):
    monkeypatch.setattr(second_look, "find_places", lambda *_, **__: [])
    assert any("saw through" in warning for warning in align_clouds(*through_a_door).warnings)
