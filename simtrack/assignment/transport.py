"""The cheapest fractional assignment within the limits: the limit of P as β grows without bound."""

from dataclasses import dataclass

import numpy as np

from simtrack.assignment.flow import transport
from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled, in_threads
from simtrack.base.errors import NoResultError
from simtrack.energy import numpy_reference
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import solve_prices
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem

# Up to this many points all go into the flow; past it, only those near a border between cells.
MOST_POINTS_AT_ONCE = 6000
# The share of the points that is taken to be near a border at first.
_FIRST_SHARE = 0.03
# Stands in for a consumption that is zero everywhere.
_NOTHING = 1e-100
# β × cost of the soft solve that finds prices for the flow, and of the one that stands in for it.
_GUIDE_SHARPNESS = 60.0
_MATRIX_SHARPNESS = 1e4


@dataclass(eq=False, slots=True)
class Pieces:
    """Facility `facilities[p]` serves `fractions[p]` of point `points[p]`. Few points have several pieces."""

    points: Integers
    facilities: Integers
    fractions: Floats
    prices: Floats

    def matrix(self, count: int) -> Floats:
        """The assignment of `count` points as (N, M)."""
        assignment = np.zeros((count, len(self.prices)))
        assignment[self.points, self.facilities] = self.fractions
        return assignment

    def whole_labels(self, count: int) -> Integers:
        """Labels for `count` points under whole limits. Those split none, but long sums leave slivers."""
        labels = np.empty(count, np.int64)
        whole = slice(None) if len(self.points) == count else self.fractions > 0.5
        labels[self.points[whole]] = self.facilities[whole]
        return labels


def cheapest_pieces(problem: Problem, locations: Floats, prices: Floats) -> Pieces:
    """Solve from the guess `prices`. The limits must be ones that can be met."""
    if problem.has_matrix:
        prices, beta = _soft_prices(problem, locations, prices, _MATRIX_SHARPNESS)
        assignment = numpy_reference.assignment(problem, locations, prices, beta)
        assignment[assignment < 1e-9] = 0
        points, facilities = assignment.nonzero()
        return Pieces(points, facilities, assignment[points, facilities] / assignment.sum(1)[points], prices)
    if len(problem.points) > MOST_POINTS_AT_ONCE:
        return _border_points_only(problem, locations, prices)
    return pieces_at(problem, problem.cost.value(problem.points, locations), prices)


def pieces_at(problem: Problem, costs: Floats, prices: Floats) -> Pieces:
    """The same for `costs` (N, M) in hand and no consumption matrix."""
    consumption = _positive_consumption(problem)
    pieces, solved = _flow(costs, problem.weights, consumption, problem.bounds, prices)
    if not solved:
        raise NoResultError("no assignment meets the load limits")
    return pieces


def _flow(
    costs: Floats, weights: Floats, consumption: Floats | None, bounds: Bounds, prices: Floats
) -> tuple[Pieces, bool]:
    amounts = np.array(weights) if consumption is None else weights * consumption
    if consumption is not None and consumption.max() <= _NOTHING:  # no load at all, so no limit matters
        bounds = Bounds(np.zeros_like(bounds.lower), np.full_like(bounds.upper, np.inf))
    unit_costs = costs if consumption is None else costs / consumption[:, None]
    points, facilities, sizes, prices, solved = transport(
        unit_costs, amounts, bounds.lower, bounds.upper, prices
    )
    return Pieces(points, facilities, sizes / amounts.take(points), prices), solved


def _positive_consumption(problem: Problem) -> Floats | None:
    """The consumption with zeros raised a little, so that each cost per unit of load is finite."""
    consumption = problem.consumption
    return None if consumption is None else np.maximum(consumption, 1e-13 * consumption.mean() or _NOTHING)


def _border_points_only(problem: Problem, locations: Floats, prices: Floats) -> Pieces:
    """Solve for points near a border only. Exact if the prices move by less than the others' lead."""
    consumption = _positive_consumption(problem)
    bounds, count = problem.bounds, len(problem.points)
    if bounds.limited:
        prices = _soft_prices(problem, locations, prices, _GUIDE_SHARPNESS)[0]
    amounts = problem.weights if consumption is None else problem.weights * consumption

    def choices(rows: slice) -> tuple[Integers, Floats]:
        costs = problem.cost.value(problem.points[rows], locations)
        return _best_and_lead(costs if consumption is None else costs / consumption[rows, None], prices)

    parts = in_threads(choices, list(numpy_reference.slices(count, 8 * problem.count)))
    labels, leads = (np.concatenate(part) for part in zip(*parts, strict=True))
    if not bounds.limited or problem.count == 1:
        return Pieces(np.arange(count), labels, np.ones(count), np.zeros(problem.count))
    share, moved = min(_FIRST_SHARE, 10_000 / count), 0.0
    while True:
        margin = max(np.quantile(leads[:: count // 5000], share), 1.5 * moved) if share < 1 else np.inf
        borderline = np.flatnonzero(leads <= margin)
        sure = np.bincount(labels, np.where(leads > margin, amounts, 0), problem.count)
        rest = Bounds(np.maximum(bounds.lower - sure, 0), np.maximum(bounds.upper - sure, 0))
        costs = problem.cost.value(problem.points[borderline], locations)
        used = None if consumption is None else consumption[borderline]
        pieces, solved = _flow(costs, problem.weights[borderline], used, rest, prices)
        if solved and (sure <= bounds.upper * (1 + 1e-10)).all():
            moved = np.ptp(pieces.prices - prices)
            if moved <= margin:
                break
        if share >= 1:
            raise NoResultError("no assignment meets the load limits")
        share *= 2.5
    kept = np.flatnonzero(leads > margin)
    return Pieces(
        np.concatenate([kept, borderline[pieces.points]]),
        np.concatenate([labels[kept], pieces.facilities]),
        np.concatenate([np.ones(len(kept)), pieces.fractions]),
        pieces.prices,
    )


def _soft_prices(
    problem: Problem, locations: Floats, prices: Floats, sharpness: float
) -> tuple[Floats, float]:
    """The free energy's prices at β = `sharpness` / the mean cost, and that β."""
    costs = problem.cost.value(problem.points[:: max(len(problem.points) // 1000, 1)], locations)
    beta = sharpness / (max(costs.min(axis=1).mean(), 1e-6 * costs.mean()) or 1.0)
    tolerance = 1e-9 if problem.has_matrix else 2 / len(problem.points)
    return solve_prices(FreeEnergy(problem), locations, prices, beta, tolerance, False).moments.prices, beta


@compiled
def _best_and_lead(costs: Floats, prices: Floats) -> tuple[Integers, Floats]:
    """Each point's facility of least cost + price, and by how much that leads the second."""
    labels, leads = np.zeros(len(costs), np.int64), np.empty(len(costs))
    for i in range(len(costs)):
        first, second = np.inf, np.inf
        for j in range(len(prices)):
            score = costs[i, j] + prices[j]
            if score < second:
                second = max(score, first)
                if score < first:
                    first, labels[i] = score, j
        leads[i] = second - first
    return labels, leads
