"""The tick's quadratic program.

Its unknowns are e = u − u_ff, the price rate z beyond the one that holds the binding loads, and a slack δ.
With gain k, error r = H⁻¹ g and n = √(rᵀ H r) = √(2V):

    minimise   eᵀ H e + zᵀ S z + δ²
    CLF        g·e / n ≤ −2 k n + δ
    and the capacity, safety and speed rows of `rows.py`

With no other row binding this gives e = −k r: the error falls at rate k. With no error and H = I it is the plain
safety filter, the velocity nearest to u_ff.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simtrack.control.rows import Family, Rows
from simtrack.control.solver import DenseSolver, Program, Solution, solve
from simtrack.model.arrays import Floats, lengths

# The program is scaled here, by what is known of it, so that OSQP's tolerances have no units.
_SETTINGS = {"scaling": 0, "check_termination": 5, "rho": 1.0}
_RECOVERY_PRICE = 30.0
_MOST_ROUNDS = 12
_MOST_DENSE_ENTRIES = 3000
_MOST_DENSE_UNKNOWNS = 200
_ROWS_AT_A_TIME = 8


@dataclass(frozen=True, eq=False, slots=True)
class Objective:
    """u_ff and the error are (M, d). H is `metric` times `scale` (M·d,) on both sides; None is the identity."""

    feedforward: Floats
    error: Floats
    gain: float
    scale: Floats
    metric: Floats | None

    @property
    def wish(self) -> Floats:
        """The answer when no row binds."""
        return self.feedforward - self.gain * self.error


class TickQP:
    """Builds the program and has OSQP solve it. Raises `SolverError` when that fails."""

    def __init__(self) -> None:
        self._dense = DenseSolver(**_SETTINGS)

    def solve(self, objective: Objective, families: Sequence[Family]) -> tuple[Floats, Floats | None]:
        """The velocity u, (M, d), and z, (M,), which is None unless a capacity row was needed."""
        velocity, extra_rate = objective.wish, None
        rows: list[Rows] = []
        for attempt in range(_MOST_ROUNDS):
            broken = [found for family in families if (found := family.broken(velocity)) is not None]
            if attempt and not broken:
                break
            rows = sorted(rows + broken, key=lambda part: part.on_prices is None)
            program, start, units = build(objective, rows)
            if program.rows.size <= _MOST_DENSE_ENTRIES and len(units) <= _MOST_DENSE_UNKNOWNS:
                solution = self._dense.solve(program, start)
            else:
                solution = solve(program, start, **_SETTINGS)
            unknowns = solution.x * units
            velocity = objective.feedforward + unknowns[1 : velocity.size + 1].reshape(velocity.shape)
            if rows and rows[0].on_prices is not None:
                count = len(velocity)
                extra_rate = _sparse(
                    unknowns[velocity.size + 1 :][:count], solution.multipliers[1 : count + 1]
                )
        return velocity, extra_rate


def _sparse(rate: Floats, multipliers: Floats) -> Floats:
    """z without the solver's noise: it is zero wherever the row is slack, once a common shift is taken off."""
    slack = np.abs(multipliers) <= 1e-9 * np.abs(multipliers).max()
    return np.where(slack, 0.0, rate - np.median(rate[slack])) if slack.any() else rate


def build(objective: Objective, parts: Sequence[Rows]) -> tuple[Program, Solution, Floats]:
    """The scaled program over (δ, e, z, recovery slacks), a start for it, and the unit of each unknown."""
    scale, metric, gain = objective.scale, objective.metric, objective.gain
    on_prices = next((part.on_prices for part in parts if part.on_prices is not None), None)
    gives = sum(int(np.count_nonzero(part.give)) for part in parts if part.give is not None)
    e = slice(1, 1 + len(scale))
    z = slice(e.stop, e.stop + (0 if on_prices is None else len(on_prices)))
    size, height = z.stop + gives, 1 + gives + sum(len(part.lower) for part in parts)
    # Idle rows with no bounds round the height up, so that few shapes occur and their workspaces are reused.
    height = height if height == 1 else -(-height // _ROWS_AT_A_TIME) * _ROWS_AT_A_TIME

    hessian, linear, units = np.eye(size), np.zeros(size), np.ones(size)
    units[e] = 1 / scale
    if metric is not None:
        hessian[e, e] = metric
    if on_prices is not None:
        units[z] = 1 / np.sqrt(-on_prices.diagonal())
        hessian[z, z] = -on_prices * units[z] * units[z, None]

    matrix, (lower, upper) = np.zeros((height, size)), np.full((2, height), [[-np.inf], [np.inf]])
    start, multipliers = np.zeros(size), np.zeros(height)
    error = objective.error.ravel() * scale
    gradient = hessian[e, e] @ error
    norm = float(np.sqrt(max(error @ gradient, 0.0)))
    unit = gain * norm
    if norm > 0:
        matrix[0, 0], matrix[0, e], upper[0] = -1, gradient / norm, -2 * gain * norm
        start[0], start[e], multipliers[0] = gain * norm, -gain * error, gain * norm

    top, slack = 1, z.stop
    for part in parts:
        rows = slice(top, top + len(part.lower))
        matrix[rows, e] = part.on_velocity * units[e]
        if part.on_prices is not None:
            matrix[rows, z] = part.on_prices * units[z]
        length, shift = lengths(matrix[rows]), part.on_velocity @ objective.feedforward.ravel()
        matrix[rows] /= length[:, None]
        lower[rows], upper[rows] = (part.lower - shift) / length, (part.upper - shift) / length
        unit = max(unit, lower[rows].max(), -upper[rows].min())
        top = rows.stop
        for row in () if part.give is None else part.give.nonzero()[0]:
            assert part.give is not None
            matrix[rows.start + row, slack] = matrix[top, slack] = 1
            lower[top], upper[top] = 0, part.give[row] / length[row]
            linear[slack] = _RECOVERY_PRICE
            top, slack = top + 1, slack + 1

    unit = unit or 1.0
    multipliers /= unit
    if gives:
        multipliers -= matrix @ linear * (lower == 0)
    program = Program(hessian, linear, matrix, lower / unit, upper / unit)
    return program, Solution(start / unit, multipliers), units * unit
