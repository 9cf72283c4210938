"""Programs in the whole state, such as the paper's QP (13): their solver, and their largest size."""

from collections.abc import Sequence
from functools import partial
from importlib.metadata import version

import numpy as np

from simtrack.baselines.flow.programs import (
    VelocityBounds,
    least_velocity,
)
from simtrack.baselines.flow.state import WholeState
from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.safety.solver import Program, Solution, SolverError, solve

MOST_UNKNOWNS = 50_000
WHY_NO_MORE = "every step is a QP in all of them"
# In units of 1 / α. A step above 1 would carry a load past its limit.
LONGEST_STEP = 0.9
# The program comes scaled, and OSQP's own scaling and its test of the duality gap only slow it down.
_SETTINGS = {"scaling": 0, "rho": 1.0, "max_iter": 2000}
if not version("osqp").startswith("1.0."):  # which cannot turn that test off
    _SETTINGS["check_dualgap"] = False
_TOLERANCES = (1e-4, 1e-3, 1e-2)
_RESTORING_TOLERANCES = (1e-6, 1e-4, 1e-2)
_FEASIBLE = 1e-7


def solve_whole(
    program: Program, start: Solution | None, tolerances: Sequence[float] = _TOLERANCES
) -> Solution:
    """OSQP at the first of `tolerances` that it reaches. The barriers make good what it misses."""
    try:
        return solve(program, start, eps_abs=tolerances[0], eps_rel=tolerances[0], **_SETTINGS)
    except SolverError:
        if len(tolerances) == 1:
            raise
    return solve_whole(program, start, tolerances[1:])


def restored(energy: WholeEnergy, state: WholeState) -> WholeState:
    """The nearest state within the limits."""
    for _ in range(3):
        z = energy.pack(state)
        box = energy.box(z)
        missed = float(np.maximum(box.lower, -box.upper).max())
        if missed <= _FEASIBLE:
            break
        scaled = VelocityBounds(box.rows, box.lower / missed, box.upper / missed)
        step = least_velocity(scaled, partial(solve_whole, tolerances=_RESTORING_TOLERANCES))
        state = energy.unpack(z + missed * step)
    return state
