"""The few settings that only CloudCompare has."""

from dataclasses import dataclass

from scanweld.host import SIGMA, Settings, setting

# The names in the dialog, and in `inspect_cloud`.
VIEWS = {"PCA class": "shape", "Ground": "ground", "Poles": "poles", "Walls": "walls", "Vegetation": "vegetation"}
MASK = "Deletion mask"


@dataclass(frozen=True, kw_only=True)
class ViewSettings(Settings):
    view: str = setting("all", "Show", "Each view becomes a scalar field.", choices=("all", *VIEWS), advanced=False)


@dataclass(frozen=True, kw_only=True)
class HandTieSettings(Settings):
    sigma: float = setting(
        SIGMA, "Accuracy", "How well you placed the window.", unit="m", low=0.0001, high=10, advanced=False
    )
    along_only: bool = setting(
        False,
        "Only along the shift",
        "You only slid the window in one direction, and the tie should say nothing about the others.",
        advanced=False,
    )
