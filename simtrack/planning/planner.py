"""The planner: it keeps a plan of the fleet's paths, which gives the spring its anchors and nothing else."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from simtrack.base.arrays import Floats, Integers, lengths
from simtrack.base.errors import SimtrackWarning
from simtrack.costs.cost import Cost
from simtrack.energy.moments import Moments
from simtrack.estimation.forecast import sensed
from simtrack.estimation.observation import Observation
from simtrack.model.control import Event, Setup
from simtrack.planning.budget import Budget
from simtrack.planning.horizon import Horizon, Plan
from simtrack.planning.knots import Merger
from simtrack.planning.mobility import Mobility, Scales
from simtrack.planning.options import PlannerOptions
from simtrack.planning.outlook import Outlook
from simtrack.planning.timeline import discounts, knot_times, places_at
from simtrack.planning.whole_points import WholePoints

# A given forecast may have to step through every tick of the horizon, so that has at most this many.
_MOST_TICKS = 10_000
# A facility with less than this share of the mean demand pays for travel in proportion.
_LIGHT = 0.5
# An escape that moves no plan's end by this many cell radii only changes the timing, and is no event.
_NEW_GOAL = 0.25
# With straight distances a long way round an obstacle costs before it gains, so it is planned only on still
# demand, where the gain is sure. It may take this many horizons.
_DETOUR = 3.0
# Coverage is planned on this many times more cells, since merging blurs its edge.
_COVERAGE_CELLS = 3
# It is planned with this share of each range, which leaves room for errors in the forecast.
_COVERAGE_RANGE = 0.99


@dataclass(eq=False, slots=True)
class Course:
    """The `plan` that was made for `horizon` some seconds ago, its `age`.

    `bias` is the root mean square distance between the centres of the whole cells and of the soft ones.
    """

    horizon: Horizon
    plan: Plan
    age: float
    bias: float
    events: tuple[Event, ...]

    @property
    def lasts(self) -> float:
        """The seconds that the plan has left."""
        return max(self.horizon.times.item(-1) - self.age, 0.0)

    def at(self, *seconds: float) -> Floats:
        """For each of `seconds`, the places (M, d) to head for in order to be on the plan by then."""
        start, when = self.horizon.fleet.positions, np.array([self.age + each for each in seconds])
        return places_at(start, self.horizon.times, self.plan.course, when)

    def knot_after(self, seconds: float) -> Floats:
        """The plan's next layout after so many `seconds`. Between layouts a place may be in a wall."""
        return self.plan.course[self.horizon.times[:-1].searchsorted(self.age + seconds)]


