"""x' = A x + b."""

from typing import Annotated

import numpy as np
from scipy.linalg import expm

from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.world.motions.law import Entry, Law, Motion, shifted
from simtrack.world.section import ONE_PER_AXIS, RATE, Number, Velocity


class Linear(Motion):
    A: list[Annotated[list[Annotated[Number, RATE]], ONE_PER_AXIS]]
    b: Velocity | None = None

    def law(self, entry: Entry) -> Law:
        d = entry.dimension
        if [len(row) for row in self.A] != [d] * d:
            raise InputError(f"A = {self.A}: needs {d} rows of {d} numbers, as the demand has {d} dimensions")
        return Affine(np.array(self.A), np.zeros(d) if self.b is None else entry.vector("b", self.b))


class Affine(Law):
    """The field `matrix` x + `offset`, stepped exactly by the matrix exponential."""

    def __init__(self, matrix: Floats, offset: Floats) -> None:
        self._generator = np.block([[matrix, offset[:, None]], [np.zeros(len(offset) + 1)]])
        self._field = _AffineMap(self._generator)
        self._flows: dict[float, _AffineMap] = {}

    def velocity(self, t: float, x: Floats) -> Floats:
        return self._field(x)

    def move(self, t: float, dt: float, x: Floats) -> Floats:
        if dt not in self._flows:
            self._flows[dt] = _AffineMap(expm(dt * self._generator))
        return self._flows[dt](x)


class _AffineMap:
    """x ↦ A x + b on each row, from the homogeneous matrix [[A, b], [0, ·]]."""

    def __init__(self, homogeneous: Floats) -> None:
        self._transposed, self._offset = homogeneous[:-1, :-1].T.copy(), homogeneous[:-1, -1].copy()
        self._shifts = bool(self._offset.any())

    def __call__(self, x: Floats) -> Floats:
        turned = x @ self._transposed
        return shifted(turned, self._offset) if self._shifts else turned
