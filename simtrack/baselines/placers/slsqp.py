"""`slsqp`: SciPy's sequential least squares programming on (P, y) at each β."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.state import WholeState, refuse_above
from simtrack.baselines.flow.whole_energy import STIFFNESS, WholeEnergy
from simtrack.baselines.placers.annealing import Level, anneal
from simtrack.baselines.placers.scipy_forms import constraints_of, fraction_bounds, regular
from simtrack.model.placement import Problem, Search, SoftPlacement

_MOST_UNKNOWNS = 1_000
_MOST_STEPS = 500
# A start that is followed by another has made progress, so this only guards against an endless crawl.
_MOST_STARTS = 50
_STEEPEST = 100.0


def place(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal by SLSQP, with exact gradients."""
    refuse_above(_MOST_UNKNOWNS, "slsqp", problem, "the time of a step grows with the cube of their number")
    return anneal(problem, search, settle)


def settle(level: Level) -> bool:
    """SLSQP at any size. It stops at its first short step, so it is restarted until that gains nothing."""
    state = level.state
    for _ in range(_MOST_STARTS):
        energy = WholeEnergy(regular(level.problem), level.beta, state)
        before, enough = energy.evaluate(energy.pack(state))[0], level.tolerance * energy.typical
        result = _run(energy, energy.pack(state), enough, level.tell)
        state = energy.unpack(result.x)
        level.tell(state)
        if abs(before - energy.evaluate(energy.pack(state))[0]) <= enough:
            return bool(result.success)
    return False


def _run(
    energy: WholeEnergy, z: Floats, enough: float, tell: Callable[[WholeState], None]
) -> optimize.OptimizeResult:
    # Its first Hessian is the identity, which suits the locations at the first scale; steep slopes stall it.
    scale = max(STIFFNESS, np.abs(energy.evaluate(z)[1]).max() / _STEEPEST)

    def objective(z: Floats) -> tuple[float, Floats]:
        value, gradient = energy.evaluate(z)
        return value / scale, gradient / scale

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        return optimize.minimize(
            objective,
            z,
            method="SLSQP",
            jac=True,
            bounds=fraction_bounds(energy),
            constraints=constraints_of(energy),
            callback=lambda z: tell(energy.unpack(z)),
            options={"maxiter": _MOST_STEPS, "ftol": 0.1 * enough / scale},
        )
