"""Every call of the QP solver, OSQP. It can fail quietly, so each answer is checked against the rows."""

import os
import signal
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import osqp
from scipy import linalg, sparse

from simtrack.base.arrays import Floats, any_of
from simtrack.base.compiled import steady_algebra
from simtrack.base.errors import NoResultError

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
# OSQP swaps in its own handler for Ctrl-C while it solves. Two solves at once would leave that one in place.
_one_at_a_time = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_one_at_a_time.acquire,
        after_in_parent=_one_at_a_time.release,
        after_in_child=_one_at_a_time.release,
    )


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
    return _run(_workspace(program, hessian, rows, settings), program, start)[0]


def solve_in_row_space(
    program: Program, start: Solution, solver: Callable[[Program, Solution], Solution]
) -> Solution:
    """Have `solver` solve an equal program with one unknown for each row. `program.linear` must be zero.

    With hessian = L Lᵀ and L⁻¹ rowsᵀ = Q R, the minimiser is L⁻ᵀ Q v, where v is the shortest vector with
    lower ≤ Rᵀ v ≤ upper. OSQP would take ten times as long to factorise a large dense Hessian itself.
    """
    _check(program, program.hessian.ravel(), program.rows.ravel())
    with steady_algebra(len(program.linear)):
        try:
            root = linalg.cholesky(program.hessian, lower=True)
        except linalg.LinAlgError:
            raise SolverError("the QP is not strictly convex") from None
        basis, triangle = linalg.qr(
            linalg.solve_triangular(root, program.rows.T, lower=True), mode="economic"
        )
        size = len(triangle)
        reduced = Program(np.eye(size), np.zeros(size), triangle.T, program.lower, program.upper)
        found = solver(reduced, Solution(start.x @ root @ basis, start.multipliers))
        return Solution(linalg.solve_triangular(root.T, basis @ found.x), found.multipliers)


class DenseSolver:
    """Solves small dense programs, keeping a workspace for each shape, since set-up outweighs the solve.

    All that a workspace carries from one solve to the next is its step size ρ. That is kept here too, so a
    copy, which has no workspaces, goes on identically.
    """

    _KEPT = 64

    def __init__(self, **settings: Any) -> None:
        self._settings = settings
        self._workspaces: dict[tuple[int, int], tuple[Any, Any]] = {}
        self._rho: dict[tuple[int, int], float] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_workspaces": {}}

    def solve(self, program: Program, start: Solution) -> Solution:
        """As the function `solve`."""
        count, size = shape = program.rows.shape
        # Taken out until it has succeeded: one failure spoils a workspace.
        workspace, triangle = self._workspaces.pop(shape, None) or (None, np.tri(size, dtype=bool))
        rho = self._rho.pop(shape, None)
        hessian, rows = program.hessian[triangle], program.rows.ravel("F")
        _check(program, hessian, rows)
        if workspace is None:
            upper = sparse.csc_matrix(triangle.T, dtype=float)
            full = sparse.csc_matrix(np.ones((count, size)))
            upper.data, full.data = hessian, rows
            workspace = _workspace(program, upper, full, self._settings | ({"rho": rho} if rho else {}))
        else:
            workspace.update(q=program.linear, l=program.lower, u=program.upper, Px=hessian, Ax=rows)
        solution, info = _run(workspace, program, start)
        if info.rho_updates:
            workspace.update_settings(rho=(rho := info.rho_estimate))
        if rho:
            self._rho[shape] = rho
        self._workspaces[shape] = workspace, triangle
        if len(self._workspaces) > self._KEPT:
            del self._workspaces[next(iter(self._workspaces))]
        return solution


def _check(program: Program, hessian: Floats, rows: Floats) -> None:
    if not np.isfinite(np.concatenate([hessian, rows, program.linear]).sum()):
        raise SolverError("the QP holds a number that is not finite")
    if any_of(~(program.lower <= program.upper)):
        raise SolverError("a row of the QP has its lower bound above its upper")


def _workspace(program: Program, hessian: Any, rows: Any, settings: dict[str, Any]) -> Any:
    # Naming the algebra saves a search for the others at every set-up.
    workspace = osqp.OSQP(algebra="builtin")
    try:
        workspace.setup(hessian, program.linear, rows, program.lower, program.upper, **(SETTINGS | settings))
    except osqp.OSQPException as error:
        raise SolverError(f"OSQP refused the QP (code {error})") from None
    return workspace


def _run(workspace: Any, program: Program, start: Solution | None) -> tuple[Solution, Any]:
    """The checked solution, and OSQP's account of the solve."""
    if start is not None:
        workspace.warm_start(np.ascontiguousarray(start.x), np.ascontiguousarray(start.multipliers))
    while True:
        with _one_at_a_time:
            result = workspace.solve(raise_error=False)
        if result.info.status != "interrupted":
            break
        # OSQP took a Ctrl-C that was meant for the program. If the program carries on, so does the solve.
        signal.raise_signal(signal.SIGINT)
    if result.info.status not in ("solved", "solved inaccurate"):
        raise SolverError(f"OSQP ended with: {result.info.status}")
    values = program.rows @ result.x
    missed = np.maximum(program.lower - values, values - program.upper).max(initial=0.0)
    allowed = workspace.settings.eps_abs + workspace.settings.eps_rel * np.abs(values).max(initial=0.0)
    if not missed <= _LENIENCY * allowed:
        raise SolverError(f"OSQP's answer misses a row by {missed:.3g}")
    return Solution(np.array(result.x), np.array(result.y)), result.info
