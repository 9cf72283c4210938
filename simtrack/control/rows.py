"""The constraint rows of the tick's QP: capacity, safety and speed.

Most rows are far from binding on most ticks. So each family hands over a row only when a candidate velocity
breaks it, and the QP is solved again until none is broken, which gives the answer of the QP with them all.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simtrack.control.barriers import Barriers
from simtrack.control.recovery import way_out
from simtrack.energy.curvature import Curvature
from simtrack.energy.moments import Moments
from simtrack.energy.prices import TOLERANCE
from simtrack.model.arrays import Floats, lengths
from simtrack.model.limits import Bounds

# α dt for safety: a facility may use up this share of its gap in one tick.
SAFETY_RATE = 0.4
# The QP aims this share of a barrier's size short of it, which leaves room for the solver's tolerance.
BUFFER = 2e-4
_ANGLES = np.radians([15, -15, 45, -45, 75, -75])
# The share of its limit at which a speed calls for more facets, having none, some or all.
_SPEED_THRESHOLDS = np.array([1 - 1e-9, 1 + 1e-4, np.inf])


@dataclass(frozen=True, eq=False, slots=True)
class Rows:
    """lower ≤ on_velocity u + on_prices z ≤ upper."""

    on_velocity: Floats
    lower: Floats
    upper: Floats
    on_prices: Floats | None = None


class Family(Protocol):
    """A kind of constraint."""

    def rows(self, velocity: Floats, z: Floats) -> Rows | None:
        """All the rows taken so far, if `velocity` (M, d) and `z` call for a new one; else None."""


class CapacityRows:
    """−α (load − L) + L' ≤ load' ≤ α (C − load) + C', with α = 1/dt and load' = B u − S λ' + G_λt.

    Facilities that have a price stay at their limits, which settles their λ'. Each other facility whose row
    is taken gets its λ' as an unknown, z. `later` is the limits one tick on, so α (later − load) holds their
    rate.
    """

    def __init__(self, moments: Moments, shape: Curvature, later: Bounds, dt: float) -> None:
        self._moments, self._shape, self._later, self._dt = moments, shape, later, dt
        self._taken = np.empty(0, np.int64)

    def price_rate(self, velocity: Floats, z: Floats) -> Floats:
        """λ', (M,)."""
        return self._rates(velocity, z)[: len(velocity)]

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


class SafetyRows:
    """h' ≥ −α h. A barrier already crossed asks for no more than `recovery` gives, so the rows can be met."""

    def __init__(self, barriers: Barriers, max_speed: Floats, dt: float) -> None:
        self.barriers = barriers
        buffer = BUFFER * barriers.sizes
        wanted = SAFETY_RATE * (buffer - barriers.values) / dt
        self.least, self.recovery = (
            np.minimum(wanted, 0),
            np.zeros((len(max_speed), barriers.normals.shape[1])),
        )
        if (crossed := barriers.values < buffer / 2).any():
            wanted = np.where(crossed, wanted, self.least)
            self.recovery = way_out(barriers, wanted, barriers.values < 3 * buffer, max_speed)
            self.least += crossed * np.clip(0.9 * barriers.rates(self.recovery), 0, np.abs(wanted))
        self._taken = np.empty(0, np.int64)

    def rows(self, velocity: Floats, z: Floats) -> Rows | None:
        misses = self.least - self.barriers.rates(velocity)
        misses[self._taken] = 0
        broken = (misses > 0).nonzero()[0]
        if not len(broken):
            return None
        # A finely drawn coast breaks many rows at once, of which the worst few imply the rest.
        broken = broken[np.argsort(-misses[broken], kind="stable")[: 6 * len(velocity)]]
        taken = self._taken = np.concatenate([self._taken, broken])
        least, jacobian = self.least[taken], self.barriers.jacobian(taken, len(velocity))
        return Rows(jacobian, least, np.full(len(taken), np.inf))


class SpeedRows:
    """Each velocity inside a polytope inscribed in its speed ball: in the plane, a regular 12-gon.

    A vertex is turned toward the command, so that full speed is there and headings do not jump between
    facets. The facets at that vertex are taken first, and the rest only if a barrier turns the facility
    aside.
    """

    def __init__(self, max_speed: Floats, dimension: int) -> None:
        self._max_speed, self._ahead = max_speed, np.zeros((len(max_speed), dimension))
        self._stage = np.zeros(len(max_speed), np.int64)

    def rows(self, velocity: Floats, z: Floats) -> Rows | None:
        speeds = lengths(velocity)
        broken = speeds / _SPEED_THRESHOLDS[self._stage] > self._max_speed
        if not broken.any():
            return None
        new = broken & (self._stage == 0)
        self._ahead[new] = velocity[new] / speeds[new, None]
        self._stage += broken
        who = self._stage.nonzero()[0]
        facets = _facets(self._ahead[who])
        at_vertex = np.arange(facets.shape[1]) < 2 * max(velocity.shape[1] - 1, 1)
        owners, facet = (at_vertex | (self._stage[who, None] == 2)).nonzero()
        matrix = np.zeros((len(owners), *velocity.shape))
        matrix[range(len(owners)), who[owners]] = facets[owners, facet]
        limit = self._max_speed[who[owners]]
        return Rows(matrix.reshape(len(limit), -1), -limit, limit)


def _facets(ahead: Floats) -> Floats:
    """Rows a with |a·u| ≤ 1 for the polytope in the unit ball that has a vertex at each of `ahead` (k, d)."""
    count, dimension = ahead.shape
    if dimension == 1:
        return ahead[:, None]
    # A reflection that takes the first axis to ±ahead takes the others to a basis across it.
    mirror = ahead.copy()
    mirror[:, 0] += np.copysign(1, ahead[:, 0])
    across = np.eye(dimension)[1:] - mirror[:, 1:, None] * mirror[:, None] / np.abs(mirror[:, :1, None])
    along, aside = np.cos(_ANGLES)[:, None, None], np.sin(_ANGLES)[:, None, None] * np.sqrt(dimension - 1)
    facets = along * ahead[:, None, None] + aside * across[:, None]
    return facets.reshape(count, -1, dimension) / np.cos(_ANGLES[0])
