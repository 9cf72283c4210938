"""Theorem 1 in discrete time: Euler steps that stay feasible and never raise the objective.

The theorem is about continuous time and f ≥ 0, so these parts are ours:

- γ = 1/q is the largest of |f|, the fall so far and the fall that the first gradient suggests. So f may be
  negative.
- The step is halved from 1 until f falls enough. Newton steps return each trial point to the feasible set.
- The metric is learnt on the way, though the proof of convergence is for a fixed one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.feasibility import corrected, unit_rows
from simtrack.baselines.flow.metric import METRICS
from simtrack.baselines.flow.polish import solve_precisely
from simtrack.baselines.flow.programs import VelocityBounds, clf_cbf_velocity
from simtrack.baselines.flow.smooth_problem import Constraints, SmoothObjective
from simtrack.safety.solver import SolverError

_ARMIJO = 1e-4
_HALVINGS = 40
_LEAST_GAIN = 1e-8  # the Lyapunov row's multiplier, which is 1 near rest
_LEAST_MOVE = 1e-13  # as a share of x
_PROBE = 1e-3  # the step that measures the curvature, as a share of x
_ROUNDING = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point, the problem's linearisation there, the QP's velocity, and the multipliers that it implies."""

    x: Floats
    value: float
    gradient: Floats
    barriers: VelocityBounds
    velocity: Floats
    multipliers: Floats

    @property
    def steepness(self) -> float:
        """The gradient's largest entry."""
        return float(np.abs(self.gradient).max())

    @property
    def residual(self) -> float:
        """The larger of the errors in stationarity and in complementarity, in the gradient's units."""
        room = np.where(self.multipliers > 0, self.barriers.upper, self.barriers.lower)
        pressed = self.multipliers != 0
        complementarity = np.abs(self.multipliers[pressed] * room[pressed]).max(initial=0.0)
        stationarity = np.abs(self.lagrangian_gradient(self.multipliers)).max()
        return float(max(stationarity, complementarity / max(np.abs(self.x).max(), 1.0)))

    def lagrangian_gradient(self, multipliers: Floats) -> Floats:
        """∇f + Jᵀ multipliers."""
        return self.gradient + self.barriers.rows.T @ multipliers


class FeasibleDescent:
    """The flow from a feasible `x`. Raises SolverError where a QP cannot be solved."""

    def __init__(
        self, objective: SmoothObjective, constraints: Constraints, x: Floats, metric: str, tolerance: float
    ) -> None:
        self._objective, self._constraints, self._tolerance = objective, constraints, tolerance
        self._new_metric = METRICS[metric]
        self._first_value = objective.value(x)
        gradient = objective.gradient(x)
        self._reset_metric(x, gradient)
        self._least_fall = float(np.linalg.norm(gradient) * _reach(x)) or 1.0
        self.iterate = self._steer(x, self._first_value, gradient, constraints.barriers(x))

    def advance(self) -> bool:
        """Take one step. False means that no step lowers the objective."""
        if self._step():
            return True
        if self._learnt:
            here = self.iterate
            self._reset_metric(here.x, here.gradient)
            self.iterate = self._steer(here.x, here.value, here.gradient, here.barriers)
            if self._step():
                return True
            self.iterate = min(here, self.iterate, key=lambda iterate: iterate.residual)
        return False

    def curvature(self) -> float:
        """How much the gradient would change if x moved by its own size, at the rate that it changes here."""
        here = self.iterate
        leftover = here.lagrangian_gradient(here.multipliers)
        step = _PROBE * np.maximum(np.abs(here.x), 1.0) * np.sign(leftover)
        change = self._objective.gradient(self._constraints.box.clip(here.x - step)) - here.gradient
        return float(np.abs(change).max() / _PROBE) if np.isfinite(change).all() else 0.0

    def _reset_metric(self, x: Floats, gradient: Floats) -> None:
        self._metric = self._new_metric(len(x), _reach(x) / (float(np.linalg.norm(gradient)) or 1.0))
        self._learnt = False

    def _step(self) -> bool:
        here = self.iterate
        slope = min(here.gradient @ here.velocity, 0.0)
        for dt in 0.5 ** np.arange(_HALVINGS):
            x = corrected(self._constraints, self._constraints.box.clip(here.x + dt * here.velocity))
            if np.allclose(x, here.x, rtol=_LEAST_MOVE, atol=0.0):
                break
            if self._constraints.violation(x) <= self._tolerance:
                value = self._objective.value(x)
                if np.isfinite(value) and value <= here.value + _ARMIJO * dt * slope and self._move(x, value):
                    return True
            if -dt * slope <= _ROUNDING * abs(here.value):
                break
        return False

    def _move(self, x: Floats, value: float) -> bool:
        here = self.iterate
        gradient, barriers = self._objective.gradient(x), self._constraints.barriers(x)
        if not np.isfinite(gradient.sum() + barriers.rows.sum()):
            return False
        before = here.lagrangian_gradient(here.multipliers)
        self._metric.learn(x - here.x, gradient + barriers.rows.T @ here.multipliers - before)
        self._learnt = True
        try:
            there = self._steer(x, value, gradient, barriers)
        except SolverError:
            self._reset_metric(x, gradient)
            there = self._steer(x, value, gradient, barriers)
        # Once f has no digits left to show progress, only the residual can.
        if value == here.value and there.residual >= here.residual:
            return False
        self.iterate = there
        return True

    def _steer(self, x: Floats, value: float, gradient: Floats, barriers: VelocityBounds) -> Iterate:
        """Solve QP (10) with α(h) = h, and q = 1 / γ, which makes the gain 1 near rest."""
        # The theorem shifts f above zero, by a bound that nobody knows. Any positive γ gives its descent.
        fall = max(abs(value), self._first_value - value, self._least_fall)
        axes = self._metric.axes()
        slopes = axes.T @ gradient
        length = float(np.linalg.norm(slopes)) or 1.0
        # Standing still must be allowed, whatever rounding has left of a violation.
        lower, upper = np.minimum(barriers.lower, 0.0), np.maximum(barriers.upper, 0.0)
        in_metric = VelocityBounds(sparse.csr_array(barriers.rows @ axes), lower, upper)
        scaled, norms = unit_rows(in_metric, length)
        fall /= length**2
        answer = clf_cbf_velocity(slopes / length, fall, 1 / fall, scaled, solve_precisely)
        if not answer.gain > _LEAST_GAIN:
            raise SolverError("the QP has lost its Lyapunov row to rounding")
        multipliers = answer.multipliers * length / norms / answer.gain
        multipliers[np.isinf(np.where(multipliers > 0, upper, lower))] = 0.0
        return Iterate(x, value, gradient, barriers, length * (axes @ answer.u), multipliers)


def _reach(x: Floats) -> float:
    """How far the first step may try to go."""
    return max(float(np.linalg.norm(x)), 1.0) / 4
