"""A scenario's obstacles, in the plane in which the run takes place."""

from typing import Any

from simtrack.inputs import schema
from simtrack.inputs.problems import Problems
from simtrack.model.errors import InputError
from simtrack.model.obstacles import Obstacle, as_obstacles
from simtrack.model.projection import Projection
from simtrack.world.places import as_metres


def build_obstacles(
    tables: list[schema.Obstacle], dimension: int, projection: Projection | None, problems: Problems
) -> tuple[Obstacle, ...]:
    """Every disc and polygon. A GeoJSON file may hold many."""
    obstacles: list[Obstacle] = []
    for index, table in enumerate(tables):
        with problems.under(f"obstacles.{index}."):
            obstacles += _shapes(table, dimension, projection)
    return tuple(obstacles)


def _shapes(table: schema.Obstacle, dimension: int, projection: Projection | None) -> list[Obstacle]:
    if table.center is not None:
        return [
            *as_obstacles([(as_metres("center", [table.center], dimension, projection)[0], table.radius)])
        ]
    key = "geojson" if table.geojson else "polygon"
    if dimension != 2:
        raise InputError(f"{key}: needs 2 dimensions, but the demand has {dimension}")
    shapes: list[Obstacle] = []
    for number, rings in enumerate(_polygons(table)):
        outline, *holes = (as_metres(key, ring, 2, projection) for ring in rings)
        try:
            shapes += as_obstacles([{"polygon": outline, "holes": holes}])
        except InputError as error:
            which = f"geojson: polygon {number}" if table.geojson else "polygon"
            raise InputError(str(error).replace("obstacles[0].polygon", which)) from None
    return shapes


def _polygons(table: schema.Obstacle) -> list[list[Any]]:
    if table.geojson is None:
        return [[table.polygon, *(table.holes or ())]]
    from simtrack.inputs.data import read_polygons

    try:
        return read_polygons(table.geojson)
    except InputError as error:
        raise InputError(f"geojson: {error}") from None
