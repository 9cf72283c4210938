"""The CBF condition h' ≥ −α h as rows of the QP, and the exact check of the QP's answer."""

import numpy as np

from simtrack.barriers.barrier import NOBODY, Linearisation
from simtrack.barriers.safe_set import NearBarriers
from simtrack.base.arrays import Floats, lengths
from simtrack.dynamics.speed import inscribed_speed
from simtrack.model.rows import Rows

# A barrier's gain is α dt, the share of its gap that a facility may use up in one tick. This is the usual.
BARRIER_GAIN = 0.4
# The QP aims this share of a barrier's size short of it, which leaves room for the solver's tolerance.
BUFFER = 2e-4
# Where h curves below its tangent, its row is tightened by this many times the error seen.
_CURVATURE_MARGIN = 1.5
# A step that still crosses such a barrier is halved, and dropped once it is this share of what it was.
_SHORTEST_STEP = 0.02
# A vehicle backs away early at up to this many times a barrier's speed. One that loops makes good 1/π of it.
_RETREAT = 4.0


def least_slopes(linear: Linearisation, gain: float, dt: float, reversal: Floats) -> Floats:
    """The least ∂h/∂y · u, (K,), that meets the CBF condition.

    A function that closes in is also kept as far off as it comes while its facilities turn round or brake,
    which takes them `reversal` seconds, (M,).
    """
    least = gain * (BUFFER * linear.sizes - linear.values) / dt - linear.rates
    if reversal.any() and (closing := linear.rates < 0).any():
        speeds, seconds = -linear.rates[closing], np.append(reversal, 0)[linear.members[closing]].max(axis=1)
        early = np.minimum(least[closing] + gain * speeds * seconds / dt, _RETREAT * speeds)
        least[closing] = np.maximum(least[closing], early)
    return least


class BarrierRows:
    """∂h/∂y · u + ∂h/∂t ≥ −α h, with α = `gain` / dt.

    A function that is already below zero asks for no more than the velocity `recovery` gives, so that the
    rows can be met. One that closes in on a fleet at rest asks for all that it needs, until `relax`.
    """

    least: Floats
    recovery: Floats

    def __init__(
        self, near: NearBarriers, gain: float, max_speed: Floats, dt: float, reversal: Floats
    ) -> None:
        self.near, self._max_speed, self._dt = near, max_speed, dt
        linear = near.linear
        self._buffer = BUFFER * linear.sizes
        self._wanted = least_slopes(linear, gain, dt, reversal)
        self._crossed = linear.values < self._buffer / 2
        self._closing_in = (linear.rates < 0) & (self._wanted > 0)
        self._recover(self._crossed | self._closing_in)
        self._attainable = self.least
        self.least = np.where(self._closing_in & (linear.values >= 0), self._wanted, self.least)
        self._untightened = self.least
        self.restart()

    def restart(self) -> None:
        self._taken = np.empty(0, np.int64)

    def relax(self) -> bool:
        """Ask only for what `recovery` gives. False if that changes nothing."""
        changed = bool((self.least != self._attainable).any())
        self.least, self._relaxed = self._attainable, True
        return changed

    def rows(self, velocity: Floats, z: Floats) -> Rows | None:
        linear = self.near.linear
        misses = self.least - linear.slopes(velocity)
        tightened = bool(self.near.own) and not self._relaxed and self._tighten(velocity, misses)
        misses[self._taken] = 0
        broken = (misses > 0).nonzero()[0]
        if not len(broken) and not (tightened and len(self._taken)):
            return None
        # A finely drawn coast breaks many rows at once, of which the worst few imply the rest.
        broken = broken[np.argsort(-misses[broken], kind="stable")[: 6 * len(velocity)]]
        taken = self._taken = np.concatenate([self._taken, broken])
        return Rows(linear.jacobian(taken, len(velocity)), self.least[taken], np.full(len(taken), np.inf))

    def _recover(self, rising: np.ndarray) -> None:
        """Set `recovery`, which raises the flagged functions, and the slopes `least` that it meets."""
        linear = self.near.linear
        self.least, self.recovery = np.minimum(self._wanted, 0), np.zeros_like(self.near.positions)
        self._relaxed, rising = False, rising & (self._wanted > 0)
        if rising.any():
            wanted = np.where(rising, self._wanted, self.least)
            touching = rising | (linear.values < 3 * self._buffer)
            self.recovery = recovery_velocity(linear, wanted, touching, self._max_speed)
            self.least += rising * np.clip(0.9 * linear.slopes(self.recovery), 0, np.abs(wanted))

    def _tighten(self, velocity: Floats, misses: Floats) -> bool:
        """Raise the rows that `velocity` meets although its step ends too near zero, and their `misses`."""
        linear, dt = self.near.linear, self._dt
        slopes, after = linear.slopes(velocity), self.near.after(velocity, dt)
        met = misses <= 0
        met[self._taken] = True
        error = (linear.values - after) / dt + slopes + linear.rates
        # The step is turned inward by 30° at most. If it is still too long, it is halved afterwards.
        fastest = lengths(velocity).max()
        curable = (BUFFER * fastest < error) & (linear.members[:, 0] != NOBODY)
        short = met & curable & (after < linear.values / 4)
        least = np.where(
            short,
            np.maximum(self.least, self._untightened + np.minimum(_CURVATURE_MARGIN * error, fastest / 2)),
            self.least,
        )
        misses += least - self.least
        self.least, changed = least, bool((least > self.least).any())
        return changed


