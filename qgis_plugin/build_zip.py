"""Build the QGIS plugin's zip. The same sources give the same bytes."""

import argparse
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "scanweld_qgis"
REQUIREMENTS = ROOT / "qgis_plugin" / "requirements.txt"


def build(destination: Path) -> None:
    wheel = fetch_laspy(ROOT / "build" / "qgis-wheels")
    with zipfile.ZipFile(wheel) as archive:
        licence = next(archive.read(name) for name in archive.namelist() if name.endswith("/LICENSE.txt"))
    contents = {
        **read_tree(ROOT / "qgis_plugin" / PACKAGE, ""),
        **read_tree(ROOT / "shared_core" / "scanweld", "bundled/scanweld/"),
        "metadata.txt": (ROOT / "metadata.txt").read_bytes(),
        "LICENSE": (ROOT / "LICENSE").read_bytes(),
        f"bundled/{wheel.name}": wheel.read_bytes(),
        "bundled/laspy-LICENSE.txt": licence,
    }
    destination.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(destination, "w") as archive:
        for name, content in sorted(contents.items()):
            entry = zipfile.ZipInfo(f"{PACKAGE}/{name}")  # dated 1980
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # a plain Unix file, wherever it was built
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def read_tree(folder: Path, prefix: str) -> dict[str, bytes]:
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {
        prefix + file.as_posix(): (folder / file).read_bytes()
        for file in files
        if not any(part.startswith(".") or part == "__pycache__" for part in file.parts)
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("zip", nargs="?", type=Path, default=ROOT / "dist" / f"{PACKAGE}.zip")
    destination = parser.parse_args().zip
    build(destination)
    print(destination)
