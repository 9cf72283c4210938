"""The region that facilities must stay in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import lgamma
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, as_positions, lengths
from simtrack.base.errors import InputError
from simtrack.geometry.obstacles import Polygon, as_obstacles


@dataclass(frozen=True, eq=False)
class Domain:
    """A box in any dimension, with its lower and upper corner as `box` (2, d), or a `polygon` within it."""

    box: Floats
    polygon: Polygon | None = None

    def __deepcopy__(self, memo: dict) -> "Domain":
        """It never changes, and what is built from it is cached by its identity."""
        return self

    @property
    def shape(self) -> Any:
        """A domain in the plane as a shapely polygon."""
        import shapely

        return shapely.box(*self.box.ravel()) if self.polygon is None else self.polygon.shape

    @cached_property
    def convex(self) -> bool:
        """Whether it holds the straight line between any two of its places."""
        return self.polygon is None or self.shape.area > (1 - 1e-9) * self.shape.convex_hull.area

    def distance(self, positions: Floats) -> Floats:
        """Distance from each of (M, d) positions to the boundary, negative outside."""
        if self.polygon is not None:
            return -self.polygon.distance(positions)
        return np.minimum(positions - self.box[0], self.box[1] - positions).min(axis=1)

    def most_apart(self, separation: float) -> int:
        """An upper bound on how many positions fit in it, all at least `separation` apart."""
        sides = np.ptp(self.box, axis=0)
        if lengths(sides) < separation:
            return 1
        if len(sides) == 2:
            # Oler's inequality for a convex region; and the area that discs round the positions would cover.
            hull, discs = self.shape.convex_hull, self.shape.buffer(separation / 2).area
            oler = 2 / np.sqrt(3) * hull.area / separation**2 + hull.length / (2 * separation) + 1
            return int(min(oler, 1.01 * discs / (np.pi * separation**2 / 4)) + 1e-9)
        half = len(sides) / 2
        log_ball = half * np.log(np.pi / 4) - lgamma(half + 1)
        return int(np.exp(min(np.log(sides / separation + 1).sum() - log_ball, 40)) + 1e-9)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as in a scenario."""
        return {"box": self.box.tolist()} if self.polygon is None else self.polygon.to_dict()


def as_domain(domain: Any) -> Domain | None:
    """A domain from a mapping as in a scenario, a box's lower and upper corner, or a shapely polygon."""
    if domain is None or isinstance(domain, Domain):
        return domain
    if hasattr(domain, "exterior") or (isinstance(domain, Mapping) and "polygon" in domain):
        try:
            (polygon,) = as_obstacles([domain])
        except InputError as error:
            raise InputError(str(error).replace("obstacles[0]", "domain")) from None
        assert isinstance(polygon, Polygon)
        return Domain(np.reshape(polygon.shape.bounds, (2, 2)), polygon)
    if isinstance(domain, Mapping) and set(domain) != {"box"}:
        raise InputError("domain must have a box or a polygon")
    box = as_positions("domain", domain["box"] if isinstance(domain, Mapping) else domain).copy()
    if len(box) != 2 or (box[0] >= box[1]).any():
        raise InputError(
            "domain must be a box's lower and upper corner, such as [[-5, -5], [5, 5]], or a polygon"
        )
    return Domain(box)
