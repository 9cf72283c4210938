"""Capacity: h = C − load and h = load − L, which depend on the prices as well as on the positions."""

import numpy as np

from simtrack.base.arrays import Floats, Integers, sum_of
from simtrack.base.compiled import compiled
from simtrack.base.vectors import dot
from simtrack.energy.curvature import Curvature
from simtrack.energy.moments import Moments
from simtrack.energy.prices import TOLERANCE
from simtrack.model.limits import Bounds
from simtrack.model.rows import Rows

# The width of a border between cells, in units of 1/β.
_SOFT_BORDER = 8


def held_rates(moments: Moments, later: Bounds, dt: float) -> Floats:
    """For each facility that has a price, the rate of its load that ends the tick on its limit."""
    return _held_rates(moments.loads, moments.prices, later.lower, later.upper, dt)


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
        moments = self._moments
        most = (abs(moments.cost) + _SOFT_BORDER / moments.beta) / (sum_of(moments.loads) or 1.0)
        return _moved(moments.prices, self._rates(velocity, z), self._dt, most)

    def rows(self, velocity: Floats, z: Floats) -> Rows | None:
        moments, shape, later, dt = self._moments, self._shape, self._later, self._dt
        count, loads, total = len(velocity), moments.loads, sum_of(moments.loads)
        motion = moments.hessian, self._rates(velocity, z), moments.load_drift, dt
        broken = _broken(loads, moments.prices, *motion, later.lower, later.upper, TOLERANCE * total)
        if not len(broken) or not len(broken := np.setdiff1d(broken, self._taken, assume_unique=True)):
            return None
        taken = self._taken = np.concatenate([self._taken, broken])
        own = moments.hessian[taken]
        through_binding = own[:, shape.binding]
        matrix = own + through_binding @ shape.response
        drift = moments.load_drift[taken] + through_binding @ shape.drift
        # A speck of slack keeps the rows solvable where groups lie too far apart to trade any load.
        on_prices = matrix[:, taken] - 1e-6 * moments.beta * total**2 * np.eye(len(taken))
        least = np.where(later.lower > 0, later.lower, -np.inf)
        lower, upper = ((limit[taken] - loads[taken]) / dt - drift for limit in (least, later.upper))
        return Rows(matrix[:, count:], lower, upper, on_prices)

    def _rates(self, velocity: Floats, z: Floats) -> Floats:
        """λ' and u, end to end."""
        rates = np.zeros(len(velocity) + velocity.size)
        rates[self._taken], rates[len(velocity) :] = z, velocity.ravel()
        rates[self._shape.binding] = self._shape.response @ rates + self._shape.drift
        return rates


@compiled
def _held_rates(loads: Floats, prices: Floats, lower: Floats, upper: Floats, dt: float) -> Floats:
    rates = np.empty(len(loads))
    for j in range(len(loads)):
        limit = upper[j] if prices[j] > 0 else lower[j]
        rates[j] = (limit - loads[j]) / dt if limit < np.inf else 0.0
    return rates


@compiled
def _broken(
    loads: Floats, prices: Floats, hessian: Floats, rates: Floats, drift: Floats, dt: float, lower: Floats,
    upper: Floats, tolerance: float,
) -> Integers:  # fmt: skip
    """The facilities with no price whose load would end the tick outside its limits, at the `rates` λ', u."""
    broken, count = np.empty(len(loads), np.int64), 0
    for j in range(len(loads)):
        load = loads[j] + dt * (dot(hessian[j], rates) + drift[j])
        # A load cannot fall below zero, whatever a straight line predicts.
        if prices[j] == 0 and max(lower[j] - load if lower[j] > 0 else 0.0, load - upper[j]) > tolerance:
            broken[count] = j
            count += 1
    return broken[:count]


@compiled
def _moved(prices: Floats, rates: Floats, dt: float, most: float) -> Floats:
    """`prices` after `dt`, or less time if one would move by over `most`. None changes its sign."""
    moved = np.empty(len(prices))
    for j in range(len(prices)):
        if dt * abs(rates[j]) > most:
            dt = most / abs(rates[j])
    for j in range(len(prices)):
        price = prices[j] + dt * rates[j]
        moved[j] = price if price * prices[j] >= 0 else 0.0
    return moved
