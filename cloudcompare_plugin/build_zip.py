"""Build the folder plugin: the package, with its own copy of the core. The same sources give the same bytes."""

import argparse
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "scanweld_cloudcompare"

# CloudCompare imports everything at the top of a plugin folder, so the rest stays inside the package.
SOURCES = {
    PACKAGE: ROOT / "cloudcompare_plugin" / PACKAGE,
    f"{PACKAGE}/core/scanweld": ROOT / "shared_core" / "scanweld",
}


def build(destination: Path) -> None:
    files = {f"{PACKAGE}/LICENSE": ROOT / "LICENSE"}
    for prefix, folder in SOURCES.items():
        for path in folder.rglob("*"):
            name = path.relative_to(folder).as_posix()
            if path.is_file() and "__pycache__" not in name and not path.name.startswith("."):
                files[f"{prefix}/{name}"] = path
    destination.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(destination, "w") as archive:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            archive.writestr(entry, files[name].read_bytes(), zipfile.ZIP_DEFLATED)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("zip", nargs="?", type=Path, default=ROOT / "dist" / f"{PACKAGE}.zip")
    build(path := parser.parse_args().zip)
    print(path)
