"""The judge: the same whole assignment and the same metrics for every controller, always from the truth."""

from dataclasses import dataclass
from math import nan

import numpy as np

from simtrack.energy.overload import overload
from simtrack.energy.whole import whole_assignment
from simtrack.model.arrays import Flags, Floats, Integers, lengths, totals
from simtrack.model.control import Setup
from simtrack.model.cost import SQUARED_DISTANCE
from simtrack.model.frame import Demand, Scene
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem


@dataclass(frozen=True, eq=False, slots=True)
class Verdict:
    """`labels` and `distances` are (N,), `loads` and `bounds` (M,) in weight units. NaN is undefined."""

    labels: Integers
    distances: Floats
    loads: Floats
    bounds: Bounds
    total_weight: float
    cost: float = nan
    covered: float = nan
    overload: float = 0.0

    def violation(self, loads: Floats | None) -> float:
        """The share by which `loads` miss the limits as they were stated."""
        if loads is None:
            return nan
        missed = self.bounds.violation(loads) / self.total_weight if self.total_weight else 0.0
        return missed if missed > 1e-12 else 0.0


class Judge:
    """Keeps only its prices from frame to frame, to start the next assignment from."""

    def __init__(self, scene: Scene, setup: Setup) -> None:
        self._scene, self._setup = scene, setup
        self.prices, self._pairs = np.zeros(scene.count), np.triu_indices(scene.count, 1)

    def verdict(
        self, t: float, demand: Demand, positions: Floats, failed: Flags, labels: Integers | None = None
    ) -> Verdict:
        """Judge the fleet at `positions`. A static solve brings its own `labels`."""
        count, total, points = self._scene.count, float(demand.weights.sum()), demand.positions
        stated = self._setup.limits.loads(count, total, t)
        bounds = Bounds(np.where(failed, 0, stated.lower), np.where(failed, 0, stated.upper))
        working = np.flatnonzero(~failed)
        if not len(working) or not len(points):
            covered = 0.0 if total and self._scene.range is not None else nan
            nobody, far = np.full(len(points), -1), np.full(len(points), np.inf)
            return Verdict(nobody, far, np.zeros(count), bounds, total, covered=covered)

        shares = Bounds(bounds.lower[working], bounds.upper[working]).divided(total or 1.0)
        consumption = None if (demand.consumption == 1).all() else demand.consumption
        problem = Problem(points, demand.weights / (total or 1.0), consumption, shares, self._setup.cost)
        if labels is None:
            chosen, self.prices[working] = whole_assignment(problem, positions[working], self.prices[working])
            labels = working[chosen]
        costs = problem.costs(positions, labels)
        distances = np.sqrt(costs) if problem.cost is SQUARED_DISTANCE else costs
        loads = totals(labels, demand.weights * demand.consumption, count)
        if total == 0:
            return Verdict(labels, distances, loads, bounds, total)
        covered = nan
        if self._scene.range is not None:
            covered = float((demand.weights * (distances <= self._scene.range[labels])).sum() / total)
        cost = float((problem.weights * costs).sum())
        return Verdict(labels, distances, loads, bounds, total, cost, covered, overload(problem))

    def spacing(self, positions: Floats) -> tuple[float, float]:
        """The least distance between two facilities, and from a facility to an obstacle."""
        separation = (
            float(lengths(positions[self._pairs[0]] - positions[self._pairs[1]]).min())
            if len(positions) > 1
            else nan
        )
        clearances = (float(obstacle.distance(positions).min()) for obstacle in self._scene.obstacles)
        return separation, min(clearances, default=nan)
