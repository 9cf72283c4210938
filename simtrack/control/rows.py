"""The constraint rows of the tick's QP: capacity, safety and speed.

Most rows are far from binding on most ticks. So each family hands over a row only when a candidate velocity
breaks it, and the QP is solved again until none is broken, which gives the answer of the QP with them all.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simtrack.control.barriers import Barriers
from simtrack.energy.curvature import Curvature
from simtrack.energy.moments import Moments
from simtrack.energy.prices import TOLERANCE
from simtrack.model.arrays import Floats, lengths
from simtrack.model.limits import Bounds

# α dt for safety: a facility may use up this share of its gap in one tick.
SAFETY_RATE = 0.4
# The QP aims this share of a barrier's size short of it, which leaves room for the solver's tolerance.
BUFFER = 2e-4
_ANGLES = np.arange(6) * np.pi / 6 + np.pi / 12


@dataclass(frozen=True, eq=False, slots=True)
class Rows:
    """lower ≤ on_velocity u + on_prices z ≤ upper. At a high price, a row may miss `lower` by its `give`."""

    on_velocity: Floats
    lower: Floats
    upper: Floats
    on_prices: Floats | None = None
    give: Floats | None = None


class Family(Protocol):
    """A kind of constraint."""

    def broken(self, velocity: Floats) -> Rows | None:
        """Rows not yet handed over that `velocity` (M, d) calls for."""


class CapacityRows:
    """−α (load − L) + L' ≤ load' ≤ α (C − load) + C', with α = 1/dt and load' = B u − S λ' + G_λt.

    The price rate is λ' = S⁺ (B u + r) + z: what holds the binding loads at their limits, and the unknown z.
    `later` is the limits one tick on, so that α (later − load) holds their rate too.
    """

    def __init__(self, moments: Moments, shape: Curvature, later: Bounds, dt: float) -> None:
        self._moments, self._shape, self._later, self._dt = moments, shape, later, dt
        self._taken = False

    def price_rate(self, velocity: Floats) -> Floats:
        """λ' at z = 0."""
        rate = np.zeros(len(velocity))
        rate[self._shape.binding] = self._shape.response @ velocity.ravel() + self._shape.drift
        return rate

    def broken(self, velocity: Floats) -> Rows | None:
        if self._taken:
            return None
        moments, shape, later, dt = self._moments, self._shape, self._later, self._dt
        loads, total = moments.loads, moments.loads.sum()
        rates = moments.hessian[: len(loads)] @ np.concatenate([self.price_rate(velocity), velocity.ravel()])
        if later.violation(loads + dt * (rates + moments.load_drift)) <= 3 * TOLERANCE * total:
            return None
        self._taken = True
        matrix = moments.price_matrix
        held = matrix[:, shape.binding]
        drift = moments.load_drift - held @ shape.drift
        # A speck of slack keeps the rows solvable where groups lie too far apart to trade any load.
        matrix.flat[:: len(loads) + 1] += 1e-6 * moments.beta * total**2
        lower = np.where(later.lower > 0, (later.lower - loads - TOLERANCE * total) / dt - drift, -np.inf)
        upper = (later.upper - loads + TOLERANCE * total) / dt - drift
        return Rows(moments.coupling - held @ shape.response, lower, upper, on_prices=-matrix)


class SafetyRows:
    """h' ≥ −α h. Standing still is always allowed: a barrier already crossed only asks to be recovered."""

    def __init__(self, barriers: Barriers, max_speed: Floats, dt: float) -> None:
        self.barriers = barriers
        buffer = BUFFER * barriers.sizes
        wanted = SAFETY_RATE * (buffer - barriers.values) / dt
        recovery = np.minimum(wanted, max_speed[barriers.first])
        self.least = np.where(barriers.values < buffer / 2, recovery, np.minimum(wanted, 0))
        self._waiting = np.ones(len(wanted), bool)

    def broken(self, velocity: Floats) -> Rows | None:
        misses = (self.least - self.barriers.rates(velocity)) * self._waiting
        rows = (misses > 0).nonzero()[0]
        if not len(rows):
            return None
        # A finely drawn coast breaks many rows at once, of which the worst few imply the rest.
        rows = rows[np.argsort(-misses[rows], kind="stable")[: 6 * len(velocity)]]
        self._waiting[rows] = False
        least, jacobian = self.least[rows], self.barriers.jacobian(rows, len(velocity))
        return Rows(jacobian, least, np.full(len(rows), np.inf), give=np.maximum(least, 0))


class SpeedRows:
    """Each velocity inside a polytope inscribed in its speed ball: in the plane, a regular 12-gon.

    A vertex is turned toward the command, so that full speed is there and headings do not jump between facets.
    `likely` (M, d) is where each facility would go if it alone had no limit.
    """

    def __init__(self, max_speed: Floats, likely: Floats) -> None:
        self._max_speed, self._waiting = max_speed, np.ones(len(max_speed), bool)
        self._likely: Floats | None = likely

    def broken(self, velocity: Floats) -> Rows | None:
        if self._likely is not None:
            velocity, self._likely = self._likely, None
        speeds = lengths(velocity)
        who = ((speeds > self._max_speed * (1 + 1e-6)) & self._waiting).nonzero()[0]
        if not len(who):
            return None
        self._waiting[who] = False
        facets = _facets(velocity[who] / speeds[who, None])
        matrix = np.zeros((len(who), facets.shape[1], *velocity.shape))
        matrix[range(len(who)), :, who] = facets
        limit = self._max_speed[who].repeat(facets.shape[1])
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
