"""With few or heavy points, the best places for whole points are not those for fractions of them."""

import numpy as np

from simtrack.assignment.whole import whole_assignment
from simtrack.model.arrays import Floats, Integers
from simtrack.model.placement import Problem
from simtrack.placement.descent import centres_of
from simtrack.placement.search import search
from simtrack.placement.settle import Layout, Work, finish

# For less, the answer stays at the fractional optimum, which a weight and as many copies share exactly.
WORTHWHILE = 0.02
_PATIENCE_A_FACILITY = 25
_MOST_WORK = 3e8
_MOST_STEPS = 50


def recentred(
    problem: Problem, locations: Floats, labels: Integers, seed: int
) -> tuple[Floats, Integers] | None:
    """Locations and labels that miss the limits no more, and cost clearly less; None if there are none."""
    cost = float(problem.weights @ problem.costs(locations, labels))
    allowed = problem.bounds.violation(problem.loads(labels)) + 1e-10 * problem.loads(labels).sum()
    best = (1 - WORTHWHILE) * cost, locations, labels

    def descent(
        locations: Floats, prices: Floats, to_beat: float, chosen: Integers | None = None
    ) -> Work[Layout]:
        nonlocal best
        score = np.inf
        for _ in range(_MOST_STEPS):
            if chosen is None:
                chosen, prices = whole_assignment(problem, locations, prices)
            yield 300_000 + 100 * len(chosen) * problem.count
            centres = centres_of(problem, locations, chosen)
            paid = float(problem.weights @ problem.costs(centres, chosen))
            if problem.bounds.violation(problem.loads(chosen)) > allowed or paid >= score * (1 - 1e-7):
                break
            if paid < best[0]:
                best = paid, centres, chosen
            locations, score, chosen = centres, paid, None
        return Layout(locations, prices, cost, min(score, 10 * cost), True)

    start = finish(descent(locations, np.zeros(problem.count), np.inf, labels))
    patience = _PATIENCE_A_FACILITY * problem.count
    finish(search(problem, start, descent, np.random.default_rng(seed), patience, _MOST_WORK))
    return None if best[1] is locations else best[1:]
