"""The tick's quadratic program (QP).

Its unknowns are e = u − u_ff, the price rates z of facilities about to reach a limit, and a slack δ.
With gain k, error r = H⁻¹ g and n = √(rᵀ H r) = √(2V):

    minimise   eᵀ H e + zᵀ S z + δ²
    CLF        g·e / n ≤ −2 k n + δ
    and the rows of the barriers (`barriers/`) and of the speed limits (`dynamics/speed.py`)

With no other row binding this gives e = −k r: the error falls at rate k. With no error and H = I it is the
plain safety filter, the velocity nearest to u_ff.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simtrack.base.arrays import Floats, lengths
from simtrack.dynamics.speed import SpeedRows
from simtrack.model.rows import Constraint, Rows
from simtrack.safety.solver import DenseSolver, Program, Solution, SolverError, solve

# The program is scaled here, by what is known of it, so that OSQP's tolerances have no units.
_SETTINGS = {"scaling": 0, "check_termination": 3, "rho": 1.0}
_MOST_ROUNDS = 12
_SAME = 1e-6
# OSQP's tolerance on its last attempt.
_ROUGH = 1e-4
_MOST_DENSE_ENTRIES = 4500
_MOST_DENSE_UNKNOWNS = 200
_ROWS_AT_A_TIME = 8
# Past this many unknowns, the answer under the speed limits alone is found sooner without OSQP.
MANY_UNKNOWNS = 64


@dataclass(frozen=True, eq=False, slots=True)
class Objective:
    """u_ff and the error are (M, d). H is `metric`, or else I, times `scale` (M·d,) on both sides."""

    feedforward: Floats
    error: Floats
    gain: float
    scale: Floats
    metric: Floats | None

    @property
    def nominal_velocity(self) -> Floats:
        """The answer when no row binds."""
        return self.feedforward - self.gain * self.error

    @property
    def lyapunov(self) -> float:
        """V = ½ rᵀ H r."""
        return max(float(self.error.ravel() @ self._gradient()), 0.0) / 2

    def slack(self, velocity: Floats) -> float:
        """The least δ with which `velocity` meets the CLF row."""
        if not self.gain or not (norm := math.sqrt(2 * self.lyapunov)):
            return 0.0
        slope = float(self._gradient() @ (velocity - self.feedforward).ravel())
        return max(slope / norm + 2 * self.gain * norm, 0.0)

    def _gradient(self) -> Floats:
        """g = H r, (M·d,)."""
        error = self.error.ravel() * self.scale
        return self.scale * (error if self.metric is None else self.metric @ error)


class Answer(NamedTuple):
    """The `velocity` u (M, d), the price rates `z`, the `slack` δ, and how many barrier rows are `active`."""

    velocity: Floats
    z: Floats
    slack: float
    active: int


class TickQP:
    """Builds the program and has OSQP solve it. Raises `SolverError` when that fails."""

    def __init__(self) -> None:
        self._dense = DenseSolver(**_SETTINGS)

    def solve(self, objective: Objective, constraints: Sequence[Constraint], guess: Floats) -> Answer:
        """`guess` is the answer under the speed limits alone, or near it."""
        velocity, z, active = guess, np.empty(0), 0
        if guess.size > MANY_UNKNOWNS or not objective.gain:
            # A large QP's guess is exact, as is a filter's, so the speed polytopes wait for another row.
            others = [each for each in constraints if not isinstance(each, SpeedRows)]
            if all(each.rows(guess, z) is None for each in others):
                return Answer(guess, z, objective.slack(guess), 0)
            for each in others:
                each.restart()
        taken: dict[Constraint, Rows] = {}
        for _ in range(_MOST_ROUNDS):
            more = {each: rows for each in constraints if (rows := each.rows(velocity, z)) is not None}
            if not more:
                break
            taken |= more
            # The capacity rows come first, and the speed limits last.
            order = sorted(
                taken, key=lambda each: (taken[each].on_prices is None, isinstance(each, SpeedRows))
            )
            parts = [taken[each] for each in order]
            program, start, units = build(objective, parts, guess)
            solution = self._solution(program, start)
            unknowns, priced = solution.x * units, sum(len(p.lower) for p in parts if p.on_prices is not None)
            velocity = objective.feedforward + unknowns[1 : 1 + guess.size].reshape(guess.shape)
            # A slack row's z is zero but for the solver's noise, which must not pass for a price.
            barriers = sum(len(taken[each].lower) for each in order if not isinstance(each, SpeedRows))
            pressing = np.abs(solution.multipliers[1 : 1 + barriers]) > 1e-9
            z, active = unknowns[1 + guess.size :] * pressing[:priced], int(pressing.sum())
            if not priced and np.abs(velocity - guess).max() <= _SAME * np.abs(guess).max():
                break  # the guess was the answer, and every row has been checked at it
        return Answer(velocity, z, objective.slack(velocity), active)

    def _solution(self, program: Program, start: Solution) -> Solution:
        small = program.rows.size <= _MOST_DENSE_ENTRIES and len(program.linear) <= _MOST_DENSE_UNKNOWNS
        with suppress(SolverError):
            return self._dense.solve(program, start) if small else solve(program, start, **_SETTINGS)
        # From a poor warm start OSQP can circle for ever where a cold one takes a few hundred iterations.
        with suppress(SolverError):
            return solve(program)
        # Rows that leave hardly any room slow it down. The safety layer checks even a rough answer exactly.
        return solve(program, eps_abs=_ROUGH, eps_rel=_ROUGH)


def build(objective: Objective, parts: Sequence[Rows], guess: Floats) -> tuple[Program, Solution, Floats]:
    """The scaled program over (δ, e, z), a start for it, and the unit of each unknown."""
    scale, gain, feedforward = objective.scale, objective.gain, objective.feedforward.ravel()
    on_prices = next((part.on_prices for part in parts if part.on_prices is not None), None)
    e = slice(1, 1 + len(scale))
    z = slice(e.stop, e.stop + (0 if on_prices is None else len(on_prices)))
    size, height = z.stop, 1 + sum(len(part.lower) for part in parts)
    # Idle rows with no bounds round the height up, so that few shapes occur and their workspaces are reused.
    height = height if height == 1 else -(-height // _ROWS_AT_A_TIME) * _ROWS_AT_A_TIME

    units, price_block = np.ones(size), np.empty((0, 0))
    units[e] = 1 / scale
    if on_prices is not None:
        units[z] = 1 / np.sqrt(-on_prices.diagonal())
        price_block = -on_prices * units[z] * units[z, None]
    if objective.metric is None and size > _MOST_DENSE_UNKNOWNS:
        hessian = sparse.block_diag([sparse.identity(e.stop), price_block], format="csc")
    else:
        hessian = np.eye(size)
        hessian[z, z] = price_block
        if objective.metric is not None:
            hessian[e, e] = objective.metric

    matrix, lower, upper = np.zeros((height, size)), np.full(height, -np.inf), np.full(height, np.inf)
    start, multipliers = np.zeros(size), np.zeros(height)
    start[e] = (guess.ravel() - feedforward) * scale
    error = objective.error.ravel() * scale
    gradient = error if objective.metric is None else hessian[e, e] @ error
    norm = math.sqrt(max(float(error @ gradient), 0.0))
    if norm > 0:
        matrix[0, 0], matrix[0, e], upper[0] = -1, gradient / norm, -2 * gain * norm
        start[0] = multipliers[0] = max(matrix[0] @ start - upper[0], 0.0)

    top, unit = 1, gain * norm
    for part in parts:
        rows = slice(top, top + len(part.lower))
        matrix[rows, e] = part.on_velocity * units[e]
        if part.on_prices is not None:
            matrix[rows, z] = part.on_prices * units[z]
        length, shift = lengths(matrix[rows]), part.on_velocity @ feedforward
        matrix[rows] /= length[:, None]
        lower[rows], upper[rows] = (part.lower - shift) / length, (part.upper - shift) / length
        unit, top = max(unit, lower[rows].max(), -upper[rows].min()), rows.stop

    unit = unit or 1.0
    program = Program(hessian, np.zeros(size), matrix, lower / unit, upper / unit)
    start, multipliers = start / unit, multipliers / unit
    return (
        program,
        Solution(start, _balanced(program, start, multipliers) if parts else multipliers),
        units * unit,
    )


def _balanced(program: Program, start: Floats, multipliers: Floats) -> Floats:
    """Multipliers for the rows that the start touches, exact where those are the facets at a vertex."""
    touched = np.abs(program.excess(start)) < 1e-9
    touched[0] = False
    rows = program.rows[touched]
    force = program.hessian @ start + multipliers[0] * program.rows[0]
    multipliers[touched] = -(rows @ force) / np.abs(rows @ rows.T).sum(axis=1)
    return multipliers
