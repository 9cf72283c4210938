"""`slsqp` and `trust-constr`: SciPy's general solvers on (P, y) at each β."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, sparse

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.state import WholeState, refuse_above
from simtrack.baselines.flow.whole_energy import STIFFNESS, WholeEnergy
from simtrack.baselines.placers.annealing import Level, anneal
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, Search, SoftPlacement

_SLSQP_UNKNOWNS, _SLSQP_STEPS = 1_000, 500
# SLSQP is restarted only after progress, so this just guards against an endless crawl.
_MOST_STARTS = 50
_STEEPEST = 100.0
_TRUST_UNKNOWNS, _TRUST_STEPS = 5_000, 1000
_FEASIBLE = 1e-8
# trust-constr steps across P = 0, and with `keep_feasible` it stalls. So P log P goes on smoothly below this.
_FLOOR = 1e-4
_ROUNDING = 1e-9


def slsqp(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal by sequential least squares programming, with exact gradients."""
    refuse_above(_SLSQP_UNKNOWNS, "slsqp", problem, "the time of a step grows with the cube of their number")
    return anneal(problem, search, settle_slsqp)


def settle_slsqp(level: Level) -> bool:
    """SLSQP at any size. It stops at its first short step, so it is restarted until that gains nothing."""
    state = level.state
    for _ in range(_MOST_STARTS):
        energy = WholeEnergy(regular(level.problem), level.beta, state)
        before, enough = energy.evaluate(energy.pack(state))[0], level.tolerance * energy.typical
        result = _run_slsqp(energy, energy.pack(state), enough, level.tell)
        state = energy.unpack(result.x)
        level.tell(state)
        if abs(before - energy.evaluate(energy.pack(state))[0]) <= enough:
            return bool(result.success)
    return False


def _run_slsqp(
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
            options={"maxiter": _SLSQP_STEPS, "ftol": 0.1 * enough / scale},
        )


def trust_constr(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal by a trust-region interior-point method, with exact gradients and a sparse Hessian."""
    refuse_above(_TRUST_UNKNOWNS, "trust-constr", problem, "every step factors a matrix in all of them")
    return anneal(problem, search, _settle_trust_constr)


def _settle_trust_constr(level: Level) -> bool:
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
        options={"maxiter": _TRUST_STEPS, "gtol": 0.0, "barrier_tol": 0.0, "sparse_jacobian": True},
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


def regular(problem: Problem) -> Problem:
    """The same feasible set with independent constraints, which both solvers need.

    When the limits add up to the demand they are all equalities, and the last follows from the others.
    """
    consumption, bounds = problem.consumption_matrix(), problem.bounds
    if np.ptp(consumption, axis=1).any():
        return problem
    total = problem.weights @ consumption[:, 0]
    for loads in (bounds.upper, bounds.lower):
        if abs(loads.sum() - total) <= _ROUNDING * total:
            return replace(problem, bounds=Bounds(np.append(loads[:-1], 0.0), np.append(loads[:-1], np.inf)))
    return problem


def fraction_bounds(energy: WholeEnergy) -> optimize.Bounds:
    """P ≥ 0; the row sums already keep it below 1."""
    return optimize.Bounds(np.where(np.arange(energy.size) < energy.fractions, 0.0, -np.inf), np.inf)


def constraints_of(energy: WholeEnergy) -> list[optimize.LinearConstraint]:
    """The equalities, then the inequalities."""
    equal = energy.lower == energy.upper
    lower = np.where(equal | (energy.lower > 0), energy.lower, -np.inf)
    kinds = [np.flatnonzero(kind) for kind in (equal, ~equal) if kind.any()]
    return [optimize.LinearConstraint(energy.rows[kind], lower[kind], energy.upper[kind]) for kind in kinds]
