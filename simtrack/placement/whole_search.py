"""The search over whole assignments. With heavy points, the best places are not those for fractions of them.

It is the search among minima with another descent: simulated annealing on the labels, in which a limit may be
missed at a penalty that rises until it is met, while each facility follows the centre of its points.
"""

from dataclasses import replace

import numpy as np

from simtrack.assignment.transport import cheapest_pieces
from simtrack.assignment.whole import whole_assignment
from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled, inlined
from simtrack.model.placement import Problem
from simtrack.placement.descent import centres_of
from simtrack.placement.search import search
from simtrack.placement.settle import Layout, Work, finish

# The least share of the cost that the search must save. Otherwise the answer stays at the fractional
# optimum, where a point of weight n and n copies of it give the same locations.
WORTHWHILE = 0.002
_PATIENCE_A_FACILITY = 60
_WORK_A_FACILITY = 1.5e8
_MOST_WORK = 4e9
_MOST_STEPS = 50
# The first temperature, over the mean cost of a point, is drawn between these. It falls to 1/30 of that.
_COOLEST, _HOTTEST, _COOLING = 0.03, 1.5, 30.0
_SWEEPS, _COLD_SWEEPS = 40, 25
# A point is offered to its nearest few facilities, this many times a sweep.
_NEAREST, _OFFERS = 4, 4
# After each sweep, a facility's penalty rises if it misses a limit, and otherwise falls.
_RISE, _FALL = 1.3, 0.85
# Once cold it only rises, and fast enough that one which fell throughout recovers in a few sweeps.
_COLD_RISE = 3.0


def best_whole(
    problem: Problem, locations: Floats, labels: Integers, seed: int
) -> tuple[Floats, Integers] | None:
    """Locations and labels that miss the limits no more, and cost clearly less; None if there are none."""
    kept = np.flatnonzero(problem.weights)
    kept = kept[np.lexsort((problem.weights[kept], *problem.points[kept].T))]  # so that order has no effect
    whole = _WholeSearch(problem.among(kept), locations, labels[kept], np.random.default_rng(seed))
    cost = whole.best_cost
    start = whole.alternate(locations, np.zeros(problem.count), labels[kept])
    patience = min(_PATIENCE_A_FACILITY, len(kept)) * (problem.count - 1) + 5
    budget = min(_WORK_A_FACILITY * problem.count, _MOST_WORK)
    for layout in finish(search(whole.problem, start, whole.descent, whole.rng, patience, budget)):
        whole.alternate(layout.locations, layout.prices)
    if not problem.cost.covers:
        whole.refine(start.prices, patience, budget / 2)
    whole.alternate(whole.best_locations, start.prices, whole.best_labels)
    if whole.best_cost > (1 - WORTHWHILE) * cost:
        return None
    labels = problem.cost.value(problem.points, whole.best_locations).argmin(axis=1)
    labels[kept] = whole.best_labels
    return whole.best_locations, labels


