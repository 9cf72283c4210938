"""The tracker: a control Lyapunov function (CLF) and control barrier functions (CBFs) in one QP a tick."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from simtrack.barriers.barrier import Barrier
from simtrack.barriers.capacity import CapacityRows, held_rates
from simtrack.base.arrays import Floats, Integers, as_number, as_whole
from simtrack.base.choices import one_of
from simtrack.base.compiled import steady_algebra
from simtrack.base.copying import Copyable
from simtrack.base.errors import InputError
from simtrack.control.clf import MidTick, clf_objective, lyapunov
from simtrack.costs import as_cost
from simtrack.energy.curvature import curvature, tracking_floor
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import PROVED_TOLERANCE, track_prices
from simtrack.energy.temperature import update_beta
from simtrack.estimation.observation import Observation, Observer, usable_gain
from simtrack.model.control import Command, Event, Feedforward, SafetyLevel, Setup
from simtrack.model.limits import Limit, Limits, PerFacility
from simtrack.model.vehicle import State
from simtrack.planning.planner import PlannerOptions, planner_for
from simtrack.safety.arguments import as_state, fleet_setup
from simtrack.safety.layer import SafetyLayer


class Tracker(Copyable):
    """Steers facilities after moving demand, within load limits, speed limits and barriers.

    A limit is one number or one per facility; a load limit may also be a function of the time since the first
    step. `obstacles` are mappings with `center` and `radius` or with `polygon`, or shapely polygons. `delay`
    is the seconds from command to motion. `gain` is the rate at which the error falls, by default 0.4 / dt.
    `beta` is in the inverse units of the cost, and by default follows the demand's scale. With `replan` it
    plans `horizon` seconds ahead, and `move_cost` weighs travel against service. The `cost` "coverage" keeps
    the most demand within `range`. `drift` is a vector, a function of (t, x), or the largest speed of a drift
    that is not known.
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
        domain: Any = None,
        barriers: Sequence[Barrier] = (),
        safety: SafetyLevel = "full",
        delay: float = 0,
        model: str = "point",
        max_turn_rate: PerFacility | None = None,
        max_acceleration: PerFacility | None = None,
        min_speed: PerFacility | None = None,
        wheel_base: PerFacility | None = None,
        drift: Any = None,
        position_noise: float = 0,
        cost: Any = "squared-distance",
        range: PerFacility | None = None,
        feedforward: str = "exact",
        gain: float | Literal["auto"] | None = None,
        beta: float | Literal["auto"] | None = None,
        replan: bool = True,
        horizon: float | Literal["auto"] | None = None,
        move_cost: float = 1,
        seed: int = 0,
    ) -> None:
        fleet = fleet_setup(**locals())
        limits = Limits(min_load, max_load, min_share, max_share)
        cost = as_cost(cost, range)
        if range is not None and not cost.covers:
            raise InputError('range has no effect on a tracker unless cost is "coverage"')
        self.setup = replace(fleet, limits=limits, cost=cost, seed=as_whole("seed", seed, 0))
        self._gain, self._fixed_beta = _unless_auto("gain", gain), _unless_auto("beta", beta)
        if isinstance(replan, str):
            raise InputError(f"replan must be True or False, not {replan!r}")
        self._options = PlannerOptions(
            feedforward=one_of("feedforward", feedforward, get_args(Feedforward)),
            replan=bool(replan),
            horizon=_unless_auto("horizon", horizon),
            move_cost=as_number("move_cost", move_cost, zero=True),
            given_beta=self._fixed_beta is not None,
        )
        self.reset()

    def reset(self) -> None:
        """Forget all earlier steps, and any `reconfigure`."""
        self._setup = self.setup
        self._observer, self._beta = Observer(self._setup), self._fixed_beta
        self._fleet_shape: tuple[int, ...] = ()
        self._energy: FreeEnergy | None = None
        self._time = self._setup.start_time

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Go on under a new setup. Facility j was facility `kept[j]`, or is new where that is −1."""
        self._setup, self._time = setup, setup.start_time
        self._observer.reconfigure(setup)
        if kept.max() < 0:
            self._fleet_shape = ()
        if self._fleet_shape:
            self._take_fleet(len(kept), self._fleet_shape[1], np.append(self._prices, 0)[kept])
            self._planner.reconfigure(self._safety.planning_setup(self._dt), kept)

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
        weight_rates: Floats | None = None,
        forecast: Callable[[float], Any] | None = None,
        facility_velocities: Floats | None = None,
        headings: Floats | None = None,
        extras: Any = None,
    ) -> Command:
        """The command to hold for `dt`, for `facilities` (M, d) and `points` (N, d) as they are now.

        `velocities` is (N, d), `weights` and their `weight_rates` (N,), and `consumption` (N,) or (N, M). N
        and `dt` may change from call to call. `forecast(seconds_ahead)` gives points, or points and weights.
        """
        state = as_state(self._setup.vehicle, facilities, facility_velocities, headings, extras)
        dt = as_number("dt", dt)
        count, dimension = state.positions.shape
        if new := (count, dimension) != self._fleet_shape:
            self._take_fleet(count, dimension, np.zeros(count))
        state, self._dt = self._safety.predict(state, dt), dt
        if new:
            self._planner = planner_for(self._safety.planning_setup(dt), count, dimension, self._options)
        more: dict[str, Any] = {"ids": ids, "forecast": forecast, "weight_rates": weight_rates}
        more |= {"headings": state.headings, "facility_velocities": state.velocities}
        seen = self._observer.observe(state.positions, points, dt, velocities, weights, consumption, **more)
        self._time += dt
        with steady_algebra(state.positions.size):
            return self._hold(state, dt) if seen.problem is None else self._track(state, seen)

    def _take_fleet(self, count: int, dimension: int, prices: Floats) -> None:
        self._safety = SafetyLayer(replace(self._setup, start_time=self._time), count, dimension)
        self._prices, self._prices_near = prices, False
        self._mid_tick, self._fleet_shape = MidTick(), (count, dimension)

    def _hold(self, state: State, dt: float) -> Command:
        self._planner.forget()
        decision = self._safety.nearest(state, np.zeros_like(state.positions), dt)
        loads = np.zeros(len(state.positions))
        return Command(
            decision.velocity,
            loads,
            decision.status,
            events=decision.events,
            control=decision.control,
            homes=self._safety.homes,
        )

    def _track(self, state: State, seen: Observation) -> Command:
        problem, later, dt, safety = seen.problem, seen.later, seen.dt, self._safety
        assert problem is not None and later is not None
        gain, events = usable_gain(self._gain, dt, 0.5), seen.events
        beta = self._beta = self._fixed_beta or update_beta(self._beta, problem, state.positions, gain * dt)

        # The free energy and its derivatives at the fleet, with the prices that keep the loads within limits.
        coupled = self._planner.coupled
        energy = self._energy = FreeEnergy(problem, seen.velocities, self._energy, seen.weight_rates, coupled)
        priced = track_prices(energy, state.positions, self._prices, beta, self._prices_near)
        moments, self._prices_near = priced.moments, priced.in_one_step
        if priced.residual > PROVED_TOLERANCE:
            events += (Event("violation", f"the prices leave a load {priced.residual:.2g} of the total off"),)
        # A fleet that a barrier holds off its minimum comes to rest only under the plain gradient: floor 1.
        floor = 1.0 if safety.touching or not coupled else tracking_floor(moments, problem.cost)
        shape = curvature(moments, floor, held_rates(moments, later, dt))

        # The reference: where the fleet should be, and how fast that place moves.
        reference = self._planner.reference(seen, energy, moments, shape, gain)

        # The QP: the CLF on the reference, under the capacity barriers, the other CBFs and the speed limits.
        objective = clf_objective(reference, shape, gain, safety.dynamics.max_speed)
        feedforward = objective.feedforward
        objective = replace(objective, feedforward=self._mid_tick.velocity(feedforward, dt))
        capacity = CapacityRows(moments, shape, later, dt)
        aims = -reference.error if reference.aims is None else reference.aims
        if reference.aims is not None:
            objective = safety.approaching(objective, reference.aims, dt)
        decision = safety.decide(state, objective, dt, [capacity], aims)

        self._prices = moments.prices
        if decision.answer is not None:
            self._prices = capacity.next_prices(decision.answer.velocity, decision.answer.z)
        return Command(
            decision.velocity,
            moments.loads * seen.total_weight,
            decision.status,
            prices=moments.prices.copy(),
            feedforward=feedforward.copy(),
            targets=reference.targets.copy(),
            free_energy=priced.free_energy,
            beta=beta,
            gain=gain,
            lyapunov=lyapunov(moments, shape),
            events=events + reference.events + decision.events,
            control=decision.control,
            homes=safety.homes,
            plans=None if reference.plans is None else reference.plans.copy(),
        )


def tracker_for(setup: Setup, **options: Any) -> Tracker:
    """A tracker from a `Setup`, as the other controllers are made."""
    tracker = Tracker(**options)
    tracker.setup = setup
    tracker.reset()
    return tracker


def _unless_auto(name: str, value: Any) -> float | None:
    return None if value is None or (isinstance(value, str) and value == "auto") else as_number(name, value)
