"""The domain: h is the distance from each facility to each side of a box, or to the edges of a polygon."""

from dataclasses import replace

import numpy as np

from simtrack.barriers.barrier import DistanceBarrier, Linearisation
from simtrack.barriers.obstacle import clearance_from
from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.geometry.boundary import boundary_of
from simtrack.geometry.domain import Domain


class WithinDomain(DistanceBarrier):
    """Keeps facilities in a domain, convex or not. One that is outside is led in by the nearest way."""

    def __init__(self, domain: Domain, dimension: int) -> None:
        if (own := domain.box.shape[1]) != dimension:
            raise InputError(f"the domain has {own} dimensions, but the facilities have {dimension}")
        self._box, self._convex = domain.box, domain.convex
        self._boundary = None if domain.polygon is None else boundary_of((domain.polygon,), hollow=True)
        self._normals = np.vstack([np.eye(dimension), -np.eye(dimension)])
        self._size = np.ptp(domain.box, axis=0).min() / 4

    def near(self, facilities: Floats, reach: Floats) -> Linearisation | None:
        if self._boundary is None:
            found = self._sides(facilities, reach)
        else:
            found = clearance_from(self._boundary, facilities, reach, 0.0)
        # A convex domain's boundary is never in the way of a place within it.
        return replace(found, solid=~found.solid) if found and self._convex else found

    def describe(self, near: Linearisation, row: int) -> str:
        return "the ground beyond the domain"

    def _sides(self, facilities: Floats, reach: Floats) -> Linearisation | None:
        values = np.hstack([facilities - self._box[0], self._box[1] - facilities])
        who, side = near = (values <= reach[:, None]).nonzero()
        if not len(who):
            return None
        sizes = np.full(len(who), self._size)
        return Linearisation.of_distances(who, None, self._normals[side], values[near], sizes)
