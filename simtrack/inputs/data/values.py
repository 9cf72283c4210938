"""Positions, weights and consumption: the values that points and fixes have in common."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from simtrack.inputs.data import names
from simtrack.inputs.data.companions import HEMISPHERES
from simtrack.inputs.data.roles import AMOUNTS, axes_in
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.table import flags, present
from simtrack.model.arrays import Flags, Floats
from simtrack.model.text import counted

_NO_DATA = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
_NEAR_DEGREES = 10
_NEGATIVE = {"lat": {"s", "south"}, "lon": {"w", "west"}}
_COMPASS = {"n", "north", "e", "east", *_NEGATIVE["lat"], *_NEGATIVE["lon"]}
_GIS_COLUMNS = {"objectid", "fid", "ogcfid"}
_SENTINEL = "sentinel position"


def without_patchy_height(rows: Rows, roles: dict[str, int], numbers: Mapping[str, Floats]) -> dict[str, int]:
    """`roles` without a guessed z that many positions lack, such as a ball's height among players."""
    if axes_in(roles) != ["x", "y", "z"]:
        return roles
    placed = rows.kept & ~np.isnan(numbers["x"])
    lacking = int(np.count_nonzero(placed & np.isnan(numbers["z"])))
    if lacking <= np.count_nonzero(placed) / 4:
        return roles
    rows.reading.warn(
        f"{rows.title(roles['z'])} is empty in {counted(lacking, 'row')}, so only x and y are used"
    )
    return {role: column for role, column in roles.items() if role != "z"}


def read_positions(
    rows: Rows, roles: Mapping[str, int], numbers: Mapping[str, Floats], companions: Mapping[str, int]
) -> Floats:
    """Every row's position, (rows, d). Rows with none, or with a stand-in for none, are dropped."""
    axes = [_signed(rows, axis, roles[axis], numbers[axis], companions) for axis in axes_in(roles)]
    rows.drop(np.logical_or.reduce([np.isnan(values) for values in axes]), "no position")
    if "lat" in roles:
        return np.column_stack(_on_globe(rows, roles, *axes))
    for axis, values in zip(axes_in(roles), axes, strict=True):
        _drop_no_data(rows, roles[axis], values)
    return np.column_stack(axes)


def check_amounts(rows: Rows, roles: Mapping[str, int], numbers: Mapping[str, Floats]) -> None:
    """Drop the rows that lack a weight or a consumption, and refuse a negative one."""
    for role in (role for role in AMOUNTS if role in roles):
        rows.drop(np.isnan(numbers[role]), f"no {role}")
        negative = (numbers[role] < 0) & rows.kept
        if negative.any():
            raise rows.reading.error(f"{rows.cell(negative, roles[role])} is a negative {role}")


def doubt_degrees(rows: Rows, roles: Mapping[str, int], positions: Floats) -> None:
    """Warn of x and y that are probably degrees, being a speck far from the origin, or from a GIS."""
    if axes_in(roles) != ["x", "y"] or len(positions) < 3:
        return
    low, high = (np.array([end(values) for values in positions.T]) for end in (np.min, np.max))
    inside = (np.maximum(-low, high) <= (180, 90)).all()
    speck = 0 < (high - low).max() < min(3, np.abs(low).max() / 20)
    exported = _GIS_COLUMNS & set(map(names.key, rows.table.names))
    if inside and (speck or exported) and (positions[:100].round(3) != positions[:100]).any():
        instead = rows.reading.mapping(lon=rows.table.label(roles["x"]), lat=rows.table.label(roles["y"]))
        rows.reading.warn(
            f"x and y are read as plane coordinates, but look like degrees; if so, set {instead}"
        )


def _signed(rows: Rows, axis: str, column: int, values: Floats, companions: Mapping[str, int]) -> Floats:
    """A coordinate, made negative where its header or another column says S or W."""
    if axis not in companions:
        said = set(names.words(rows.table.names[column])) & _COMPASS
        if not said or not said <= _NEGATIVE.get(axis, set()) or not (values > 0).any():
            return values
        if (values < 0).any():
            rows.reading.warn(f"{rows.title(column)} has both signs, so north and east are read as positive")
            return values
        rows.reading.note(f"{axis} is made negative, as the name of {rows.title(column)} says")
        return -values
    rows.reading.note(f"the sign of {axis} is from {rows.title(companions[axis])}")
    negative = flags(pc.equal(present(rows.columns[companions[axis]]), HEMISPHERES[axis][1]))
    return np.where(negative, -np.abs(values), values)


def _drop_no_data(rows: Rows, column: int, values: Floats) -> None:
    marked = np.isin(values, _NO_DATA) & rows.kept
    if marked.any() and len(others := values[rows.kept & ~marked]) > 1:
        far = marked & (values < others.min() - 5 * np.ptp(others))
        if far.any():
            rows.reading.warn(f"{rows.cell(far, column)} lies far from the rest, and is read as no position")
            rows.drop(far, _SENTINEL)


def _on_globe(rows: Rows, roles: Mapping[str, int], lon: Floats, lat: Floats) -> list[Floats]:
    rows.drop((lat == 91) | np.isin(lat, _NO_DATA) | np.isin(lon, _NO_DATA), _SENTINEL)
    if _runs_to_360(lon[rows.kept & (np.abs(lat) <= 90)]):
        lon = np.where((lon > 180) & (lon <= 360), lon - 360, lon)
        rows.reading.note("longitudes run from 0 to 360")
    rows.drop(lon == 181, _SENTINEL)
    _drop_impossible(rows, roles, lon, lat)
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


def _drop_impossible(rows: Rows, roles: Mapping[str, int], lon: Floats, lat: Floats) -> None:
    beyond: dict[str, Flags] = {"lat": (np.abs(lat) > 90) & rows.kept, "lon": (np.abs(lon) > 180) & rows.kept}
    impossible = beyond["lat"] | beyond["lon"]
    if not impossible.any():
        return
    axis = "lat" if beyond["lat"].any() else "lon"
    fault = f"{rows.cell(beyond[axis], roles[axis])} is not a {'latitude' if axis == 'lat' else 'longitude'}"
    east, north = (rows.table.label(roles[role]) for role in ("lon", "lat"))
    if np.abs(lon[rows.kept]).max() <= 90 and np.abs(lat[rows.kept]).max() <= 180:
        advice = f"if the two are swapped, set {rows.reading.mapping(lon=north, lat=east)}"
    else:
        advice = f"if these are not degrees, set {rows.reading.mapping(x=east, y=north)}"
    if 2 * np.count_nonzero(impossible) > np.count_nonzero(rows.kept):
        raise rows.reading.error(f"{fault}; {advice}")
    rows.reading.warn(f"{fault}; {advice}")
    rows.drop(impossible, "position off the globe")