class _WholeSearch:
    """The two descents, and the best answer that either has seen."""

    def __init__(
        self, problem: Problem, locations: Floats, labels: Integers, rng: np.random.Generator
    ) -> None:
        self.problem, self.rng = problem, rng
        self.best_locations, self.best_labels = locations, labels
        self.best_cost = float(problem.weights @ problem.costs(locations, labels))
        loads = problem.loads(labels)
        self._allowed = problem.bounds.violation(loads) + 1e-10 * loads.sum()
        self._sizes = problem.weights * (1.0 if problem.consumption is None else problem.consumption)
        work_a_point = 25 * _OFFERS + problem.count * (2 + locations.shape[1])
        self.annealing_work = 200_000 + (_SWEEPS + _COLD_SWEEPS / 2) * len(labels) * work_a_point

    def descent(self, locations: Floats, prices: Floats, to_beat: float) -> Work[Layout]:
        """Anneal the labels, from those of the transport problem."""
        problem, size = self.problem, len(self.problem.points)
        if problem.cost.covers:
            yield 3_000_000 + 3000 * size * problem.count
            return self.alternate(locations, prices)
        yield self.annealing_work
        pieces = cheapest_pieces(problem, locations, prices)
        labels = np.empty(size, np.int64)
        order = np.argsort(pieces.fractions)  # a split point goes where its largest piece is
        labels[pieces.points[order]] = pieces.facilities[order]
        return self._annealed(locations, pieces.prices, labels)

    def refine(self, prices: Floats, patience: int, budget: float) -> None:
        """Anneal again and again from the best labels, with two heavy points exchanged.

        `descent` starts from locations alone, and so forgets how the heavy points were packed.
        """
        rng, failures = self.rng, 0
        for _ in range(int(budget / self.annealing_work)):
            before, labels = self.best_cost, self.best_labels.copy()
            first, second = rng.choice(len(labels), 2, p=self._sizes / self._sizes.sum())
            labels[[first, second]] = labels[[second, first]]
            self._annealed(self.best_locations, prices, labels)
            failures = 0 if self.best_cost < (1 - 1e-4) * before else failures + 1
            if failures >= patience:
                break

    def _annealed(self, locations: Floats, prices: Floats, labels: Integers) -> Layout:
        problem, sizes = self.problem, self._sizes
        heat = self.best_cost / len(sizes) * _COOLEST * (_HOTTEST / _COOLEST) ** self.rng.random()
        penalties = np.abs(prices) + self.best_cost / sizes.sum() * self.rng.uniform(0.2, 1)
        limits = problem.bounds.lower - self._allowed, problem.bounds.upper + self._allowed
        demand = problem.points, problem.weights, sizes
        squared = problem.cost.quadratic
        locations = locations.copy()
        _anneal(*demand, squared, problem.fixed, *limits, heat, self.rng, penalties, locations, labels)
        return self._scored(locations, prices, labels)

    def alternate(self, locations: Floats, prices: Floats, labels: Integers | None = None) -> Layout:
        """Move to the centres and assign anew, for as long as the cost falls."""
        last = Layout(locations, prices, self.best_cost, np.inf, True)
        for _ in range(_MOST_STEPS):
            if labels is None:
                labels, prices = whole_assignment(self.problem, last.locations, prices)
            layout = self._scored(centres_of(self.problem, last.locations, labels), prices, labels)
            if layout.score >= last.score * (1 - 1e-7):
                break
            last, labels = layout, None
        return last

    def _scored(self, locations: Floats, prices: Floats, labels: Integers) -> Layout:
        """The layout, with a penalty on its score if it misses the limits. The best is remembered."""
        problem = self.problem
        cost = float(problem.weights @ problem.costs(locations, labels))
        layout = Layout(locations, prices, cost, cost, True)
        if problem.bounds.violation(problem.loads(labels)) > self._allowed:
            return replace(layout, score=cost + self.best_cost)
        if cost < self.best_cost:
            self.best_cost, self.best_locations, self.best_labels = cost, locations, labels
        return layout


