"""`trust-constr`: SciPy's trust-region interior-point method on (P, y) at each β."""

from typing import Any

import numpy as np
from scipy import optimize, sparse

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.state import WholeState, refuse_above
from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.baselines.placers.annealing import Level, anneal
from simtrack.baselines.placers.scipy_forms import constraints_of, fraction_bounds, regular
from simtrack.model.placement import Problem, Search, SoftPlacement

_MOST_UNKNOWNS = 5_000
_MOST_STEPS = 1000
_FEASIBLE = 1e-8
# Its steps cross P = 0, and with `keep_feasible` it stalls. So P log P goes on smoothly below this.
_FLOOR = 1e-4


def place(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal by trust-constr, with exact gradients and a sparse Hessian."""
    refuse_above(_MOST_UNKNOWNS, "trust-constr", problem, "every step factors a matrix in all of them")
    return anneal(problem, search, _settle)


def _settle(level: Level) -> bool:
    energy = WholeEnergy(regular(level.problem), level.beta, level.state)
    # The barrier leaves F too high by about its parameter for each bound.
    least_barrier = min(level.tolerance * energy.typical / energy.fractions, 100 * level.tolerance)

    def settled(result: optimize.OptimizeResult) -> bool:
        stationary = result.optimality <= np.sqrt(least_barrier)
        return bool(
            result.barrier_parameter <= least_barrier and result.constr_violation <= _FEASIBLE and stationary
        )

    def watch(intermediate_result: optimize.OptimizeResult) -> None:
        level.tell(energy.unpack(intermediate_result.x))
        if settled(intermediate_result):
            raise StopIteration

    result = optimize.minimize(
        lambda z: energy.evaluate(z, _FLOOR),
        energy.pack(level.state),
        method="trust-constr",
        jac=True,
        hess=lambda z: hessian(energy, z),
        bounds=fraction_bounds(energy),
        constraints=constraints_of(energy),
        callback=watch,
        # SciPy's own test would stop while the barrier still holds the answer away from the bounds.
        options={"maxiter": _MOST_STEPS, "gtol": 0.0, "barrier_tol": 0.0, "sparse_jacobian": True},
    )
    return settled(result)


def hessian(energy: WholeEnergy, z: Floats) -> Any:
    """F's Hessian. The blocks in y alone are differences of the cost's gradient, so any cost has them."""
    problem, state = energy.problem, WholeState(energy.unpack_rates(z)[0], energy.unpack(z).locations)
    free, weights = slice(problem.fixed, None), problem.weights[:, None]
    count, dimension = state.locations[free].shape

    def slopes(shift: Floats | float) -> Floats:
        return energy.length * problem.cost.gradient(problem.points, state.locations + shift)[:, free]

    step = 1e-4
    bends = [slopes(shift) - slopes(-shift) for shift in step * energy.length * np.eye(dimension)]
    own = np.einsum("ij,aijb->jab", (weights * state.assignment)[:, free], bends) / (2 * step)
    fractions = np.arange(energy.fractions).reshape(state.assignment.shape)
    coordinates = energy.fractions + np.arange(count * dimension).reshape(count, dimension)
    # Each part is one triangle's share: the matrix is added to its transpose.
    parts = [
        (weights / (2 * energy.beta * np.maximum(state.assignment, _FLOOR)), fractions, fractions),
        (weights[..., None] * slopes(0.0), fractions[:, free, None], coordinates),
        (own / 2, coordinates[..., None], coordinates[:, None]),
    ]
    entries, rows, columns = np.hstack([np.reshape(np.broadcast_arrays(*part), (3, -1)) for part in parts])
    half = sparse.csr_array((entries, (rows.astype(int), columns.astype(int))), shape=(energy.size,) * 2)
    return (half + half.T) / energy.unit
