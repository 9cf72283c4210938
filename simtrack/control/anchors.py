"""Where the spring pulls, and how hard.

Its σ is zero unless the plan has a trip to make or the minimum jitters.
Lengths are in cell radii, and times in crossings: a crossing is what a facility needs to cover one radius.
"""

import warnings
from math import expm1

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, any_of, lengths, sum_of
from simtrack.base.compiled import compiled
from simtrack.base.errors import SimtrackWarning
from simtrack.base.vectors import dot, shortened
from simtrack.control.minimum import Minimum
from simtrack.control.spring import TIGHTEST, Pull
from simtrack.dynamics.dynamics import Dynamics
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.estimation.observation import Observation
from simtrack.model.control import Setup
from simtrack.planning.mobility import Mobility, Scales
from simtrack.planning.options import PlannerOptions
from simtrack.planning.planner import Course, Planner

# Past this many facilities one renewal of the plan takes the work of over ten ticks.
_MOST_PLANNED = 100
# An anchor heads for where it should be this long from now, which smooths the plan's corners.
_PURSUIT = 0.22
# With no plan, the minimum is smoothed over this long.
_SMOOTHING = 0.6
# A trip: one crossing ahead, the plan is this many cell radii from where the minimum is going.
_TRIP = 0.6
# A shorter trip counts if the forecast was given. So does the rest of one on still demand, where a spring
# at its threshold might never come to rest.
_SURE_TRIP = 0.25
# The spring also pulls once the whole cells' centres are this many cell radii from the soft cells' centres.
_BIAS = 0.1
# The minimum jitters if its velocity mispredicts its next move by this share of that move.
_JITTER = 0.15
# The move that is predicted, and the memory of the running means, in crossings.
_SPAN, _MEMORY = 0.15, 1.0
# A miss of this many cell radii is too small to matter, even if the minimum was to stand still.
_NEGLIGIBLE = 1e-3
# Each prediction costs a pass, so the pause between two is one tick for every this many points.
_POINTS_A_PAUSE = 400


class Anchors:
    """Gives the spring its pull. A fleet too large to plan for is pulled only against jitter."""

    def __init__(self, options: PlannerOptions) -> None:
        self._options, self._jitter = options, Jitter()
        self._planner: Planner | None = None
        self._drift: Floats | float = 0.0
        self._travelling, self._pulling = np.zeros(1, bool), True

    def reconfigure(self, setup: Setup, mobility: Mobility, kept: Integers) -> None:
        """Go on under a new setup. Facility j was facility `kept[j]`, or is new where that is −1."""
        self._jitter.drop_prediction()
        self._travelling, self._drift = np.zeros(len(kept), bool), 0.0
        if len(kept) > _MOST_PLANNED:
            self._planner = None
        elif self._planner is None:
            self._planner = Planner(setup, mobility, self._options)
        else:
            self._planner.reconfigure(setup, mobility, kept)

    def forget(self) -> None:
        """Drop the plan, because all demand has left."""
        self._jitter.drop_prediction()
        if self._planner is not None:
            self._planner.forget()

    def pull(
        self, seen: Observation, energy: FreeEnergy, own: Minimum, scales: Scales, dynamics: Dynamics
    ) -> Pull:
        """For the free energy's `own` minimum. Call once a tick."""
        strength = self._jitter.strength(energy, own, scales, seen.dt)
        if self._planner is None:
            return self._to_minimum(seen, own, np.full(len(own.error), strength), scales.crossing, dynamics)

        (radius, crossing), informed = scales, seen.forecast is not None
        moments = own.moments if own.shifts is None else own.moments.shifted(own.shifts)
        course = self._planner.course(seen, moments, self._pulling or informed or strength > 0)
        seconds, soon = max(_PURSUIT * crossing, seen.dt), min(crossing, course.lasts)
        places, ahead, goals = course.at(seconds, soon, course.lasts / 2)
        if any_of(hidden := course.plan.hidden):
            places[hidden] = course.knot_after(crossing)[hidden]

        if not self._options.given_softness:
            strength += _ramp(course.bias / (_BIAS * radius))
        trips = _trip_lengths(course, ahead, own, dynamics.max_speed, soon)
        strengths = _strengths(trips, radius, informed, seen.still, self._travelling)
        strengths += strength
        strengths[course.plan.cut_off] = 0  # the router takes them to their centres
        self._pulling = any_of(strengths)

        speeds = dynamics.approach_speed(lengths(goals - seen.positions), seen.dt)
        plans = course.plan.path.swapaxes(0, 1).copy()
        return Pull(strengths, places, seconds, speeds, goals, hidden, plans, course.events)

    def _to_minimum(
        self, seen: Observation, own: Minimum, strengths: Floats, crossing: float, dynamics: Dynamics
    ) -> Pull:
        """With no plan, the anchors pursue the minimum itself, slowly, and lead it by its mean velocity."""
        if seen.forecast is not None or self._options.horizon is not None or self._options.move_cost != 1:
            message = f"forecast, horizon and move_cost are ignored for over {_MOST_PLANNED} facilities"
            warnings.warn(message, SimtrackWarning, stacklevel=2)
        seconds = max(_SMOOTHING * crossing, seen.dt)
        self._drift = self._drift - expm1(-seen.dt / seconds) * (own.feedforward - self._drift)
        places = own.targets + seconds * self._drift
        speeds = dynamics.approach_speed(lengths(places - seen.positions), seen.dt)
        return Pull(strengths, places, seconds, speeds, places, np.zeros(len(places), bool))


