"""Costs that depend on the distance alone. They measure it in `squares`, and nowhere else."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.vectors import squared_distances
from simtrack.costs.cost import Cost

# The formulas that the compiled pass knows.
SQUARED, PLAIN, COVERAGE = range(3)


class Profile(NamedTuple):
    """A cost as a function of distance. `softness` is plain distance's rounding, or coverage's edge."""

    formula: int
    softness: float = 0.0
    tie_break: float = 0.0
    stiffening: float = 1.0


class RadialCost(Cost):
    """d = f(q), where q is the squared distance in the cost's own unit of length."""

    radial = True

    @abstractmethod
    def at(self, q: Floats) -> Floats:
        """f(q)."""

    @abstractmethod
    def slope(self, q: Floats) -> Floats:
        """f′(q)."""

    def in_units(self, squares: Floats, count: int, columns: Integers | slice = slice(None)) -> Floats:
        """q for the `squares` of distances to the facilities `columns`, out of `count`."""
        return squares

    def squares(self, points: Floats, facilities: Floats, labels: Integers | None = None) -> Floats:
        """The squared distances, (N, M); or with `labels`, (N,) for each point and its own facility."""
        if labels is None:
            return squared_distances(np.asarray(points), np.asarray(facilities))
        offsets = points - facilities.take(labels, axis=0)
        return np.einsum("ij,ij->i", offsets, offsets)

    def value(self, points: Floats, facilities: Floats) -> Floats:
        return self.at(self.in_units(self.squares(points, facilities), len(facilities)))

    def gradient(self, points: Floats, facilities: Floats) -> Floats:
        count = len(facilities)
        slopes = self.in_units(self.slope(self.in_units(self.squares(points, facilities), count)), count)
        return 2 * slopes[..., None] * (facilities - points[:, None])

    def paid(self, points: Floats, facilities: Floats, labels: Integers) -> Floats:
        return self.at(self.in_units(self.squares(points, facilities, labels), len(facilities), labels))
