"""Coordinate systems: their units, and whether two files share one."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.systems.frame import Frame
from scanweld.settings.inputs import METRES_PER, UNIT_SIZES, InputSettings

REPROJECT = "Reproject it to a map grid first, for example with a PDAL pipeline that has filters.reprojection."


@lru_cache(maxsize=64)
def parse_crs(text: str) -> CRS | None:
    """The CRS that a code, WKT or PROJ string names, or None if it is broken."""
    try:
        return CRS.from_user_input(text.strip())
    except CRSError:
        return None


def given_crs(text: str, flag: str) -> CRS:
    """The CRS that the user gave with `flag`, as text or as the name of a .prj file."""
    if text.lower().endswith((".prj", ".wkt")) and Path(text).is_file():
        text = Path(text).read_text(encoding="utf-8-sig", errors="replace")
    crs = parse_crs(text)
    if crs is None or (crs.is_vertical and not crs.is_compound):
        raise InputError(f"{flag} {text[:80]!r} is not a known coordinate system. Give a code such as EPSG:25832.")
    return crs


def horizontal(crs: CRS) -> CRS:
    while crs.is_compound or crs.is_bound:
        crs = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs or crs
    return crs.to_2d() if len(crs.axis_info) == 3 and not crs.is_geocentric and hasattr(crs, "to_2d") else crs


def vertical(crs: CRS) -> CRS | None:
    part = crs.sub_crs_list[-1] if crs.is_compound else None
    return part.source_crs if part is not None and part.is_bound else part


@lru_cache(maxsize=64)
def epsg_code(wkt: str) -> int | None:
    """The code of the horizontal part."""
    crs = parse_crs(wkt)
    return horizontal(crs).to_epsg() if crs else None


def crs_name(frame: Frame) -> str:
    if not frame.crs:
        return "none stated"
    crs, code = parse_crs(frame.crs), epsg_code(frame.crs)
    return "unreadable" if crs is None else crs.name + (f" (EPSG:{code})" if code else "")


def frame_of(crs: CRS) -> Frame:
    """Heights are in the unit of x and y unless the CRS states another, and in metres beside degrees."""
    sizes = [_exact_unit(axis.unit_conversion_factor) for axis in crs.axis_info] or [1.0]
    across = 1.0 if crs.is_geographic else sizes[0]
    return Frame(crs.to_wkt(), across, sizes[2] if len(sizes) > 2 else across)


def _exact_unit(metres: float) -> float:
    """Writers round the US survey foot in many ways, and a part in a billion shows at map coordinates."""
    return next((size for size in METRES_PER.values() if abs(size - metres) < 2e-8), metres)


def settle_frame(path: Path, stated: Frame, bounds: Floats, inputs: InputSettings) -> tuple[Frame, list[str]]:
    """A cloud's frame once the user's options are applied. `bounds` is its lowest and highest corner."""
    frame, warnings = stated, []
    own = parse_crs(stated.crs) if stated.crs else None
    width, depth, height = bounds[1] - bounds[0]
    could_be_degrees = bool((np.abs(bounds[:, :2]) <= (360, 90)).all())
    if could_be_degrees and own and own.is_geographic and not (inputs.crs and max(width, depth) > 2):
        raise InputError(f"{path} is in degrees ({own.name}), in which distances cannot be measured. {REPROJECT}")
    if inputs.crs:
        frame = frame_of(given_crs(inputs.crs, "--crs"))
        if own and not same_grid(stated.crs or "", frame.crs or ""):
            warnings.append(
                f"{path.name} states {crs_name(stated)}, but its coordinates are read as {crs_name(frame)}."
            )
        elif stated.vertical_unit != stated.horizontal_unit and not vertical(given_crs(inputs.crs, "--crs")):
            frame = Frame(frame.crs, frame.horizontal_unit, stated.vertical_unit)
    elif own and own.is_geographic:
        frame = Frame()
        warnings.append(f"{path.name} states {own.name}, but its coordinates are not degrees. The CRS is ignored.")
    crs = parse_crs(frame.crs) if frame.crs else None
    if crs and (crs.is_geographic or crs.is_geocentric):
        raise InputError(f"{path} is taken to be in {crs.name}, which is not a map grid with heights. {REPROJECT}")
    if could_be_degrees and not crs and inputs.units == "auto" and 0 < max(width, depth) < min(0.2, height / 50):
        raise InputError(
            f"{path} seems to be in degrees: it is {max(width, depth):.2g} wide but {height:.3g} high. {REPROJECT} "
            "If it is not, give --units."
        )
    return with_given_units(frame, inputs), warnings


def with_given_units(frame: Frame, inputs: InputSettings) -> Frame:
    across = UNIT_SIZES.get(inputs.units, frame.horizontal_unit)
    up = UNIT_SIZES.get(inputs.height_units, UNIT_SIZES.get(inputs.units, frame.vertical_unit))
    return Frame(frame.crs, across, up)


def common_frame(frames: Mapping[Path, Frame]) -> tuple[Frame, list[str]]:
    """The one frame of clouds that are used together. A cloud that states nothing takes that of the others."""
    stated = {frame: path for path, frame in reversed(list(frames.items())) if frame != Frame()}
    if not stated:
        return Frame(), []
    chosen = max((frame for frame in frames.values() if frame in stated), key=_completeness)
    for frame, path in stated.items():
        if difference := _difference(chosen, frame):
            raise InputError(
                f"{stated[chosen]} and {path} are in different systems: {difference[0]} and {difference[1]}. "
                "Reproject one, for example with a PDAL pipeline. If only a label is wrong, give --crs."
            )
    silent = [path.name for path, frame in frames.items() if frame == Frame()]
    if not silent:
        return chosen, []
    others = f" and {len(silent) - 1} more" * (len(silent) > 1)
    return chosen, [f"No CRS is stated in {silent[0]}{others}. Assumed: {crs_name(chosen)}, in {chosen.unit_names}."]


def _completeness(frame: Frame) -> int:
    crs = parse_crs(frame.crs) if frame.crs else None
    return 0 if crs is None else 1 + crs.is_compound


def _difference(first: Frame, second: Frame) -> tuple[str, str] | None:
    if first.crs and second.crs:
        if not same_grid(first.crs, second.crs):
            return crs_name(first), crs_name(second)
        up, other_up = vertical(CRS(first.crs)), vertical(CRS(second.crs))
        if up and other_up and differing_datums(up, other_up):
            return up.name, other_up.name
    if not np.allclose(first.units, second.units, rtol=1e-9, atol=0):
        return first.unit_names, second.unit_names
    return None


def differing_datums(first: CRS, second: CRS) -> bool:
    """Whether two vertical systems are both known, and known to differ."""
    codes = [crs.to_epsg() for crs in (first, second)]
    datums = {CRS.from_epsg(code).datum.name for code in codes if code}  # type: ignore[union-attr]
    return len(datums) > 1


@lru_cache(maxsize=64)
def same_grid(first_wkt: str, second_wkt: str) -> bool:
    """Programs spell one CRS in many ways. Those without a code are compared by where they put a point."""
    first, second = horizontal(CRS(first_wkt)), horizontal(CRS(second_wkt))
    if first.equals(second, ignore_axis_order=True):
        return True
    if epsg_code(first_wkt) and epsg_code(second_wkt):
        return epsg_code(first_wkt) == epsg_code(second_wkt)
    if not (first.is_projected and second.is_projected):
        return first.is_engineering and second.is_engineering
    probes = np.array([[2e5, 6e5], [3e5, 1e6]])
    try:
        return bool(
            np.allclose(Transformer.from_crs(first, second, always_xy=True).transform(*probes), probes, 0, 0.01)
        )
    except ProjError:
        return False
