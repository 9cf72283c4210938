"""The CLF-CBF controller: one tick from the demand to the facilities' velocities."""

from collections.abc import Iterable
from typing import Any, Literal, get_args

import numpy as np

from simtrack.control.delay import DelayLine
from simtrack.control.lead import Lead
from simtrack.control.qp import Objective
from simtrack.control.rows import CapacityRows
from simtrack.control.safety import EAGERNESS, Safety
from simtrack.energy.compiled import steady_algebra
from simtrack.energy.curvature import curvature, tracking_floor
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.energy.prices import TOLERANCE, solve_prices
from simtrack.energy.temperature import update_beta
from simtrack.model.arrays import Floats, as_amounts, as_floats, as_number, as_whole, capped
from simtrack.model.choices import one_of
from simtrack.model.control import Command, Event, Feedforward, Setup
from simtrack.model.cost import as_cost
from simtrack.model.errors import InputError
from simtrack.model.limits import Bounds, Limit, Limits, PerFacility
from simtrack.model.obstacles import as_obstacles
from simtrack.placement.settle import moved_prices
from simtrack.planning.observation import Observation, Observer, usable_gain
from simtrack.planning.planner import PlannerOptions, planner_for

# In the QP no facility counts as lighter than this share of the heaviest, or it would be thrown about.
_LEAST_INERTIA = 0.01


