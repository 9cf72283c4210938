"""The two quadratic programs that turn a constrained problem into a velocity z' = u."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from simtrack.base.arrays import Floats
from simtrack.safety.solver import Program, Solution

Solver = Callable[[Program, Solution | None], Solution]


@dataclass(frozen=True, eq=False)
class VelocityBounds:
    """The velocities that are allowed: lower ≤ rows u ≤ upper. `rows` is a sparse array."""

    rows: Any
    lower: Floats
    upper: Floats

    def around(self, velocity: Floats) -> "VelocityBounds":
        """The same rows, for the departure from `velocity`."""
        used = self.rows @ velocity
        return VelocityBounds(self.rows, self.lower - used, self.upper - used)


@dataclass(frozen=True, eq=False)
class FlowVelocity:
    """A program's answer, u = −gain × gradient − rowsᵀ multipliers. `solution` warm-starts the next."""

    u: Floats
    gain: float
    multipliers: Floats
    solution: Solution


def clf_cbf_velocity(
    gradient: Floats,
    fall: float,
    slack_weight: float,
    barriers: VelocityBounds,
    solver: Solver,
    last: FlowVelocity | None = None,
) -> FlowVelocity:
    """The paper's QP (10), with γ(f) = `fall` and q = `slack_weight`.

    minimise |u|² + q δ²    subject to    gradient·u ≤ −γ(f) + δ    and the barriers
    """
    size = len(gradient)
    # The last unknown is (δ − γ) / unit. δ itself stays near γ as u → 0, and would swamp OSQP's tolerances.
    unit = float(np.abs(gradient).max(initial=0.0)) or 1.0
    rows = sparse.csr_array(barriers.rows)
    rows.resize(rows.shape[0], size + 1)
    program = Program(
        hessian=_diagonal(np.append(np.ones(size), slack_weight * unit**2)),
        linear=np.append(np.zeros(size), slack_weight * fall * unit),
        rows=sparse.vstack([rows, sparse.csr_array(np.append(gradient / unit, -1.0)[None])]),
        lower=np.append(barriers.lower, -np.inf),
        upper=np.append(barriers.upper, 0.0),
    )
    solution = solver(program, last.solution if last else None)
    return FlowVelocity(solution.x[:-1], solution.multipliers[-1] / unit, solution.multipliers[:-1], solution)


def safe_gradient_velocity(
    gradient: Floats, gain: float, barriers: VelocityBounds, solver: Solver, last: FlowVelocity | None = None
) -> FlowVelocity:
    """The safe gradient flow of Allibhoy and Cortés: the allowed u nearest to −gain × gradient."""
    hessian = _diagonal(np.ones(len(gradient)))
    program = Program(hessian, gain * gradient, barriers.rows, barriers.lower, barriers.upper)
    solution = solver(program, last.solution if last else None)
    return FlowVelocity(solution.x, gain, solution.multipliers, solution)


def least_velocity(barriers: VelocityBounds, solver: Solver) -> Floats:
    """The shortest allowed u: the way back to the feasible set."""
    return safe_gradient_velocity(np.zeros(barriers.rows.shape[1]), 0.0, barriers, solver).u


def _diagonal(values: Floats) -> Any:
    index = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csc_array((values, index[:-1], index))
