"""Build the QGIS plugin's zip. The same sources give the same bytes.

laspy is inside as its unchanged wheel, so LAS files need no pip step. Bandit finds nothing in the zip, but does not
open that wheel. The QGIS plugin repository also needs `email`, `homepage`, `tracker` and `repository` in
`metadata.txt`. They are empty: fill them in before you upload.
"""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "shared_core"))

from plugin_archive import ROOT, build, read_tree

PACKAGE = "scanweld_qgis"
REQUIREMENTS = ROOT / "qgis_plugin" / "requirements.txt"


def gather() -> dict[str, bytes]:
    wheel = fetch_laspy(ROOT / "build" / "qgis-wheels")
    with zipfile.ZipFile(wheel) as archive:
        licence = next(archive.read(name) for name in archive.namelist() if name.endswith("/LICENSE.txt"))
    return {
        **read_tree(ROOT / "qgis_plugin" / PACKAGE, ""),
        **read_tree(ROOT / "shared_core" / "scanweld", "bundled/scanweld/"),
        "metadata.txt": (ROOT / "metadata.txt").read_bytes(),
        "LICENSE": (ROOT / "LICENSE").read_bytes(),
        f"bundled/{wheel.name}": wheel.read_bytes(),
        "bundled/laspy-LICENSE.txt": licence,
    }


def fetch_laspy(cache: Path) -> Path:
    """The pinned wheel. pip checks its hash; later builds need no network."""
    version = REQUIREMENTS.read_text().split("==")[1].split()[0]
    wheel = cache / f"laspy-{version}-py3-none-any.whl"
    if not wheel.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            options = ["--quiet", "--no-deps", "--only-binary=:all:", f"--dest={folder}", "-r", str(REQUIREMENTS)]
            subprocess.run([sys.executable, "-m", "pip", "download", *options], check=True)
            Path(folder, wheel.name).replace(wheel)
    return wheel


if __name__ == "__main__":
    build(PACKAGE, gather, __doc__)
