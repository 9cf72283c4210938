"""The obstacles that a scenario or an edit states, in the plane of the run."""

from simtrack.base.errors import InputError
from simtrack.geography.polygons import stated_polygon
from simtrack.geometry.obstacles import Obstacle, as_obstacles
from simtrack.geometry.projection import Projection
from simtrack.scenario import schema
from simtrack.world.places import as_metres


def stated_obstacles(
    table: schema.Obstacle, dimension: int, projection: Projection | None
) -> tuple[Obstacle, ...]:
    """The disc or the polygon of a table that names no file. `load_land` reads those that do."""
    if table.center is not None:
        return as_obstacles([(as_metres("center", [table.center], dimension, projection)[0], table.radius)])
    if dimension != 2:
        raise InputError(f"polygon: needs 2 dimensions, but the demand has {dimension}")
    return (stated_polygon("polygon", [table.polygon, *(table.holes or ())], projection),)
