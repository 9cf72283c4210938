"""The spring that ties the free energy F to anchors a. The tick tracks the minimum of

    Φ(y, t) = F(y, t) + ½ Σ_j K_j |y_j − a_j|²          K_j = σ_j × facility j's stiffness

a and K change at rates that are known a tick ahead, so Φ has an exact feedforward, as F has.
"""

from dataclasses import dataclass, replace
from math import expm1

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, capped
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


@dataclass(frozen=True, eq=False, slots=True)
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
    """The anchors and stiffnesses of a fleet. It starts slack. `strengths` (M,) are the last tick's σ."""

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
        positions, before = moments.locations, self._stiffness
        if not (before.any() or pull.strengths.any()):
            self.strengths = before
            return moments
        own = np.maximum(moments.stiffness, _LEAST_STIFFNESS * moments.stiffness.mean()) + 1e-300
        wanted = (pull.strengths - _UNDERSHOOT) * own
        after = self._stiffness = np.maximum(
            before - expm1(-dt / (_TIGHTENING * crossing)) * (wanted - before), 0
        )
        # The Hessian takes the larger K of the tick, so that a quick change of K cannot cause an overshoot.
        stiffness = np.maximum(before, after)
        self.strengths = stiffness / own
        if not self.strengths.any():
            return moments

        # An anchor sets out from its facility, and pursues its place with critical damping.
        fresh = (before == 0) | np.isnan(self._anchors[:, 0, 0])
        anchors = np.where(fresh[:, None], positions, self._anchors[:, 0])
        velocities = np.where(fresh[:, None], velocities, self._anchors[:, 1])
        pursuit = capped((pull.places - anchors) / pull.seconds, pull.speeds)
        velocities -= expm1(-4 * dt / pull.seconds) * (pursuit - velocities)
        self._anchors = np.stack([anchors + dt * velocities, velocities], axis=1)

        # The gradient gains the force K (y − a), and its rate K̇ (y − a) − K ȧ.
        stretch = positions - anchors
        force = before[:, None] * stretch
        # A slackening spring lets the minimum go from where that is, wherever the facility may be.
        to_minimum = (moments.stiffness[:, None] * moments.to_centres - force) / (own + before)[:, None]
        stretch += to_minimum * (after < before)[:, None]
        rate = (after - before)[:, None] / dt * stretch - stiffness[:, None] * velocities
        if (pinned := pull.pinned).any():
            force[pinned], rate[pinned] = (stiffness[:, None] * (positions - pull.places))[pinned], 0
            self._anchors[pinned] = np.nan
        (count, dimension), sums, hessian = positions.shape, moments.sums.copy(), moments.hessian
        sums[GRADIENT, count:] += force.ravel()
        sums[RATE, count:] += rate.ravel()
        sums[PULL] += np.append(stiffness, -rate)
        if moments.location_hessian is not None:
            hessian = hessian + np.diag(np.append(np.zeros(count), stiffness.repeat(dimension)))
        return replace(moments, sums=sums, hessian=hessian)
