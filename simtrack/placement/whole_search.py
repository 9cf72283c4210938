"""The search over whole assignments. With heavy points, the best places are not those for fractions of them.

It is the search among minima with another descent, which anneals the labels. Then set partitioning puts
together the best of the groups that the annealing has met.
"""

from dataclasses import replace

import numpy as np

from simtrack.assignment.transport import cheapest_pieces
from simtrack.assignment.whole import whole_assignment
from simtrack.base.arrays import Flags, Floats, Integers, totals
from simtrack.costs import as_cost
from simtrack.model.placement import Problem
from simtrack.placement.descent import centres_of
from simtrack.placement.groups import Visits, cheapest_partition
from simtrack.placement.label_annealing import anneal_labels, annealing_work
from simtrack.placement.search import search
from simtrack.placement.settle import Layout, Work, finish
from simtrack.placement.sites import Sites

# A round's search ends after this many trials with no gain, or this much work.
_PATIENCE_A_FACILITY = 20
_WORK_A_FACILITY = 1e8
_MOST_WORK = 2e9
_MOST_STEPS = 50
# If set partitioning saves this share of the cost, the search goes on from its answer.
_CLEAR_GAIN, _MOST_ROUNDS = 5e-4, 3
# The first temperature, over the mean cost of a point, is drawn between these.
_COOLEST, _HOTTEST = 0.03, 1.5
_NO_SITES = np.empty((0, 0, 0)), np.empty(0, np.int64), np.empty((0, 0)), np.empty(0, np.int64)


def best_whole(
    problem: Problem, locations: Floats, labels: Integers, seed: int, sites: Sites | None = None
) -> tuple[Floats, Integers]:
    """Locations and labels that are no worse than those given. Every point must have weight."""
    whole = _WholeSearch(problem, sites, locations, labels, np.random.default_rng(seed))
    start = whole.alternate(locations, np.zeros(problem.count), labels)
    patience = min(_PATIENCE_A_FACILITY, len(labels)) * (problem.count - 1) + 5
    budget = min(_WORK_A_FACILITY * problem.count, _MOST_WORK)
    guide = problem if sites is None else sites.guide
    for _ in range(_MOST_ROUNDS):
        for layout in finish(search(guide, start, whole.descent, whole.rng, patience, budget)):
            whole.alternate(layout.locations, layout.prices)
        before = whole.best_cost
        whole.recombine(start.prices)
        start = whole.alternate(whole.best_locations, start.prices, whole.best_labels)
        if before - whole.best_cost <= _CLEAR_GAIN * abs(before):
            break
    return whole.best_locations, whole.best_labels


class _WholeSearch:
    """The descents, the assignments that they have visited, and the best answer so far."""

    def __init__(
        self,
        problem: Problem,
        sites: Sites | None,
        locations: Floats,
        labels: Integers,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.sites, self.rng = problem, sites, rng
        self.best_locations, self.best_labels = locations, labels
        self.best_cost = float(problem.weights @ problem.costs(locations, labels))
        loads = problem.loads(labels)
        allowed = problem.bounds.violation(loads) + 1e-10 * loads.sum()
        self._lower, self._upper = problem.bounds.lower - allowed, problem.bounds.upper + allowed
        self._sizes, self._keys = problem.sizes(), rng.integers(2**62 // len(labels), size=len(labels))
        self._trials: list[tuple[float, Visits]] = []

    def descent(self, locations: Floats, prices: Floats, to_beat: float) -> Work[Layout]:
        """Anneal the labels, from those of the transport problem. If centres are slow to find, alternate."""
        problem, sites, size = self.problem, self.sites, len(self.problem.points)
        if sites is None and not (problem.cost.quadratic or problem.cost == as_cost("distance")):
            yield 3_000_000 + 3000 * size * problem.count
            return self.alternate(locations, prices)
        yield annealing_work(size, *locations.shape) + (0 if sites is None else 3 * sites.table[0].size)
        if sites is None:
            table, pieces = _NO_SITES, cheapest_pieces(problem, locations, prices)
        else:
            chosen = sites.nearest(locations)
            table, pieces = (sites.table, sites.kinds, sites.places, chosen), sites.pieces(chosen, prices)[1]
        labels = np.empty(size, np.int64)
        order = np.argsort(pieces.fractions)  # a split point goes where its largest piece is
        labels[pieces.points[order]] = pieces.facilities[order]
        scale = abs(self.best_cost)
        heat = scale / size * _COOLEST * (_HOTTEST / _COOLEST) ** self.rng.random()
        penalties = np.abs(pieces.prices) + scale / (size * self._sizes.mean()) * self.rng.uniform(0.2, 1)
        demand = problem.points, problem.weights, self._sizes, self._keys
        rules = problem.cost.quadratic, problem.fixed, self._lower, self._upper, heat, self.rng, penalties
        visits = Visits(*anneal_labels(demand, table, *rules, locations.copy(), labels))
        best = (
            len(visits.costs) - 1 - visits.costs.sum(axis=1)[::-1].argmin()
        )  # the last, if all miss a limit
        layout = self._scored(visits.locations[best], pieces.prices, visits.labels[best].astype(np.int64))
        self._trials.append((layout.score, visits))
        return layout

    def recombine(self, prices: Floats) -> None:
        """Look for a better answer among the groups visited, those of the best trials first."""
        trials = [visits for _, visits in sorted(self._trials, key=lambda trial: trial[0])]
        best = self._visit(self.best_locations, self.best_labels)
        visits = Visits(*map(np.concatenate, zip(best, *trials, strict=True)))
        if found := cheapest_partition(self.problem, visits, apart=self.sites is not None):
            self.alternate(found[0], prices, found[1])

    def alternate(self, locations: Floats, prices: Floats, labels: Integers | None = None) -> Layout:
        """Move to the centres and assign anew, for as long as the cost falls."""
        problem, sites = self.problem, self.sites
        last = Layout(locations, prices, self.best_cost, np.inf, True)
        for _ in range(_MOST_STEPS):
            if labels is None:
                labels, prices = whole_assignment(problem, last.locations, prices)
            if sites is None:
                centres = centres_of(problem, last.locations, labels)
            else:
                centres = sites.places[sites.centres(np.arange(len(labels)), labels, problem.weights)]
            layout = self._scored(centres, prices, labels)
            self._trials.append((layout.score, self._visit(centres, labels)))
            if layout.score >= last.score - 1e-7 * abs(layout.score):
                break
            last, labels = layout, None
        return last

    def _scored(self, locations: Floats, prices: Floats, labels: Integers) -> Layout:
        """The layout, with a penalty on its score if it misses the limits. The best is remembered."""
        problem = self.problem
        cost = float(problem.weights @ problem.costs(locations, labels))
        layout = Layout(locations, prices, cost, cost, True)
        if self._missed(labels).any():
            return replace(layout, score=cost + abs(self.best_cost))
        if cost < self.best_cost:
            self.best_cost, self.best_locations, self.best_labels = cost, locations, labels
        return layout

    def _missed(self, labels: Integers) -> Flags:
        loads = self.problem.loads(labels)
        return (loads < self._lower) | (loads > self._upper)

    def _visit(self, locations: Floats, labels: Integers) -> Visits:
        problem, keys = self.problem, np.zeros(self.problem.count, np.int64)
        costs = totals(labels, problem.weights * problem.costs(locations, labels), problem.count)
        costs[self._missed(labels)] = np.inf
        np.add.at(keys, labels, self._keys)
        return Visits(labels[None].astype(np.int16), locations[None], costs[None], keys[None])