@compiled
def _anneal(
    points: Floats, weights: Floats, sizes: Floats, squared: bool, fixed: int, lower: Floats, upper: Floats,
    heat: float, rng: np.random.Generator, penalties: Floats, locations: Floats, labels: Integers,
) -> None:  # fmt: skip
    """Leave in `locations` and `labels` the cheapest state that met the limits, or else the last."""
    size, count = len(points), len(locations)
    costs, nearest = np.empty((size, count)), np.empty((size, min(_NEAREST, count)), np.int64)
    members, filled, loads = np.empty((count, size), np.int32), np.zeros(count, np.int64), np.zeros(count)
    best, best_locations, best_labels = np.inf, locations.copy(), labels.copy()
    for sweep in range(_SWEEPS + _COLD_SWEEPS):
        _follow(points, weights, labels, squared, fixed, locations)
        _tabulate(points, weights, locations, squared, costs, nearest)
        cost, feasible = 0.0, True
        for j in range(count):
            filled[j], loads[j] = 0, 0.0
        for i in range(size):
            j = labels[i]
            members[j, filled[j]] = i
            filled[j] += 1
            loads[j] += sizes[i]
            cost += costs[i, j]
        for j in range(count):
            missed = _miss(loads[j], lower[j], upper[j]) > 0
            if sweep < _SWEEPS:
                penalties[j] *= _RISE if missed else _FALL
            elif missed:
                penalties[j] *= _COLD_RISE
            feasible &= not missed
        if feasible and cost < best * (1 - 1e-6):
            best, best_locations, best_labels = cost, locations.copy(), labels.copy()
        elif feasible and sweep > _SWEEPS + 3:
            break
        temperature = heat * _COOLING ** (-sweep / _SWEEPS) if sweep < _SWEEPS else 0.0
        for _ in range(_OFFERS):
            for a in range(size):
                draw = rng.random() * nearest.shape[1]
                j, k = labels[a], nearest[a, int(draw)]
                if j == k and loads[j] > upper[j]:  # the near facilities may each have a heavy point already
                    k = int(rng.random() * count)
                if j == k:
                    continue
                # Half of the offers are swaps with a member of the other facility.
                pick = int((draw - int(draw)) * 2 * filled[k])
                b = members[k, pick] if pick < filled[k] and labels[members[k, pick]] == k else -1
                change, moved = costs[a, k] - costs[a, j], sizes[a]
                if b >= 0:
                    change, moved = change + costs[b, j] - costs[b, k], moved - sizes[b]
                change += penalties[j] * (
                    _miss(loads[j] - moved, lower[j], upper[j]) - _miss(loads[j], lower[j], upper[j])
                )
                change += penalties[k] * (
                    _miss(loads[k] + moved, lower[k], upper[k]) - _miss(loads[k], lower[k], upper[k])
                )
                if change < 0 or (change < 10 * temperature and rng.random() < np.exp(-change / temperature)):
                    labels[a], loads[j], loads[k] = k, loads[j] - moved, loads[k] + moved
                    if b >= 0:
                        labels[b] = j
    for i in range(size if best < np.inf else 0):
        labels[i] = best_labels[i]
    for j in range(count if best < np.inf else 0):
        for axis in range(points.shape[1]):
            locations[j, axis] = best_locations[j, axis]


@compiled
def _follow(
    points: Floats, weights: Floats, labels: Integers, squared: bool, fixed: int, locations: Floats
) -> None:
    """Move each free facility to its points' centroid, or two of Weiszfeld's steps toward their median."""
    count, dimension = locations.shape
    for _ in range(1 if squared else 2):
        steps, pulls = np.zeros((count, dimension)), np.zeros(count)
        distances, mean = np.ones(len(points)), 0.0
        for i in range(0 if squared else len(points)):
            distances[i] = np.sqrt(_square(points, i, locations, labels[i]))
            mean += weights[i] * distances[i]
        for i in range(len(points)):
            j, pull = labels[i], weights[i] / (distances[i] + 1e-3 * mean + 1e-300)
            pulls[j] += pull
            for axis in range(dimension):
                steps[j, axis] += pull * (points[i, axis] - locations[j, axis])
        for j in range(fixed, count):
            for axis in range(dimension if pulls[j] > 0 else 0):
                locations[j, axis] += steps[j, axis] / pulls[j]


@compiled
def _tabulate(
    points: Floats, weights: Floats, locations: Floats, squared: bool, costs: Floats, nearest: Integers
) -> None:
    """Fill in each point's weighted costs, and its nearest facilities in order."""
    few = nearest.shape[1]
    for i in range(len(points)):
        for j in range(len(locations)):
            square = _square(points, i, locations, j)
            costs[i, j] = weights[i] * (square if squared else np.sqrt(square))
            place = min(j, few)
            while place > 0 and costs[i, j] < costs[i, nearest[i, place - 1]]:
                if place < few:
                    nearest[i, place] = nearest[i, place - 1]
                place -= 1
            if place < few:
                nearest[i, place] = j


@inlined
def _square(points: Floats, i: int, locations: Floats, j: int) -> float:
    square = 0.0
    for axis in range(points.shape[1]):
        square += (points[i, axis] - locations[j, axis]) ** 2
    return square


@inlined
def _miss(load: float, lower: float, upper: float) -> float:
    return max(load - upper, lower - load, 0.0)
