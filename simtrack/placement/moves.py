"""Random changes to a layout, for leaving a poor local minimum."""

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.model.placement import Problem
from simtrack.placement.settle import Layout

# The chance of an exchange, where facilities differ, and of a shake. Other moves are relocations.
_EXCHANGING, _SHAKING = 0.5, 0.15


def facilities_differ(problem: Problem) -> bool:
    """Whether it matters which of the free facilities stands where."""
    free = problem.alike()[problem.fixed :, problem.fixed :]
    return not free.all()


def random_move(problem: Problem, layout: Layout, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """New locations, and a guess at their prices."""
    draw = rng.random()
    if draw < _EXCHANGING and facilities_differ(problem):
        return exchanged(problem, layout, rng)
    if draw > 1 - _SHAKING:
        return shaken(problem, layout, rng)
    return relocated(problem, layout, rng)


def exchanged(problem: Problem, layout: Layout, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Two facilities swap places, or three go round.

    Prices hint at which: swapping pays when the dearer place would get the larger limits.
    """
    free = np.arange(problem.fixed, problem.count)
    prices, lower = layout.prices[free], problem.bounds.lower[free]
    upper = np.minimum(problem.bounds.upper[free], 1e3 * problem.bounds.lower.sum() + 1e3)
    gains = np.maximum(prices, 0)[:, None] * np.minimum(upper - upper[:, None], upper[:, None])
    gains += np.minimum(prices, 0)[:, None] * (lower - lower[:, None])
    promise = np.maximum(gains + gains.T, 0)
    unlike = ~problem.alike()[problem.fixed :, problem.fixed :]
    odds = (promise + (promise.mean() or 1.0)) * unlike
    ring = list(divmod(_draw(odds.ravel(), rng), len(free)))
    if len(free) > 2 and rng.random() < 0.4:
        ring.append(rng.choice(np.setdiff1d(range(len(free)), ring)))
    order = np.arange(problem.count)
    order[free[ring]] = free[np.roll(ring, 1)]
    return layout.locations[order], layout.prices[order]


def relocated(problem: Problem, layout: Layout, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Move a facility that is little needed to a point drawn by its cost, such as an uncovered one."""
    costs = problem.cost.value(problem.points, layout.locations)
    rows, nearest = np.arange(len(costs)), costs.argmin(axis=1)
    paid = costs[rows, nearest]
    costs[rows, nearest] = np.inf if problem.count > 1 else paid
    # What the demand would pay more without each free facility.
    extra = problem.weights * (costs[rows, costs.argmin(axis=1)] - paid)
    missed = np.bincount(nearest, extra, problem.count)[problem.fixed :]
    mover = problem.fixed + int(min(rng.integers(len(missed), size=2), key=lambda j: missed[j]))
    point = _draw(problem.weights * (paid - min(paid.min(), 0)), rng)
    locations, prices = layout.locations.copy(), layout.prices.copy()
    locations[mover] = _beside(problem, point, layout.locations[nearest[point]], 0.1)
    prices[mover] = prices[nearest[point]]
    return locations, prices


def shaken(problem: Problem, layout: Layout, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A few neighbours each move part of the way to one of their own points, which redraws their borders."""
    locations = layout.locations.copy()
    nearest = problem.cost.value(problem.points, locations).argmin(axis=1)
    centre = locations[rng.integers(problem.fixed, problem.count)]
    neighbours = np.argsort(((locations[problem.fixed :] - centre) ** 2).sum(axis=1))[: rng.integers(2, 7)]
    reach = rng.uniform(0.2, 1)
    for j in problem.fixed + neighbours:
        point = problem.points[_draw(problem.weights * (nearest == j), rng)]
        locations[j] += reach * (point - locations[j])
    return locations, layout.prices


def crossed(
    problem: Problem, first: Layout, second: Layout, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """One layout's facilities on one side of a random cut, and the other's in place of the rest."""
    from scipy.optimize import linear_sum_assignment

    ours, theirs = first.locations[problem.fixed :], second.locations[problem.fixed :]
    partners = problem.fixed + linear_sum_assignment(((ours[:, None] - theirs) ** 2).sum(axis=2))[1]
    order = np.argsort(((ours - problem.points[rng.integers(len(problem.points))]) ** 2).sum(axis=1))
    taken = order[: rng.integers(1, max(len(order), 2))]
    locations, prices = first.locations.copy(), first.prices.copy()
    locations[problem.fixed + taken] = second.locations[partners[taken]]
    prices[problem.fixed + taken] = second.prices[partners[taken]]
    return locations, prices


def scattered(problem: Problem, layout: Layout, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A fresh start: each free facility in turn goes to a point drawn by its cost so far."""
    locations, points = layout.locations.copy(), problem.points
    held = slice(problem.fixed)
    paid = problem.cost.of(held).value(points, locations[held]).min(axis=1) if problem.fixed else None
    for j in problem.fixed + rng.permutation(problem.count - problem.fixed):
        odds = problem.weights if paid is None else problem.weights * (paid - min(paid.min(), 0))
        locations[j] = _beside(problem, _draw(odds, rng), locations[j], 0.01)
        costs = problem.cost.of([j]).value(points, locations[[j]])[:, 0]
        paid = costs if paid is None else np.minimum(paid, costs)
    return locations, np.zeros(problem.count)


def _beside(problem: Problem, point: int, toward: Floats, share: float) -> Floats:
    """A place `share` of the way from a point to `toward`, since Weiszfeld's step cannot leave a point.

    For coverage it is the point itself, which must be within range.
    """
    share = 0.0 if problem.cost.covers else share
    return (1 - share) * problem.points[point] + share * toward


def _draw(odds: Floats, rng: np.random.Generator) -> int:
    """An index drawn in proportion to `odds`, or evenly if they are all zero."""
    totals, draw = odds.cumsum(), rng.random()
    return int(np.searchsorted(totals, draw * totals[-1]) if totals[-1] > 0 else draw * len(odds))
