"""The region that facilities must stay in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simtrack.model.arrays import Floats
from simtrack.model.obstacles import Polygon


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

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as in a scenario."""
        return {"box": self.box.tolist()} if self.polygon is None else self.polygon.to_dict()
