"""The rules of the QGIS plugin repository. These tests need no QGIS."""

import ast
import configparser
import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import PurePosixPath

import pytest

import scanweld
from support.qgis_host import build_zip


@pytest.fixture(scope="module")
def zip_file(tmp_path_factory):
    return build_zip(tmp_path_factory.mktemp("zip") / "plugin.zip")


@pytest.fixture(scope="module")
def contents(zip_file):
    with zipfile.ZipFile(zip_file) as archive:
        assert {name.partition("/")[0] for name in archive.namelist()} == {"scanweld_qgis"}
        return {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}


def own_sources(contents):
    return {name: text.decode() for name, text in contents.items() if name.endswith(".py") and "bundled" not in name}


def test_a_second_build_gives_the_same_bytes(zip_file, tmp_path):
    assert build_zip(tmp_path / "again.zip").read_bytes() == zip_file.read_bytes()


def test_it_is_small_and_holds_only_text_and_a_pure_wheel(zip_file, contents):
    assert zip_file.stat().st_size < 25_000_000
    assert {"__init__.py", "LICENSE", "metadata.txt", "bundled/scanweld/__init__.py"} <= set(contents)
    assert not [name for name in contents if re.search(r"(^|/)\.|\.\.|\.pyc|__pycache__", name)]
    (wheel,) = (name for name in contents if name.endswith(".whl"))
    assert all("\0" not in text.decode() for name, text in contents.items() if name != wheel)
    with zipfile.ZipFile(io.BytesIO(contents[wheel])) as archive:
        assert {PurePosixPath(name).suffix for name in archive.namelist()} <= {".py", ".pyi", ".txt", ""}
        requirements = archive.read(next(name for name in archive.namelist() if name.endswith("METADATA"))).decode()
    assert b"Redistribution and use" in contents["bundled/laspy-LICENSE.txt"]
    assert "lazrs<0.9.0,>=0.8.0" in requirements and b'"lazrs>=0.8,<0.9"' in contents["algorithms/install_laz.py"]


def test_the_metadata_has_what_the_repository_reads(contents):
    parser = configparser.ConfigParser()
    parser.optionxform = str
    parser.read_string(contents["metadata.txt"].decode())
    metadata = parser["general"]
    assert all(metadata[key] for key in ("name", "description", "about", "author"))
    assert {"email", "tracker", "repository"} <= set(metadata) and "supportsQt6" not in metadata
    assert (metadata["qgisMinimumVersion"], metadata["qgisMaximumVersion"]) == ("3.22", "4.99")
    assert metadata["version"] == scanweld.__version__
    assert metadata["hasProcessingProvider"] == "yes" and metadata["icon"] in contents
    assert all(name in metadata["about"] for name in ("numpy", "scipy", "matplotlib", "pyproj", "laspy", "lazrs"))


def test_bandit_finds_nothing(zip_file, tmp_path):
    pytest.importorskip("bandit")
    zipfile.ZipFile(zip_file).extractall(tmp_path)
    scan = subprocess.run(
        [sys.executable, "-m", "bandit", "-qr", "-f", "json", tmp_path], capture_output=True, text=True
    )
    report = json.loads(scan.stdout[scan.stdout.index("{") :])
    assert report["metrics"]["_totals"]["loc"] > 5000 and not report["errors"]
    assert [f"{issue['filename']}:{issue['line_number']} {issue['issue_text']}" for issue in report["results"]] == []


def test_nothing_ties_it_to_one_qt(contents):
    assert [name for name, text in own_sources(contents).items() if re.search(r"PyQt[56]|exec_\(", text)] == []


def test_an_old_python_can_parse_it_and_so_be_told_to_update(contents):
    assert all(ast.parse(text, feature_version=(3, 9)) for text in own_sources(contents).values())
