"""Between degrees on the globe and metres on a plane."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, lengths

TOLERATED_ERROR = 0.01
_SAMPLE = 200


@dataclass(frozen=True)
class Projection:
    """A map projection, as a PROJ string. Positions are rows of [lon, lat] or of [east, north] metres."""

    definition: str

    def to_metres(self, degrees: Floats) -> Floats:
        """Project (N, 2) positions."""
        return np.column_stack(_proj(self.definition)(degrees[:, 0], degrees[:, 1]))

    def to_degrees(self, metres: Floats) -> Floats:
        """The inverse of `to_metres`."""
        return np.column_stack(_proj(self.definition)(metres[:, 0], metres[:, 1], inverse=True))


@cache
def _proj(definition: str) -> Any:
    import pyproj

    return pyproj.Proj(definition)


def choose_projection(degrees: Floats) -> tuple[Projection, str | None]:
    """A projection about the middle of (N, 2) [lon, lat] positions, and a warning if it distorts them.

    It is azimuthal equidistant, which has no seam at the 180° meridian and no trouble at a pole.
    """
    directions = _directions(degrees)
    middle = _middle(directions)
    lon = np.degrees(np.arctan2(middle[1], middle[0]))
    lat = np.degrees(np.arctan2(middle[2], np.hypot(middle[0], middle[1])))
    projection = Projection(f"+proj=aeqd +lat_0={lat:.4f} +lon_0={lon:.4f} +datum=WGS84 +units=m")
    if not len(degrees):
        return projection, None
    farthest = np.argmin(directions @ middle)
    spaced = np.linspace(0, len(degrees) - 1, _SAMPLE).astype(int)
    sample = np.unique([farthest, *directions.argmin(axis=0), *directions.argmax(axis=0), *spaced])
    errors = _distance_errors(projection, degrees[sample])
    if errors.max(initial=0) <= TOLERATED_ERROR:
        return projection, None
    reach = lengths(projection.to_metres(degrees[[farthest]]))[0] / 1000
    return projection, (
        f"the positions lie up to {reach:,.0f} km from their middle, too far for one flat map: distances "
        f"between them are off by up to {errors.max():.1%} (median {np.median(errors):.2%})"
    )


def _directions(degrees: Floats) -> Floats:
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _middle(directions: Floats) -> Floats:
    """The mean direction, which keeps the error least where most of the positions are."""
    total = directions.sum(axis=0)
    size = lengths(total)
    return total / size if size > 1e-9 else np.array([1.0, 0.0, 0.0])


def _distance_errors(projection: Projection, degrees: Floats) -> Floats:
    """The relative error of the map's distance against the geodesic, for each pair of distinct positions."""
    import pyproj

    first, second = np.triu_indices(len(degrees), 1)
    if not len(first):
        return np.empty(0)
    ends = [*degrees[first].T.tolist(), *degrees[second].T.tolist()]
    true = np.array(pyproj.Geod(ellps="WGS84").inv(*ends)[2])
    metres = projection.to_metres(degrees)
    apart = true > 1
    return np.abs(lengths(metres[first] - metres[second])[apart] / true[apart] - 1)
