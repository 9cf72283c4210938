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
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simtrack.base.arrays import Floats, largest_of
from simtrack.base.compiled import compiled
from simtrack.base.vectors import dot
from simtrack.dynamics.speed import SpeedRows
from simtrack.model.rows import Constraint, Rows
from simtrack.safety.solver import DenseSolver, Program, Solution, SolverError, solve, solve_in_row_space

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


@dataclass(eq=False, slots=True)
class Objective:
    """u_ff and the error are (M, d). H is `metric`, or else I, times `scale` (M·d,) on both sides.

    From those follow the `nominal_velocity`, which is the answer when no row binds, g = H r and V = ½ rᵀ H r.
    """

    feedforward: Floats
    error: Floats
    gain: float
    scale: Floats
    metric: Floats | None
    nominal_velocity: Floats = field(init=False)
    gradient: Floats = field(init=False)
    lyapunov: float = field(init=False)

    def __post_init__(self) -> None:
        error = self.error.ravel() * self.scale
        slope = error if self.metric is None else self.metric.dot(error)
        self.nominal_velocity = self.feedforward - self.gain * self.error
        self.gradient, self.lyapunov = self.scale * slope, max(float(error.dot(slope)), 0.0) / 2

    def slack(self, velocity: Floats) -> float:
        """The least δ with which `velocity` meets the CLF row."""
        if not self.gain or not (norm := math.sqrt(2 * self.lyapunov)):
            return 0.0
        if velocity is self.nominal_velocity:
            return self.gain * norm
        slope = float(np.vdot(self.gradient, velocity - self.feedforward))
        return max(slope / norm + 2 * self.gain * norm, 0.0)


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
        if guess is objective.nominal_velocity or guess.size > MANY_UNKNOWNS or not objective.gain:
            # The guess is exact if no speed limit binds, and for a large QP or a filter. So the speed
            # polytopes wait for another row.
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
            unknowns, priced = solution.x * units, len(units) - 1 - guess.size
            velocity = objective.feedforward + unknowns[1 : 1 + guess.size].reshape(guess.shape)
            # A slack row's z is zero but for the solver's noise, which must not pass for a price.
            barriers = sum(len(taken[each].lower) for each in order if not isinstance(each, SpeedRows))
            pressing = np.abs(solution.multipliers[1 : 1 + barriers]) > 1e-9
            z, active = unknowns[1 + guess.size :] * pressing[:priced], int(np.count_nonzero(pressing))
            if not priced and _size(velocity - guess) <= _SAME * _size(guess):
                break  # the guess was the answer, and every row has been checked at it
        return Answer(velocity, z, objective.slack(velocity), active)

    def _solution(self, program: Program, start: Solution) -> Solution:
        with suppress(SolverError):
            return self._warm_solution(program, start)
        # From a poor warm start OSQP can circle for ever where a cold one takes a few hundred iterations.
        with suppress(SolverError):
            return solve(program)
        # Rows that leave hardly any room slow it down. The safety layer checks even a rough answer exactly.
        return solve(program, eps_abs=_ROUGH, eps_rel=_ROUGH)

    def _warm_solution(self, program: Program, start: Solution) -> Solution:
        """By the quickest way for the program's shape."""
        height, size = program.rows.shape
        if height * size <= _MOST_DENSE_ENTRIES and size <= _MOST_DENSE_UNKNOWNS:
            return self._dense.solve(program, start)
        if 2 * height <= size and not sparse.issparse(program.hessian):
            return solve_in_row_space(program, start, self._warm_solution)
        return solve(program, start, **_SETTINGS)


def _size(velocity: Floats) -> float:
    return largest_of(np.abs(velocity).ravel())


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

    # The rows are stated over (δ, u, z), and row 0 is kept for the CLF.
    matrix, limits = np.zeros((height, size)), np.empty((2, height))
    limits[0], limits[1] = -np.inf, np.inf
    top = 1
    for part in parts:
        rows = slice(top, top + len(part.lower))
        matrix[rows, e], limits[0, rows], limits[1, rows] = part.on_velocity, part.lower, part.upper
        if part.on_prices is not None:
            matrix[rows, z] = part.on_prices
        top = rows.stop
    origin, start = np.zeros(size), np.zeros(size)
    origin[e], start[e] = feedforward, (guess.ravel() - feedforward) * scale
    _normalise(matrix, limits, top, origin, units)

    norm, multipliers = math.sqrt(2 * objective.lyapunov), np.zeros(height)
    if norm > 0:
        matrix[0, 0], matrix[0, e], limits[1, 0] = -1, objective.gradient / (scale * norm), -2 * gain * norm
        start[0] = multipliers[0] = max(matrix[0].dot(start) - limits[1, 0], 0.0)

    unit = max(gain * norm, *limits[0, 1:top].tolist(), *(-limits[1, 1:top]).tolist(), 0.0) or 1.0
    lower, upper = limits / unit
    program, start = Program(hessian, np.zeros(size), matrix, lower, upper), start / unit
    return program, Solution(start, _balanced(program, start, multipliers / unit)), units * unit


@compiled
def _normalise(matrix: Floats, limits: Floats, top: int, origin: Floats, units: Floats) -> None:
    """Restate the rows from 1 to `top` for unknowns in `units` from `origin`, each at length 1."""
    for row in range(1, top):
        shift = dot(matrix[row], origin)
        for a in range(len(units)):
            matrix[row, a] *= units[a]
        length = np.sqrt(dot(matrix[row], matrix[row]))
        for a in range(len(units)):
            matrix[row, a] /= length
        for side in range(2):
            limits[side, row] = (limits[side, row] - shift) / length


def _balanced(program: Program, start: Floats, multipliers: Floats) -> Floats:
    """`multipliers`, filled in for the rows that `start` touches. They are exact at a polytope's vertex."""
    touched = np.abs(program.excess(start)) < 1e-9
    touched[0] = False
    rows, force = program.rows[touched], program.hessian @ start + multipliers[0] * program.rows[0]
    multipliers[touched] = -rows.dot(force) / np.abs(rows.dot(rows.T)).sum(axis=1)
    return multipliers
