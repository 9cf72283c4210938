"""`da`, `da-equality` and `da-penalty`: deterministic annealing, by Gibbs weights and centroids in turn.

For a cost other than squared distance, a step that lowers it, such as Weiszfeld's, replaces the centroid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax, softmax

from simtrack.base.arrays import Floats, lengths
from simtrack.baselines.flow.state import WholeState, feasible_state, refuse_above, sizes_at
from simtrack.baselines.placers.annealing import Level, anneal
from simtrack.costs import SQUARED_DISTANCE
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import TOLERANCE, solve_prices
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, Search, SoftPlacement
from simtrack.placement.lloyd import lloyd_step

_MOST_UNKNOWNS = 5_000_000
_WHY_NO_MORE = "every step holds several arrays of that size"
_MOST_STEPS = 1000
# Of the penalty:
_THETA = 5.0  # per mean load of a facility
_STRENGTHS = (0.01, 0.1, 1.0)  # β′ / β, in mean costs
_LARGEST_EXPONENT = 30.0
_NEWTON_STEPS, _HALVINGS = 50, 30
_PRICE_TOLERANCE = 1e-6  # in 1/β


def alternate(
    level: Level, state: WholeState, pricing: Callable[[Floats], Floats]
) -> tuple[WholeState, bool]:
    """Settle from `state`. `pricing` gives, for some locations, what each facility charges a unit of load."""
    problem, locations = level.problem, state.locations
    consumption = problem.consumption_matrix()
    who, where = np.divmod(np.arange(consumption.size), problem.count)
    for _ in range(_MOST_STEPS):
        costs = problem.cost.value(problem.points, locations)
        logs = log_softmax(-level.beta * (costs + pricing(locations) * consumption), axis=1)
        # In logarithms, a facility far from everything still has a centroid.
        shares = softmax(logs + np.log(problem.weights)[:, None], axis=0)
        centres = lloyd_step(problem, locations, costs, who, where, shares.ravel())[1]
        state = WholeState(np.exp(logs), centres)
        level.tell(state)
        moved = problem.weights @ state.assignment @ lengths(centres - locations) ** 2
        # Steps shrink long before the error does, where a split is just beginning.
        if moved <= 0.01 * level.tolerance * sizes_at(problem, state).length ** 2:
            return state, True
        locations = centres
    return state, False


def da(problem: Problem, search: Search) -> SoftPlacement:
    """Rose's deterministic annealing, with no prices. It ignores the limits."""
    refuse_above(_MOST_UNKNOWNS, "da", problem, _WHY_NO_MORE)

    def settle(level: Level) -> bool:
        return alternate(level, level.state, lambda locations: np.zeros(len(locations)))[1]

    return anneal(problem, search, settle)


def da_equality(problem: Problem, search: Search) -> SoftPlacement:
    """Each load equals a given share (Baranwal and Salapaka).

    A facility's Gibbs weights are multiplied by a factor, exp(−β price), that gives it its share.
    """
    refuse_above(_MOST_UNKNOWNS, "da-equality", problem, _WHY_NO_MORE)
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


def da_penalty(problem: Problem, search: Search) -> SoftPlacement:
    """Exponential penalties on the loads (Srivastava and Salapaka), which discourage a violation.

    A facility charges  strength × (exp(θ (load − C)) − exp(θ (L − load)))  for a unit of load. Within each
    level the penalty rises from a hundredth of its strength.
    """
    refuse_above(_MOST_UNKNOWNS, "da-penalty", problem, _WHY_NO_MORE)
    energy = FreeEnergy(problem)

    def settle(level: Level) -> bool:
        state, prices = level.state, np.zeros(problem.count)
        total, cost = float(state.loads(problem).sum()) or 1.0, sizes_at(problem, state).cost
        theta = _THETA * problem.count / total
        for strength in _STRENGTHS:
            penalty = _Penalty(energy, level.beta, strength * cost / total, theta, prices)
            state, settled = alternate(level, state, penalty.pricing)
            prices = penalty.prices
        return settled

    return anneal(problem, search, settle)


@dataclass
class _Penalty:
    energy: FreeEnergy
    beta: float
    strength: float
    theta: float
    prices: Floats

    def pricing(self, locations: Floats) -> Floats:
        """The prices that agree with the loads they lead to. Charging by the last loads would oscillate."""
        error, jacobian = self._error(locations, self.prices)
        for _ in range(_NEWTON_STEPS):
            step = np.linalg.lstsq(jacobian, -error)[0]
            if np.abs(step).max() * self.beta * len(step) * _THETA / self.theta <= _PRICE_TOLERANCE:
                break
            for share in 0.5 ** np.arange(_HALVINGS):
                trial = self._error(locations, self.prices + share * step)
                if trial[0] @ trial[0] < error @ error:
                    self.prices, (error, jacobian) = self.prices + share * step, trial
                    break
            else:
                break
        return self.prices

    def _error(self, locations: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """The prices less the charges at their loads, and the derivative of that in the prices."""
        bounds = self.energy.problem.bounds
        moments = self.energy.evaluate(locations, prices, self.beta, full=False)
        excesses = np.array([moments.loads - bounds.upper, bounds.lower - moments.loads])
        above, below = self.strength * np.exp(np.minimum(self.theta * excesses, _LARGEST_EXPONENT))
        below *= bounds.lower > 0
        slopes = self.theta * (above + below)
        return prices - above + below, np.eye(len(prices)) + slopes[:, None] * moments.price_matrix
