"""Each row's position, in degrees or true metres.

A coordinate reference system (CRS) is text that pyproj reads. Its first coordinate is always the east.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow.compute as pc
import pyproj
import shapely

from simtrack.base.arrays import Flags, Floats
from simtrack.base.text import counted
from simtrack.geometry.projection import TOLERATED_ERROR
from simtrack.readers import names
from simtrack.readers.reading import LoadedRows, Reading, Table, flags, present, quoted
from simtrack.readers.roles import BOX_ENDS, axes_in, candidates, free_keys
from simtrack.readers.type_inference import HEMISPHERES, counts_rows

LONLAT = "OGC:CRS84"
_NO_DATA = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
_NEAR_DEGREES = 10
_NEGATIVE = {"lat": {"s", "south"}, "lon": {"w", "west"}}
_COMPASS = {"n", "north", "e", "east", *_NEGATIVE["lat"], *_NEGATIVE["lon"]}
_MILLIONTHS = (180e6, 90e6)  # no grid reaches these, nor do longitude and latitude in millionths of a degree
_FAR_ORIGIN = 1e4  # a grid's origin lies at least this many metres from the places that it serves
_SENTINEL = "sentinel position"


def parse_crs(named: Any, reading: Reading) -> str | None:
    """The system that a file or a user names. None for none, or for one that is not tied to the globe."""
    if named in (None, LONLAT):
        return named
    with reading.refusing(f"unknown reference system {quoted(named)}"):
        crs = pyproj.CRS.from_user_input(named).to_2d()
    if crs.name.startswith("Undefined"):  # a GeoPackage's srs_id of 0 or -1
        if reading.crs is None:
            reading.warn(f"its reference system is undefined; if it is no plane, set {reading.key('crs')}")
        return None
    if crs.equals(LONLAT, ignore_axis_order=True):
        return LONLAT
    return crs.to_string() if crs.is_geographic or crs.is_projected else None


def axes_of(crs: str | None) -> list[str]:
    """The roles of a file's two coordinates."""
    degrees = crs and (crs == LONLAT or pyproj.CRS(crs).axis_info[0].unit_name.lower().startswith("degree"))
    return ["lon", "lat"] if degrees else ["x", "y"]


def transform(positions: Floats, source: str, target: str) -> Floats:
    """(N, 2) positions in another system; infinite where they have no place in it."""
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*positions.T))


def as_points(shapes: Any, crs: str | None, reading: Reading) -> Floats:
    """(N, 2): each shape that is one point, or the centroid of each polygon if none is. NaN for others."""
    shapes = np.array(shapes, object)
    usable = shapely.get_num_coordinates(shapes) == 1
    if not usable.any() and (usable := shapely.get_dimensions(shapes) == 2).any():
        reading.note("each polygon is read as a point at its centroid")
        west, _, east, _ = shapely.bounds(shapes).T
        split = (east - west > 180) & (west >= -180.1) & (east <= 180.1) & (crs == LONLAT)  # by 180°
        shapes[split] = shapely.transform(shapes[split], lambda p: np.c_[p[:, 0] % 360, p[:, 1]])
        shapes = shapely.centroid(shapes)
        shapes[split] = shapely.transform(shapes[split], lambda p: p - (p > 180) * [360, 0])
    return np.where(usable[:, None], shapely.bounds(shapes)[:, :2], np.nan)


def _is_true_to_scale(crs: str, positions: Floats) -> bool:
    """Whether a unit along either axis is a metre on the ground, at the outermost of (N, 2) positions."""
    ends = positions[[*positions.argmin(axis=0), *positions.argmax(axis=0)]]
    steps = np.concatenate([ends + step for step in np.eye(2)])
    start, end = (transform(points, crs, LONLAT).T for points in (np.tile(ends, (2, 1)), steps))
    metres = pyproj.Geod(ellps="WGS84").inv(*start, *end)[2]
    return bool((np.abs(metres - 1) <= TOLERATED_ERROR).all())


