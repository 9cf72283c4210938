"""x' = A x + b."""

from typing import Annotated

import numpy as np

from simtrack.model.arrays import Floats
from simtrack.model.errors import InputError
from simtrack.world.motions.law import Law, Motion, Site, shifted
from simtrack.world.section import ONE_PER_AXIS, RATE, Number, Velocity


class Linear(Motion):
    A: list[Annotated[list[Annotated[Number, RATE]], ONE_PER_AXIS]]
    b: Velocity | None = None

    def law(self, site: Site) -> Law:
        d = site.dimension
        if [len(row) for row in self.A] != [d] * d:
            raise InputError(f"A = {self.A}: needs {d} rows of {d} numbers, as the demand has {d} dimensions")
        return Affine(np.array(self.A), np.zeros(d) if self.b is None else site.vector("b", self.b))


class Affine(Law):
    """The field `matrix` x + `offset`, stepped exactly by the matrix exponential."""

    def __init__(self, matrix: Floats, offset: Floats) -> None:
        self.field = np.block([[matrix, offset[:, None]], [np.zeros(len(offset) + 1)]])
        self.flows: dict[float, Floats] = {}

    def velocity(self, t: float, x: Floats) -> Floats:
        return _apply(self.field, x)

    def move(self, t: float, dt: float, x: Floats) -> Floats:
        if dt not in self.flows:
            from scipy.linalg import expm

            self.flows[dt] = expm(dt * self.field)
        return _apply(self.flows[dt], x)


def _apply(homogeneous: Floats, x: Floats) -> Floats:
    return shifted(x @ np.ascontiguousarray(homogeneous[:-1, :-1].T), homogeneous[:-1, -1])
