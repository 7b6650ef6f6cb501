import numpy as np
import pytest

from scanweld.methods.inspect import deletion_mask, inspect_cloud
from support.cloudcompare import field, global_points, shown_field

DIFFERENCE, SEES = "Colour by difference", "Show what a method sees"


def test_a_lifted_floor_shows_its_lift(host):
    plan = np.random.default_rng(0).random((2, 20_000, 3)) * [20, 20, 0] + [412_300, 5_652_700, 80]
    lifted = host.load(
        "lifted", plan[0] + [0, 0, 0.04], shift=(-412_300.0, -5_652_700.0, 0.0), fields={"Own": plan[0, :, 2]}
    )
    floor = host.load("floor", plan[1])

    (first,) = host.run(DIFFERENCE, lifted, floor)
    (second,) = host.run(DIFFERENCE, first, floor)

    assert lifted.getNumberOfScalarFields() == 1
    assert not floor.isEnabled()
    assert (second.getName(), second.getNumberOfScalarFields()) == ("lifted.difference-2", 2)
    assert shown_field(second) == "Difference (mm)"
    assert np.nanmedian(np.abs(field(second, "Difference (mm)"))) == pytest.approx(40, abs=1)


def test_every_view_becomes_a_field(host, loaded):
    host.without_qt()
    (copy,) = host.run(SEES, loaded.target)
    assert shown_field(copy) == "PCA class"
    for name, view in {"PCA class": "shape", "Ground": "ground", "Poles": "poles", "Walls": "walls"}.items():
        labels = field(copy, name)
        assert labels.min() < labels.max()
        assert np.array_equal(labels, inspect_cloud(global_points(loaded.target), view))
        assert f"{name}: 0 = " in host.console.text


def test_one_view(host, loaded):
    (copy,) = host.run(SEES, loaded.source, view="Ground")
    assert (shown_field(copy), copy.getNumberOfScalarFields()) == ("Ground", 1)
    heights, is_ground = global_points(copy)[:, 2], field(copy, "Ground") > 0
    assert heights[is_ground].mean() < heights[~is_ground].mean() - 1


def test_the_deletion_mask_of_a_pair(host, pair):
    source, target = host.load("source", pair.truth), host.load("target", pair.target)
    (copy,) = host.run(SEES, source, target)
    expected = deletion_mask(global_points(source), global_points(target), np.eye(4))
    assert shown_field(copy) == "Deletion mask"
    assert 0 < expected.mean() < 1
    assert np.array_equal(field(copy, "Deletion mask"), expected)
