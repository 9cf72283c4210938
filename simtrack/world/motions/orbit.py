"""Circles about a fixed point, in the first two axes."""

from typing import Annotated

import numpy as np

from simtrack.world.motions.law import DEFAULT_PERIOD, Entry, Law, Motion
from simtrack.world.motions.linear import Affine
from simtrack.world.section import TIME, NotZero, Vector


class Orbit(Motion):
    """One turn about `center` (the origin) in `period` seconds: anticlockwise, or clockwise if negative."""

    center: Vector | None = None
    period: Annotated[NotZero, TIME] = DEFAULT_PERIOD

    def law(self, entry: Entry) -> Law:
        entry.require_plane(self.kind)
        center = (
            np.zeros(entry.dimension) if self.center is None else entry.places("center", [self.center])[0]
        )
        turn = np.zeros((entry.dimension, entry.dimension))
        turn[1, 0], turn[0, 1] = 2 * np.pi / self.period, -2 * np.pi / self.period
        return Affine(turn, -turn @ center)
