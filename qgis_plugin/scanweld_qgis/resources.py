"""The plugin's icon and models, and the formats of its layers."""

from pathlib import Path

_HERE = Path(__file__).parent
ICON = str(_HERE / "icon.svg")
LAYER_DRIVERS = {"gpkg": "GPKG", "geojson": "GeoJSON"}


def model_files() -> list[Path]:
    return sorted((_HERE / "models").glob("*.model3"))
