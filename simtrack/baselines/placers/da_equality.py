"""`da-equality`: deterministic annealing in which each load equals a given share (Baranwal and Salapaka)."""

from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.state import feasible_state, refuse_above
from simtrack.baselines.placers.alternation import MOST_UNKNOWNS, WHY_NO_MORE, alternate
from simtrack.baselines.placers.annealing import Level, anneal
from simtrack.costs import SQUARED_DISTANCE
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import TOLERANCE, solve_prices
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, Search, SoftPlacement


def place(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal with each facility's Gibbs weights times a factor, exp(−β price), that gives it its share."""
    refuse_above(MOST_UNKNOWNS, "da-equality", problem, WHY_NO_MORE)
    shares = _given_shares(problem)
    problem = replace(problem, bounds=Bounds(shares, shares))
    energy, prices, residual = FreeEnergy(problem), np.zeros(problem.count), 0.0

    def settle(level: Level) -> bool:
        def pricing(locations: Floats) -> Floats:
            # Newton's method finds the factors that repeated rescaling would, and at high β far sooner.
            nonlocal prices, residual
            priced = solve_prices(energy, locations, prices, level.beta, TOLERANCE / 100, full=False)
            prices, residual = priced.moments.prices, priced.residual
            return prices

        return alternate(level, level.state, pricing)[1] and residual <= TOLERANCE

    return anneal(problem, search, settle)


def _given_shares(problem: Problem) -> Floats:
    """The loads of the most even assignment within the limits: the one at no cost at all."""
    at_one_spot = replace(problem, points=np.zeros((len(problem.points), 1)), cost=SQUARED_DISTANCE)
    loads = feasible_state(at_one_spot, np.zeros((problem.count, 1)), 1.0).loads(problem)
    return np.clip(loads, problem.bounds.lower, problem.bounds.upper)
