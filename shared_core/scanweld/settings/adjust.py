"""The settings of a survey adjustment."""

from dataclasses import dataclass

from scanweld.settings.declaration import Settings, setting
from scanweld.settings.ties import PaperSettings

FROM_DATA = " By default it comes from the data."


@dataclass(frozen=True, kw_only=True)
class JointSettings(Settings):
    """The settings of the default method, and those that all methods share."""

    method: str = setting(
        "joint",
        "Method",
        "joint adjusts all surfaces together, and is the most exact. ccicp is Takai's method, ground-poles is Xu's. "
        "ties measures nothing, and solves the ties that you give.",
        choices=("joint", "ccicp", "ground-poles", "ties"),
    )
    tolerance: float = setting(
        0.02,
        "Tolerance",
        "The difference between passes that the job allows. It sets the verdict, and does not change the result.",
        unit="m",
        low=0.0001,
        high=10.0,
        advanced=False,
    )
    hold: str = setting(
        "",
        "Passes or times to hold fixed",
        "Pass numbers as in the report, or spans of GPS time, separated by commas: 1,3,405100.5-405160.",
    )
    calibration: bool = setting(
        True,
        "Calibrate the scanners",
        "Estimate each scanner's boresight, lever arm and range offset, and correct them where the survey proves them "
        "wrong.",
    )
    scanners: str = setting(
        "auto",
        "Scanners are marked by",
        "What tells the scanners apart. auto takes the channel, or else user data, point source or file where those "
        "show it.",
        choices=("auto", "channel", "user-data", "point-source", "file", "one"),
    )
    markings: bool = setting(
        True,
        "Match road markings",
        "Tie the passes by what their intensity shows: lines, ends of dashes, arrows, manholes and patches.",
    )
    targets: str = setting(
        "none",
        "Control points are targets",
        "The painted target whose centre each control point is, unless the table's column target says otherwise.",
        choices=("none", "checkerboard", "cross", "disc", "chevron"),
    )
    max_drift: float = setting(
        3.0,
        "Largest drift",
        "How far off a pass may be. The search starts narrow, and widens to this only where passes stay apart.",
        unit="m",
        low=0.01,
        high=20.0,
    )
    voxel: float | None = setting(
        None, "Voxel size", "The size of the smallest patches." + FROM_DATA, unit="m", low=0.05, high=20.0
    )
    noise: float | None = setting(
        None, "Scanner noise", "The thickness of a flat surface in one pass." + FROM_DATA, unit="m", low=1e-4, high=1.0
    )
    gate: float | None = setting(
        None,
        "Last gate",
        "Typical surfaces that end up farther apart than this do not count." + FROM_DATA,
        unit="m",
        low=1e-4,
        high=5.0,
    )
    knot_spacing: float | None = setting(
        None, "Knot spacing", "The time between knots of the correction." + FROM_DATA, unit="s", low=0.05, high=30.0
    )
    drift_size: float | None = setting(
        None, "Typical drift", "The standard deviation of the position error." + FROM_DATA, unit="m", low=1e-4, high=20
    )
    drift_angle: float | None = setting(
        None,
        "Typical attitude drift",
        "The standard deviation of the attitude error." + FROM_DATA,
        unit="deg",
        low=1e-5,
        high=20.0,
    )
    drift_time: float | None = setting(
        None, "Drift time", "The time over which the error changes." + FROM_DATA, unit="s", low=0.1, high=3600.0
    )
    control_sigma: float = setting(
        0.005,
        "Control accuracy",
        "The standard deviation of control points that state none, picking included.",
        unit="m",
        low=1e-4,
        high=10.0,
    )


@dataclass(frozen=True, kw_only=True)
class AdjustSettings(PaperSettings, JointSettings):
    """How a survey is adjusted. None means that the value is chosen from the data."""
