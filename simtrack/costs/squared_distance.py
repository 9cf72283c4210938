"""d = |x − y|²."""

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.costs.radial import SQUARED, Profile, RadialCost


class SquaredDistance(RadialCost):
    """The default cost."""

    noun, power, quadratic = "squared distance", 2, True

    def at(self, q: Floats) -> Floats:
        return q

    def slope(self, q: Floats) -> Floats:
        return np.ones_like(q)

    def profile(self) -> Profile:
        return Profile(SQUARED)
