"""The spring that ties the free energy F to anchors a. The tick tracks the minimum of

    Φ(y, t) = F(y, t) + ½ Σ_j K_j |y_j − a_j|²          K_j = σ_j × facility j's stiffness

a and K change at rates that are known a tick ahead, so Φ has an exact feedforward, as F has.
"""

from dataclasses import dataclass
from math import expm1

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, any_of, sum_of
from simtrack.base.compiled import compiled
from simtrack.base.vectors import shorten
from simtrack.energy.moments import GRADIENT, PULL, RATE, Moments
from simtrack.model.control import Event

# The largest σ that one reason asks for. The tracked minimum is then 97% of the way to the anchor.
TIGHTEST = 30.0
# The time constant of K, in crossings.
_TIGHTENING = 0.3
# K aims this far below the σ that is asked for, so that it reaches zero and does not only approach it.
_UNDERSHOOT = 0.05
# For K, no facility's stiffness counts as less than this share of the mean, so that an idle one is led too.
_LEAST_STIFFNESS = 0.01


@dataclass(eq=False, slots=True)
class Pull:
    """What is asked of the spring: the `strengths` σ (M,), and anchors at `places` (M, d) in `seconds`.

    No anchor goes faster than its `speeds` (M,), and in the end they are bound for `goals` (M, d). A `pinned`
    one lies at its place at once, and its facility finds the way there.
    `plans` and `events` are as in `Command`.
    """

    strengths: Floats
    places: Floats
    seconds: float
    speeds: Floats
    goals: Floats
    pinned: Flags
    plans: Floats | None = None
    events: tuple[Event, ...] = ()

    @classmethod
    def slack(cls, positions: Floats, dt: float) -> "Pull":
        """No pull on any of the facilities at `positions`."""
        none = np.zeros(len(positions))
        return cls(none, positions, dt, none, positions, none > 0)


class Spring:
    """The anchors and stiffnesses of a fleet. It starts slack.

    `strengths` (M,) are the last tick's σ. Where one is above 0, `anchors` (M, d) has that tick's a.
    """

    anchors: Floats

    def __init__(self, count: int, dimension: int) -> None:
        self.strengths, self._stiffness = np.zeros(count), np.zeros(count)
        # Each anchor's position and velocity, or NaN for one that is to set out from its facility.
        self._anchors = np.full((count, 2, dimension), np.nan)

    def keep(self, kept: Integers) -> None:
        """Go on with another fleet. Facility j was facility `kept[j]`, or is new where that is −1."""
        self.strengths, self._stiffness = np.zeros(len(kept)), np.where(kept < 0, 0.0, self._stiffness[kept])
        self._anchors = self._anchors[kept]

    def added_to(
        self, moments: Moments, pull: Pull, velocities: Floats, crossing: float, dt: float
    ) -> Moments:
        """The moments of Φ from those of F, for a fleet that last moved at `velocities`. Call once a tick."""
        before, positions = self._stiffness, moments.locations
        if not (any_of(before) or any_of(pull.strengths)):
            self.strengths = before
            return moments
        own = np.maximum(
            moments.stiffness, _LEAST_STIFFNESS * sum_of(moments.stiffness) / len(before) + 1e-300
        )
        wanted = (pull.strengths - _UNDERSHOOT) * own
        after = self._stiffness = np.maximum(
            before - expm1(-dt / (_TIGHTENING * crossing)) * (wanted - before), 0
        )
        # The Hessian takes the larger K of the tick, so that a quick change of K cannot cause an overshoot.
        self.strengths = np.maximum(before, after) / own
        if not any_of(self.strengths):
            return moments

        pursuit = pull.places, pull.seconds, pull.speeds, pull.pinned
        stretch = _pursue(self._anchors, before, positions, velocities, *pursuit, dt)
        self.anchors, sums = positions - stretch, moments.sums.copy()
        hessian = moments.hessian if moments.location_hessian is None else moments.hessian.copy()
        _add_spring(sums, hessian, before, after, own, stretch, self._anchors, pull.pinned, dt)
        return Moments(positions, moments.prices, moments.beta, moments.value, moments.cost, sums, hessian)


@compiled
def _pursue(
    anchors: Floats, stiffness: Floats, positions: Floats, velocities: Floats, places: Floats, seconds: float,
    speeds: Floats, pinned: Flags, dt: float,
) -> Floats:  # fmt: skip
    """Move the `anchors` on by a tick, and give the stretch y − a, (M, d), at its start.

    An anchor sets out from its facility, and pursues its place with critical damping.
    """
    count, dimension = positions.shape
    stretch, pursuit = np.empty((count, dimension)), np.empty(dimension)
    for j in range(count):
        fresh = stiffness[j] == 0 or np.isnan(anchors[j, 0, 0])
        for axis in range(dimension):
            if fresh:
                anchors[j, 0, axis], anchors[j, 1, axis] = positions[j, axis], velocities[j, axis]
            stretch[j, axis] = positions[j, axis] - (places[j, axis] if pinned[j] else anchors[j, 0, axis])
            pursuit[axis] = (places[j, axis] - anchors[j, 0, axis]) / seconds
        shorten(pursuit, speeds[j])
        for axis in range(dimension):
            anchors[j, 1, axis] -= expm1(-4 * dt / seconds) * (pursuit[axis] - anchors[j, 1, axis])
            anchors[j, 0, axis] += np.nan if pinned[j] else dt * anchors[j, 1, axis]
    return stretch


@compiled
def _add_spring(
    sums: Floats, hessian: Floats, before: Floats, after: Floats, own: Floats, stretch: Floats,
    anchors: Floats, pinned: Flags, dt: float,
) -> None:  # fmt: skip
    """Add the force K (y − a) to the gradient, K̇ (y − a) − K ȧ to its rate, and K to the Hessian."""
    count, dimension = stretch.shape
    for j in range(count):
        stiffness = max(before[j], after[j])
        sums[PULL, j] += stiffness
        for axis in range(dimension):
            a, length = count + j * dimension + axis, stretch[j, axis]
            sums[GRADIENT, a] += (stiffness if pinned[j] else before[j]) * length
            # A slackening spring lets the minimum go from where that is, wherever the facility may be.
            if after[j] < before[j]:
                length -= sums[GRADIENT, a] / (own[j] + before[j])
            if not pinned[j]:
                rate = (after[j] - before[j]) / dt * length - stiffness * anchors[j, 1, axis]
                sums[RATE, a] += rate
                sums[PULL, a] -= rate
            if len(hessian) > count:
                hessian[a, a] += stiffness
