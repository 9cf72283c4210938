"""The units in which the QP measures a velocity."""

from typing import Any

import numpy as np
from scipy import sparse

from simtrack.base.arrays import Floats


class Euclidean:
    """The paper's |u|². All that is learnt is the length of the Euler step (Barzilai and Borwein)."""

    def __init__(self, size: int, step: float) -> None:
        self._size, self._step = size, step

    def axes(self) -> Any:
        """A matrix T such that the QP's unknown w moves x by T w."""
        return np.sqrt(self._step) * sparse.eye_array(self._size, format="csr")

    def learn(self, move: Floats, change: Floats) -> None:
        """Take note that `move` changed the Lagrangian's gradient by `change`."""
        curvature = float(move @ change)
        self._step = curvature / float(change @ change) if curvature > 0 else 2 * self._step


class QuasiNewton:
    """|u|² in coordinates where the Lagrangian's curvature, as estimated by damped BFGS, is the identity."""

    def __init__(self, size: int, step: float) -> None:
        self._axes = np.sqrt(step) * np.eye(size)

    def axes(self) -> Any:
        """As `Euclidean.axes`; T Tᵀ estimates the inverse Hessian."""
        return self._axes

    def learn(self, move: Floats, change: Floats) -> None:
        """As `Euclidean.learn`. Updating T, not T Tᵀ, keeps the estimate positive despite rounding."""
        s, y = np.linalg.solve(self._axes, move), self._axes.T @ change
        expected, seen = s @ s, s @ y
        if seen < 0.2 * expected:  # Powell's damping
            y = s + 0.8 * expected / (expected - seen) * (y - s)
            seen = 0.2 * expected
        self._axes = self._axes + np.outer(move, s / np.sqrt(expected * seen) - y / seen)


METRICS: dict[str, type[Euclidean] | type[QuasiNewton]] = {"euclidean": Euclidean, "bfgs": QuasiNewton}
