"""Where the knots' cells, which merge and split points, are not the true ones."""

from dataclasses import replace

import numpy as np

from simtrack.assignment.whole import in_whole_points, whole_assignment
from simtrack.base.arrays import Floats, means, totals
from simtrack.energy.moments import Moments
from simtrack.estimation.forecast import ForecastDemand, sample
from simtrack.model.placement import Problem
from simtrack.placement.descent import can_descend, centres_of
from simtrack.planning.knots import Knot, Model

# As shares of a facility's demand: a point too heavy to be split near the fleet, and anywhere in a plan.
_HEAVY, _VERY_HEAVY = 0.05, 0.6
# With at most so many points a facility, soft cells are a poor stand-in for whole ones.
_FEW = 5
# Splitting misleads where it lowers the cost by this share.
_MISLEADING = 0.15
# The work of one call of the judge, and the largest fleet for which it is quick enough to plan with.
_JUDGE_WORK, _MOST_WHOLE = 4e5, 20


class WholeKnot(Knot):
    """A knot that is assigned as the judge would assign it, which is slow."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.work += _JUDGE_WORK

    def loads(self, locations: Floats, prices: Floats) -> Floats:
        return self.problem.loads(whole_assignment(self.problem, locations, prices)[0])

    def model(self, locations: Floats, prices: Floats) -> Model:
        problem = self.problem
        labels, prices = whole_assignment(problem, locations, prices)
        cost = float(problem.weights @ problem.cost.paid(problem.points, locations, labels))
        offsets = problem.points - locations[labels]
        centres = locations + means(labels, offsets, problem.weights, problem.count)
        return Model(cost, totals(labels, problem.weights, problem.count), centres, prices, cost)


class WholePoints:
    """Decides whether a plan's knots may split points, which the judge does not."""

    def __init__(self) -> None:
        self._misled = False

    def watch(self, knot: Knot, demand: ForecastDemand, positions: Floats, here: Model) -> None:
        """Stop splitting heavy points for good if the judge's cost at `positions` is far above `here`."""
        if not self._misled and _splits_heavy(knot, demand, _HEAVY):
            judged = WholeKnot(knot.problem).model(positions, here.prices)
            self._misled = judged.cost > (1 + _MISLEADING) * here.cost

    def knot(self, knot: Knot | None, demand: ForecastDemand) -> Knot | None:
        """The knot of `demand`, with whole points if split ones would mislead the plan."""
        if knot is not None and _splits_heavy(knot, demand, _HEAVY if self._misled else _VERY_HEAVY):
            return WholeKnot(knot.problem)
        return knot


def truer(knot: Knot, demand: ForecastDemand) -> Knot | None:
    """A knot that is nearer to the judge's view of `demand`, and slower. None if there is none."""
    if len(knot.problem.weights) < len(demand.weights):
        return _unmerged(knot, demand)
    return WholeKnot(knot.problem) if _splits_heavy(knot, demand, _HEAVY) else None


def _unmerged(knot: Knot, demand: ForecastDemand) -> Knot:
    """The knot with the points of its `demand`, or a large sample of them, in place of the merged ones."""
    problem = knot.problem
    rows, shares = sample(demand.weights / demand.weights.sum(), None, problem.count)
    uses = None if problem.consumption is None or demand.consumption is None else demand.consumption[rows]
    return Knot(replace(problem, points=np.array(demand.points[rows]), weights=shares, consumption=uses))


def _splits_heavy(knot: Knot, demand: ForecastDemand, share: float) -> bool:
    """Whether the knot splits points that weigh over `share` of a cell, and the judge could stand in."""
    problem = knot.problem
    if isinstance(knot, WholeKnot) or not problem.cost.quadratic or problem.count > _MOST_WHOLE:
        return False
    return len(problem.weights) == len(demand.weights) and _has_heavy(problem, share) and _unequal(problem)


class CentreCorrection:
    """The centres of the fleet's true cells, less those that a knot gives.

    The true cells are the judge's, or the free energy's where the judge's are too slow to find or β was
    given. They are the free energy's too until the problem first changes, so a fleet placed at rest stays.
    """

    def __init__(self, given_beta: bool) -> None:
        self._given_beta, self._changed = given_beta, False
        self._first: list[Floats] = []

    def at(
        self, problem: Problem, moments: Moments, now: ForecastDemand, knot: Knot, here: Model
    ) -> Floats | None:
        """(M, d), or None for none. `knot` is made of `now`, a sample of `problem`, and gave `here`."""
        if problem.cost.covers:
            return None  # its centres jump, so a difference between two of them means nothing
        if not self._changed:
            stated = now.points, now.weights, problem.bounds.lower, problem.bounds.upper
            self._first = self._first or [np.array(part) for part in stated]
            self._changed = not all(map(np.array_equal, self._first, stated))
        positions = moments.locations
        if not self._given_beta and can_descend(problem):
            heavy = _has_heavy(problem, _HEAVY)
            few = heavy or len(now.weights) <= _FEW * problem.count
            if heavy and _unequal(problem):
                labels = whole_assignment(problem, positions, here.prices)[0]
                return centres_of(problem, positions, labels) - here.centres
            if len(now.weights) == len(knot.problem.weights) and (few or self._changed):
                return None
            if self._changed and len(now.weights) == np.count_nonzero(problem.weights):
                return _unmerged(knot, now).model(positions, here.prices).centres - here.centres
        stiffness = np.maximum(moments.stiffness, 2 * here.stiffness)[:, None] + 1e-300
        return positions - moments.gradient.reshape(positions.shape) / stiffness - here.centres


def _has_heavy(problem: Problem, share: float) -> bool:
    return problem.bounds.limited and bool(problem.weights.max() * problem.count > share)


def _unequal(problem: Problem) -> bool:
    """Whether the points' loads differ. If they do not, limits in whole points already split none."""
    return in_whole_points(problem) is None
