"""The user's own cost, with its results checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simtrack.base.arrays import Floats, as_floats
from simtrack.base.errors import UserCode, UserCodeError
from simtrack.costs.cost import Cost

CostFunction = Callable[[Floats, Floats], Any]


@dataclass(frozen=True)
class OwnCost(Cost):
    """Two functions of (points, facilities); the second may be left out. It pickles if they do."""

    function: CostFunction
    derivative: CostFunction | None = None

    def value(self, points: Floats, facilities: Floats) -> Floats:
        return _checked("cost", self.function, points, facilities, (len(points), len(facilities)))

    def gradient(self, points: Floats, facilities: Floats) -> Floats:
        if self.derivative is None:
            return super().gradient(points, facilities)
        shape = (len(points), *facilities.shape)
        return _checked("cost gradient", self.derivative, points, facilities, shape)


def _checked(
    name: str, function: CostFunction, points: Floats, facilities: Floats, shape: tuple[int, ...]
) -> Floats:
    with UserCode(f"your {name} failed:"):
        result = as_floats("its result", function(points, facilities))
    if result.shape != shape:
        raise UserCodeError(f"your {name} returned shape {result.shape}, not {shape}")
    return result
