"""Settings of rigid alignment."""

from dataclasses import dataclass

from scanweld.settings.ccicp import CcicpSettings
from scanweld.settings.declaration import Settings, setting
from scanweld.settings.ground_poles import GroundPolesSettings

METHODS = ("auto", "icp", "ccicp", "ground-poles", "deletion-mask", "edge-icp", "edge-phase")

# What `inspect_cloud` can show, and the meaning of each label from 0 up.
VIEWS = {
    "shape": ("unclassified", "linear", "planar", "scattered"),
    "ground": ("other", "ground"),
    "poles": ("other", "pole"),
    "walls": ("other", "wall"),
    "vegetation": ("other", "vegetation"),
}

# Which of shift x, y, z and turn about x, y, z may change.
DEGREES_OF_FREEDOM = {
    "all": (True, True, True, True, True, True),
    "level": (True, True, True, False, False, True),
    "plan": (True, True, False, False, False, True),
    "shift": (True, True, True, False, False, False),
    "height": (False, False, True, False, False, False),
}


@dataclass(frozen=True, kw_only=True)
class NetworkSettings(Settings):
    """Settings for aligning many scans together. `AlignSettings` has them too."""

    anywhere: bool = setting(
        False,
        "Search anywhere",
        "The scans are not yet in place: search all headings and offsets. Refuses if no single place fits.",
        advanced=False,
    )
    markings: bool = setting(
        True, "Match markings", "Where the surfaces leave a direction open, let what the intensity shows fix it."
    )
    dof: str = setting(
        "all",
        "Degrees of freedom",
        "What may change: all six; level keeps the tilt (4); plan keeps the tilt and the height (3); "
        "shift turns nothing (3); height only lifts (1).",
        choices=tuple(DEGREES_OF_FREEDOM),
        advanced=False,
    )
    tolerance: float = setting(
        0.05,
        "Tolerance",
        "The accuracy that the job needs. A result or a check point that may miss it gets a warning.",
        unit="m",
        low=0.0001,
        high=100,
    )
    search_distance: float = setting(
        3.0, "Search distance", "How far the source may lie from its true place.", unit="m", low=0.001, high=100
    )
    subsample: float = setting(
        0.0, "Subsampling", "Match one point per cube of this size. 0 is off.", unit="m", low=0, high=100
    )
    remove_vegetation: bool = setting(False, "Remove vegetation", "Do not match points that lie on no surface.")


@dataclass(frozen=True, kw_only=True)
class AlignSettings(GroundPolesSettings, CcicpSettings, NetworkSettings):
    """Settings for aligning one cloud to another. The default method needs none of them."""

    method: str = setting(
        "auto", "Method", "auto suits most jobs. The others are published methods.", choices=METHODS, advanced=False
    )
    max_iterations: int = setting(
        100, "Iteration limit", "The most rounds of matching in one stage.", low=1, high=10000
    )
    icp_metric: str = setting(
        "point",
        "ICP distance",
        "icp: minimise the distance to the nearest point or to its plane.",
        choices=("point", "plane"),
    )
    neighbour_search: str = setting(
        "auto",
        "Neighbour search",
        "icp: grid needs the fast extra, and auto takes it if installed. cuda has never been run on a GPU.",
        choices=("auto", "tree", "grid", "cuda"),
    )
    masks: bool = setting(True, "Deletion masks", "deletion-mask: leave out what a changed viewpoint hides.")
    mask_strength: float = setting(
        3.0, "Mask strength", "deletion-mask: mask ranges that differ by this many times the noise.", low=0.1, high=1000
    )
    range_noise: float | None = setting(
        None,
        "Range noise",
        "deletion-mask: the standard deviation of a range. By default it is measured.",
        unit="m",
        low=0.00001,
        high=1,
    )
    edge_pixel: float = setting(
        1 / 3, "Edge map pixel", "edge-icp and edge-phase: the side of a pixel.", unit="m", low=0.01, high=10
    )
