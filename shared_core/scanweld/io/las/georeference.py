"""The coordinate system and units that a LAS file states, as WKT or as GeoTIFF keys."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np
from pyproj import CRS
from pyproj.crs import CompoundCRS, CoordinateOperation, ProjectedCRS
from pyproj.database import get_units_map
from pyproj.exceptions import CRSError

from scanweld.io.las.layout import ENCODING, WKT_FLAG, LasLayout
from scanweld.io.las.projection_keys import METHOD, defined_grid
from scanweld.io.systems.crs import frame_of, horizontal, parse_crs, vertical
from scanweld.io.systems.frame import Frame
from scanweld.settings.inputs import METRES_PER

MODEL, GEOGRAPHIC, PROJECTED, PROJECTION, LINEAR_UNIT, VERTICAL, VERTICAL_UNIT = (
    1024,
    2048,
    3072,
    3074,
    3076,
    4096,
    4099,
)
USER_DEFINED = 32767
UNIT_SIZE, DOUBLES = 3077, 34736


def stated_frame(layout: LasLayout) -> tuple[Frame, list[str]]:
    wkt = layout.data_of(b"LASF_Projection", 2112) or b""
    keys = layout.data_of(b"LASF_Projection", 34735) or b""
    doubles = layout.data_of(b"LASF_Projection", DOUBLES) or b""
    frame, problem = _interpret(wkt, keys, doubles, bool(layout.field(ENCODING, "H") & WKT_FLAG))
    return frame, [f"{layout.path.name}: {problem}"] if problem else []


@lru_cache(maxsize=64)  # thousands of tiles state the same
def _interpret(wkt_record: bytes, key_record: bytes, double_record: bytes, wkt_rules: bool) -> tuple[Frame, str]:
    wkt = wkt_record.split(b"\0")[0].decode(errors="replace").strip()
    numbers = np.frombuffer(key_record[: len(key_record) // 8 * 8], "<u2").reshape(-1, 4)[1:].tolist()
    keys = {key: value for key, place, _, value in numbers if place == 0 and 0 < value < USER_DEFINED}
    doubles = np.frombuffer(double_record[: len(double_record) // 8 * 8], "<f8").tolist()
    reals = {key: doubles[at] for key, place, _, at in numbers if place == DOUBLES and at < len(doubles)}
    reals = {key: value for key, value in reals.items() if np.isfinite(value)}
    is_projected = keys.get(MODEL) == 1 or any(key in (PROJECTED, METHOD) and value for key, _, _, value in numbers)
    key_unit = _unit(keys.get(LINEAR_UNIT)) or (reals[UNIT_SIZE] if 1e-4 < reals.get(UNIT_SIZE, 0) < 1e4 else None)
    from_wkt, from_keys = parse_crs(wkt) if wkt else None, _crs_of_keys(keys, reals, key_unit, is_projected)
    key_height_unit = _height_unit(keys)
    uses_wkt = from_wkt is not None and (wkt_rules or from_keys is None or not _disagree(from_wkt, from_keys))
    crs = from_wkt if uses_wkt else from_keys
    if crs is None:
        across = key_unit or _unit_in_text(wkt) or 1.0
        frame = Frame(None, across, key_height_unit or _height_unit_in_text(wkt) or across)
        problem = f"its CRS cannot be read, and its units are taken to be {frame.unit_names}. --crs supplies one."
        return frame, problem if wkt or keys.keys() & {PROJECTED, PROJECTION, METHOD} else ""
    frame = frame_of(crs)
    up = frame.vertical_unit
    if not uses_wkt or len(crs.axis_info) < 3:
        up = (_height_unit_in_text(wkt) if uses_wkt else None) or key_height_unit or up
    frame, problem = Frame(frame.crs, frame.horizontal_unit, up), ""
    if key_unit and crs.is_projected and abs(key_unit / frame.horizontal_unit - 1) > 1e-3:
        problem = f"its WKT and its GeoTIFF keys state different units. Read as {frame.unit_names}; see --units."
    return frame, problem


def _disagree(first: CRS, second: CRS) -> bool:
    codes = {horizontal(crs).to_epsg() for crs in (first, second)}
    return None not in codes and len(codes) > 1


def _crs_of_keys(keys: dict[int, int], reals: dict[int, float], unit: float | None, is_projected: bool) -> CRS | None:
    try:
        if PROJECTED in keys:
            crs = CRS.from_epsg(keys[PROJECTED])
        elif PROJECTION in keys:
            conversion = CoordinateOperation.from_epsg(keys[PROJECTION])
            crs = ProjectedCRS(conversion, conversion.name, geodetic_crs=CRS.from_epsg(keys.get(GEOGRAPHIC, 4326)))
        elif METHOD in keys and (defined := defined_grid(keys, reals, unit or 1.0)):
            crs = defined
        elif keys.get(MODEL) == 3:
            return CRS.from_epsg(4978)
        elif keys.get(MODEL) == 2 or (
            GEOGRAPHIC in keys and not is_projected and not keys.keys() & {MODEL, LINEAR_UNIT}
        ):
            return CRS.from_epsg(keys.get(GEOGRAPHIC, 4326))
        else:
            return None
        crs = _in_unit(CRS(crs.to_wkt()), unit)
        heights = parse_crs(f"EPSG:{keys[VERTICAL]}") if VERTICAL in keys else None
        if heights is None or not heights.is_vertical:
            return crs
        heights = _in_unit(heights, _height_unit(keys))
        return CRS(CompoundCRS(f"{crs.name} + {heights.name}", [crs, heights]).to_wkt())
    except CRSError:
        return None


def _in_unit(crs: CRS, metres: float | None) -> CRS:
    """Many files in feet give the code of the same grid in metres, and the foot in a key of its own."""
    if metres is None or crs.is_geographic or abs(crs.axis_info[0].unit_conversion_factor - metres) < 1e-8:
        return crs
    definition = crs.to_json_dict()
    definition.pop("id", None)
    name = Frame(None, metres, metres).unit_names
    definition["name"] += f" in {name}"
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return CRS.from_json_dict(definition)


def _unit(code: int | None) -> float | None:
    usual = dict(zip((9001, 9002, 9003), METRES_PER.values(), strict=True))
    if code is None or code in usual:
        return usual.get(code or 0)
    units = get_units_map("EPSG", "linear").values()
    return next((unit.conv_factor for unit in units if unit.code == str(code)), None)


def _height_unit(keys: dict[int, int]) -> float | None:
    """A vertical code without a unit often names only the datum, so its metre is not believed over a grid in feet."""
    if VERTICAL_UNIT in keys:
        return _unit(keys[VERTICAL_UNIT])
    heights = parse_crs(f"EPSG:{keys[VERTICAL]}") if VERTICAL in keys else None
    if heights is not None and heights.is_vertical and heights.axis_info[0].unit_conversion_factor != 1:
        return frame_of(heights).horizontal_unit
    grid = parse_crs(f"EPSG:{keys[PROJECTED]}") if heights and PROJECTED in keys else None
    return _unit(keys.get(LINEAR_UNIT)) or frame_of(grid).horizontal_unit if grid else None


def _unit_in_text(wkt: str) -> float | None:
    """The last unit of length in WKT that PROJ refuses. Names are believed before factors, which are often wrong."""
    for name in reversed(re.findall(r'UNIT\[\s*"([^"]*)"', re.split(r"VERT_?CR?S", wkt)[0].upper())):
        if re.search("FOOT|FEET|FT", name):
            return METRES_PER["us-survey-foot" if re.search("US|SURVEY", name) else "foot"]
        if name.startswith("MET"):
            return 1.0
    return None


def _height_unit_in_text(wkt: str) -> float | None:
    """Some writers put the vertical system inside the projected one, where PROJ passes over it."""
    parts = re.split(r"VERT_?CR?S", wkt)
    return _unit_in_text(parts[-1]) if len(parts) > 1 else None


def crs_with_units(frame: Frame) -> CRS | None:
    """A CRS from which a new file's readers get the frame's units back, also where those were given apart."""
    if frame == Frame():
        return None
    crs = CRS(frame.crs or 'LOCAL_CS["Local coordinates",UNIT["metre",1],AXIS["X",EAST],AXIS["Y",NORTH]]')
    if frame_of(crs).units.tolist() == frame.units.tolist():
        return crs
    across = _in_unit(horizontal(crs), frame.horizontal_unit)
    heights = vertical(crs) or CRS('VERT_CS["Heights",VERT_DATUM["Unknown",2005],UNIT["metre",1],AXIS["Up",UP]]')
    return CRS(CompoundCRS(across.name, [across, _in_unit(heights, frame.vertical_unit)]).to_wkt())
