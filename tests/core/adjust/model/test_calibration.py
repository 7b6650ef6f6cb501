"""A calibration moves points as its signs say, and the solver's rows are its derivatives."""

from dataclasses import fields, replace

import numpy as np
import pytest

from scanweld.adjust.matching.calibration_rows import calibration_rows
from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.matching.surfaces import Surfaces
from scanweld.adjust.model.calibration import PARAMETERS, Calibration, VehicleFrame
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.model.scanners import ANY, Scanners
from scanweld.geometry.trajectory import Trajectory
from scanweld.simulate.spec import ORIGIN
from support.calibration import random_calibration

EAST, NORTH, UP = np.eye(3)


@pytest.mark.parametrize(
    ("name", "beam", "move"),
    [
        ("roll", 10 * EAST, -10 * UP),
        ("pitch", 10 * NORTH, 10 * UP),
        ("heading", 10 * NORTH, 10 * EAST),
        ("forward", EAST, NORTH),
        ("right", UP, EAST),
        ("down", EAST, -UP),
        ("range", 3 * EAST - 4 * UP, 0.6 * EAST - 0.8 * UP),
        ("angle_scale", 10 * (EAST - UP), 10 * np.pi / 4 * (EAST + UP)),
        ("time_lag", EAST, 12 * NORTH),
    ],
)
def test_the_signs_for_a_vehicle_that_drives_north(name, beam, move):
    poses = Trajectory(np.array([0.0, 2]), ORIGIN + np.outer([-12, 12], NORTH), np.zeros((2, 3)))
    values = 1e-4 * (np.array(PARAMETERS) == name).reshape(1, 1, -1)
    calibration = Calibration(Scanners(), VehicleFrame("attitude", poses), np.empty(0), values, 0 * values)
    found = calibration.displacement(ORIGIN + beam[None], np.ones(1), np.zeros(1, int))
    assert found[0] == pytest.approx(1e-4 * move, abs=1e-6)


def seen_points(rng, calibration, count=300):
    poses = calibration.frame.poses
    time = rng.choice(poses.time, count)
    directions = rng.normal(size=(count, 3)).clip(-2, 2) - 3 * UP
    return poses.position_at(time) + 4 * directions, time, rng.integers(0, 2, count)


@pytest.mark.parametrize("seed", range(5))
def test_the_rows_are_the_derivatives_of_the_displacement(seed):
    rng = np.random.default_rng(seed)
    calibration = random_calibration(rng, 1000, 1060)
    points, time, scanner = seen_points(rng, calibration)
    normal = rng.normal(size=points.shape)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    poses = calibration.frame.poses
    knots = Corrections.none(poses.time[::10], np.zeros(len(poses.time[::10]), int), poses.position[::10])
    zeros, lever = (
        Surfaces(*(np.zeros(len(time), int) for _ in fields(Surfaces))),
        (points - knots.at(knots.pivot, time)).T,
    )
    first = replace(zeros, centre=points.T, time=time, time_gradient=0 * lever, scanner=scanner, lever=lever)
    matches = Matches(first, replace(first, own_pass=np.full(len(time), REFERENCE)), np.ones(len(time)))
    misfit = Misfit(points.T, np.array([lever, lever]), normal.T, time, time, normal.T)
    rows, places = calibration_rows(matches, misfit, knots, calibration)
    for column, place in enumerate(places):
        stepped = calibration.stepped(0.1 * (np.arange(len(places)) == place))
        change = stepped.displacement(points, time, scanner) - calibration.displacement(points, time, scanner)
        errors = (change * normal).sum(axis=1) / 0.1 - rows[column]
        assert (
            np.abs(errors).max() < 0.1 * np.abs(rows[column]).max() + 1e-3
        )  # the rows leave out products of small values


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_holds_and_an_unknown_scanner_gets_the_mean(seed):
    rng = np.random.default_rng(seed)
    calibration = random_calibration(rng, 1000, 1060)
    points, time, scanner = seen_points(rng, calibration)
    first, second, mean = (calibration.displacement(points, time, 0 * scanner + own) for own in (0, 1, ANY))
    distance = np.linalg.norm(points - calibration.frame.poses.position_at(time), axis=1)
    assert np.linalg.norm([first, second], axis=2).max() < calibration.largest_move(distance.max())
    assert np.abs(mean - (first + second) / 2)[distance > 8].max() < 0.01
