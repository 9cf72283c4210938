"""`da-penalty`: deterministic annealing with exponential penalties on the loads (Srivastava and Salapaka).

A facility charges  strength × (exp(θ (load − C)) − exp(θ (L − load)))  for a unit of load. That discourages a
violation but does not forbid one.
"""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.state import refuse_above, sizes_at
from simtrack.baselines.placers.alternation import MOST_UNKNOWNS, WHY_NO_MORE, alternate
from simtrack.baselines.placers.annealing import Level, anneal
from simtrack.energy.free_energy import FreeEnergy
from simtrack.model.placement import Problem, Search, SoftPlacement

_THETA = 5.0  # per mean load of a facility
_STRENGTHS = (0.01, 0.1, 1.0)  # β′ / β, in mean costs
_LARGEST_EXPONENT = 30.0
_NEWTON_STEPS, _HALVINGS = 50, 30
_TOLERANCE = 1e-6  # on the prices, in 1/β


def place(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal, raising the penalty from a hundredth of its strength within each level."""
    refuse_above(MOST_UNKNOWNS, "da-penalty", problem, WHY_NO_MORE)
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
            if np.abs(step).max() * self.beta * len(step) * _THETA / self.theta <= _TOLERANCE:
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
