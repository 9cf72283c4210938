"""The tracker: a control Lyapunov function (CLF) and control barrier functions (CBFs) in one QP a tick."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from simtrack.barriers.barrier import Barrier
from simtrack.barriers.capacity import CapacityRows, held_rates
from simtrack.base.arrays import Floats, Integers, any_of, as_number, as_whole, lengths
from simtrack.base.choices import one_of
from simtrack.base.compiled import steady_algebra
from simtrack.base.copying import Copyable
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.base.precompile import precompile
from simtrack.control.anchors import Anchors
from simtrack.control.clf import MidTick, clf_gain, clf_objective
from simtrack.control.minimum import Minimum, cell_radius, near_minimum, reachable, round_walls
from simtrack.control.spring import Pull, Spring
from simtrack.control.visits import Visits
from simtrack.costs import as_cost
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import PROVED_TOLERANCE, track_prices
from simtrack.energy.temperature import Temperature
from simtrack.estimation.observation import Observation, Observer
from simtrack.model.control import Command, Event, Feedforward, Measure, SafetyLevel, Setup
from simtrack.model.limits import Limit, Limits, PerFacility
from simtrack.model.vehicle import State
from simtrack.planning.mobility import Mobility, Scales
from simtrack.planning.options import PlannerOptions
from simtrack.safety.arguments import as_state, fleet_setup
from simtrack.safety.features import fleet_features
from simtrack.safety.layer import SafetyLayer


class Tracker(Copyable):
    """Steers facilities after moving demand, within load limits, speed limits and barriers.

    A limit is one number or one per facility; a load limit may also be a function of the time since the first
    step. `obstacles` are mappings with `center` and `radius` or with `polygon`, or shapely polygons. `delay`
    is the seconds from command to motion. `gain` is the rate at which the error falls. `sharpness` is β
    times the cost, unless `beta` fixes β itself; by default all three follow the scene. With `replan` it
    plans `horizon` seconds ahead, and `move_cost` weighs travel against service. The `cost` "coverage" keeps
    the most demand within `range`. `drift` is a vector, a function of (t, x), or the largest speed of a drift
    that is not known. With the `distance` "path", cost and range go round the obstacles. `explore` is the
    worth of looking at a density that is only believed.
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
        distance: Measure = "straight",
        feedforward: str = "exact",
        gain: float | Literal["auto"] | None = None,
        beta: float | Literal["auto"] | None = None,
        sharpness: float | Literal["auto"] | None = None,
        replan: bool = True,
        horizon: float | Literal["auto"] | None = None,
        move_cost: float = 1,
        seed: int = 0,
        explore: float = 1,
    ) -> None:
        fleet = fleet_setup(**locals())
        limits = Limits(min_load, max_load, min_share, max_share)
        cost = as_cost(cost, range)
        if range is not None and not cost.covers:
            raise InputError('range has no effect on a tracker unless cost is "coverage"')
        one_of("distance", distance, get_args(Measure))
        fleet = replace(fleet, limits=limits, cost=cost, distance=distance, seed=as_whole("seed", seed, 0))
        self.setup = fleet.measured()
        self._gain, self._fixed_beta = _unless_auto("gain", gain), _unless_auto("beta", beta)
        self._sharpness = _unless_auto("sharpness", sharpness)
        if self._sharpness and self._fixed_beta:
            warnings.warn("sharpness has no effect, since beta is given", SimtrackWarning, stacklevel=2)
        self._explore = as_number("explore", explore, zero=True)
        if isinstance(replan, str):
            raise InputError(f"replan must be True or False, not {replan!r}")
        self._options = PlannerOptions(
            feedforward=one_of("feedforward", feedforward, get_args(Feedforward)),
            replan=bool(replan),
            horizon=_unless_auto("horizon", horizon),
            move_cost=as_number("move_cost", move_cost, zero=True),
            given_softness=bool(self._fixed_beta or self._sharpness),
        )
        self.reset()

    def reset(self) -> None:
        """Forget all earlier steps, and any `reconfigure`."""
        self._setup = self.setup
        self._observer, self._temperature = (
            Observer(self._setup),
            Temperature(self._fixed_beta, self._sharpness),
        )
        self._fleet_shape: tuple[int, ...] = ()
        self._energy: FreeEnergy | None = None
        self._prices, self._prices_near = np.empty(0), False
        self._velocity: Floats = np.empty(0)
        self._time, self._gain_step = self._setup.start_time, 0.0

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Go on under a new setup. Facility j was facility `kept[j]`, or is new where that is −1."""
        self._setup, self._time = setup, setup.start_time
        self._observer.reconfigure(setup)
        if kept.max() < 0:
            self._fleet_shape = ()
        if self._fleet_shape:
            self._take_fleet(kept, self._fleet_shape[1])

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
        errands: Floats | None = None,
        uncertainty: Floats | None = None,
        ages: Floats | None = None,
    ) -> Command:
        """The command to hold for `dt`, for `facilities` (M, d) and `points` (N, d) as they are now.

        `velocities` is (N, d), `weights` and their `weight_rates` (N,), and `consumption` (N,) or (N, M). N
        and `dt` may change from call to call. `forecast(seconds_ahead)` gives points, or points and weights.
        A facility whose row of `errands` (M, d) is not NaN goes there instead, as fast as is safe.
        A simulation also gives the `uncertainty` (N,) of believed weights, and the `ages` of stale ones.
        """
        state = as_state(self._setup.vehicle, facilities, facility_velocities, headings, extras)
        dt = self._dt = as_number("dt", dt)
        if first := state.positions.shape != self._fleet_shape:
            self._new_fleet(*state.positions.shape)
        state = self._safety.predict(state, dt, errands)
        more: dict[str, Any] = {"ids": ids, "forecast": forecast, "weight_rates": weight_rates}
        more |= {"headings": state.headings, "facility_velocities": state.velocities}
        seen = self._observer.observe(state.positions, points, dt, velocities, weights, consumption, **more)
        self._time += dt
        self._visits.watch(uncertainty, ages)
        if first:
            self._precompile(seen)
        with steady_algebra(state.positions.size):
            return self._hold(state, dt) if seen.problem is None else self._track(state, seen)

    def _track(self, state: State, seen: Observation) -> Command:
        """One tick of the method: see docs/method.md."""
        problem, later, positions, dt = seen.problem, seen.later, seen.positions, seen.dt
        assert problem is not None and later is not None
        events, mobility, dynamics = seen.events, self._mobility, self._safety.dynamics

        # 1. The free energy F and its derivatives at the fleet, with the prices that hold the loads.
        beta = self._temperature.beta(problem, positions, seen.still, self._gain_step)
        energy = FreeEnergy(problem, seen.velocities, self._energy, seen.weight_rates)
        priced = track_prices(energy, positions, self._prices, beta, self._prices_near)
        if priced.residual > PROVED_TOLERANCE:
            events += (Event("violation", f"the prices leave a load {priced.residual:.2g} of the total off"),)
        moments, limit_rates = priced.moments, held_rates(priced.moments, later, dt)
        radius = cell_radius(problem, moments)
        gain = clf_gain(self._gain, mobility.crossing_time(radius, 0), dt)

        # 2. The minimum of F, and then that of Φ = F + spring. While the spring is slack they are the same.
        kind, router = self._options.feedforward, mobility.router
        own = round_walls(near_minimum(moments, problem.cost, limit_rates, kind), problem)
        minimum = reachable(own, own.shifts, problem, np.zeros(len(positions)), router, gain * dt)
        scales = Scales(radius, mobility.crossing_time(radius, dt))
        pull = self._pull(seen, energy, minimum, scales)
        sprung = self._spring.added_to(moments, pull, self._velocity, scales.crossing, dt)
        springs = self._spring.strengths
        goals = minimum.targets
        if pulling := any_of(springs):
            minimum = near_minimum(sprung, problem.cost, limit_rates, kind, dt)
            minimum = reachable(minimum, own.shifts, problem, springs, router, gain * dt)
            goals = np.where(springs[:, None] > 0, pull.goals, minimum.targets)

        # 3. The QP: the CLF on that minimum, under the capacity barriers, other CBFs and speed limits.
        feedforward = self._mid_tick.velocity(minimum.feedforward, dt)
        objective = clf_objective(minimum, feedforward, gain, dynamics.max_speed, own)
        capacity = CapacityRows(moments, own.curvature, later, dt)
        decision = self._safety.decide(state, objective, dt, [capacity], minimum.aims(goals))

        answer = decision.answer
        self._prices = moments.prices if answer is None else capacity.next_prices(answer.velocity, answer.z)
        self._energy, self._prices_near = energy, priced.in_one_step
        self._velocity, self._gain_step = decision.velocity.copy(), gain * dt
        return Command(
            decision.velocity,
            moments.loads * seen.total_weight,
            decision.status,
            prices=moments.prices.copy(),
            feedforward=minimum.feedforward.copy(),
            targets=minimum.targets,
            free_energy=priced.free_energy,
            beta=beta,
            gain=gain,
            lyapunov=decision.lyapunov,
            events=events + pull.events + decision.events,
            control=decision.control,
            homes=self._safety.homes,
            plans=pull.plans,
            springs=springs.copy(),
            anchors=self._spring.anchors if pulling else None,
            safety_change=lengths(decision.velocity - objective.nominal_velocity),
            minimum_distance=(float(np.vdot(own.error, own.error)) / len(positions)) ** 0.5,
            clf_slack=None if answer is None else answer.slack,
            active_barriers=None if answer is None else answer.active,
        )

    def _pull(self, seen: Observation, energy: FreeEnergy, own: Minimum, scales: Scales) -> Pull:
        """What is asked of the spring: by the plan, and then by a look or a patrol."""
        if self._options.replan and not self._visits.patrols:
            pull = self._anchors.pull(seen, energy, own, scales, self._safety.dynamics)
        else:
            pull = Pull.slack(seen.positions, seen.dt)
        return self._visits.pull(pull, seen, own.moments.prices)

    def _hold(self, state: State, dt: float) -> Command:
        """With no demand, the fleet stands as still as its barriers allow."""
        self._anchors.forget()
        self._spring = Spring(*self._fleet_shape)
        decision = self._safety.nearest(state, np.zeros_like(state.positions), dt)
        self._velocity = decision.velocity.copy()
        return Command(
            decision.velocity,
            np.zeros(len(state.positions)),
            decision.status,
            events=decision.events,
            control=decision.control,
            homes=self._safety.homes,
        )

    def _new_fleet(self, count: int, dimension: int) -> None:
        self._anchors, self._spring = Anchors(self._options), Spring(count, dimension)
        self._prices, self._velocity = np.zeros(count), np.zeros((count, dimension))
        self._take_fleet(np.arange(count), dimension)

    def _precompile(self, seen: Observation) -> None:
        """Compile now all that later ticks may call, so that a moving fleet never waits for it."""
        problem = seen.problem
        features = fleet_features(self._setup, len(seen.positions), len(problem.points) if problem else 0)
        unequal = problem is None or problem.consumption is not None or np.ptp(problem.weights)
        found = {"moving": True, "clf-cbf": True, "plans": self._options.replan, "unequal loads": unequal}
        precompile(features.union(filter(found.get, found)))

    def _take_fleet(self, kept: Integers, dimension: int) -> None:
        """Make the parts that depend on the setup, and keep what is known of the `kept` facilities."""
        count, known = len(kept), kept >= 0
        self._safety = SafetyLayer(replace(self._setup, start_time=self._time), count, dimension)
        setup = self._safety.planning_setup(self._dt)
        self._mobility, self._mid_tick = Mobility(setup, count, dimension), MidTick()
        self._anchors.reconfigure(setup, self._mobility, kept)
        self._visits = Visits(setup, count, self._explore)
        self._spring.keep(kept)
        self._prices, self._velocity = known * self._prices[kept], known[:, None] * self._velocity[kept]
        self._prices_near, self._fleet_shape = False, (count, dimension)


def tracker_for(setup: Setup, **options: Any) -> Tracker:
    """A tracker from a `Setup`, as the other controllers are made."""
    tracker = Tracker(**options)
    tracker.setup = setup
    tracker.reset()
    return tracker


def _unless_auto(name: str, value: Any) -> float | None:
    return None if value is None or (isinstance(value, str) and value == "auto") else as_number(name, value)
