"""Heavy points. A knot may split a point between facilities, and the judge never does."""

from simtrack.assignment.whole import in_whole_points, whole_assignment
from simtrack.base.arrays import Floats, means, totals
from simtrack.estimation.forecast import ForecastDemand
from simtrack.model.placement import Problem
from simtrack.planning.knots import Knot, Model

# As shares of a facility's demand: a point that is kept whole once that has mattered, and always.
_HEAVY, _VERY_HEAVY = 0.05, 0.6
# Points are kept whole once splitting them has lowered the cost by this share.
_FALSE_SAVING = 0.15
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
        self._keep_whole = False

    def watch(self, knot: Knot, demand: ForecastDemand, positions: Floats, here: Model) -> None:
        """Stop splitting heavy points for good if the judge's cost at `positions` is far above `here`."""
        if not self._keep_whole and _splits_heavy(knot, demand, _HEAVY):
            judged = WholeKnot(knot.problem).model(positions, here.prices)
            self._keep_whole = judged.cost > (1 + _FALSE_SAVING) * here.cost

    def knot(self, knot: Knot | None, demand: ForecastDemand) -> Knot | None:
        """The knot of `demand`, with whole points if split ones would mislead the plan."""
        if knot is not None and _splits_heavy(knot, demand, _HEAVY if self._keep_whole else _VERY_HEAVY):
            return WholeKnot(knot.problem)
        return knot


def _splits_heavy(knot: Knot, demand: ForecastDemand, share: float) -> bool:
    """Whether the knot splits points that weigh over `share` of a cell, and the judge could stand in."""
    problem = knot.problem
    if isinstance(knot, WholeKnot) or not problem.cost.quadratic or problem.count > _MOST_WHOLE:
        return False
    if len(problem.weights) != len(demand.weights) or not problem.bounds.limited:
        return False
    # If all points have the same load, limits in whole points already split none.
    return problem.weights.max() * problem.count > share and in_whole_points(problem) is None
