"""A straight, sloping road with a painted line and a tree, driven twice. The second pass lies too high."""

from types import SimpleNamespace

import laspy
import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.io.results.corrections import write_corrections
from scanweld.io.systems.crs import frame_of, given_crs
from support.files import ORIGIN, START, write_las

LIFT, PAINT_AT, PAINT_WIDTH = 0.06, 1.5, 0.15
ALONG, LEFT = np.array([0.8, 0.6]), np.array([-0.6, 0.8])
PASS_TIMES = (START, START + 100)


def on_map(along, left):
    return ORIGIN[:2] + np.multiply.outer(along, ALONG) + np.multiply.outer(left, LEFT)


def road_height(along, left):
    return ORIGIN[2] + 0.06 * along + 0.025 * left


def write_road(folder, length=40.0, count=120_000, crs="EPSG:25832", suffix=".las", start=0.0):
    """Returns its `clouds`, and the `corrections` that take the second pass down."""
    rng, frame, clouds = np.random.default_rng(0), frame_of(given_crs(crs, "")), []
    for number, first in enumerate(PASS_TIMES):
        along, left = start + np.sort(rng.uniform(0, length, count)), rng.uniform(-4, 4, count)
        height = road_height(along, left) + number * LIFT + rng.normal(0, 0.002, count)
        in_crown = (np.hypot(along - 20, left + 2) < 1.5) & (rng.random(count) < 0.7)
        points = np.c_[on_map(along, left), height + in_crown * rng.uniform(3, 6, count)]
        path = write_las(folder / f"pass-{number + 1}-{start:g}{suffix}", frame.to_file(points), first + along / 5, crs)
        cloud = laspy.read(path)
        cloud.intensity = np.where(in_crown | (np.abs(left - PAINT_AT) < PAINT_WIDTH / 2), 9000, 2000)
        cloud.scanner_channel = (left > 0).astype(np.uint8)
        cloud.write(path)
        clouds.append(path)
    stations = np.tile([0, length], 2)
    pivot = np.c_[on_map(stations, 0 * stations), road_height(stations, 0) + 2]
    shift = np.outer([0, 0, 1, 1], [0, 0, -LIFT])
    knots = Corrections(np.repeat(PASS_TIMES, 2) + stations / 5, np.array([0, 0, 1, 1]), pivot, shift, 0 * shift)
    write_corrections(folder / "corrections.json", knots, frame)
    return SimpleNamespace(clouds=clouds, corrections=folder / "corrections.json", frame=frame)
