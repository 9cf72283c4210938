"""The one door to OSQP. OSQP fails quietly, so nothing that it returns is believed unchecked."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from simtrack.model.arrays import Floats
from simtrack.model.errors import NoResultError

SETTINGS = {
    "verbose": False,
    "polishing": False,  # it prints even when silenced
    "eps_abs": 1e-6,
    "eps_rel": 1e-6,
    "eps_prim_inf": 1e-12,  # a singular price matrix otherwise passes for infeasibility
    "eps_dual_inf": 1e-12,
    "adaptive_rho_interval": 25,  # counted in iterations, so that no result depends on the clock
    "max_iter": 10_000,
}
# How far a row may be missed, in multiples of the tolerance that OSQP was asked for.
_LENIENCY = 1000


class SolverError(NoResultError):
    """A quadratic program has no usable solution."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ xᵀ hessian x + linear·x subject to lower ≤ rows x ≤ upper. Matrices are dense or sparse."""

    hessian: Any
    linear: Floats
    rows: Any
    lower: Floats
    upper: Floats

    def excess(self, x: Floats) -> Floats:
        """By how much `x` misses each row; negative where it has room."""
        values = self.rows @ x
        return np.maximum(self.lower - values, values - self.upper)


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimiser, and a multiplier for each row: positive at its upper bound, negative at its lower."""

    x: Floats
    multipliers: Floats


def solve(program: Program, start: Solution | None = None, **settings: Any) -> Solution:
    """Solve `program` in a workspace of its own. `settings` are OSQP's, and override `SETTINGS`."""
    hessian, rows = sparse.csc_matrix(sparse.triu(program.hessian)), sparse.csc_matrix(program.rows)
    _check(program, hessian.data, rows.data)
    return _run(_workspace(program, hessian, rows, settings), program, start)


class DenseSolver:
    """Solves small dense programs, keeping a workspace for each shape, since set-up outweighs the solve."""

    _KEPT = 64

    def __init__(self, **settings: Any) -> None:
        self._settings = settings
        self._workspaces: dict[tuple[int, int], tuple[Any, Any]] = {}

    def solve(self, program: Program, start: Solution) -> Solution:
        """As the function `solve`."""
        count, size = shape = program.rows.shape
        # Taken out until it has succeeded: one failure spoils a workspace.
        workspace, triangle = self._workspaces.pop(shape, None) or (None, np.tri(size, dtype=bool))
        hessian, rows = program.hessian[triangle], program.rows.ravel("F")
        _check(program, hessian, rows)
        if workspace is None:
            upper = sparse.csc_matrix(triangle.T, dtype=float)
            full = sparse.csc_matrix(np.ones((count, size)))
            upper.data, full.data = hessian, rows
            workspace = _workspace(program, upper, full, self._settings)
        else:
            workspace.update(q=program.linear, l=program.lower, u=program.upper, Px=hessian, Ax=rows)
        solution = _run(workspace, program, start)
        self._workspaces[shape] = workspace, triangle
        if len(self._workspaces) > self._KEPT:
            del self._workspaces[next(iter(self._workspaces))]
        return solution


def _check(program: Program, hessian: Floats, rows: Floats) -> None:
    if not np.isfinite(hessian.sum() + rows.sum() + program.linear.sum()):
        raise SolverError("the QP holds a number that is not finite")
    if not (program.lower <= program.upper).all():
        raise SolverError("a row of the QP has its lower bound above its upper")


def _workspace(program: Program, hessian: Any, rows: Any, settings: dict[str, Any]) -> Any:
    # Naming the algebra saves a search for the others at every set-up.
    workspace = osqp.OSQP(algebra="builtin")
    workspace.constant = cache(workspace.constant)  # each update would import a module to look up infinity
    try:
        workspace.setup(hessian, program.linear, rows, program.lower, program.upper, **(SETTINGS | settings))
    except osqp.OSQPException as error:
        raise SolverError(f"OSQP refused the QP (code {error})") from None
    return workspace


def _run(workspace: Any, program: Program, start: Solution | None) -> Solution:
    if start is not None:
        workspace.warm_start(np.ascontiguousarray(start.x), np.ascontiguousarray(start.multipliers))
    result = workspace.solve(raise_error=False)
    if result.info.status not in ("solved", "solved inaccurate"):
        raise SolverError(f"OSQP ended with: {result.info.status}")
    values = program.rows @ result.x
    missed = np.maximum(program.lower - values, values - program.upper).max(initial=0.0)
    allowed = workspace.settings.eps_abs + workspace.settings.eps_rel * np.abs(values).max(initial=0.0)
    if not missed <= _LENIENCY * allowed:
        raise SolverError(f"OSQP's answer misses a row by {missed:.3g}")
    return Solution(np.array(result.x), np.array(result.y))
