"""The judge: the same whole assignment and the same metrics for every controller, always from the truth."""

from dataclasses import dataclass, replace
from math import nan

import numpy as np

from simtrack.assignment.transport import pieces_at
from simtrack.assignment.whole import as_plain_flow, whole_assignment
from simtrack.barriers.obstacle import clearances
from simtrack.base.arrays import Flags, Floats, Integers, totals
from simtrack.costs import distances
from simtrack.energy.overload import overload
from simtrack.model.control import Setup
from simtrack.model.frame import Demand, Scene
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, unless_ones
from simtrack.simulation.cells import cell_loads, least_distance


@dataclass(eq=False, slots=True)
class Verdict:
    """`labels` and `distances` are (N,), `loads` and `bounds` (M,) in weight units. NaN is undefined.

    `prices` (M,) are those of the assignment, and warm-start the next. `within` (N,) flags covered points.
    """

    labels: Integers
    distances: Floats
    within: Flags
    loads: Floats
    prices: Floats
    bounds: Bounds
    total_weight: float
    cost: float = nan
    covered: float = nan
    overload: float = 0.0
    unreachable: float = nan

    @property
    def violation(self) -> float:
        """The share by which the loads miss the limits as stated; 1 if no facility can take any."""
        if self.overload == np.inf and not self.loads.any():
            return 1.0
        return _share_missed(self.bounds, self.loads, self.total_weight)


class _Terms:
    """What a verdict needs that does not depend on where the points and the facilities are."""

    def __init__(self, setup: Setup, t: float, demand: Demand, failed: Flags) -> None:
        self._setup, self._t, self._demand, self._failed = setup, t, demand, failed
        self.total, self.sizes = float(demand.weights.sum()), demand.weights * demand.consumption
        self.bounds, self.working = _bounds(setup, t, self.total, failed), np.flatnonzero(~failed)
        unit, working = self.total or 1.0, self.working
        shares = Bounds(self.bounds.lower[working], self.bounds.upper[working]).divided(unit)
        weights, consumption = demand.weights / unit, unless_ones(demand.consumption)
        self.problem = Problem(demand.positions, weights, consumption, shares, setup.cost.of(working))
        self.scored_cost, self.overload = setup.cost.tie_broken(0), overload(self.problem)
        # In the usual case one matrix of costs serves both to assign and to score.
        usual = len(working) == len(failed) and self.problem.cost is self.scored_cost
        self._plain = as_plain_flow(self.problem) if usual else None
        self._row_starts = np.arange(len(weights)) * len(failed)

    def assignment(
        self, points: Floats, positions: Floats, prices: Floats
    ) -> tuple[Integers, Floats, Floats]:
        """The labels (N,), what each point pays, and the prices, from the guess `prices`."""
        if self._plain is not None:
            costs = self.scored_cost.value(points, positions)
            pieces = pieces_at(self._plain, costs, prices)
            labels = pieces.whole_labels(len(points))
            return labels, costs.take(self._row_starts + labels), pieces.prices
        problem, working, prices = replace(self.problem, points=points), self.working, prices.copy()
        chosen, prices[working] = whole_assignment(problem, positions[working], prices[working])
        return working[chosen], self.scored_cost.paid(points, positions, working[chosen]), prices

    def hold_for(self, setup: Setup, t: float, demand: Demand, failed: Flags) -> bool:
        """Whether they are still right. These arrays are replaced and never changed."""
        same = demand.weights is self._demand.weights and demand.consumption is self._demand.consumption
        same = same and setup is self._setup and failed is self._failed
        return same and (t == self._t or not setup.limits.changing)


