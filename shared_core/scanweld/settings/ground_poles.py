"""The settings of the ground filter, of pole extraction and of aligning by both. Defaults are from Xu et al."""

from dataclasses import dataclass

from scanweld.errors import InputError
from scanweld.settings.declaration import Settings, setting


@dataclass(frozen=True, kw_only=True)
class GroundSettings(Settings):
    ground_cell: float = setting(
        1.0, "Ground: cell size", "Each point is compared with the lowest in its cell.", unit="m", low=0.1, high=50
    )
    ground_gradient: float = setting(
        0.135, "Ground: steepest gradient", "Rise over run. Raise it for steep streets.", low=0.001, high=5
    )
    ground_layer: float = setting(
        1.5,
        "Ground: layer height",
        "The step of the histogram that removes floating points.",
        unit="m",
        low=0.1,
        high=50,
    )


@dataclass(frozen=True, kw_only=True)
class PoleSettings(GroundSettings):
    pole_bottom: float = setting(
        1.5, "Poles: from height", "Poles are measured from this height above the ground.", unit="m", low=0.2, high=20
    )
    pole_top: float = setting(
        2.7, "Poles: to height", "Poles are measured up to this height above the ground.", unit="m", low=0.5, high=30
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pole_top < self.pole_bottom + 0.3:
            raise InputError("--pole-top must be at least 0.3 m above --pole-bottom.")


@dataclass(frozen=True, kw_only=True)
class GroundPolesSettings(PoleSettings):
    ground_range: float = setting(
        0.6,
        "Ground: first range",
        "Ground points farther apart are not paired. The range shrinks to 0.1 m.",
        unit="m",
        low=0.1,
        high=10,
    )
    pole_range: float = setting(
        0.5, "Poles: range", "Pole points farther apart are not paired.", unit="m", low=0.05, high=10
    )
    pole_curvature: float = setting(
        0.03, "Poles: most curvature", "Pole points of a higher surface variation are not paired.", low=0.001, high=1
    )
    svd_rotation: float = setting(
        0.04,
        "Ground and poles: least rotation",
        "Below this rotation the clouds are only shifted, by the centroid solution.",
        unit="degrees",
        low=0,
        high=180,
    )
