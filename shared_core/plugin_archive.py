"""What both plugins' `build_zip.py` need. It is not part of the package, and uses only the standard library."""

import argparse
import zipfile
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def read_tree(folder: Path, prefix: str) -> dict[str, bytes]:
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {
        prefix + file.as_posix(): (folder / file).read_bytes()
        for file in files
        if not any(part.startswith(".") or part == "__pycache__" for part in file.parts)
    }


def build(package: str, gather: Callable[[], dict[str, bytes]], description: str | None) -> None:
    """Zip what `gather` returns as the folder `package`, to the path on the command line or else into `dist`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("zip", nargs="?", type=Path, default=ROOT / "dist" / f"{package}.zip")
    destination, contents = parser.parse_args().zip, gather()
    destination.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(destination, "w") as archive:
        for name, content in sorted(contents.items()):
            entry = zipfile.ZipInfo(f"{package}/{name}")  # dated 1980
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # a plain Unix file, wherever it was built
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    print(destination)
