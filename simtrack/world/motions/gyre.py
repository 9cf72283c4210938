"""Two eddies side by side, whose boundary sways: a flow that stretches and folds a cloud."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled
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
        swing = math.pi * self.sway * math.sin(2 * math.pi * t / self.period)
        velocities = np.array(x, float, order="C")
        _to_velocities(velocities, *self.center[:2].tolist(), math.pi / self.size, float(self.speed), swing)
        return velocities


@compiled
def _to_velocities(x: Floats, east: float, north: float, scale: float, speed: float, swing: float) -> None:
    """Replace each position by the velocity there. The centre is (`east`, `north`)."""
    for i in range(len(x)):
        a, b = (x[i, 0] - east) * scale, (x[i, 1] - north) * scale
        f = a - swing * math.cos(a / 2)
        # The products sin f sin b and cos f cos b, from two cosines.
        apart, together = math.cos(f - b), math.cos(f + b)
        x[i, 0] = -speed / 2 * (apart - together)
        x[i, 1] = -speed / 2 * (apart + together) * (1 + swing / 2 * math.sin(a / 2))
        for axis in range(2, x.shape[1]):
            x[i, axis] = 0.0
