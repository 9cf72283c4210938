"""The user's own cost, with its results checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.user_calls import as_result, call_user
from simtrack.costs.cost import Cost

CostFunction = Callable[[Floats, Floats], Any]


@dataclass(frozen=True)
class OwnCost(Cost):
    """Two functions of (points, facilities), and their `name` in messages. It pickles if they do."""

    function: CostFunction
    derivative: CostFunction | None = None
    name: str = "your cost"

    def value(self, points: Floats, facilities: Floats) -> Floats:
        return self._call(self.function, points, facilities, "costs", (len(points), len(facilities)))

    def gradient(self, points: Floats, facilities: Floats) -> Floats:
        if self.derivative is None:
            return super().gradient(points, facilities)
        return self._call(self.derivative, points, facilities, "gradients", (len(points), *facilities.shape))

    def _call(
        self, function: CostFunction, points: Floats, facilities: Floats, what: str, shape: tuple[int, ...]
    ) -> Floats:
        if 0 in shape:  # as for a robot that senses nothing; the user's code need not expect that
            return np.empty(shape)
        return call_user(
            self.name,
            lambda result: as_result(what, result, shape),
            function,
            points.copy(),
            facilities.copy(),
        )
