"""The settings of a cross-section and of the maps."""

from dataclasses import dataclass

from scanweld.settings.declaration import Settings, setting


@dataclass(frozen=True, kw_only=True)
class SectionSettings(Settings):
    """How a cross-section is cut and drawn."""

    thickness: float | None = setting(
        None,
        "Thickness",
        "The depth of the slice. By default it is the thinnest that holds enough points.",
        unit="m",
        low=0.001,
        high=100.0,
        advanced=False,
    )
    colour_by: str = setting(
        "pass",
        "Colour by",
        "What the colours tell apart. Clouds without times are coloured by file.",
        choices=("pass", "scanner", "file"),
        advanced=False,
    )
    tolerance: float = setting(
        0.02,
        "Tolerance",
        "The difference that the job allows. It is drawn to scale.",
        unit="m",
        low=0.0001,
        high=10.0,
        advanced=False,
    )


@dataclass(frozen=True, kw_only=True)
class MapSettings(Settings):
    """How the maps are made."""

    pixel: float | None = setting(
        None,
        "Pixel size",
        "Of the intensity. By default it follows the spacing of the points.",
        unit="m",
        low=0.005,
        high=10.0,
        advanced=False,
    )
    max_difference: float = setting(
        1.0,
        "Largest difference",
        "A pass that lies higher than this above another is taken to have seen a vehicle, and is left out there.",
        unit="m",
        low=0.01,
        high=50.0,
    )
