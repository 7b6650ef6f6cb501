"""One scan on another, with no starting guess."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from scanweld import AlignSettings, AmbiguityError, Cancelled, FitError, InputError, align_clouds
from scanweld.geometry.rigid import transform
from scanweld.simulate.rigid import in_own_frame, simulate_offices
from support import rigid_scenes as scenes
from support.rigid_scenes import ORIGIN, misplace, room

ANYWHERE = AlignSettings(anywhere=True)
offices = cache(lambda seed: simulate_offices(3, seed, points=25_000))


def search(source, target, settings=ANYWHERE):
    return align_clouds(source.points, target.points, settings=settings)


@pytest.mark.parametrize("tilt", [0, 10, 100])
def test_any_heading_offset_and_tilt_is_found_on_the_map(tilt):
    source, target = scenes.street()
    source = in_own_frame(source, tilt, tilt)
    result = search(source, target)
    assert source.error(result.matrix) < 0.003 and not result.warnings


def test_a_tripod_scan_is_found_in_an_airborne_cloud():
    source, target = scenes.aerial()
    source = in_own_frame(source, 1)
    assert source.error(search(source, target).matrix) < 0.01


def test_two_runs_that_share_a_fifth_are_joined():
    source, target = scenes.street(length=110, points=120_000, shift=0, turn=0, tilt=0)
    way = (target.path[-1] - target.path[0]) / np.linalg.norm(target.path[-1] - target.path[0])
    source = in_own_frame(replace(source, points=source.points[(source.points - target.path[0]) @ way > 49]), 2)
    target = replace(target, points=target.points[(target.points - target.path[0]) @ way < 61])
    assert source.error(search(source, target).matrix) < 0.01


def test_a_room_seen_through_its_door_keeps_the_thickness_of_its_wall():
    source, target = in_own_frame(offices(3)[8], 3), offices(3)[6]
    assert source.error(search(source, target).matrix) < 0.005


def test_the_corridor_of_another_building_is_refused_though_it_is_as_wide_and_high():
    with pytest.raises(FitError, match="different sites"):
        search(in_own_frame(offices(2)[0], 4), offices(1)[0])


def test_a_symmetric_room_offers_its_candidates_and_each_is_a_start():
    source, target = misplace(room(1, 8000), (30, -20, 4, 0, 0, 2)), room(2, 8000) + ORIGIN
    with pytest.raises(AmbiguityError, match="symmetric") as refusal:
        align_clouds(source.points, target, settings=ANYWHERE)
    true = min(refusal.value.candidates, key=source.error)
    assert len(refusal.value.candidates) >= 2
    assert source.error(align_clouds(source.points, target, initial=true).matrix) < 0.002


def test_a_bare_corridor_gets_no_place_though_two_scanners_draw_the_same_lines():
    source, target = (scenes.corridor_from_a_tripod(seed, 0)[::3] for seed in (1, 2))
    with pytest.raises(FitError):
        align_clouds(source, target, settings=ANYWHERE)


def test_level_ground_alone_is_refused():
    with pytest.raises(FitError, match="level ground"):
        align_clouds(scenes.ground(1, 3000), scenes.ground(2, 3000), settings=ANYWHERE)


def test_held_degrees_of_freedom_stay_held():
    source, target = in_own_frame(offices(1)[1], 5, tilt=0), offices(1)[2]
    result = search(source, target, AlignSettings(anywhere=True, dof="level"))
    assert source.error(result.matrix) < 0.002
    assert result.matrix[2, :3] == pytest.approx([0, 0, 1], abs=1e-12)
    with pytest.raises(InputError, match="turns a scan"):
        search(source, target, AlignSettings(anywhere=True, dof="shift"))


def test_the_search_can_be_cancelled():
    with pytest.raises(Cancelled):
        align_clouds(room(1), room(2), settings=ANYWHERE, progress=lambda _, share: share > 0.2)


def test_without_the_flag_it_is_suggested_only_for_clouds_that_look_unplaced():
    source, target = scenes.street()
    own = in_own_frame(source, 0), in_own_frame(target, 1)
    for pair in (own, (own[0], target)):
        with pytest.raises(FitError, match="--anywhere"):
            search(*pair, AlignSettings())
    leaves = np.random.default_rng(0).normal(0, 3, (2, 3000, 3)) + transform(source.matrix, source.points[0])
    with pytest.raises(FitError) as refusal:
        align_clouds(*leaves)
    assert "--anywhere" not in str(refusal.value)
