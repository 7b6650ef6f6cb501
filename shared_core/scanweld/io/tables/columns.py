"""What a column's name means: its role, and the unit that it states."""

from __future__ import annotations

import re
import unicodedata

# For each role its usual names, the most telling first, in lower case and without accents or punctuation.
_NAMES = {
    "time": "gpstime timegps gpst gpssow gpstow gpsseconds gpssecondsofweek gpsweekseconds secondsofweek weekseconds "
    "sow tow timeofweek adjustedgpstime gpszeit time t timestamp unixtime datetime seconds sec secs zeit temps "
    "tiempo tijd czas stamp fieldheaderstamp epoch utctime timeutc utc uhrzeit",
    "week": "gpsweek week weeknumber wn",
    "date": "gpsdate utcdate date datum",
    "east": "easting east eastings rechtswert rechts ostwert ost este est utme utmeasting gride grideast e",
    "north": "northing north northings hochwert hoch nordwert nord norte utmn utmnorthing gridn gridnorth n",
    "x": "x posx positionx xpos px tx coordx xcoord xcoordinate utmx xutm pointx",
    "y": "y posy positiony ypos py ty coordy ycoord ycoordinate utmy yutm pointy",
    "z": "z posz positionz zpos pz tz coordz zcoord zcoordinate pointz "
    "elevation elev orthometricheight orthoheight hortho hmsl height hohe hoehe hoogte hauteur altura cota h "
    "altitude alt ele el rl level ellipsoidheight ellipsoidalheight ellheight ellht hell up",
    "latitude": "latitude lat breite latitud",
    "longitude": "longitude lon long lng lange laenge longitud",
    "roll": "roll rollangle rollwinkel roulis",
    "pitch": "pitch pitchangle nick nickwinkel tangage",
    "heading": "heading trueheading gridheading platformheading hdg head azimuth azimut kurs cap",
    "yaw": "yaw yawangle gier gierwinkel",
    "qx": "qx quatx orientationx",
    "qy": "qy quaty orientationy",
    "qz": "qz quatz orientationz",
    "qw": "qw quatw orientationw",
    "name": "name pointname pointid pointnumber pointno ptid ptno id point pt punkt punktnummer punktnr pnr nr no "
    "number gcp label station target marker nom nombre p",
    "kind": "check ischeck checkpoint role use usage type kind typ",
}
_AXES = {"x": "x e east easting", "y": "y n north northing", "z": "z h u v up down height elevation elev vertical vert"}
_SIGMA = "sigma sd std stdev stddev rms accuracy"
_PICKED = "cloud pointcloud pc las picked pick measured meas observed obs scan lidar source src ist"
_SURVEYED = "surveyed survey control ref reference target soll"


def _compounds(words: str, axes: str) -> str:
    return " ".join(name for word in words.split() for axis in axes.split() for name in (word + axis, axis + word))


_NAMES["sigma_xy"] = "hrms hsd hacc haccuracy " + _compounds(_SIGMA, "xy horizontal horiz hz")
for _axis, _words in _AXES.items():
    _NAMES[_axis] += " " + _compounds(_SURVEYED, _words)
    _NAMES[f"sigma_{_axis}"] = f"s{_axis} " + _compounds(_SIGMA, _words)
    _NAMES[f"cloud_{_axis}"] = _compounds(_PICKED, _words)
_NAMES["sigma_z"] += " vacc"
_NAMES["sigma"] = _SIGMA + " standarddeviation"

_MEANINGS = {name: (role, rank) for role, names in reversed(_NAMES.items()) for rank, name in enumerate(names.split())}
_UNITS = {
    "metre": "m meter meters metre metres",
    "centimetre": "cm",
    "millimetre": "mm",
    "kilometre": "km",
    "foot": "ft feet foot",
    "international-foot": "ift intft internationalfoot internationalfeet",
    "us-survey-foot": "usft ftus sft usfeet ussurveyfoot ussurveyfeet surveyfeet",
    "degrees": "deg degree degrees grad dd decdeg",
    "radians": "rad radian radians",
    "gon": "gon gons grads",
    "dms": "dms",
    "s": "s sec secs second seconds",
    "ms": "ms msec milliseconds",
    "us": "us usec microseconds",
    "ns": "ns nsec nanoseconds",
}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings.split()}


def simplify(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.replace("°", "deg")).casefold()
    return re.sub(r"[^a-z0-9]", "", letters.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\u03c3", "sigma"))


def unit_of(text: str) -> str | None:
    return _UNIT_OF.get(simplify(text))


def interpret(name: str) -> tuple[str | None, int, str | None]:
    """A column's role, how far down that role's list its name is, and the unit in the name."""
    bare, _, note = re.sub(r"[\[{<]", "(", name).partition("(")
    if re.search(r"/s\b", note):  # a speed or a rate
        return None, 0, None
    for key in (simplify(name) if not unit_of(note) else "", simplify(bare)):  # "X (cloud)" is not "X"
        if key in _MEANINGS:
            return *_MEANINGS[key], unit_of(note)
    if (parts := re.fullmatch(r"(.+?)(?:[ _/.-]+in)?[ _/.-]+([^ _/.-]+)", bare.strip())) and unit_of(parts[2]):
        role, rank = _MEANINGS.get(simplify(parts[1]), (None, 0))
        return role, rank, unit_of(parts[2])
    return None, 0, unit_of(note)


def role_of(name: str) -> str | None:
    """Such as time, x, east, latitude, z, heading, sigma_x, cloud_x or name. None for a column that is ignored."""
    return interpret(name)[0]
