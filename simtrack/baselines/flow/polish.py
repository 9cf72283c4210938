"""OSQP's answer to a small program, finished to rounding error.

A descent that must not raise the objective needs more digits than OSQP's iteration gives where constraints
meet at a sharp angle, and OSQP's own polishing prints.
"""

import numpy as np
from scipy import linalg

from simtrack.safety.solver import Program, Solution, SolverError, solve

_LARGEST = 600  # unknowns and binding rows together; their system is solved densely
_EXCHANGES = 30
_TOLERANCE = 1e-13


def solve_precisely(program: Program, start: Solution | None = None) -> Solution:
    """As `solve`, for a program with sparse matrices whose rows and answer are of size 1."""
    try:
        rough = solve(program, start, eps_abs=1e-9, eps_rel=1e-9, max_iter=4000)
    except SolverError:
        exact = _on_binding_rows(program, np.zeros(len(program.lower)))
        return exact or solve(program, start, eps_abs=1e-5, eps_rel=1e-5)
    pressed = np.abs(rough.multipliers) > _TOLERANCE
    return _on_binding_rows(program, np.sign(rough.multipliers) * pressed) or rough


def _on_binding_rows(program: Program, sides: np.ndarray) -> Solution | None:
    """Mend a guess at which rows bind (+1 above, −1 below), one at a time. None if that leads nowhere."""
    size, equal = len(program.linear), program.lower == program.upper
    sides[np.isinf(np.where(sides > 0, program.upper, program.lower))] = 0
    sides[equal] = 1
    if size + np.count_nonzero(sides) > _LARGEST:
        return None
    hessian, rows = program.hessian.toarray(), program.rows.toarray()
    for _ in range(_EXCHANGES):
        binding = np.flatnonzero(sides)
        system = np.block([[hessian, rows[binding].T], [rows[binding], np.zeros((len(binding),) * 2)]])
        right = np.append(-program.linear, np.where(sides > 0, program.upper, program.lower)[binding])
        if not np.isfinite(system.sum() + right.sum()):
            return None
        both = linalg.lstsq(system, right, cond=1e-15, lapack_driver="gelsy")[0]
        x, multipliers = both[:size], np.zeros(len(sides))
        multipliers[binding] = both[size:]
        tolerance = _TOLERANCE * max(np.abs(both).max(), 1.0)
        contradictory = np.abs(system @ both - right).max() > tolerance
        if contradictory:  # the multipliers would run off in this direction
            multipliers[binding] = (system @ both - right)[size:]
        pulling, excess = -sides * multipliers * ~equal, program.excess(x)
        if pulling.max(initial=0.0) > tolerance:
            sides[pulling.argmax()] = 0
        elif contradictory:
            return None
        elif excess.max(initial=0.0) > tolerance:
            worst = excess.argmax()
            sides[worst] = 1 if rows[worst] @ x > program.upper[worst] else -1
        else:
            return Solution(x, multipliers)
    return None
