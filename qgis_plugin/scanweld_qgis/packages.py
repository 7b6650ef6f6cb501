"""Where the core and its dependencies come from, and what to tell a user who lacks one."""

from __future__ import annotations

import re
import sys
import sysconfig
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pathlib import Path

from qgis.core import QgsApplication

BUNDLED = Path(__file__).parent / "bundled"
REQUIRED = {"numpy": (1, 24), "scipy": (1, 10), "matplotlib": (3, 6), "pyproj": (3, 4)}
LAZ_REMEDY = 'In QGIS, run "Install LAZ support", under Scanweld > Getting started in the Processing Toolbox.'


def private_folder() -> Path:
    """Holds what the plugin installs. It outlives an update of the plugin; another Python gets another folder."""
    build = f"{sys.implementation.cache_tag}-{sysconfig.get_platform()}"
    return Path(QgsApplication.qgisSettingsDirPath()) / "scanweld" / build


def attach() -> None:
    """Make the core importable. It goes first, since the plugin and the core must be of one version."""
    if str(BUNDLED) not in sys.path:
        sys.path.insert(0, str(BUNDLED))


def detach() -> None:
    """Forget the bundled core, so that an updated plugin does not run on the old one."""
    if str(BUNDLED) in str(getattr(sys.modules.get("scanweld"), "__file__", "")):
        for name in [name for name in sys.modules if name.partition(".")[0] == "scanweld"]:
            del sys.modules[name]
    sys.path[:] = [entry for entry in sys.path if not str(entry).startswith(str(BUNDLED))]


def check_python() -> str | None:
    """Why this Python cannot run the core, if it cannot."""
    if tuple(sys.version_info) >= (3, 10):
        return None
    return (
        f"Scanweld needs Python 3.10 or later, but this QGIS has {sys.version_info[0]}.{sys.version_info[1]}. "
        "Install a current QGIS."
    )


def check_present() -> str | None:
    """What is missing, if anything. It imports nothing, so it may run at start-up."""
    missing = [name for name in REQUIRED if find_spec(name) is None]
    return check_python() or (_remedy(f"QGIS's Python lacks {' and '.join(missing)}", missing) if missing else None)


def prepare() -> str | None:
    """Import all that the core needs. Returns what is wrong, if anything."""
    if problem := check_present():
        return problem
    for name, least in REQUIRED.items():
        try:
            version = import_module(name).__version__
        except (ImportError, ValueError) as error:  # ValueError: built for another numpy
            return _remedy(f"QGIS's Python cannot load {name} ({error})", [name])
        if _numbers(version) < least:
            return f"Scanweld needs {name} {least[0]}.{least[1]} or later, but this QGIS has {version}. Update QGIS."
    # Both go last, so that they never hide a package that QGIS or the user installed.
    for path in (private_folder(), *BUNDLED.glob("*.whl")):
        if str(path) not in sys.path:
            sys.path.append(str(path))
    invalidate_caches()
    laspy = import_module("laspy")
    if _numbers(laspy.__version__) < (2, 5):
        return (
            f"Scanweld needs laspy 2.5 or later, but finds {laspy.__version__} in {laspy.__path__[0]}. "
            "Update or remove that one, and restart QGIS."
        )
    return None


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:2])


def _remedy(cause: str, names: list[str]) -> str:
    packages = " ".join(f"python3-{name}" for name in names)
    if sys.platform == "win32":
        how = f"Run OSGeo4W Setup from the Start menu and add {packages}"
    elif sys.platform == "darwin":
        how = "Install the QGIS package from qgis.org, which has all that is needed"
    else:
        how = f'Install it with your package manager, as in "sudo apt install {packages}"'
    return f"Scanweld cannot run: {cause}. {how}, then restart QGIS. Avoid pip here: a second numpy can break QGIS."
