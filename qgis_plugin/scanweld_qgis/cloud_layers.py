"""The files behind point cloud layers. The core reads files, since QGIS's index of a cloud drops attributes."""

from __future__ import annotations

import json
from pathlib import Path

from scanweld import InputError


def files_behind(source: str) -> list[str]:
    """The original files of a layer's source. Any other path comes back as it is."""
    path = Path(source)
    name = path.name.lower()
    if "://" in source:
        raise InputError(f"{source} is not on this computer. Download the cloud, and give its file.")
    if name.endswith(".vpc") and path.is_file():
        return [file for tile in _tiles(path) for file in files_behind(tile)]
    if name.endswith(".copc.laz"):
        return [str(_original(path.parent, path.name[: -len(".copc.laz")]) or path)]
    if name == "ept.json":
        if original := _original(path.parent.parent, path.parent.name.removeprefix("ept_")):
            return [str(original)]
        raise InputError(f"{path} is an EPT index. Give the LAS or LAZ files that it was made from.")
    return [source]


def _original(folder: Path, stem: str) -> Path | None:
    """QGIS puts a.copc.laz, or ept_a/ept.json before 3.26, beside each a.las that it shows."""
    candidates = (folder / (stem + suffix) for suffix in (".las", ".laz", ".LAS", ".LAZ"))
    return next((path for path in candidates if path.is_file()), None)


def _tiles(path: Path) -> list[str]:
    """The members of a virtual point cloud, which is a STAC collection."""
    try:
        assets = [item["assets"] for item in json.loads(path.read_bytes())["features"]]
        links = [(asset.get("data") or next(iter(asset.values())))["href"] for asset in assets]
        return [link if "://" in link else str(path.parent / link) for link in links]
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration):
        raise InputError(f"{path} is not a virtual point cloud. Build it again, or give its files.") from None
