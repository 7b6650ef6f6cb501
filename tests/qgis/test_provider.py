"""What the toolbox offers, and how the plugin starts."""

import re
import runpy
from pathlib import Path

import pytest

from scanweld import (
    AdjustSettings,
    AlignSettings,
    CompareSettings,
    DmpSettings,
    MapSettings,
    NetworkSettings,
    TieSettings,
)
from scanweld.settings.declaration import describe
from support.qgis_host import AlgorithmFailed
from support.released import RELEASES, qgis_interface, withdrawn

# Users' models and scripts hold these ids. Add to them, but never change one.
IDS = {
    "Mobile surveys": {"adjust"},
    "Mobile surveys, step by step": {
        *("importtrajectory", "extractdmps", "measureties", "solvecorrections", "applycorrections"),
        *("exportties", "mergeties"),
    },
    "Sections and maps": {"section", "map"},
    "Rigid scans": {"align", "network", "compare"},
    "Features": {"extractground", "extractpoles", "edgemap"},
    "Getting started": {"demo", "checkinstallation", "installlaz"},
    "Models": {"Adjust step by step", "Align to an airborne reference"},
}
SETTINGS = {
    "adjust": AdjustSettings,
    "extractdmps": DmpSettings,
    "measureties": TieSettings,
    "align": AlignSettings,
    "network": NetworkSettings,
    "compare": CompareSettings,
    "map": MapSettings,
}


def test_every_algorithm_is_grouped_and_has_help(qgis):
    algorithms = qgis.algorithms()
    assert {name: each["group"] for name, each in algorithms.items()} == {
        name: group for group, names in IDS.items() for name in names
    }
    for name, algorithm in algorithms.items():
        assert len(algorithm["help"]) > 60, name


def test_every_algorithm_is_run_by_a_test(qgis):
    modules = [runpy.run_path(str(path)) for path in Path(__file__).parent.glob("test_*.py")]
    tests = [test for module in modules for name, test in module.items() if name.startswith("test_")]
    marks = [mark for test in tests for mark in getattr(test, "pytestmark", ()) if mark.name == "runs"]
    assert {name for mark in marks for name in mark.args} == set(qgis.algorithms())


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_released_ids_parameters_and_outputs_are_still_offered(qgis, release):
    assert withdrawn(release / "qgis.json", qgis_interface(qgis)) == []


@pytest.mark.parametrize("name", SETTINGS)
def test_parameters_are_the_declared_settings(qgis, name):
    parameters = qgis.algorithms()[name]["parameters"]
    for setting in describe(SETTINGS[name]):
        parameter = parameters[setting.name.upper()]
        assert parameter["label"].startswith(setting.label) and setting.unit in parameter["label"]
        assert parameter["advanced"] == setting.advanced
        assert parameter["default"] == (None if setting.default == "" else setting.default)


@pytest.mark.parametrize("name", SETTINGS)
def test_an_untouched_dialog_passes_on_the_defaults(qgis, name, survey):
    """A spin box that rounds a default, or shows its minimum for "from the data", would change results silently."""
    files = {"CLOUDS": survey.clouds, "SCANS": survey.clouds, "SOURCE": survey.clouds[0], "TARGET": survey.clouds[1]}
    files["TRAJECTORY"] = [survey.trajectory] if name == "adjust" else survey.trajectory
    parameters = qgis.algorithms()[name]["parameters"]
    files = {key: value for key, value in files.items() if key in parameters}
    values = qgis.dialog_values(f"scanweld:{name}", files)
    for key, value in files.items():
        assert values[key] == ([str(path) for path in value] if isinstance(value, list) else str(value))
    changed = qgis.changed_settings(f"scanweld:{name}", values, SETTINGS[name].__name__)
    assert changed == {}


def test_adjust_survey_asks_first_for_five_things(qgis):
    parameters = qgis.algorithms()["adjust"]["parameters"]
    first = [name for name, parameter in parameters.items() if not parameter["advanced"] and not parameter["hidden"]]
    assert first == ["CLOUDS", "CLOUDS_FOLDER", "TRAJECTORY", "CONTROL", "TOLERANCE", "OUTPUT"]


def test_on_macos_pip_runs_through_the_wrapper_in_the_bundle(qgis, tmp_path):
    for name in ("QGIS", "python", "python3.12"):
        (tmp_path / name).touch()
    qgis.execute(
        "from unittest import mock\n"
        f"with mock.patch.multiple(sys, platform='darwin', executable={str(tmp_path / 'QGIS')!r}):\n"
        "    found = import_module(PLUGIN + '.algorithms.install_laz')._python('3.12')"
    )
    assert qgis.evaluate("found") == str(tmp_path / "python")


def test_starting_imports_nothing_heavy(running_qgis):
    imported = running_qgis.imported_at_start
    assert "scanweld.settings.adjust" in imported
    assert [name for name in imported if re.match(r"(numpy|scipy|matplotlib|pyproj|laspy|osgeo)\b", name)] == []
    assert [name for name in imported if re.match(r"scanweld\.(geometry|jobs|arrays)", name)] == []


@pytest.mark.runs("checkinstallation")
def test_it_runs_on_its_own_core_and_laspy(qgis):
    qgis.run("scanweld:checkinstallation")
    homes = {line.split()[0]: line for line in qgis.log}
    assert str(qgis.profile) in homes["scanweld"] and str(qgis.profile) in homes["laspy"]
    assert str(qgis.profile) not in homes["numpy"]


def test_it_can_be_restarted_and_its_toolbox_refreshed(qgis):
    before = qgis.algorithms()
    qgis.restart_plugin()
    qgis.execute("registry.providerById('scanweld').refreshAlgorithms()")
    assert qgis.algorithms() == before
    assert qgis.evaluate("[action.text() for action in qgis.utils.iface.pluginMenu().actions()]").count("Scanweld") == 1


def test_the_models_are_valid_and_open_in_the_designer(qgis):
    assert qgis.open_models() == {name: [] for name in IDS["Models"]}


def test_without_scipy_it_loads_and_says_what_to_do(qgis, survey, tmp_path):
    qgis.execute("hidden = sys.modules.get('scipy'); sys.modules['scipy'] = None")
    try:
        qgis.restart_plugin()
        assert "python3-scipy" in qgis.evaluate("qgis.utils.iface.messageBar().currentItem().text()")
        with pytest.raises(AlgorithmFailed, match=r"^Scanweld cannot run: .* lacks scipy.*apt install python3-scipy"):
            qgis.run("scanweld:adjust", CLOUDS=survey.clouds, OUTPUT=tmp_path)
    finally:
        qgis.execute("sys.modules.update(scipy=hidden) if hidden else sys.modules.pop('scipy')")


def test_on_an_old_python_it_loads_and_says_what_to_do(qgis):
    qgis.execute("real_version = sys.version_info; sys.version_info = (3, 9, 5)")
    try:
        qgis.restart_plugin()
        assert list(qgis.algorithms()) == ["checkinstallation"]
        with pytest.raises(AlgorithmFailed, match=r"needs Python 3\.10 or later, but this QGIS has 3\.9"):
            qgis.run("scanweld:checkinstallation")
    finally:
        qgis.execute("sys.version_info = real_version")
        qgis.restart_plugin()
