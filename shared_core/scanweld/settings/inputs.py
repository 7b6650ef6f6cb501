"""Options that say what a file leaves open. None is needed for a file that describes itself."""

from dataclasses import dataclass

from scanweld.settings.declaration import Settings, setting

METRES_PER = {"metre": 1.0, "foot": 0.3048, "us-survey-foot": 1200 / 3937}
UNIT_SIZES = {**METRES_PER, "centimetre": 0.01, "millimetre": 0.001}  # which no map grid has
SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class InputSettings(Settings):
    """How to read clouds, trajectories and control tables."""

    crs: str | None = setting(
        None,
        "CRS of the clouds",
        "The clouds' coordinate system, such as EPSG:25832, where theirs is missing or wrong. Nothing is reprojected.",
    )
    units: str = setting(
        "auto",
        "Units of the clouds",
        "The clouds' unit of length, in place of the CRS's.",
        choices=("auto", *UNIT_SIZES),
    )
    height_units: str = setting(
        "auto",
        "Units of the clouds' heights",
        "The unit of the clouds' heights, where it is not that of x and y.",
        choices=("auto", *UNIT_SIZES),
    )
    trajectory_crs: str | None = setting(
        None,
        "CRS of the trajectory",
        "The trajectory's coordinate system. Without it, x and y are in the clouds' CRS, and latitudes in WGS 84.",
    )
    control_crs: str | None = setting(
        None, "CRS of the control", "The coordinate system of the surveyed control points, if not the clouds'."
    )
    time_offset: float | None = setting(
        None,
        "Trajectory time offset",
        "Seconds to add to the trajectory's times to get the clouds'. Without it, the time bases are detected.",
        unit="s",
    )
    height_offset: float | None = setting(
        None,
        "Trajectory height offset",
        "Metres to add to the trajectory's heights to get the clouds'. Without it, a geoid height is detected.",
        unit="m",
    )
    angle_unit: str = setting(
        "auto",
        "Angle unit",
        "The unit of roll, pitch and heading in a trajectory table.",
        choices=("auto", "degrees", "radians", "gon"),
    )
    trajectory_columns: str | None = setting(
        None, "Trajectory columns", "The columns of a trajectory table, such as time,y,x,z,-,heading. A dash skips one."
    )
    control_columns: str | None = setting(
        None, "Control columns", "The columns of a control table, such as name,y,x,z. A dash skips one."
    )
    cloud_columns: str | None = setting(
        None, "Cloud columns", "The columns of a text cloud, such as -,x,y,z,time. A dash skips one."
    )
    decimal_mark: str = setting(
        "auto", "Decimal mark", "The decimal mark in text files.", choices=("auto", "point", "comma")
    )
    encoding: str | None = setting(
        None, "Text encoding", "The encoding of text files that are not Unicode, such as cp1250 or shift_jis."
    )
    time_unit: str = setting(
        "auto",
        "Unit of the clouds' times",
        "What the clouds' times count: seconds, or milli-, micro- or nanoseconds.",
        choices=("auto", *SECONDS_PER),
    )


DETECT = InputSettings()