class Planner:
    """Keeps a plan of the fleet's paths, and improves it on each tick, by descent and by escapes."""

    def __init__(self, setup: Setup, mobility: Mobility, options: PlannerOptions) -> None:
        self._options, self._rng = options, np.random.default_rng(setup.seed)
        self._outlook = Outlook(options)
        self._horizon: Horizon | None = None
        self._plan: Plan | None = None
        self._made = self._bias = self._radius = 0.0
        self._whole = WholePoints()
        self.reconfigure(setup, mobility, np.full(len(mobility.speeds), -1))

    def reconfigure(self, setup: Setup, mobility: Mobility, kept: Integers) -> None:
        """Go on under a new setup. Facility j was facility `kept[j]`, or is new where that is −1."""
        count = len(kept)
        self._setup, self._mobility = setup, mobility
        finer = _COVERAGE_CELLS if setup.cost.covers else 1
        self._merger = Merger(self._options.cells_a_facility * count * finer)
        self._prices, self._budget = (
            np.zeros(count),
            Budget(self._options.work, count, setup.paths is not None),
        )
        if self._horizon is not None and self._plan is not None:
            # A new facility's path is NaN until its position is seen.
            unknown = np.where(kept < 0, np.nan, 0.0)[:, None]
            fleet = self._horizon.fleet.among(kept)
            self._horizon.fleet = replace(fleet, positions=fleet.positions + unknown)
            path, prices = self._plan.path.take(kept, axis=1) + unknown, self._plan.prices[:, kept]
            self._plan = replace(self._plan, path=path, prices=prices)

    def forget(self) -> None:
        """Drop the plan, because all demand has left."""
        self._horizon = self._plan = None

    def course(self, seen: Observation, moments: Moments, followed: bool) -> Course:
        """Spend this tick's work on the plan. `moments` are the free energy's, at the fleet.

        A plan that is not being `followed` is only watched for trips, and gets less work.
        """
        assert seen.problem is not None
        horizon, plan, budget = self._horizon, self._plan, self._budget
        budget.earn(seen.time, seen.dt, len(seen.problem.points), followed)
        if horizon is None or plan is None or budget.renewal_due(seen.time, followed):
            horizon, plan = self._renewed(seen, moments)
        before = plan
        while budget.escapes > 0:
            plan = horizon.escape(plan, self._rng) or plan
            budget.escapes -= horizon.spent()
        self._horizon, self._plan = horizon, plan
        events: tuple[Event, ...] = ()
        if plan is not before and lengths(plan.path[-1] - before.path[-1]).max() >= _NEW_GOAL * self._radius:
            saving = (before.objective - plan.objective) / (abs(before.objective) or 1.0)
            events = (Event("replan", f"found a plan that costs {saving:.1%} less"),)
        return Course(horizon, plan, seen.time - self._made, self._bias, events)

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
        radius = self._radius = max(here.spread**0.5, 1e-3 * moments.cell_radius)
        crossing = self._mobility.crossing_time(radius, dt)
        least, trusted = self._outlook.watch(seen, sample, Scales(radius, crossing))
        length, given = options.horizon or trusted, self._outlook.given
        if given and length > _MOST_TICKS * dt:
            length = _MOST_TICKS * dt
            if options.horizon:
                message = f"the horizon is cut to {_MOST_TICKS:,} ticks, {length:g} s"
                warnings.warn(message, SimtrackWarning, stacklevel=2)

        # The knots: their times, their demand, and their weights in the objective.
        times, path, prices = self._shifted(seen, length)
        demands, clock = self._outlook.ahead(seen, sample, times)
        knots = self._merger.knots(demands, clock, setup, count)
        weights, gammas = discounts(times, length, options.given_discount if given else options.discount)

        # The price of travel. It would hold a facility with little demand fast, so that one pays less.
        cell_cost = float(here.stiffness.sum()) * radius**2
        cell_costs = np.minimum(cell_cost / count, here.stiffness * (radius**2 / _LIGHT))
        travel_price = options.move_cost * (options.given_travel_price if given else options.travel_price)
        travel_prices = np.outer(gammas, travel_price * cell_costs)

        forecasting = sum(10 * len(demand.weights) + 15_000 * given for demand in demands)
        horizon = Horizon(
            fleet=seen.fleet(),
            mobility=self._mobility,
            times=times,
            knots=list(map(self._whole.knot, knots, demands)),
            weights=weights,
            travel_prices=travel_prices * (min(crossing, length / options.crossings) / radius),
            slow_speed=options.slow_speed * radius / crossing,
            margin=options.margin * cell_cost * float(weights.sum()),
            longest_detour=_DETOUR * length * (seen.still or problem.cost.paths is not None),
            paths=None if problem.cost.covers else problem.cost.paths,
            work=100_000 + present.work + forecasting,
        )
        plan = horizon.descend(path, prices)
        # Merged cells are no guide to the whole ones, unless the cost's gradient is a worse guide still.
        telling = len(present.problem.weights) == len(now.weights) or problem.cost.covers
        bias = (here.centres - positions - moments.to_centres) * telling
        self._bias = float(here.stiffness @ np.vecdot(bias, bias) / (here.stiffness.sum() or 1.0)) ** 0.5
        self._made = seen.time
        self._budget.renewed(seen.time, horizon.spent(), crossing, min(length, least))
        return horizon, plan

    def _shifted(self, seen: Observation, length: float) -> tuple[Floats, Floats, Floats]:
        """The times of the knots, and the last plan's path and prices at those times."""
        horizon, plan, age = self._horizon, self._plan, seen.time - self._made
        earlier = np.empty(0) if horizon is None else horizon.times[1:] - age
        count = self._options.given_knots if self._outlook.given else self._options.knots
        times = knot_times(earlier, seen.dt, length, count)
        if horizon is None or plan is None:
            return times, np.tile(seen.positions, (len(times), 1, 1)), np.tile(self._prices, (len(times), 1))
        path = places_at(horizon.fleet.positions, horizon.times, plan.path, times + age)
        nearest = horizon.times[:-1].searchsorted(times + age - seen.dt / 2)
        return times, np.where(np.isnan(path), seen.positions, path), plan.prices[nearest]


def _planned_cost(cost: Cost, beta: float) -> Cost:
    if cost.covers:
        return cost.narrowed(_COVERAGE_RANGE)
    return cost.smoothed(beta)
