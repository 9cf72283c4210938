"""The obstacles that a scenario or an edit states, in the plane of the run."""

from pathlib import Path

from simtrack.inputs import schema
from simtrack.inputs.land import WIDEST_FRAME, Place, load_land
from simtrack.inputs.polygons import stated_polygon
from simtrack.inputs.problems import Problems
from simtrack.inputs.sources import file_hash
from simtrack.model.errors import InputError
from simtrack.model.obstacles import Obstacle, as_obstacles
from simtrack.model.projection import Projection
from simtrack.world.places import as_metres


def stated_obstacles(
    table: schema.Obstacle, dimension: int, projection: Projection | None
) -> tuple[Obstacle, ...]:
    """A disc, a polygon, or all the polygons of a file, wherever on the map they lie."""
    if table.center is not None:
        return as_obstacles([(as_metres("center", [table.center], dimension, projection)[0], table.radius)])
    if dimension != 2:
        key = "geojson" if table.geojson else "polygon"
        raise InputError(f"{key}: needs 2 dimensions, but the demand has {dimension}")
    if table.geojson is None:
        return (stated_polygon("polygon", [table.polygon, *(table.holes or ())], projection),)
    box = (-WIDEST_FRAME, -WIDEST_FRAME, WIDEST_FRAME, WIDEST_FRAME)
    place = Place(projection.definition if projection else None, projection is not None, box, box, 0.0)
    return load_land(table.geojson, file_hash(Path(table.geojson)), place).polygons


def build_obstacles(
    tables: list[schema.Obstacle], dimension: int, projection: Projection | None, problems: Problems
) -> tuple[Obstacle, ...]:
    """The obstacles of all the tables."""
    obstacles: list[Obstacle] = []
    for index, table in enumerate(tables):
        with problems.under(f"obstacles.{index}."):
            obstacles += stated_obstacles(table, dimension, projection)
    return tuple(obstacles)
