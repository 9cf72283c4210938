"""From the arguments of a controller's `step` to the problem of that tick."""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from simtrack.energy.overload import widen_limits
from simtrack.model.arrays import Floats, as_amounts, as_number, as_positions
from simtrack.model.control import Event, Setup
from simtrack.model.errors import InputError, SimtrackWarning
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, unless_ones

# The default gain times dt. The QP may double it, and more than 1 would overshoot.
_AUTO_GAIN_STEP = 0.4


@dataclass(frozen=True, eq=False, slots=True)
class Observation:
    """The demand as it will be when the command takes effect. With none to serve, `problem` is None.

    Its limits are widened where they cannot be met. `later` is the limits one tick on.
    """

    positions: Floats
    dt: float
    problem: Problem | None = None
    velocities: Floats | None = None
    total_weight: float = 0.0
    later: Bounds | None = None
    events: tuple[Event, ...] = ()


@lru_cache(maxsize=1)
def _equal_shares(count: int) -> Floats:
    """One number seen `count` times, which the kernel's packing reads once."""
    return np.broadcast_to(1 / count, count)


def usable_gain(gain: float | None, dt: float, most_step: float) -> float:
    """The gain asked for, or the default, cut with a warning where gain × dt would pass `most_step`."""
    if gain is None:
        return _AUTO_GAIN_STEP / dt
    if gain * dt > most_step * (1 + 1e-9):
        message = f"gain {gain:g} would overshoot with so long a tick; {most_step:g} / dt is used"
        warnings.warn(message, SimtrackWarning, stacklevel=2)
    return min(gain, most_step / dt)


class Observer:
    """Checks each tick's arguments and keeps the clock that changing limits are read by."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._time, self._overloaded = setup, setup.start_time + setup.delay, False
        self._stated: tuple[tuple[int, float], Bounds] | None = None

    def observe(
        self, facilities: Any, points: Any, dt: Any, velocities: Any, weights: Any, consumption: Any
    ) -> Observation:
        """Arguments as for `Controller.step`."""
        positions, dt = as_positions("facilities", facilities), as_number("dt", dt)
        count, dimension = positions.shape
        if count == 0:
            raise InputError("facilities must hold at least one position")
        points = as_positions("points", points, dimension)
        if velocities is not None:
            velocities = as_positions("velocities", velocities, dimension)
            if velocities.shape != points.shape:
                raise InputError(
                    f"velocities must have shape {points.shape}, as points do, not {velocities.shape}"
                )
            if self._setup.delay:
                points = points + self._setup.delay * velocities
        if weights is not None:
            weights = as_amounts("weights", weights, (len(points),))
        if consumption is not None:
            consumption = as_amounts("consumption", consumption, (len(points),), (len(points), count))
            consumption = unless_ones(consumption)
        total = float(len(points) if weights is None else weights.sum())
        bounds = self._shares(count, total or 1.0, self._time)
        self._time += dt
        if total == 0:
            return Observation(positions, dt)

        shares = _equal_shares(len(points)) if weights is None else weights / total
        problem, overload = widen_limits(Problem(points, shares, consumption, bounds, self._setup.cost))
        later = problem.bounds
        if self._setup.limits.changing:
            changed = self._shares(count, total, self._time)
            later = widen_limits(Problem(points, shares, consumption, changed, problem.cost))[0].bounds
        events: tuple[Event, ...] = ()
        if overload and not self._overloaded:
            events = (Event("overload", f"the demand does not fit the limits; widened by {overload:.2%}"),)
        self._overloaded = overload > 0
        return Observation(positions, dt, problem, velocities, total, later, events)

    def _shares(self, count: int, total: float, t: float) -> Bounds:
        limits = self._setup.limits
        if self._stated is None or self._stated[0] != (count, total) or limits.changing:
            self._stated = (count, total), limits.loads(count, total, t).divided(total)
        return self._stated[1]