class Jitter:
    """Tests the feedforward: how far the centres are from where it predicted them to be.

    The fleet's own motion plays no part, so the spring cannot feed back into the test.
    """

    def __init__(self) -> None:
        self._prediction: tuple[Moments, Floats, Floats] | None = None
        self._miss = self._move = self._elapsed = self._since_test = 0.0

    def drop_prediction(self) -> None:
        """Forget a prediction that can no longer be tested."""
        self._prediction = None

    def strength(self, energy: FreeEnergy, own: Minimum, scales: Scales, dt: float) -> float:
        """σ for the whole fleet. Call once a tick."""
        radius, crossing = scales
        self._elapsed, self._since_test = self._elapsed + dt, self._since_test + dt
        if self._prediction is not None and self._elapsed > _SPAN * crossing - dt / 2:
            then, velocity, price_rates = self._prediction
            move, prices = self._elapsed * velocity, then.prices + self._elapsed * price_rates
            miss = energy.evaluate(then.locations + move, prices, then.beta).to_centres - then.to_centres
            weights = then.stiffness / (radius * sum_of(then.stiffness) + 1e-300)
            share = -expm1(-self._since_test / (_MEMORY * crossing))
            self._miss += share * (float(weights @ lengths(miss)) - self._miss)
            self._move += share * (float(weights @ lengths(move)) - self._move)
            self._prediction, self._since_test = None, 0.0
        pause = len(energy.problem.points) // _POINTS_A_PAUSE * dt
        if self._prediction is None and self._since_test >= min(pause, _MEMORY * crossing):
            local = own.curvature
            velocity = local.feedforward.reshape(own.error.shape)
            price_rates = local.price_rates(velocity)
            price_rates[local.binding] += local.drift
            self._prediction, self._elapsed = (own.moments, velocity, price_rates), 0.0
        return _ramp(self._miss / (_JITTER * (self._move + _NEGLIGIBLE)))


def _trip_lengths(course: Course, ahead: Floats, own: Minimum, max_speed: Floats, seconds: float) -> Floats:
    """How far, (M,), the plan's places so many `seconds` `ahead` are from where the free energy would lead.

    That is toward the minimum, as far as speed and separation allow, and then anywhere along its way. So a
    plan that merely lags is no trip.
    """
    positions, mobility = own.moments.locations, course.horizon.mobility
    near = positions - shortened(np.ascontiguousarray(own.error), max_speed, max(seconds, 1e-300))
    offsets = ahead - mobility.apart(positions, near, own.moments.stiffness)
    trips = _off_course(offsets, np.ascontiguousarray(own.feedforward), seconds)
    if (paths := course.horizon.paths) is not None:  # a place just behind a wall is far off
        trips += paths.between(ahead, near) - lengths(ahead - near)
    return trips


@compiled
def _off_course(offsets: Floats, velocity: Floats, seconds: float) -> Floats:
    """Each of `offsets`' least distance from the way that its `velocity` covers in so many `seconds`."""
    distances = np.empty(len(offsets))
    for j in range(len(offsets)):
        when = dot(offsets[j], velocity[j]) / (dot(velocity[j], velocity[j]) + 1e-300)
        when, square = min(max(when, 0.0), seconds), 0.0
        for axis in range(offsets.shape[1]):
            square += (offsets[j, axis] - when * velocity[j, axis]) ** 2
        distances[j] = np.sqrt(square)
    return distances


@compiled
def _strengths(trips: Floats, radius: float, informed: bool, still: bool, travelling: Flags) -> Floats:
    """σ for each of the `trips`. It also notes which facilities are `travelling` on still demand."""
    strengths = np.empty(len(trips))
    for j in range(len(trips)):
        strengths[j] = _ramp(trips[j] / (radius * (_SURE_TRIP if informed or travelling[j] else _TRIP)))
        travelling[j] = still and strengths[j] > 0
    return strengths


@compiled
def _ramp(times: float) -> float:
    """σ at so many `times` a threshold: 0 up to 1, then the square of the excess, up to the tightest at 2."""
    return TIGHTEST * min(max(times - 1, 0.0), 1.0) ** 2
