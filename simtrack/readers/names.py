"""What people call their columns."""

import re
import unicodedata
from functools import lru_cache

_TIME_UNITS = {"ns nsec nsecs nanos nanosec nanoseconds": 1e-9, "us μs usec usecs micros microseconds": 1e-6}
_TIME_UNITS |= {
    "ms msec msecs millis milliseconds": 1e-3,
    "s sec secs seconds": 1.0,
    "min mins minutes": 60.0,
}
_TIME_UNITS |= {"h hr hours": 3600.0, "d days": 86400.0}
SECONDS_PER_UNIT = {unit: seconds for units, seconds in _TIME_UNITS.items() for unit in units.split()}
_OTHER_UNITS = "m km cm mm ft px meters metres deg degrees dd wgs84 utc gmt kg"
_UNITS = {*SECONDS_PER_UNIT, *_OTHER_UNITS.split()}


def _axis(letter: str) -> str:
    words = ("pos", "position", "coord", "coordinate", "center", "centre", "point", "utm", "loc", "location")
    return " ".join(f"{letter}{word} {word}{letter}" for word in words)


# A role's usual names in tiers, likeliest first, as `key` spells them.
_TIERS = {
    "lat": ["lat latitude locationlat intptlat breitengrad latitud latitudine breite"],
    "lon": [
        "lon long lng longitude locationlong intptlong längengrad laengengrad longitud longitudine länge"
    ],
    "x": ["x", _axis("x") + " easting east utmeasting"],
    "y": ["y", _axis("y") + " northing north utmnorthing"],
    "z": ["z", _axis("z")],
    "weight": ["weight weights", "demand"],
    "consumption": ["consumption"],
    "time": [
        "timestamp basedatetime datetime",
        "time t",
        "ts epoch unixtime unix seconds secs elapsed zeit zeitstempel",
        "frame fr frameid frameno framenumber framenum frameindex step timestep tick",
        "date datum",
    ],
    "id": [
        "mmsi",
        "individuallocalidentifier",
        "trackid trackfid trajectoryid trajid trajectory trackno tracknumber",
        "individualid individual animalid animal birdid bird vesselid vessel shipid ship boatid boat icao24 "
        "vehicleid vehicle taxiid agentid agent pedestrianid pedid pedestrian ped personid person playerid "
        "player particleid particle objectid objid object targetid target robotid robot droneid drone "
        "icao hex collarid collar",
        "track",  # or an aircraft's heading
        "id",
        "",  # the place of any other name with the word id in it
        "taglocalidentifier tagid tag deviceid device userid user uid tripid trip",
        "feature",
        "name vesselname shipname callsign imo label folder",
    ],
}
RANKS = {role: {name: n for n, tier in enumerate(_TIERS[role]) for name in tier.split()} for role in _TIERS}
# Words that give away a longer name, such as ais_pos_timestamp or store_lat.
GIVEAWAYS = {"lat": {"lat", "latitude"}, "lon": {"lon", "lng", "long", "longitude"}, "x": {"x"}, "y": {"y"}}
GIVEAWAYS |= {"time": {"time", "timestamp", "datetime"}, "id": {"id", "identifier", "mmsi"}}
GIVEAWAY_RANKS = {"id": _TIERS["id"].index(""), "time": RANKS["time"]["epoch"]}
COUNTER_RANK = RANKS["time"]["frame"]
# What gives away a time under another name, such as simtime, header.stamp or sim_seconds.
TIME_HINT = re.compile(r"time|(stamp|clock|\bsecs?|\bseconds)\b")
# The sides of a bounding box, by the roles that they may be given.
BOX = {"left": "left xmin", "top": "top ymin", "right": "right xmax", "bottom": "bottom ymax"}
BOX |= {"width": "width w", "height": "height h"}
CLOCKS = {"time", "hour", "clock", "timeofday", "zeit", "uhrzeit", "heure", "hora", "gpst"}
# Each part's names, and the pattern of its cells. The first mm is the month and the second the minute.
TIME_PARTS = {
    "year": ("year yr yyyy yy jahr", r"\d+(\.0*)?"),
    "month": ("month mon mo mm monat", r"\w+(\.0*)?"),
    "day": ("day dy dd da tag dayofyear doy yday jday julianday", r"\d+(\.0*)?"),
    "hour": ("hour hours hr hh hhmm stunde", r"[0-2]?\d([0-5]\d)?([.,]\d*)?"),
    "minute": ("minute minutes min mn mi mm", r"\d+(\.0*)?"),
    "second": ("second seconds sec secs ss sekunde", r"[0-6]?\d([.,]\d*)?"),
}
_AXIS = re.compile(r"(?i)(^[tp]|\w[._/])[xyz]$")
WEIGHT_WORDS = {"weight", "demand", "population", "pop", "load", "volume", "quantity", "qty", "orders"}


def words(name: str) -> list[str]:
    """The lower-case words of a name, whether spaces, signs or capitals part them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:200]))
    return re.findall(r"[^\W_]+", spaced.casefold())


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, signs and unit: 'Latitude (°N)' and 'latitude_deg' are both 'latitude'."""
    parts = words(re.sub(r"\(.*?\)|\[.*?\]", " ", name[:200])) or words(name)
    while len(parts) > 1 and parts[-1] in _UNITS:
        parts.pop()
    return "".join(parts)


def is_usual(name: str) -> bool:
    """Whether some role usually has this name. store_lat counts, but Long Beach does not."""
    angle = len(name.split()) == 1 and (GIVEAWAYS["lat"] | GIVEAWAYS["lon"]) & set(words(name))
    return bool(angle) or any(key(name) in ranks for ranks in RANKS.values())


def is_axis(name: str) -> bool:
    """Whether a name is that of one axis of something, as tx, p_RS_R_x [m] and pose.position.x are."""
    return " " not in (bare := re.sub(r"\s*[(\[].*", "", name.strip())) and bool(_AXIS.search(bare))
