"""Planners: from the demand and the fleet to the reference that the tick's QP follows."""

import warnings
from dataclasses import replace
from typing import Protocol

import numpy as np

from simtrack.base.arrays import Floats, Integers, capped, lengths
from simtrack.base.errors import SimtrackWarning
from simtrack.costs.cost import Cost
from simtrack.energy.curvature import Curvature
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.estimation.forecast import Forecast, GivenForecast, sensed
from simtrack.estimation.observation import Observation
from simtrack.estimation.velocity_forecast import VelocityForecast
from simtrack.model.control import Event, Setup
from simtrack.placement.idle import rescue_targets
from simtrack.planning.budget import Budget
from simtrack.planning.horizon import Horizon, Plan
from simtrack.planning.knots import Merger
from simtrack.planning.mobility import Mobility
from simtrack.planning.options import PlannerOptions
from simtrack.planning.reference import NearMinimum, Reference
from simtrack.planning.timeline import discounts, knot_times, places_at
from simtrack.planning.true_cells import CentreCorrection, WholePoints

__all__ = ["Planner", "PlannerOptions", "planner_for"]

# Past this many facilities one renewal of the plan takes the work of over ten ticks.
_MOST_FACILITIES = 100
# A facility with less than this share of the mean demand pays for travel in proportion.
_LIGHT = 0.5
# An escape that moves no plan's end by this many cell radii only changes the timing, and is no event.
_NEW_GOAL = 0.25
# A saving of this many margins that stays untaken is expected to last as long again. That stretches the
# horizon, up to this many times the shortest.
_LARGE_SAVING, _LONGEST = 10, 10
# Coverage is planned on this many times more cells, since merging blurs its edge.
_COVERAGE_CELLS = 3
# It is planned with this share of each range, which leaves room for errors in the forecast.
_COVERAGE_RANGE = 0.99