def hemisphere_columns(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """The columns of N and S, and of E and W, under the roles NS and EW."""
    free, found = free_keys(table, roles), {}
    for axis, letters in HEMISPHERES.items():
        named = [column for column, key in free.items() if key in (letters.lower(), axis + "hemisphere")]
        for column in [*named, roles[axis] + 1] if axis in roles else ():
            if column in free and set() < set(table.written(column)) <= set(letters):
                found[letters] = column
    return found


def read_positions(rows: LoadedRows, numbers: Mapping[str, Floats]) -> Floats:
    """Every row's position, (rows, d). Rows with none, or with a stand-in for none, are dropped."""
    roles = rows.roles
    for axis, size, end in zip("xy", *BOX_ENDS, strict=True):
        if size in roles or end in roles:
            half = numbers[size] / 2 if size in roles else (numbers[end] - numbers[axis]) / 2
            numbers = {**numbers, axis: numbers[axis] + half}
    if axes_in(roles) == ["x", "y", "z"] and "z" not in rows.reading.columns and any(rows.table.names):
        placed = rows.kept & ~np.isnan(numbers["x"])
        lacking = int(np.isnan(numbers["z"][placed]).sum())
        if lacking > placed.sum() / 4:  # as when only the ball has a height, and the players none
            title = rows.title(roles.pop("z"))
            rows.reading.warn(f"{title} is empty in {counted(lacking, 'row')}, so only x and y are used")
        elif (
            not numbers["z"][placed].any() and "z" in rows.table.roles and rows.table.names[roles["z"]] != "z"
        ):
            rows.reading.note(f"{rows.title(roles.pop('z'))} is always 0, so only x and y are used")
    axes = [_signed(rows, axis, numbers[axis]) for axis in axes_in(roles)]
    rows.drop(np.logical_or.reduce([np.isnan(values) for values in axes]), "no position")
    if "lat" in roles:
        return np.column_stack(_on_globe(rows, *_in_degrees(rows, np.array(axes))))
    origin = ~np.any(axes[:2], axis=0) & (len(axes) in (2, 3))
    for axis, values in zip(axes_in(roles), axes, strict=True):
        _drop_placeholders(rows, roles[axis], values, np.isin(values, _NO_DATA), 0)
        _drop_placeholders(rows, roles[axis], values, origin, _FAR_ORIGIN)
    return np.column_stack(axes)


def _in_degrees(rows: LoadedRows, angles: Floats) -> Floats:
    """(2, rows) angles in degrees. Autopilots and phones write them as whole numbers, times 10⁷."""
    used = np.abs(angles[:, rows.kept])
    named = re.search(r"e([5-7])$", names.key(rows.table.names[rows.roles["lat"]]))
    if not used.size or (used % 1).any() or not (named or (np.median(used, axis=1) > _MILLIONTHS).any()):
        return angles
    power = int(named[1]) if named else 7
    rows.reading.note(f"angles are degrees times {10**power:,}")
    return angles / 10**power


def _doubt_axes(rows: LoadedRows, positions: Floats, moves: Any) -> None:
    """Warn of a guessed coordinate that counts the rows or never changes, if there is another reading."""
    table, roles, axes = rows.table, rows.roles, axes_in(rows.roles)
    for axis, values in zip(axes[:3], positions.T, strict=False):
        rivals = [column for column in candidates(table, axis, roles) if len(set(table.written(column))) > 1]
        if axis not in {**rows.reading.columns, **table.roles} and (rivals or axis == axes[-1] == "z"):
            counter, steps = counts_rows(table.written(roles[axis])), np.diff(values)[moves]
            if len(steps) > 1 and (counter or not steps.any()):
                fault = f"is used as {axis}, but {'counts the rows' if counter else 'never changes'}"
                other = rows.mapping(**({axis: rivals[0]} if rivals else {a: roles[a] for a in "xy"}))
                rows.reading.warn(f"{rows.title(roles[axis])} {fault}; if that is wrong, set {other}")


def checked_positions(rows: LoadedRows, positions: Floats, moves: Any) -> tuple[Floats, str | None]:
    """The positions in use and their reference system: degrees, if its own units are not true metres.

    `moves` selects the steps from one position to the next that stay within one object.
    """
    _doubt_axes(rows, positions, moves)
    table, roles, reading = rows.table, rows.roles, rows.reading
    own = all(table.roles.get(axis) == roles[axis] for axis in axes_in(roles))
    crs = parse_crs(reading.crs, reading) or (own and table.crs) or (LONLAT if "lat" in roles else None)
    if crs is None or (crs == LONLAT and "lat" in roles):
        return positions, crs
    degrees = transform(positions, crs, LONLAT) if positions.shape[1] == 2 else np.full(2, np.inf)
    if not (np.abs(degrees) <= (360, 90)).all():
        raise reading.error(f"its positions do not fit {crs[:60]}; check {reading.key('crs')} and the axes")
    if _is_true_to_scale(crs, positions):
        return positions, crs
    reading.note(f"positions are converted from {crs[:60]} to latitude and longitude")
    return degrees, LONLAT


def _signed(rows: LoadedRows, axis: str, values: Floats) -> Floats:
    """A coordinate, made negative where its header or another column says S or W."""
    column, letters = rows.roles[axis], rows.roles.get(HEMISPHERES.get(axis, ""))
    if letters is None:
        said = set(names.words(rows.table.names[column])) & _COMPASS
        if not said or not said <= _NEGATIVE.get(axis, set()) or not (values > 0).any():
            return values
        if (values < 0).any():
            rows.reading.warn(f"{rows.title(column)} has both signs, so north and east are read as positive")
            return values
        rows.reading.note(f"{axis} is made negative, as the name of {rows.title(column)} says")
        return -values
    rows.reading.note(f"the sign of {axis} is from {rows.title(letters)}")
    negative = flags(pc.equal(present(rows.columns[letters]), HEMISPHERES[axis][1]))
    return np.where(negative, -np.abs(values), values)


def _drop_placeholders(
    rows: LoadedRows, column: int, values: Floats, marked: Flags, least_gap: float
) -> None:
    """Drop the `marked` rows if their values lie far outside those of the others."""
    marked = marked & rows.kept
    if marked.any() and len(others := values[rows.kept & ~marked]) > 1:
        far = marked & (
            np.abs(values - values.clip(others.min(), others.max())) > max(5 * np.ptp(others), least_gap)
        )
        if far.any():
            rows.reading.warn(f"{rows.cell(far, column)} lies far from the rest, and is read as no position")
            rows.drop(far, _SENTINEL)


def _on_globe(rows: LoadedRows, lon: Floats, lat: Floats) -> list[Floats]:
    rows.drop((lat == 91) | np.isin(lat, _NO_DATA) | np.isin(lon, _NO_DATA), _SENTINEL)
    if _runs_to_360(lon[rows.kept & (np.abs(lat) <= 90)]):
        lon = np.where((lon > 180) & (lon <= 360), lon - 360, lon)
        rows.reading.note("longitudes run from 0 to 360")
    rows.drop(lon == 181, _SENTINEL)
    _drop_impossible(rows, lon, lat)
    # Receivers and geocoders that have failed report 0° 0°, in the Gulf of Guinea.
    origin = (lon == 0) & (lat == 0) & rows.kept
    if origin.any():
        others = np.abs(np.column_stack([lon, lat])[rows.kept & ~origin])
        if len(others) and others.max(axis=1).min() > _NEAR_DEGREES and (others % 1).any():
            rows.drop(origin, _SENTINEL)
            rows.reading.note("0° 0° lies far from the rest, and is read as no position")
    return [lon, lat]


def _runs_to_360(lon: Floats) -> bool:
    """Whether longitudes above 180 are a convention and not slips. AIS writes 181 for none."""
    high = np.unique(lon[(lon > 180) & (lon <= 360) & (lon != 181)])
    if not len(high) or np.count_nonzero(lon < 0) > np.count_nonzero(lon > 181):
        return False
    low = lon[(lon >= 0) & (lon <= 180)]
    if not len(low) or np.count_nonzero((lon > 181) & (lon < 360)) > max(1, len(lon) / 10):
        return True
    return bool(min(high[0] - low.max(), low.min() + 360 - high[-1]) < _NEAR_DEGREES)


def _drop_impossible(rows: LoadedRows, lon: Floats, lat: Floats) -> None:
    beyond: dict[str, Flags] = {"lat": (np.abs(lat) > 90) & rows.kept, "lon": (np.abs(lon) > 180) & rows.kept}
    impossible = beyond["lat"] | beyond["lon"]
    if not impossible.any():
        return
    axis, word = ("lat", "latitude") if beyond["lat"].any() else ("lon", "longitude")
    fault = f"{rows.cell(beyond[axis], rows.roles[axis])} is not a {word}"
    east, north = rows.roles["lon"], rows.roles["lat"]
    if np.abs(lon[rows.kept]).max() <= 90 and np.abs(lat[rows.kept]).max() <= 180:
        advice = f"if the two are swapped, set {rows.mapping(lon=north, lat=east)}"
    else:
        advice = f"if these are not degrees, set {rows.mapping(x=east, y=north)}"
        if not (lat % 1 > 0).any():
            advice += "; if they are degrees times 10⁶ or 10⁷, end their names in E6 or E7"
    if 2 * np.count_nonzero(impossible) > np.count_nonzero(rows.kept):
        raise rows.reading.error(f"{fault}; {advice}")
    rows.reading.warn(f"{fault}; {advice}")
    rows.drop(impossible, "position off the globe")
