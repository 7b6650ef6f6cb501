"""What a column's name means: its role, and the unit that it states."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

# For each role its usual names, the most telling first, in lower case and without accents or punctuation.
_NAMES = {
    "time": "gpstime timegps gpst gpssow gpstow gpsseconds gpssecondsofweek gpsweekseconds secondsofweek weekseconds "
    "sow tow timeofweek adjustedgpstime gpszeit corrtime headerstamp time t timestamp timestamplidar worldtime "
    "gpstimestamp unixtime timestampunix datetime seconds sec secs zeit temps tiempo tijd czas stamp epoch utctime "
    "timeutc utc jst uhrzeit",
    "week": "gpsweek week weeknumber wn",
    "date": "gpsdate utcdate date datum",
    "east": "easting east eastings rechtswert rechts ostwert ost este est utme utmeasting gride grideast e",
    "north": "northing north northings hochwert hoch nordwert nord norte utmn utmnorthing gridn gridnorth n",
    "x": "x posx positionx xpos px tx coordx xcoord xcoordinate utmx xutm pointx projectedx translationx pose03 prsrx",
    "y": "y posy positiony ypos py ty coordy ycoord ycoordinate utmy yutm pointy projectedy translationy pose13 prsry",
    "z": "z posz positionz zpos pz tz coordz zcoord zcoordinate pointz projectedz translationz pose23 prsrz "
    "elevation elev orthometricheight orthoheight hortho hmsl height hohe hoehe hoogte hauteur altura cota h "
    "altitude alt ele el rl level altitudemsl heightmsl ellipsoidheight ellipsoidalheight ellheight ellipheight ellht "
    "hell hae altitudeellipsoidal heightellipsoidal ellipsoidalaltitude up",
    "latitude": "latitude lat breite latitud",
    "longitude": "longitude lon long lng lange laenge longitud",
    "roll": "roll rollangle rollwinkel roulis",
    "pitch": "pitch pitchangle nick nickwinkel tangage",
    "heading": "heading trueheading gridheading platformheading hdg head azimuth azimut kurs cap",
    "yaw": "yaw yawangle gier gierwinkel",
    "wander": "wander wanderangle",
    **{f"q{axis}": f"q{axis} quat{axis} quaternion{axis} orientation{axis} qrs{axis}" for axis in "xyzw"},
    **{f"q{place}": f"q{place} quat{place}" for place in range(5)},
    **{f"r{row}{column}": f"pose{row}{column}" for row in range(3) for column in range(3)},
    "name": "name pointname pointid pointnumber pointno ptid ptno id point pt punkt punktnummer punktnr pnr nr no "
    "number gcp gcpid gcpname label station target marker nom nombre p",
    "kind": "check ischeck checkpoint ischeckpoint role use usage type kind typ pointrole pointtype gcptype pttype "
    "pointclass class category purpose status art punktart",
}
_AXES = {"x": "x e east easting", "y": "y n north northing", "z": "z h u v up down height elevation elev vertical vert"}
_SIGMA_AXES = {
    **{word: f"sigma_{axis}" for axis, words in _AXES.items() for word in words.split()},
    **dict.fromkeys(("lon", "long", "longitude"), "sigma_x"),
    **dict.fromkeys(("lat", "latitude"), "sigma_y"),
    **dict.fromkeys(("alt", "altitude", "hgt", "ht"), "sigma_z"),
    **dict.fromkeys(("horizontal", "horiz", "hz", "xy", "plan"), "sigma_xy"),
}
_SIGMA_FILLERS = {"position", "pos", "ortho", "ellip", "ell", "error", "dev", "deviation", "standard", "est", "grid"}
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

_LONGEST_NAME, _LAST_RANK = 100, 999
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
    "ns": "ns nsec nanosec nanoseconds",
}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings.split()}


def simplify(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.replace("°", "deg")).casefold()
    return re.sub(r"[^a-z0-9]", "", letters.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\u03c3", "sigma"))


def words_of(name: str) -> list[str]:
    """Also where only capitals or digits part them."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return [word for part in re.split(r"[\W\d_]+", parted) if (word := simplify(part))]


def unit_of(text: str) -> str | None:
    return _UNIT_OF.get(simplify(text))


@lru_cache(maxsize=1024)
def interpret(name: str) -> tuple[str | None, int, str | None]:
    """A column's role, how far down that role's list its name is, and the unit in the name."""
    bare, _, note = re.sub(r"[\[{<]", "(", name[:_LONGEST_NAME]).partition("(")
    if re.search(r"/s\b", note):  # a speed or a rate
        return None, 0, None
    for key in (simplify(name) if not unit_of(note) else "", simplify(bare)):  # "X (cloud)" is not "X"
        if key in _MEANINGS:
            return *_MEANINGS[key], unit_of(note)
    unit = unit_of(note)
    if (parts := re.fullmatch(r"(.*[^ _/.-])[ _/.-]+([^ _/.-]+)", bare.strip())) and unit_of(parts[2]):
        bare, unit = re.sub(r"[ _/.-]in$", "", parts[1]), unit_of(parts[2])
    path = bare.removeprefix("field.").split(".")  # as ROS names the parts of a message
    key = simplify("".join(path[-2:])).replace("rotation", "orientation" if len(path) > 2 else "rotation")
    return *_MEANINGS.get(simplify(bare), _MEANINGS.get(key, _sigma_in_words(bare))), unit


def _sigma_in_words(name: str) -> tuple[str | None, int]:
    """Such as "Position accuracy north". Any word that is not known, such as velocity, makes it something else."""
    words = set(words_of(name))
    marks = words & {*_SIGMA.split(), "uncertainty", "precision", "deviation"}
    rest = words - marks - _SIGMA_FILLERS
    return (_SIGMA_AXES.get(rest.pop()), _LAST_RANK) if marks and len(rest) == 1 else (None, 0)


def role_of(name: str) -> str | None:
    """Such as time, x, east, latitude, z, heading, sigma_x, cloud_x or name. None for a column that is ignored."""
    return interpret(name)[0]
