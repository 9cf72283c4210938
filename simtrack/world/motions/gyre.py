"""Two eddies side by side, whose boundary sways: a flow that stretches and folds a cloud."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from simtrack.base.arrays import Floats
from simtrack.world.motions.law import DEFAULT_CROSSING, DEFAULT_PERIOD, Entry, Law, Motion
from simtrack.world.section import SPEED, Amount, Length, Number, Period, Vector

_EDDY_IN_GROUP_SIZES = 6


class Gyre(Motion):
    """Square eddies of side `size` to the left and right of `center`, with a top speed near `speed`.

    Their boundary moves by about `sway` × `size` to each side, once in `period` seconds.
    """

    center: Vector | None = None
    size: Length | None = None
    speed: Annotated[Number, SPEED] | None = None
    sway: Annotated[Amount, Field(le=0.6)] = 0.25
    period: Period = DEFAULT_PERIOD

    def law(self, entry: Entry) -> Law:
        entry.require_plane(self.kind)
        center = entry.center if self.center is None else entry.places("center", [self.center])[0]
        size = self.size or _EDDY_IN_GROUP_SIZES * entry.size
        speed = size / _EDDY_IN_GROUP_SIZES / DEFAULT_CROSSING if self.speed is None else self.speed
        return _DoubleGyre(center, size, speed, self.sway, self.period)


@dataclass
class _DoubleGyre(Law):
    """The stream function is sin(f) cos(b), with f = a − π sway sin(2πt / period) cos(a / 2).

    a and b are the first two coordinates about the centre, times π / size. The pattern tiles the plane.
    """

    center: Floats
    size: float
    speed: float
    sway: float
    period: float

    def velocity(self, t: float, x: Floats) -> Floats:
        a, b = ((x[:, axis] - self.center[axis]) * (np.pi / self.size) for axis in (0, 1))
        swing = np.pi * self.sway * np.sin(2 * np.pi * t / self.period)
        f = a - swing * np.cos(a / 2)
        velocity = np.zeros_like(x)
        velocity[:, 0] = -self.speed * np.sin(f) * np.sin(b)
        velocity[:, 1] = -self.speed * np.cos(f) * np.cos(b) * (1 + swing / 2 * np.sin(a / 2))
        return velocity
