"""Coordinate reference systems (CRS), as text that pyproj reads. The first coordinate is always the east."""

import json
from typing import Any

import numpy as np

from simtrack.inputs.data.reading import Reading, quoted
from simtrack.model.arrays import Floats
from simtrack.model.projection import TOLERATED_ERROR

LONLAT = "OGC:CRS84"


def parse_crs(named: Any, reading: Reading) -> str | None:
    """The system that a file or a user names. None for none, or for one that is not tied to the globe."""
    if named in (None, LONLAT):
        return named
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(json.dumps(named) if isinstance(named, dict) else named).to_2d()
    except pyproj.exceptions.CRSError:
        raise reading.error(f"unknown reference system {quoted(named)}; write it like EPSG:32632") from None
    if crs.equals(LONLAT, ignore_axis_order=True):
        return LONLAT
    return crs.to_string() if crs.is_geographic or crs.is_projected else None


def axes_of(crs: str | None) -> list[str]:
    """The roles of a file's two coordinates. They are degrees only in WGS 84."""
    return ["lon", "lat"] if crs == LONLAT else ["x", "y"]


def transform(positions: Floats, source: str, target: str) -> Floats:
    """(N, 2) positions in another system; infinite where they have no place in it."""
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*positions.T))


def is_true_to_scale(crs: str, positions: Floats) -> bool:
    """Whether a unit along either axis is a metre on the ground, at the outermost of (N, 2) positions."""
    import pyproj

    ends = positions[[*positions.argmin(axis=0), *positions.argmax(axis=0)]]
    steps = np.concatenate([ends + step for step in np.eye(2)])
    start, end = (transform(points, crs, LONLAT).T for points in (np.tile(ends, (2, 1)), steps))
    metres = pyproj.Geod(ellps="WGS84").inv(*start, *end)[2]
    return bool((np.abs(metres - 1) <= TOLERATED_ERROR).all())
