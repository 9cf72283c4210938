"""Any cost of distance, with the distance taken along the shortest way round the walls."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.costs.cost import Cost
from simtrack.costs.radial import RadialCost
from simtrack.geometry.paths import Paths, Ways


@dataclass(frozen=True, eq=False)
class PathCost(RadialCost):
    """The `straight` cost of each point's *image*: the place along the way's first leg that is as far off.

    With u the unit vector along that leg, ∂distance/∂y = −u, so the image gives the gradient too.
    """

    straight: RadialCost
    paths: Paths = field()

    def __post_init__(self) -> None:
        for name in ("noun", "power", "covers", "beta"):
            object.__setattr__(self, name, getattr(self.straight, name))

    def ways(self, points: Floats, facilities: Floats, labels: Integers | None = None) -> Ways:
        """`Paths.ways`, with the lengths that this cost counts."""
        ways = self.paths.ways(points, facilities, labels)
        return ways._replace(lengths=self._counted(points, ways.lengths))

    def squares(self, points: Floats, facilities: Floats, labels: Integers | None = None) -> Floats:
        return self._counted(points, self.paths.distances(points, facilities, labels)) ** 2

    def gradient(self, points: Floats, facilities: Floats) -> Floats:
        ways, count = self.ways(points, facilities), len(facilities)
        slopes = self.in_units(self.slope(self.in_units(ways.lengths**2, count)), count)
        return np.moveaxis(-2 * slopes * ways.lengths * ways.leaving, 0, -1)

    def _counted(self, points: Floats, distances: Floats) -> Floats:
        """A point that is cut off is beyond every range."""
        if self.covers:
            distances[self.paths.reached(points)[2]] += self.paths.apart
        return distances

    def at(self, q: Floats) -> Floats:
        return self.straight.at(q)

    def slope(self, q: Floats) -> Floats:
        return self.straight.slope(q)

    def in_units(self, squares: Floats, count: int, columns: Integers | slice = slice(None)) -> Floats:
        return self.straight.in_units(squares, count, columns)

    def ranges(self, count: int) -> Floats:
        return self.straight.ranges(count)

    def stiffening(self) -> float:
        return self.straight.stiffening()

    def profile(self) -> tuple[int, float, float, float]:
        return self.straight.profile()

    def of(self, facilities: Integers | Sequence[int] | slice) -> Cost:
        return self._with(self.straight.of(facilities))

    def smoothed(self, beta: float) -> Cost:
        return self._with(self.straight.smoothed(beta))

    def narrowed(self, share: float) -> Cost:
        return self._with(self.straight.narrowed(share))

    def tie_broken(self, weight: float) -> Cost:
        return self._with(self.straight.tie_broken(weight))

    def _with(self, straight: Any) -> Cost:
        return self if straight is self.straight else replace(self, straight=straight)


def along(cost: Cost, paths: Paths | None) -> Any:
    """The cost with distance measured along `paths`, or straight for None. A user's own stays as it is."""
    cost = cost.straight if isinstance(cost, PathCost) else cost
    return PathCost(cost, paths) if paths is not None and isinstance(cost, RadialCost) else cost
