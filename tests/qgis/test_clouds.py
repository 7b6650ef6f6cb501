"""Clouds as layers, and LAZ in a profile that has no lazrs."""

import json
import shutil
import subprocess
import sys

import laspy
import numpy as np
import pytest

from support.files import require_pdal, write_las
from support.qgis_host import AlgorithmFailed


@pytest.fixture
def floors(tmp_path):
    """Two level planes 5 cm apart."""
    points = np.c_[np.random.default_rng(0).uniform(0, 10, (20_000, 2)), np.zeros(20_000)] + [412_300, 5_652_700, 84]
    for name, lift in (("low", 0), ("high", 0.05)):
        write_las(tmp_path / f"{name}.las", points + np.array([0, 0, lift]))
    return tmp_path / "high.las", tmp_path / "low.las"


def index_beside(path):
    """An EPT index where QGIS 3.22 puts it. It is empty, so a right result must come from the original."""
    folder, cloud = path.with_name(f"ept_{path.stem}"), laspy.read(path)
    (folder / "ept-hierarchy").mkdir(parents=True)
    (folder / "ept-hierarchy" / "0-0-0-0.json").write_text('{"0-0-0-0": 0}')
    bounds = [*cloud.header.mins, *(cloud.header.mins + 10)]
    schema = [{"name": name, "type": "signed", "size": 4, "scale": 0.001, "offset": 0} for name in "XYZ"]
    index = {"bounds": bounds, "boundsConforming": bounds, "schema": schema, "points": 0, "span": 128, "srs": {}}
    (folder / "ept.json").write_text(json.dumps(index | {"dataType": "binary", "hierarchyType": "json"}))
    return folder / "ept.json"


def test_a_point_cloud_layer_stands_for_its_original_file(qgis, floors):
    high, low = (qgis.add_layer(index_beside(path), "ept") for path in floors)
    assert qgis.run("scanweld:compare", CLOUDS=[high], REFERENCE=[low])["MEDIAN"] == pytest.approx(0.05, abs=0.001)
    floors[0].unlink()
    with pytest.raises(AlgorithmFailed, match=r"EPT index\. Give the LAS or LAZ files"):
        qgis.run("scanweld:compare", CLOUDS=[high], REFERENCE=[low])


def test_a_crs_that_the_user_assigned_to_the_layer_counts(qgis, floors, tmp_path):
    high = qgis.add_layer(index_beside(floors[0]), "ept", crs="EPSG:25833")
    qgis.run("scanweld:compare", CLOUDS=[high], REFERENCE=floors[1], OUTPUT=tmp_path / "differences.gpkg")
    assert [layer["crs"] for layer in qgis.layers()] == ["EPSG:25833"] * 2


def test_copc_copies_and_virtual_clouds_lead_to_the_originals(qgis, floors, tmp_path):
    (tmp_path / "high.copc.laz").write_bytes(b"not read")
    (tmp_path / "all.vpc").write_text(json.dumps({"features": [{"assets": {"data": {"href": "./high.copc.laz"}}}]}))
    results = qgis.run("scanweld:compare", CLOUDS=tmp_path / "all.vpc", REFERENCE=floors[1])
    assert results["MEDIAN"] == pytest.approx(0.05, abs=0.001)


def test_an_index_of_an_earlier_result_is_pointed_out(qgis, floors, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "high.copc.laz").touch()
    qgis.run("scanweld:compare", CLOUDS=floors[0], REFERENCE=floors[1], DISTANCES=tmp_path / "out")
    assert any("index of an earlier result" in line for line in qgis.warnings)


@pytest.fixture
def laz_run(qgis, floors, tmp_path):
    """Reads and writes LAZ, and returns the median of the field that was written."""
    laspy.read(floors[0]).write(tmp_path / "high.laz")

    def run():
        qgis.run("scanweld:compare", CLOUDS=tmp_path / "high.laz", REFERENCE=floors[1], DISTANCES=tmp_path / "out")
        copy = laspy.read(tmp_path / "out" / "high.laz")
        assert copy.header.are_points_compressed
        return np.nanmedian(copy.distance)

    qgis.execute("environment = dict(os.environ)")
    yield run
    qgis.execute("os.environ.clear(); os.environ.update(environment)")
    qgis.execute("[sys.modules.pop(name) for name in list(sys.modules) if name.startswith('lazrs')]")
    shutil.rmtree(qgis.profile / "scanweld", ignore_errors=True)


def test_laz_goes_through_pdal_if_that_is_there(qgis, laz_run):
    require_pdal()
    qgis.execute(f"os.environ['SCANWELD_PDAL'] = {shutil.which('pdal')!r}")
    assert qgis.run("scanweld:checkinstallation")["LAZ"] == "PDAL"
    assert laz_run() == pytest.approx(0.05, abs=0.001)


@pytest.mark.runs("installlaz")
def test_laz_offers_an_install_that_adds_only_lazrs(qgis, laz_run, tmp_path):
    qgis.execute("os.environ['SCANWELD_PDAL'] = 'no-such-program'")
    with pytest.raises(AlgorithmFailed, match=r'needs lazrs or PDAL.*run "Install LAZ support"'):
        laz_run()

    wheels = tmp_path / "wheels"
    qgis.execute(f"os.environ.update(PIP_NO_INDEX='1', PIP_FIND_LINKS={str(wheels)!r})")
    with pytest.raises(AlgorithmFailed, match=r"^pip could not install lazrs: .*lazrs"):
        qgis.run("scanweld:installlaz")
    version = qgis.evaluate("'{}.{}'.format(*sys.version_info)")
    download = ["download", "-q", "--only-binary=:all:", f"--python-version={version}", f"--dest={wheels}"]
    subprocess.run([sys.executable, "-m", "pip", *download, "lazrs>=0.8,<0.9"], check=True)
    folder = qgis.run("scanweld:installlaz")["FOLDER"]
    shutil.rmtree(folder)
    qgis.execute("del os.environ['PIP_FIND_LINKS']")
    assert qgis.run("scanweld:installlaz", WHEEL=next(wheels.iterdir()))["FOLDER"] == folder

    assert folder.startswith(str(qgis.profile))
    assert {path.name.partition("-")[0] for path in (qgis.profile / "scanweld").glob("*/*")} == {"lazrs"}
    assert qgis.run("scanweld:checkinstallation")["LAZ"] == "lazrs"
    assert laz_run() == pytest.approx(0.05, abs=0.001)
