"""The judge: the same whole assignment and the same metrics for every controller, always from the truth."""

from dataclasses import dataclass
from math import nan

import numpy as np

from simtrack.assignment.whole import whole_assignment
from simtrack.barriers.obstacle import clearances
from simtrack.base.arrays import Flags, Floats, Integers, lengths, totals
from simtrack.costs import distances
from simtrack.energy.overload import overload
from simtrack.model.control import Setup
from simtrack.model.frame import Demand, Scene
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, unless_ones
from simtrack.simulation.cells import cell_loads


@dataclass(frozen=True, eq=False, slots=True)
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


class Judge:
    """Scores a fleet against the limits, cost and obstacles of `setup`, which edits replace."""

    def __init__(self, scene: Scene, setup: Setup) -> None:
        self._scene, self.setup = scene, setup
        self._pairs = np.triu_indices(scene.count, 1)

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
        total = float(demand.weights.sum())
        bounds = self._bounds(t, total, failed)
        working = np.flatnonzero(~failed)
        if not len(working) or not len(points):
            covered = 0.0 if total and self._scene.range is not None else nan
            nobody, far = np.full(len(points), -1), np.full(len(points), np.inf)
            unserved = np.inf if demand.weights @ demand.consumption else 0.0
            return Verdict(
                nobody, far, far < 0, np.zeros(count), prices, bounds, total, nan, covered, unserved
            )

        shares = Bounds(bounds.lower[working], bounds.upper[working]).divided(total or 1.0)
        consumption = unless_ones(demand.consumption)
        problem = Problem(
            points, demand.weights / (total or 1.0), consumption, shares, self.setup.cost.of(working)
        )
        if labels is None:
            prices = prices.copy()
            chosen, prices[working] = whole_assignment(problem, positions[working], prices[working])
            labels = working[chosen]
        costs = self.setup.cost.tie_broken(0).paid(points, positions, labels)
        paths = self.setup.paths
        far = np.sqrt(costs) if problem.cost.power == 2 else distances(points, positions, paths, labels)
        loads = totals(labels, demand.weights * demand.consumption, count)
        within = far <= (0 if self._scene.range is None else self._scene.range[labels])
        unreachable = nan
        if paths is not None:
            _, outside, cut_off = paths.reached(points)
            within, unreachable = within & ~cut_off, float(problem.weights @ outside)
        if total == 0:
            return Verdict(labels, far, within, loads, prices, bounds, total)
        covered = nan if self._scene.range is None else float((demand.weights * within).sum() / total)
        cost, excess = float((problem.weights * costs).sum()), overload(problem)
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
        total = float(weights.sum())
        return _share_missed(self._bounds(t, total, failed), loads, total)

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
        bounds, working = verdict.bounds, np.flatnonzero(~failed)
        if not len(working):
            return verdict.violation
        if not (bounds.lower.any() or np.isfinite(bounds.upper[working]).any()):
            return 0.0
        prices = np.zeros(len(working)) if prices is None else prices[working]
        setup = self.setup
        cost, sight = (
            setup.cost.of(working),
            (np.inf, None) if believed else (setup.sensing_range, setup.sensing_walls),
        )
        loads = np.zeros(len(positions))
        loads[working] = cell_loads(demand, positions[working], prices, cost, *sight)
        return _share_missed(bounds, loads, verdict.total_weight)

    def spacing(self, positions: Floats) -> tuple[float, float]:
        """The least distance between two facilities, and from a facility to an obstacle."""
        first, second = self._pairs
        separation = float(lengths(positions[first] - positions[second]).min()) if len(first) else nan
        obstacles = self.setup.obstacles
        return separation, float(clearances(obstacles, positions).min()) if obstacles else nan

    def _bounds(self, t: float, total: float, failed: Flags) -> Bounds:
        stated = self.setup.limits.loads(self._scene.count, total, t)
        return Bounds(np.where(failed, 0, stated.lower), np.where(failed, 0, stated.upper))


def _share_missed(bounds: Bounds, loads: Floats, total: float) -> float:
    missed = bounds.violation(loads) / total if total else 0.0
    return missed if missed > 1e-12 else 0.0