class Judge:
    """Scores a fleet against the limits, cost and obstacles of `setup`, which edits replace."""

    def __init__(self, scene: Scene, setup: Setup) -> None:
        self._scene, self.setup = scene, setup
        self._terms: _Terms | None = None

    def verdict(
        self,
        t: float,
        demand: Demand,
        positions: Floats,
        failed: Flags,
        prices: Floats,
        labels: Integers | None = None,
    ) -> Verdict:
        """Judge the fleet at `positions`, from the guess `prices`. A static solve brings its own `labels`."""
        count, points = self._scene.count, demand.positions
        if self._terms is None or not self._terms.hold_for(self.setup, t, demand, failed):
            self._terms = _Terms(self.setup, t, demand, failed)
        terms = self._terms
        total, bounds, working = terms.total, terms.bounds, terms.working
        if not len(working) or not len(points):
            covered = 0.0 if total and self._scene.range is not None else nan
            nobody, far = np.full(len(points), -1), np.full(len(points), np.inf)
            unserved = np.inf if demand.weights @ demand.consumption else 0.0
            return Verdict(
                nobody, far, far < 0, np.zeros(count), prices, bounds, total, nan, covered, unserved
            )

        if labels is None:
            labels, costs, prices = terms.assignment(points, positions, prices)
        else:
            costs = terms.scored_cost.paid(points, positions, labels)
        problem = terms.problem
        paths = self.setup.paths
        far = np.sqrt(costs) if problem.cost.power == 2 else distances(points, positions, paths, labels)
        loads = totals(labels, terms.sizes, count)
        within = far <= (0 if self._scene.range is None else self._scene.range[labels])
        unreachable = nan
        if paths is not None:
            _, outside, cut_off = paths.reached(points)
            within, unreachable = within & ~cut_off, float(problem.weights @ outside)
        if total == 0:
            return Verdict(labels, far, within, loads, prices, bounds, total)
        covered = nan if self._scene.range is None else float((demand.weights * within).sum() / total)
        cost, excess = float(np.add.reduce(problem.weights * costs)), terms.overload
        return Verdict(labels, far, within, loads, prices, bounds, total, cost, covered, excess, unreachable)

    def soft_violation(self, t: float, sensed: Demand, failed: Flags, loads: Floats | None) -> float:
        """The share by which a controller's own loads miss the limits at `t`, for the demand that they share.

        That is the demand as it was sensed, or as it is predicted over the delay, whichever they add up to.
        """
        if loads is None:
            return nan
        weights = sensed.weights
        if self.setup.delay and sensed.weight_rates is not None:
            predicted = np.maximum(weights + self.setup.delay * sensed.weight_rates, 0)
            weights = min(weights, predicted, key=lambda each: abs(each @ sensed.consumption - loads.sum()))
        elif (terms := self._terms) is not None and terms.hold_for(self.setup, t, sensed, failed):
            return _share_missed(terms.bounds, loads, terms.total)
        total = float(weights.sum())
        return _share_missed(_bounds(self.setup, t, total, failed), loads, total)

    def own_violation(
        self,
        demand: Demand,
        positions: Floats,
        failed: Flags,
        prices: Floats | None,
        verdict: Verdict,
        believed: bool = False,
    ) -> float:
        """The share by which the limits are missed in the cells that the controller's own prices make.

        They reach only as far as it senses, unless the demand beyond is `believed`.
        """
        setup, count = self.setup, len(positions)
        reach, walls = (np.inf, None) if believed else (setup.sensing_range, setup.sensing_walls)
        prices, bounds = np.zeros(count) if prices is None else prices, verdict.bounds
        if not np.count_nonzero(failed):
            if not bounds.limited:
                return 0.0
            loads = cell_loads(demand, positions, prices, setup.cost, reach, walls)
        elif failed.all():
            return verdict.violation
        else:
            working, loads = np.flatnonzero(~failed), np.zeros(count)
            if not Bounds(bounds.lower[working], bounds.upper[working]).limited:
                return 0.0
            cost = setup.cost.of(working)
            loads[working] = cell_loads(demand, positions[working], prices[working], cost, reach, walls)
        return _share_missed(bounds, loads, verdict.total_weight)

    def spacing(self, positions: Floats) -> tuple[float, float]:
        """The least distance between two facilities, and from a facility to an obstacle."""
        separation = least_distance(positions) if len(positions) > 1 else nan
        obstacles = self.setup.obstacles
        return separation, float(clearances(obstacles, positions).min()) if obstacles else nan


def _bounds(setup: Setup, t: float, total: float, failed: Flags) -> Bounds:
    stated = setup.limits.loads(len(failed), total, t)
    return Bounds(np.where(failed, 0, stated.lower), np.where(failed, 0, stated.upper))


def _share_missed(bounds: Bounds, loads: Floats, total: float) -> float:
    missed = bounds.violation(loads) / total if total else 0.0
    return missed if missed > 1e-12 else 0.0
