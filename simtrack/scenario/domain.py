"""The [domain] table: the region that facilities stay in, and that densities cover."""

from typing import Self

import numpy as np
from pydantic import model_validator

from simtrack.base.errors import InputError
from simtrack.geography.polygons import stated_polygon
from simtrack.geometry.domain import Domain
from simtrack.geometry.projection import Projection
from simtrack.scenario.schema import Ring
from simtrack.world.places import as_metres
from simtrack.world.section import Section, Vector


class DomainTable(Section):
    """A `box`, as its lower and its upper corner, or a `polygon`, which may have `holes`."""

    box: list[Vector] | None = None
    polygon: Ring | None = None
    holes: list[Ring] | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given not in ({"box"}, {"polygon"}, {"polygon", "holes"}):
            raise ValueError("needs either box or polygon")
        if self.box is not None and (len(self.box) != 2 or len(self.box[0]) != len(self.box[1])):
            raise ValueError("box needs a lower and an upper corner, such as [[-5, -5], [5, 5]]")
        return self

    @property
    def dimension(self) -> int:
        """How many coordinates its positions have."""
        return 2 if self.box is None else len(self.box[0])


def build_domain(table: DomainTable | None, dimension: int, projection: Projection | None) -> Domain | None:
    """The domain in the plane of the run. On a map, a box lies between two meridians and two parallels."""
    if table is None:
        return None
    key = "domain.polygon" if table.box is None else "domain.box"
    if table.dimension != dimension:
        raise InputError(f"{key}: has {table.dimension} dimensions, but the demand has {dimension}")
    rings = [table.polygon or [], *(table.holes or ())]
    if table.box is not None:
        as_metres(key, table.box, dimension, projection)
        box = np.array(table.box, float)
        # As in GeoJSON, a box whose west side has the larger longitude spans the 180° meridian.
        if projection is not None and box[0, 0] > 0 > box[1, 0]:
            box[1, 0] += 360
        if (box[0] >= box[1]).any():
            raise InputError(f"{key} = {table.box}: the first corner must be below the second on every axis")
        if projection is None:
            return Domain(box)
        (west, south), (east, north) = box.tolist()
        rings = [[[west, south], [east, south], [east, north], [west, north]]]
    polygon = stated_polygon(key, rings, projection)
    return Domain(np.reshape(polygon.shape.bounds, (2, 2)), polygon)
