"""`slsqp`: SciPy's sequential least squares programming on (P, y) at each β."""

import warnings

from scipy import optimize

from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.baselines.placers.annealing import Level, anneal, refuse_above
from simtrack.baselines.placers.scipy_forms import constraints_of, fraction_bounds, regular
from simtrack.model.placement import Problem, Search, SoftPlacement

_MOST_UNKNOWNS = 1_000
_MOST_STEPS = 500


def place(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal by SLSQP, with exact gradients."""
    refuse_above(_MOST_UNKNOWNS, "slsqp", problem, "the time of a step grows with the cube of their number")
    return anneal(problem, search, settle)


def settle(level: Level) -> bool:
    """One call of SLSQP, at any size."""
    energy = WholeEnergy(regular(level.problem), level.beta, level.state)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = optimize.minimize(
            energy.evaluate,
            energy.pack(level.state),
            method="SLSQP",
            jac=True,
            bounds=fraction_bounds(energy),
            constraints=constraints_of(energy),
            callback=lambda z: level.tell(energy.unpack(z)),
            # It stops at the first short step, and takes the same number for the constraints' tolerance.
            options={"maxiter": _MOST_STEPS, "ftol": 0.01 * level.tolerance * energy.typical},
        )
    level.tell(energy.unpack(result.x))
    return bool(result.success)
