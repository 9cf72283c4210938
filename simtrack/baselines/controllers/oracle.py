"""Placed anew at each tick, free of speed limits and barriers: a reference, not a competitor.

It is the best layout that a search finds, so it is no proven bound.
"""

from dataclasses import replace

import numpy as np

from simtrack.assignment.whole import in_whole_points
from simtrack.base.arrays import Floats
from simtrack.baselines.controllers.rival import Rival
from simtrack.energy.coarse import coarsened
from simtrack.estimation.observation import Observation
from simtrack.model.control import Command, Setup
from simtrack.model.placement import Problem
from simtrack.placement.descent import descend
from simtrack.placement.matching import matched
from simtrack.placement.search import search
from simtrack.placement.settle import Layout, Work, finish

_WORK_A_TICK = 1.2e6
_PATIENCE_A_FACILITY = 5
_MOST_POINTS = 3000


class Oracle(Rival):
    """Jumps, within the tick, to the best place for where the demand will then be."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._rng = np.random.default_rng(setup.seed)

    def command(self, problem: Problem, seen: Observation) -> Command:
        if seen.velocities is not None:
            problem = replace(problem, points=problem.points + seen.dt * seen.velocities)
        if seen.weight_rates is not None:
            weights = np.maximum(problem.weights + seen.dt * seen.weight_rates, 0)
            problem = replace(problem, weights=weights / weights.sum())
        problem = problem.among(problem.weights > 0)
        problem = coarsened(in_whole_points(problem) or problem, _MOST_POINTS)

        def descent(locations: Floats, prices: Floats, to_beat: float) -> Work[Layout]:
            return descend(problem, locations, prices, 1e-4, to_beat)

        start = finish(descent(seen.positions, self.prices, np.inf))
        patience = _PATIENCE_A_FACILITY * (problem.count - 1)
        best = finish(search(problem, start, descent, self._rng, patience, _WORK_A_TICK, size=1))[0]
        order = matched(problem, seen.positions, best.locations)
        self.prices = best.prices[order]
        return Command((best.locations[order] - seen.positions) / seen.dt, prices=self.prices.copy())