class Tracker:
    """Steers facilities after moving demand, within load limits, speed limits and barriers.

    A limit is one number or one per facility; a load limit may also be a function of the time since the first
    step. `obstacles` are mappings with `center` and `radius` or with `polygon`, or shapely polygons. `delay`
    is the seconds from command to motion. `gain` is the rate at which the error falls, by default 0.4 / dt.
    `beta` is in the inverse units of the cost, and by default follows the demand's scale.
    """

    def __init__(
        self,
        *,
        min_load: Limit = None,
        max_load: Limit = None,
        min_share: Limit = None,
        max_share: Limit = None,
        max_speed: PerFacility | None = None,
        min_separation: PerFacility | None = None,
        obstacles: Iterable[Any] = (),
        min_clearance: float = 0,
        delay: float = 0,
        cost: Any = "squared-distance",
        feedforward: str = "exact",
        gain: float | Literal["auto"] | None = None,
        beta: float | Literal["auto"] | None = None,
        replan: bool = True,
        seed: int = 0,
    ) -> None:
        self._setup = Setup(
            limits=Limits(min_load, max_load, min_share, max_share),
            max_speed=_per_facility("max_speed", max_speed),
            min_separation=_per_facility("min_separation", min_separation),
            min_clearance=as_number("min_clearance", min_clearance, zero=True),
            obstacles=as_obstacles(obstacles),
            delay=as_number("delay", delay, zero=True),
            cost=as_cost(cost),
            seed=as_whole("seed", seed, 0),
        )
        feedforward = one_of("feedforward", feedforward, get_args(Feedforward))
        self._gain = _unless_auto("gain", gain)
        self._fixed_beta = _unless_auto("beta", beta)
        if isinstance(replan, str):
            raise InputError(f"replan must be True or False, not {replan!r}")
        self._options = PlannerOptions(feedforward=feedforward, replan=bool(replan))
        self.reset()

    def reset(self) -> None:
        """Forget all earlier steps."""
        self._observer, self._beta = Observer(self._setup), self._fixed_beta
        self._fleet_shape: tuple[int, ...] = ()
        self._energy: FreeEnergy | None = None

    def step(
        self,
        facilities: Floats,
        points: Floats,
        dt: float,
        *,
        velocities: Floats | None = None,
        weights: Floats | None = None,
        consumption: Floats | None = None,
        ids: Any = None,
    ) -> Command:
        """The command to hold for `dt`, for `facilities` (M, d) and `points` (N, d) as they are now.

        `velocities` is (N, d), `weights` (N,) and `consumption` (N,) or (N, M). N and `dt` may change from
        call to call. Nothing is kept for any one point, so `ids` is not needed.
        """
        seen = self._observer.observe(facilities, points, dt, velocities, weights, consumption)
        if seen.positions.shape != self._fleet_shape:
            self._take_fleet(*seen.positions.shape)
        positions = self._delay.ahead(seen.positions)
        with steady_algebra(positions.size):
            command = self._hold(positions, seen.dt) if seen.problem is None else self._track(positions, seen)
        self._delay.send(command.velocity, seen.dt)
        return command

    def _take_fleet(self, count: int, dimension: int) -> None:
        self._safety = Safety(self._setup, count, dimension)
        self._planner = planner_for(self._setup, count, dimension, self._options)
        self._delay, self._prices = DelayLine(self._setup.delay), np.zeros(count)
        self._lead = Lead()
        self._fleet_shape = count, dimension

    def _hold(self, positions: Floats, dt: float) -> Command:
        self._planner.forget()
        decision = self._safety.filtered(positions, np.zeros_like(positions), dt)
        return Command(decision.velocity, np.zeros(len(positions)), decision.status, events=decision.events)

    def _track(self, positions: Floats, seen: Observation) -> Command:
        problem, later, dt = seen.problem, seen.later, seen.dt
        assert problem is not None and later is not None
        gain, events = usable_gain(self._gain, dt, 0.5), seen.events
        beta = self._beta = self._fixed_beta or update_beta(self._beta, problem, positions, gain * dt)

        # Correct the predicted prices, so that the loads meet the true limits.
        energy = self._energy = FreeEnergy(problem, seen.velocities, self._energy)
        priced = solve_prices(energy, positions, self._prices, beta)
        moments = priced.moments
        if priced.residual > 3 * TOLERANCE:
            events += (Event("violation", f"the prices leave a load {priced.residual:.2g} of the total off"),)

        # Find the minimum and its motion: the near one, or the one that a re-plan is heading for.
        # A fleet held off it by a barrier comes to rest only under the plain gradient, that is, floor 1.
        floor = 1.0 if self._safety.touching else tracking_floor(moments, problem.cost)
        shape = curvature(moments, floor, _held_rates(moments, later, dt))
        course = self._planner.reference(seen, energy, moments, shape, gain)
        events += course.events

        # Solve the QP, and predict the next tick's prices from its answer.
        error, feedforward = course.error, course.feedforward
        if self._safety.limited:
            most = EAGERNESS * self._safety.max_speed
            error, feedforward = capped(error, most / gain), capped(feedforward, most)
        scale = np.maximum(shape.scale, np.sqrt(_LEAST_INERTIA) * shape.scale.max())
        capacity = CapacityRows(moments, shape, later, dt)
        objective = Objective(self._lead.mid_tick(feedforward, dt), error, gain, scale, course.metric)
        decision = self._safety.decide(positions, objective, dt, [capacity], -course.error)

        self._prices = moments.prices
        if decision.z is not None:
            price_rate = capacity.price_rate(decision.velocity, decision.z)
            self._prices = moved_prices(moments.prices, _trusted(dt * price_rate, moments))
        return Command(
            decision.velocity,
            moments.loads * seen.total_weight,
            decision.status,
            prices=moments.prices,
            feedforward=feedforward,
            targets=course.targets,
            free_energy=priced.free_energy,
            beta=beta,
            gain=gain,
            lyapunov=abs(float(moments.gradient @ shape.error)) / 2,
            events=events + decision.events,
            plans=course.plans,
        )


def tracker_for(setup: Setup, **options: Any) -> Tracker:
    """A tracker from a `Setup`, as the other controllers are made."""
    tracker = Tracker(**options)
    tracker._setup = setup
    tracker.reset()
    return tracker


def _unless_auto(name: str, value: Any) -> float | None:
    return None if value is None or (isinstance(value, str) and value == "auto") else as_number(name, value)


def _per_facility(name: str, value: PerFacility | None) -> Floats | None:
    if value is None:
        return None
    values = as_floats(name, value)
    return as_amounts(name, values, (values.size,) if values.ndim else ()).copy()


def _held_rates(moments: Moments, later: Bounds, dt: float) -> Floats:
    """load' on the edge of each priced facility's capacity row: the rate that ends the tick on its limit."""
    limits = np.where(moments.prices > 0, later.upper, later.lower)
    return np.where(np.isfinite(limits), limits - moments.loads, 0) / dt


def _trusted(change: Floats, moments: Moments) -> Floats:
    """A predicted change of prices, cut to where a straight line can still be believed."""
    most = (abs(moments.cost) + 8 / moments.beta) / (moments.loads.sum() or 1.0)
    largest = np.abs(change).max()
    return change if largest <= most else change * (most / largest)
