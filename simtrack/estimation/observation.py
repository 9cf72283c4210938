"""From the arguments of a controller's `step` to the problem of that tick."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from simtrack.base.arrays import (
    Floats,
    Integers,
    as_amounts,
    as_floats,
    as_number,
    as_positions,
)
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.energy.overload import widen_limits
from simtrack.model.control import Event, Setup
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, unless_ones
from simtrack.model.vehicle import State

# The default gain times dt. The QP may double it, and more than 1 would overshoot.
_AUTO_GAIN_STEP = 0.4
# Whether the demand is still is told from about this many of its points.
_WATCHED_POINTS = 256


@dataclass(eq=False, slots=True)
class Observation:
    """The demand as it will be when the command takes effect. With none to serve, `problem` is None.

    Its limits are widened where they cannot be met. `later` is the limits one tick on.
    `weight_rates` (N,) are the rates of the problem's weights, which are shares, so they sum to zero.
    `forecast` is the caller's own, and counts its seconds from the call, not from the end of the `delay`.
    Demand is `still` if it has no velocity and has not changed since the last tick.
    `time` is the clock at that end, and `headings` and `facility_velocities` are the fleet's then, if known.
    """

    positions: Floats
    dt: float
    problem: Problem | None = None
    velocities: Floats | None = None
    total_weight: float = 0.0
    later: Bounds | None = None
    events: tuple[Event, ...] = ()
    weight_rates: Floats | None = None
    ids: Integers | None = None
    forecast: Callable[[float], Any] | None = None
    time: float = 0.0
    delay: float = 0.0
    headings: Floats | None = None
    facility_velocities: Floats | None = None
    still: bool = True

    def fleet(self) -> State:
        """A copy of the fleet's state. Unknown velocities are zero, and unknown headings NaN."""
        positions, velocities, headings = self.positions, self.facility_velocities, self.headings
        return State(
            positions.copy(),
            np.zeros_like(positions) if velocities is None else velocities.copy(),
            np.full(len(positions), np.nan) if headings is None else headings.copy(),
        )


@lru_cache(maxsize=1)
def _equal_shares(count: int) -> Floats:
    """One number seen `count` times, which the kernel's packing reads once."""
    return np.broadcast_to(1 / count, count)


def _as_ids(ids: Any, count: int) -> Integers | None:
    """Whole numbers as they are, and other labels by a checksum that is the same in every process."""
    if ids is None:
        return None
    labels = np.asarray(ids)
    if labels.shape != (count,):
        raise InputError(f"ids must have shape {(count,)}, not {labels.shape}")
    if labels.dtype.kind in "iu":
        return labels.astype(np.int64, copy=False)
    return np.array([zlib.crc32(str(label).encode()) for label in labels.tolist()], np.int64)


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
        self._watched, self._shares_fit = b"", False

    def reconfigure(self, setup: Setup) -> None:
        """Go on under new limits, with the clock at `setup.start_time`."""
        self._time = setup.start_time + setup.delay
        self._setup, self._stated, self._shares_fit = setup, None, False

    def observe(
        self,
        facilities: Any,
        points: Any,
        dt: Any,
        velocities: Any,
        weights: Any,
        consumption: Any,
        *,
        ids: Any = None,
        forecast: Any = None,
        weight_rates: Any = None,
        headings: Floats | None = None,
        facility_velocities: Floats | None = None,
    ) -> Observation:
        """Arguments as for `Tracker.step`."""
        positions, dt = np.array(as_positions("facilities", facilities)), as_number("dt", dt)
        count, dimension = positions.shape
        if count == 0:
            raise InputError("facilities must hold at least one position")
        points = as_positions("points", points, dimension)
        if self._setup.paths is not None and not self._setup.paths.regions and dimension == 2:
            self._setup = self._setup.measured(positions)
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
        if weight_rates is not None:
            weight_rates = as_floats("weight_rates", weight_rates)
            if weight_rates.shape != (len(points),):
                raise InputError(f"weight_rates must have shape {(len(points),)}, not {weight_rates.shape}")
            if not weight_rates.any():
                weight_rates = None
            elif self._setup.delay:
                weights = np.maximum(
                    (1.0 if weights is None else weights) + self._setup.delay * weight_rates, 0
                )
        if forecast is not None and not callable(forecast):
            raise InputError(f"forecast must be a function of the seconds ahead, not {forecast!r}")
        if consumption is not None:
            consumption = as_amounts("consumption", consumption, (len(points),), (len(points), count))
            consumption = unless_ones(consumption)
        if len(points) and not self._shares_fit:
            self._check_shares(consumption)
        total = float(len(points) if weights is None else weights.sum())
        bounds = self._shares(count, total or 1.0, self._time)
        time, self._time = self._time, self._time + dt
        if total == 0:
            return Observation(positions, dt)

        shares = _equal_shares(len(points)) if weights is None else weights / total
        problem, overload = widen_limits(Problem(points, shares, consumption, bounds, self._setup.cost))
        later, growth = problem.bounds, 0.0
        if weight_rates is not None:
            growth = float(weight_rates.sum())
            weight_rates = (weight_rates - shares * growth) / total
        if self._setup.limits.changing or growth:
            # A limit stated as a load is a share that moves with the total, unless all demand is about to go.
            changed = self._shares(
                count, total + dt * growth if total + dt * growth > 0 else total, self._time
            )
            later = widen_limits(Problem(points, shares, consumption, changed, problem.cost))[0].bounds
        events: tuple[Event, ...] = ()
        if overload and not self._overloaded:
            events = (Event("overload", f"the demand does not fit the limits; widened by {overload:.2%}"),)
        self._overloaded = overload > 0
        return Observation(
            positions,
            dt,
            problem,
            velocities,
            total,
            later,
            events,
            weight_rates,
            _as_ids(ids, len(points)),
            forecast,
            time,
            self._setup.delay,
            headings,
            facility_velocities,
            self._is_still(problem, velocities, weight_rates),
        )

    def _is_still(self, problem: Problem, velocities: Floats | None, weight_rates: Floats | None) -> bool:
        rows = slice(None, None, len(problem.points) // _WATCHED_POINTS + 1)
        last, self._watched = self._watched, b"moving"
        if weight_rates is not None or (velocities is not None and np.count_nonzero(velocities[rows])):
            return False
        self._watched = problem.points[rows].tobytes() + problem.weights[rows].tobytes()
        return last in (b"", self._watched)

    def _check_shares(self, consumption: Floats | None) -> None:
        """A share above 1 can only be meant where a point consumes more than its weight."""
        self._shares_fit = True
        for name in ("min_share", "max_share"):
            limit = getattr(self._setup.limits, name)
            if isinstance(limit, np.ndarray) and limit.max() > 1:
                self._shares_fit = False  # it may depend on each tick's consumption
                most = limit.max(where=np.isfinite(limit), initial=0)
                if most > 1 and (consumption is None or not (consumption > 1).any()):
                    hint = f"for a load of {most:g}, use {name.replace('share', 'load')}"
                    raise InputError(f"{name} is a share of the demand, from 0 to 1, not {most:g}; {hint}")

    def _shares(self, count: int, total: float, t: float) -> Bounds:
        limits = self._setup.limits
        if self._stated is None or self._stated[0] != (count, total) or limits.changing:
            self._stated = (count, total), limits.loads(count, total, t).divided(total)
        return self._stated[1]
