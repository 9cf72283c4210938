"""Polygons from a scenario or a file, brought into the plane of the run.

An edge is straight in the coordinates that it was stated in, so one along a parallel is a curve on the run's
map. Long edges are therefore split before they are projected.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simtrack.model.errors import InputError
from simtrack.model.obstacles import Polygon, as_obstacles
from simtrack.model.projection import Projection
from simtrack.world.places import as_metres

# In degrees. A piece of this length strays at most 0.4 m from the curve that it stands for.
LONGEST_EDGE = 0.05


def stated_polygon(key: str, rings: Sequence[Any], projection: Projection | None) -> Polygon:
    """The polygon that the scenario gives under `key`, as an outline and its holes."""
    import shapely

    plane = [as_metres(key, ring, 2, projection) for ring in rings]
    if projection is not None:
        plane = []
        for ring in (np.array(ring, float) for ring in rings):
            # An edge from 179° to −179° is meant to cross the 180° meridian.
            if np.ptp(ring[:, 0]) > 270:
                ring[:, 0] = np.unwrap(ring[:, 0], period=360)
            degrees = shapely.get_coordinates(shapely.segmentize(shapely.LinearRing(ring), LONGEST_EDGE))
            plane.append(projection.to_metres(degrees[:-1]))
    try:
        (polygon,) = as_obstacles([{"polygon": plane[0], "holes": plane[1:]}])
    except InputError as error:
        raise InputError(str(error).replace("obstacles[0].polygon", key)) from None
    assert isinstance(polygon, Polygon)
    return polygon
