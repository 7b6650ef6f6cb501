"""A map grid that GeoTIFF keys define by its parameters, rather than by a code."""

from __future__ import annotations

from collections.abc import Mapping

from pyproj import CRS
from pyproj.crs import GeographicCRS, ProjectedCRS
from pyproj.crs.datum import CustomDatum, CustomEllipsoid, Datum, Ellipsoid

GEOGRAPHIC, DATUM, ANGLE_UNIT, ELLIPSOID, SEMI_MAJOR, SEMI_MINOR, FLATTENING = 2048, 2050, 2054, 2056, 2057, 2058, 2059
METHOD = 3075
GRAD = 9105
_METHODS = {1: "tmerc", 7: "merc", 8: "lcc", 9: "lcc", 10: "laea", 11: "aea", 14: "stere", 16: "sterea", 18: "cass"}
# Writers take the keys of a natural origin, a false origin and a centre for one another.
_ANGLES = {"lat_0": (3081, 3085, 3089), "lon_0": (3080, 3084, 3088), "lat_1": (3078,), "lat_2": (3079,)}
_LENGTHS = {"x_0": (3082, 3086, 3090), "y_0": (3083, 3087, 3091)}
_SCALE = (3092, 3093)


def defined_grid(keys: Mapping[int, int], numbers: Mapping[int, float], unit: float) -> CRS | None:
    """In metres. `unit` is the metres in a unit of the false origin. None if the method or the datum is not known."""
    method, datum = _METHODS.get(keys.get(METHOD, 0)), _datum(keys, numbers)
    if method is None or datum is None:
        return None
    sizes = ((_ANGLES, 0.9 if keys.get(ANGLE_UNIT) == GRAD else 1.0), (_LENGTHS, unit), ({"k_0": _SCALE}, 1.0))
    given = {
        name: numbers[key] * size
        for group, size in sizes
        for name, choices in group.items()
        for key in reversed(choices)
        if key in numbers
    }
    if "lon_0" not in given:
        return None
    if method == "lcc":
        given.setdefault("lat_1", given.get("lat_0", 0.0))
    if method == "merc" and "lat_1" in given:
        given["lat_ts"] = given.pop("lat_1")
    conversion = CRS.from_dict({"proj": method, "ellps": "GRS80", **given}).coordinate_operation
    if conversion is None:
        return None
    return ProjectedCRS(conversion, f"{conversion.method_name} on {datum.name}", geodetic_crs=datum)


def _datum(keys: Mapping[int, int], numbers: Mapping[int, float]) -> CRS | None:
    if GEOGRAPHIC in keys:
        return CRS.from_epsg(keys[GEOGRAPHIC])
    if DATUM in keys:
        datum = Datum.from_epsg(keys[DATUM])
        return GeographicCRS(datum.name, datum)
    if ELLIPSOID in keys:
        shape = Ellipsoid.from_epsg(keys[ELLIPSOID])
    elif SEMI_MAJOR in numbers and numbers.keys() & {SEMI_MINOR, FLATTENING}:
        minor = None if FLATTENING in numbers else numbers[SEMI_MINOR]
        shape = CustomEllipsoid("unnamed", numbers[SEMI_MAJOR], numbers.get(FLATTENING), minor)
    else:
        return None
    return GeographicCRS("an unknown datum", CustomDatum(ellipsoid=shape))