class Planner(Protocol):
    """Gives a reference on each tick that has demand. If it is `coupled`, it needs all of H for that."""

    coupled: bool

    def reference(
        self, seen: Observation, energy: FreeEnergy, moments: Moments, shape: Curvature, gain: float
    ) -> Reference:
        """`moments` and `shape` are the free energy's derivatives at the fleet, with its prices solved."""

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Go on under a new setup. Facility j was facility `kept[j]`, or is new where that is −1."""

    def forget(self) -> None:
        """Drop any plan, because all demand has left."""


def planner_for(setup: Setup, count: int, dimension: int, options: PlannerOptions) -> Planner:
    """The planner that the options ask for."""
    if not options.replan:
        return NearMinimum(setup, dimension, options.feedforward)
    if count > _MOST_FACILITIES:
        return _LargeFleet(setup, dimension, options)
    return HorizonPlanner(setup, count, dimension, options)


class _LargeFleet(NearMinimum):
    """Too many facilities to plan for. Whoever gave a setting that only a plan can use is told so."""

    def __init__(self, setup: Setup, dimension: int, options: PlannerOptions) -> None:
        super().__init__(setup, dimension, options.feedforward)
        self._asked = options.horizon is not None or options.move_cost != 1

    def reference(
        self, seen: Observation, energy: FreeEnergy, moments: Moments, shape: Curvature, gain: float
    ) -> Reference:
        if self._asked or seen.forecast is not None:
            message = f"forecast, horizon and move_cost are ignored for over {_MOST_FACILITIES} facilities"
            warnings.warn(message, SimtrackWarning, stacklevel=2)
        return super().reference(seen, energy, moments, shape, gain)


class HorizonPlanner:
    """Keeps a plan of the fleet's paths, and improves it on each tick, by descent and by escapes."""

    coupled = False

    def __init__(self, setup: Setup, count: int, dimension: int, options: PlannerOptions) -> None:
        self._options, self._dimension, self._rng = options, dimension, np.random.default_rng(setup.seed)
        self._velocity = VelocityForecast(options.feedforward)
        self._horizon: Horizon | None = None
        self._plan: Plan | None = None
        self._made = 0.0
        self._correction, self._whole = CentreCorrection(options.given_beta), WholePoints()
        # When escapes first and last found a large saving that has not been taken.
        self._missed = 0.0, -np.inf
        self.reconfigure(setup, np.full(count, -1))

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        count = len(kept)
        self._setup, self._mobility = setup, Mobility(setup, count, self._dimension)
        finer = _COVERAGE_CELLS if setup.cost.covers else 1
        self._merger = Merger(self._options.cells_a_facility * count * finer)
        self._prices, self._budget = np.zeros(count), Budget(self._options.work, count)
        if self._horizon is not None and self._plan is not None:
            # A new facility's path is NaN until its position is seen.
            unknown = np.where(kept < 0, np.nan, 0.0)[:, None]
            fleet = self._horizon.fleet.among(kept)
            self._horizon.fleet = replace(fleet, positions=fleet.positions + unknown)
            path, prices = self._plan.path.take(kept, axis=1) + unknown, self._plan.prices[:, kept]
            self._plan = replace(self._plan, path=path, prices=prices)

    def forget(self) -> None:
        self._horizon = self._plan = None

    def reference(
        self, seen: Observation, energy: FreeEnergy, moments: Moments, shape: Curvature, gain: float
    ) -> Reference:
        horizon, plan, budget = self._horizon, self._plan, self._budget
        budget.earn(seen.time, seen.dt, len(energy.problem.points))
        if horizon is None or plan is None or budget.renewal_due(seen.time):
            horizon, plan = self._renewed(seen, moments)
        before = plan
        while budget.escapes > 0:
            plan = horizon.escape(plan, self._rng) or plan
            budget.escapes -= horizon.spent()
        if plan is not before:
            self._missed, horizon.saving = (seen.time, -np.inf), 0.0
        elif horizon.saving > _LARGE_SAVING * horizon.margin:
            self._missed = self._missed[0], seen.time
        self._horizon, self._plan = horizon, plan
        reference = self._followed(horizon, plan, seen, gain)
        if plan is before or lengths(plan.path[-1] - before.path[-1]).max() < _NEW_GOAL * horizon.radius:
            return reference
        saving = (before.objective - plan.objective) / (abs(before.objective) or 1.0)
        return replace(reference, events=(Event("replan", f"found a plan that costs {saving:.1%} less"),))

    def _followed(self, horizon: Horizon, plan: Plan, seen: Observation, gain: float) -> Reference:
        """The plan's velocity after this tick is the feedforward, and what it needs besides is the error."""
        dt, anticipates = seen.dt, self._options.feedforward != "none"
        soon = seen.time - self._made + (dt if anticipates else 1 / gain)
        when = np.array([soon, soon + dt, soon + horizon.times[-1] / 2])
        first, second, later = places_at(horizon.fleet.positions, horizon.times, plan.course, when)
        feedforward = capped((second - first) / dt * anticipates, plan.first_legs / dt)
        error = capped(seen.positions - first + dt * feedforward, plan.first_legs / (gain * dt))
        targets = places_at(horizon.fleet.positions, horizon.times, plan.path, when[2:])[0]
        plans = plan.path.swapaxes(0, 1)
        return Reference(targets, error, feedforward, None, plans, aims=later - seen.positions)

    def _renewed(self, seen: Observation, moments: Moments) -> tuple[Horizon, Plan]:
        """The planning problem as it stands now, and the last plan after a step of descent on it."""
        problem, options, positions, dt = seen.problem, self._options, seen.positions, seen.dt
        assert problem is not None
        setup, count = replace(self._setup, cost=_planned_cost(problem.cost, moments.beta)), problem.count
        sample = sensed(seen)
        now = sample.demand
        present = self._whole.knot(self._merger.knots([now], np.array([seen.time]), setup, count)[0], now)
        assert present is not None
        here = present.model(positions, self._prices)
        self._prices = here.prices
        self._whole.watch(present, now, positions, here)

        # The scales of length and time, and from them the horizon.
        radius = max(here.spread**0.5, 1e-3 * moments.cell_radius)
        crossing = self._mobility.crossing_time(radius, dt)
        given = seen.forecast is not None and options.feedforward != "none"
        forecast: Forecast = GivenForecast() if given else self._velocity
        least = crossing * (options.given_crossings if given else options.crossings)
        trusted = forecast.horizon(seen, sample, radius, least)
        length = options.horizon or max(trusted, self._stretched(seen.time, least))

        # The knots: their times, their demand, and their weights in the objective.
        times, path, prices = self._shifted(seen, length)
        demands = forecast.ahead(seen, sample, times)
        # Only a given forecast is taken to know the timetable of the limits.
        knots = self._merger.knots(demands, seen.time + times * given, setup, count)
        weights, gammas = discounts(times, length, options.given_discount if given else options.discount)
        # A terminal cost: the steadier the demand, the longer the last knot's cost is expected to go on.
        weights[-1] += weights.sum() * (1 - least / trusted)

        # The price of travel. It would hold a facility with little demand fast, so that one pays less.
        cell_cost = float(here.stiffness.sum()) * radius**2
        cell_costs = np.minimum(cell_cost / count, here.stiffness * (radius**2 / _LIGHT))
        toll = options.move_cost * (options.given_toll if given else options.toll)
        tolls = np.outer(gammas, toll * cell_costs)

        forecasting = sum(10 * len(demand.weights) + 15_000 * given for demand in demands)
        horizon = Horizon(
            fleet=seen.fleet(),
            mobility=self._mobility,
            times=times,
            knots=list(map(self._whole.knot, knots, demands)),
            demands=demands,
            weights=weights,
            tolls=tolls * (min(crossing, length / options.crossings) / radius),
            creep=options.creep * radius / crossing,
            margin=options.margin * cell_cost * float(weights.sum()),
            radius=radius,
            correction=self._correction.at(problem, moments, now, present, here),
            rescues=rescue_targets(problem, moments),
            work=100_000 + present.work + forecasting,
        )
        plan = horizon.descend(path, prices)
        self._made = seen.time
        self._budget.renewed(seen.time, horizon.spent(), crossing, min(length, least), trusted / least)
        return horizon, plan

    def _stretched(self, time: float, least: float) -> float:
        """The horizon over which a large saving that has stayed untaken would be counted in full."""
        if time - self._missed[1] > least:
            self._missed = time, -np.inf
        first, last = self._missed
        return min(self._options.discount * (last - first), _LONGEST * least)

    def _shifted(self, seen: Observation, length: float) -> tuple[Floats, Floats, Floats]:
        """The times of the knots, and the last plan's path and prices at those times."""
        horizon, plan, age = self._horizon, self._plan, seen.time - self._made
        earlier = np.empty(0) if horizon is None else horizon.times[1:] - age
        times = knot_times(earlier, seen.dt, length, self._options.knots)
        if horizon is None or plan is None:
            return times, np.tile(seen.positions, (len(times), 1, 1)), np.tile(self._prices, (len(times), 1))
        path = places_at(horizon.fleet.positions, horizon.times, plan.path, times + age)
        nearest = horizon.times[:-1].searchsorted(times + age - seen.dt / 2)
        return times, np.where(np.isnan(path), seen.positions, path), plan.prices[nearest]


def _planned_cost(cost: Cost, beta: float) -> Cost:
    if cost.covers:
        return cost.narrowed(_COVERAGE_RANGE)
    return cost.smoothed(beta)
