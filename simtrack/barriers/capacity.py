"""Capacity: h = C − load and h = load − L, which depend on the prices as well as on the positions."""

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.energy.curvature import Curvature
from simtrack.energy.moments import Moments
from simtrack.energy.prices import TOLERANCE
from simtrack.model.limits import Bounds
from simtrack.model.rows import Rows
from simtrack.placement.settle import moved_prices

# The width of a border between cells, in units of 1/β.
_SOFT_BORDER = 8


def held_rates(moments: Moments, later: Bounds, dt: float) -> Floats:
    """For each facility that has a price, the rate of its load that ends the tick on its limit."""
    limits = np.where(moments.prices > 0, later.upper, later.lower)
    return np.where(np.isfinite(limits), limits - moments.loads, 0) / dt


class CapacityRows:
    """−α (load − L) + L' ≤ load' ≤ α (C − load) + C', with α = 1/dt and load' = B u − S λ' + G_λt.

    Facilities that have a price stay at their limits, which settles their λ'. Each other facility whose row
    is taken gets its λ' as an unknown, z. `later` is the limits one tick on, which gives L' and C'.
    """

    def __init__(self, moments: Moments, shape: Curvature, later: Bounds, dt: float) -> None:
        self._moments, self._shape, self._later, self._dt = moments, shape, later, dt
        self.restart()

    def restart(self) -> None:
        self._taken = np.empty(0, np.int64)

    def price_rate(self, velocity: Floats, z: Floats) -> Floats:
        """λ', (M,)."""
        return self._rates(velocity, z)[: len(velocity)]

    def next_prices(self, velocity: Floats, z: Floats) -> Floats:
        """The prices one tick on. Their change is cut to where a straight line can still be believed."""
        moments, change = self._moments, self._dt * self.price_rate(velocity, z)
        most = (abs(moments.cost) + _SOFT_BORDER / moments.beta) / (moments.loads.sum() or 1.0)
        largest = np.abs(change).max()
        return moved_prices(moments.prices, change if largest <= most else change * (most / largest))

    def rows(self, velocity: Floats, z: Floats) -> Rows | None:
        moments, shape, later, dt = self._moments, self._shape, self._later, self._dt
        count, loads, total = len(velocity), moments.loads, moments.loads.sum()
        predicted = loads + dt * (moments.hessian[:count] @ self._rates(velocity, z) + moments.load_drift)
        # A load cannot fall below zero, whatever a straight line predicts.
        least = np.where(later.lower > 0, later.lower, -np.inf)
        broken = np.maximum(least - predicted, predicted - later.upper) > TOLERANCE * total
        broken[shape.binding] = broken[self._taken] = False
        if not broken.any():
            return None
        taken = self._taken = np.concatenate([self._taken, broken.nonzero()[0]])
        own = moments.hessian[taken]
        through_binding = own[:, shape.binding]
        matrix = own + through_binding @ shape.response
        drift = moments.load_drift[taken] + through_binding @ shape.drift
        # A speck of slack keeps the rows solvable where groups lie too far apart to trade any load.
        on_prices = matrix[:, taken] - 1e-6 * moments.beta * total**2 * np.eye(len(taken))
        lower, upper = ((limit[taken] - loads[taken]) / dt - drift for limit in (least, later.upper))
        return Rows(matrix[:, count:], lower, upper, on_prices)

    def _rates(self, velocity: Floats, z: Floats) -> Floats:
        """λ' and u, end to end."""
        rates = np.zeros(len(velocity) + velocity.size)
        rates[self._taken], rates[len(velocity) :] = z, velocity.ravel()
        rates[self._shape.binding] = self._shape.response @ rates + self._shape.drift
        return rates