def recovery_velocity(
    linear: Linearisation, wanted: Floats, touching: np.ndarray, max_speed: Floats
) -> Floats:
    """A velocity (M, d) that raises each h at about its `wanted` rate, as far as all can be raised at once.

    It is the sum of their gradients, projected so that it lowers none that is `touching`, then slowed until
    it keeps to the speed limits and to the other barriers. Zero if there is no way out.
    """
    from scipy.optimize import nnls

    count, dimension = len(max_speed), linear.gradients.shape[2]
    pace = np.ones(count) if np.isinf(max_speed).all() else max_speed / (max_speed.max() or 1.0)
    jacobian = linear.jacobian(touching.nonzero()[0], count) * pace.repeat(dimension)
    asked = np.maximum(wanted, 0)
    push = jacobian.T @ (asked[touching] / asked.max())
    push += jacobian.T @ nnls(jacobian.T, -push, maxiter=30 * len(jacobian))[0]
    velocity = push.reshape(count, dimension) * pace[:, None]
    slopes = linear.slopes(velocity)
    opening = slopes[asked > 0]
    if opening @ opening < 1e-16:
        return np.zeros_like(velocity)
    speeds, closing = lengths(velocity), ~touching & (slopes < 0)
    room = inscribed_speed(max_speed[speeds > 0], dimension) / speeds[speeds > 0]
    enough = asked[asked > 0] @ opening / (opening @ opening)
    return velocity * min(enough, room.min(), (wanted[closing] / slopes[closing]).min(initial=np.inf))


def stopping_factors(near: NearBarriers, velocity: Floats, dt: float) -> Floats:
    """(M,): 1, but less for a facility whose step would cross a barrier, and 0 if it must stop."""
    linear, factors = near.linear, np.ones(len(velocity))
    # Recovery may stall within the solver's tolerance, which must not freeze a facility.
    floor = np.where(linear.values < 0, linear.values - 1e-2 * BUFFER * linear.sizes, 0.1 * linear.values)
    if near.own:
        floor = np.minimum(floor, near.after(0 * velocity, dt))
    while (crossing := near.after(velocity * factors[:, None], dt) < floor).any():
        stopping = linear.involved(crossing, len(velocity)) & (factors > 0)
        factors[stopping if stopping.any() else slice(None)] *= 0.5 if near.own else 0.0
        factors[factors < _SHORTEST_STEP] = 0
        if not factors.any():
            break
    return factors


def braking_factors(near: NearBarriers, velocity: Floats, gain: float, dt: float) -> Floats:
    """(M,), from 0 to 1: how far to slow each facility, without turning it, so that no barrier is crossed."""
    linear = near.linear
    # Braking early leaves the gap that a facility needs to slide along a barrier.
    least = 2 * gain * np.minimum(BUFFER / 2 * linear.sizes - linear.values, 0) / dt
    least = np.minimum(least - linear.rates, 0)
    shares = np.vecdot(linear.gradients, velocity[linear.members])
    closing, opening = np.minimum(shares, 0).sum(axis=1), np.maximum(shares, 0).sum(axis=1)
    allowed = np.divide(least - opening, closing, out=np.ones(len(least)), where=closing < 0)
    factors, (rows, slots) = np.ones(len(velocity)), (shares < 0).nonzero()
    np.minimum.at(factors, linear.members[rows, slots], allowed[rows])
    return factors * stopping_factors(near, velocity * factors[:, None], dt)
