"""d = |x − y|."""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.costs.radial import PLAIN, Profile, RadialCost

# The kink at each point is rounded off over this many 1/β.
_ROUNDING = 0.1


@dataclass(frozen=True)
class PlainDistance(RadialCost):
    """√(|x − y|² + `rounding`²)."""

    noun, power = "distance", 1
    rounding: float = 0.0

    def at(self, q: Floats) -> Floats:
        return np.sqrt(q + self.rounding**2 if self.rounding else q)

    def slope(self, q: Floats) -> Floats:
        distances = self.at(q)
        return 0.5 / np.where(distances > 0, distances, np.inf)

    def profile(self) -> Profile:
        return Profile(PLAIN, self.rounding)

    def smoothed(self, beta: float) -> "PlainDistance":
        return PlainDistance(_ROUNDING / beta)
