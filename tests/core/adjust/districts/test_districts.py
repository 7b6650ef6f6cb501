"""A survey that is cut into districts, and waits on disk, ends as it does in one piece."""

import errno
import gc

import numpy as np
import pytest

from scanweld import OutputError, adjust_survey
from scanweld.adjust.districts.parcels import EVERYWHERE, cut_districts, inside, outside_by, pack, reaching, widened
from scanweld.adjust.districts.shelf import Drawer, Shelf
from scanweld.adjust.joint import districts
from scanweld.adjust.patches.sample import PointSample
from scanweld.progress import SILENT
from scanweld.simulate.spec import Drift
from scanweld.verdict.assessment import assess
from support.adjusting import adjusted, simulated

CORNER = np.array([512_000.0, 5_403_000.0, 240.0])


def cut_small(monkeypatch):
    """Gives a list that receives the number of districts."""
    counts, cut = [], districts.cut_districts
    monkeypatch.setattr(districts, "DISTRICT_PATCHES", 5_000)
    monkeypatch.setattr(districts, "_NARROWEST", 1.0)
    monkeypatch.setattr(districts, "cut_districts", lambda *given: counts.append(len(boxes := cut(*given))) or boxes)
    monkeypatch.setattr("scanweld.jobs.steps.finding.IN_MEMORY", 0)
    return counts


def test_districts_give_the_result_of_one_solve(tmp_path, monkeypatch):
    survey = simulated(scene="town", length=200, points=700_000, drift=Drift(0.5, 0.3, pace=8), boresight=0.1)
    monkeypatch.setattr(districts, "DISTRICT_PATCHES", 10**9)
    whole, expected = adjusted(survey, tmp_path / "whole")
    counts = cut_small(monkeypatch)
    in_parts, points = adjusted(survey, tmp_path / "parts")
    assert counts[0] >= 4
    assert np.linalg.norm(points - expected, axis=1).max() < 0.001
    assert survey.mismatch(points) < 0.005
    assert not list((tmp_path / "parts").glob("partial-*"))
    assert np.array_equal(in_parts.knots.matches > 0, whole.knots.matches > 0)
    assert assess(in_parts, 0.02).verdict.grade == assess(whole, 0.02).verdict.grade


@pytest.mark.parametrize("seed", range(5))
def test_every_row_has_one_district_and_its_neighbours_find_it(seed, monkeypatch):
    monkeypatch.setattr("scanweld.adjust.districts.parcels._PARCEL_ROWS", 3000)
    rng = np.random.default_rng(seed)
    points = CORNER + np.cumsum(rng.normal(0, 3, (20_000, 3)), axis=0)
    points[:seed] += 1e5  # strays
    points[-1000 * seed - 1 :] = points[-1]  # a stop
    sample = PointSample.of(points, np.arange(len(points), dtype=float))
    parcels = pack(sample, Drawer())
    boxes = cut_districts(parcels, 2500, 24.0, 30.0)
    assert len(boxes) > 3
    assert (np.sum([inside(sample.plan(), box) for box in boxes], axis=0) == 1).all()
    wider = [widened(box, 10.0) for box in boxes]
    for box, around, own in zip(boxes, wider, reaching(parcels, wider), strict=True):
        found = np.sort(np.concatenate([parcel.load(around).time for parcel in own]))
        assert np.array_equal(found, np.flatnonzero(inside(sample.plan(), around)))
        assert outside_by(sample.select(found.astype(int)).plan(), box).max() <= 10


def test_a_disk_that_fills_up_is_named_and_left_clean(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    files = simulated(length=40, points=100_000).write(tmp_path)
    monkeypatch.setattr("scanweld.jobs.steps.finding.IN_MEMORY", 0)
    monkeypatch.setattr("scanweld.adjust.districts.shelf.Drawer.keep", fail)
    with pytest.raises(OutputError, match=r"out.*(full|space)"):
        adjust_survey(files.clouds, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_nothing_to_cut_is_one_district():
    assert np.array_equal(cut_districts([], 100, 1.0, 1.0), [EVERYWHERE])


def test_a_drawer_holds_only_numbers_and_is_emptied_once_it_is_let_go(tmp_path):
    table, shelf = np.arange(6000.0).reshape(3, -1), Shelf(tmp_path)
    values = [table, table.T, table[:, ::2], table[:0]]
    kept = list(shelf.map(shelf.drawer().keep, [("text", own) for own in values], SILENT))
    for own, value in zip(kept, values, strict=True):
        assert own.load()[0] == "text" and np.array_equal(own.load()[1], value) and own.load()[1].flags.writeable
        assert own.path.stat().st_size == value.nbytes and len(own.outline) < 500
    kept[0].path.write_bytes(b"short")
    with pytest.raises(OutputError, match="cut short"):
        kept[0].load()
    del kept, own
    gc.collect()
    assert not list(tmp_path.iterdir())
