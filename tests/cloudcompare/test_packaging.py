import os
import subprocess
import sys
import zipfile
from importlib.metadata import entry_points
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# What CloudCompare does with a plugin folder. 2.14 does it on another thread.
START = """
import os, sys, threading
from support import pycc_standin
pycc = pycc_standin.install("2.14")
del sys.modules["numpy"]
before = set(sys.modules)

def start():
    sys.path.append(sys.argv[1])
    for name in os.listdir(sys.argv[1]):
        __import__(name)
    (plugin,) = (kind() for kind in pycc.PythonPluginInterface.__subclasses__())
    assert plugin._is_constructed and os.path.isfile(plugin.getIcon())
    print(len(plugin.getActions()))

thread = threading.Thread(target=start)
thread.start()
thread.join()
print(*sorted({name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names))
import scanweld, scanweld_cloudcompare
print(scanweld.__file__, scanweld_cloudcompare.__file__, sep="\\n")
"""


def build(path):
    subprocess.run([sys.executable, ROOT / "cloudcompare_plugin" / "build_zip.py", path], check=True)
    return path


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return build(tmp_path_factory.mktemp("zip") / "plugin.zip")


def test_pip_registers_the_plugin(host):
    (entry,) = entry_points(group="cloudcompare.plugins", name="Scanweld")
    assert issubclass(entry.load(), host.pycc.PythonPluginInterface)


def test_the_folder_plugin_starts_lightly_and_brings_its_own_core(archive, tmp_path):
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(tmp_path)
    # Without site-packages' path files, so that the installed Scanweld is not found in its place.
    packages = Path(pytest.__file__).parents[1]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT / "tests", packages)))}
    command = [sys.executable, "-S", "-c", START, tmp_path]
    output = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout

    actions, imported, *files = output.splitlines()
    assert int(actions) > 1
    assert imported == "scanweld_cloudcompare"
    assert all(Path(file).is_relative_to(tmp_path) for file in files)


def test_the_zip_is_the_same_each_time(archive, tmp_path):
    assert build(tmp_path / "again.zip").read_bytes() == archive.read_bytes()
