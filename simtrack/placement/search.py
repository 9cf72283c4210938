"""The search among minima: a small population of layouts, improved by moves and by crossing."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.model.placement import Problem
from simtrack.placement.moves import crossed, random_move, scattered
from simtrack.placement.settle import Layout, Work

# From locations, a guess at their prices, and the score below which the result is of use.
Descent: TypeAlias = Callable[[Floats, Floats, float], Work[Layout]]

_POPULATION = 6
# The chance that a trial crosses two layouts.
_CROSSING = 0.25
# Scores this close, as a share of the cost, are taken for one minimum.
_SAME = 1e-6
# A gain renews the patience only if it is this many times larger.
_CLEAR_GAIN = 30
# A population closes in on one minimum, and more trials seldom free it. After this many with no gain, for
# each facility, a new one is grown that owes nothing to it.
_STALL_A_FACILITY = 30


def search(
    problem: Problem,
    start: Layout,
    descent: Descent,
    rng: np.random.Generator,
    patience: int,
    budget: float,
    size: int = _POPULATION,
) -> Work[list[Layout]]:
    """The best layouts found, best first. It ends after `patience` trials with no gain, or `budget` work."""
    population, retired = [start], list[Layout]()
    failures, stalled, spent = 0, 0, 0.0
    while failures < patience and spent < budget:
        if size > 1 and stalled >= _STALL_A_FACILITY * problem.count:
            population, retired, stalled = [], retired + population, 0
        scores = [layout.score for layout in population] or [np.inf]
        best = min(retired + population, key=lambda layout: layout.score)
        parent = min(rng.integers(len(scores), size=2), key=scores.__getitem__)
        growing = len(population) < size and stalled < patience / 2
        if growing:
            proposal = scattered(problem, start, rng)
        elif rng.random() < _CROSSING and len(population) > 1:
            other = population[parent - rng.integers(1, len(population))]
            proposal = crossed(problem, population[parent], other, rng)
        else:
            proposal = random_move(problem, population[parent], rng)
        trial = descent(*proposal, np.inf if growing else scores[parent])
        while True:
            try:
                work = next(trial)
            except StopIteration as stop:
                found: Layout = stop.value
                break
            spent += work
            yield work
        margin = _SAME * abs(best.cost)
        failures = 0 if found.score < best.score - _CLEAR_GAIN * margin else failures + 1
        stalled = 0 if found.score < min(scores) - _CLEAR_GAIN * margin else stalled + 1
        if all(abs(found.score - layout.score) > margin for layout in population):
            if growing:
                population.append(found)
            elif found.score < scores[parent]:
                population[parent] = found
    ranked = sorted(retired + population, key=lambda layout: layout.score)
    others = [each for last, each in pairwise(ranked) if each.score - last.score > _SAME * abs(last.cost)]
    return [ranked[0], *others][:size]
