"""What it costs a facility to serve a point."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from simtrack.model.arrays import Floats, Integers, as_floats, lengths
from simtrack.model.choices import one_of
from simtrack.model.errors import InputError, UserCodeError

CostFunction = Callable[[Floats, Floats], Floats]

# Plain distance has a kink at each point, rounded off over this many 1/β.
ROUNDING = 0.1


class Cost(ABC):
    """The cost d_ij of serving point i of `points` (N, d) from facility j of `locations` (M, d)."""

    # A built-in cost depends on distance alone, and has a compiled pass.
    built_in: ClassVar[bool] = True

    @abstractmethod
    def value(self, points: Floats, locations: Floats) -> Floats:
        """d_ij, (N, M)."""

    @abstractmethod
    def gradient(self, points: Floats, locations: Floats) -> Floats:
        """∂d_ij/∂y_j, (N, M, d)."""

    def paid(self, points: Floats, locations: Floats, labels: Integers) -> Floats:
        """The cost of each point, (N,), when point i goes to facility `labels[i]`."""
        return self.value(points, locations)[np.arange(len(labels)), labels]

    def smoothed(self, beta: float) -> "Cost":
        """The twice differentiable cost that the free energy at `beta` is made of."""
        return self

    def of(self, facilities: Integers | Sequence[int] | slice) -> "Cost":
        """The cost for some of the facilities, in the order given."""
        return self


class SquaredDistance(Cost):
    """|x − y|². `SQUARED_DISTANCE` is the only instance, in a copy or a pickle too."""

    def value(self, points: Floats, locations: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        return cdist(points, locations, "sqeuclidean")

    def gradient(self, points: Floats, locations: Floats) -> Floats:
        return 2 * (locations[None] - points[:, None])

    def paid(self, points: Floats, locations: Floats, labels: Integers) -> Floats:
        offsets = points - locations.take(labels, axis=0)
        return np.einsum("ij,ij->i", offsets, offsets)

    def __reduce__(self) -> str:
        return "SQUARED_DISTANCE"


class Distance(Cost):
    """|x − y|. `DISTANCE` is the only instance, in a copy or a pickle too."""

    def value(self, points: Floats, locations: Floats) -> Floats:
        return np.sqrt(SQUARED_DISTANCE.value(points, locations))

    def gradient(self, points: Floats, locations: Floats) -> Floats:
        offsets = locations[None] - points[:, None]
        distances = lengths(offsets)[..., None]
        return offsets / np.where(distances > 0, distances, 1)

    def paid(self, points: Floats, locations: Floats, labels: Integers) -> Floats:
        return np.sqrt(SQUARED_DISTANCE.paid(points, locations, labels))

    def smoothed(self, beta: float) -> Cost:
        return _RoundedDistance(ROUNDING / beta)

    def __reduce__(self) -> str:
        return "DISTANCE"


@dataclass(frozen=True)
class _RoundedDistance(Cost):
    """√(|x − y|² + radius²)."""

    built_in = False
    radius: float

    def value(self, points: Floats, locations: Floats) -> Floats:
        return np.sqrt(SQUARED_DISTANCE.value(points, locations) + self.radius**2)

    def gradient(self, points: Floats, locations: Floats) -> Floats:
        return (locations[None] - points[:, None]) / self.value(points, locations)[..., None]


@dataclass(frozen=True)
class OwnCost(Cost):
    """The user's two functions, with their results checked. It pickles if they do."""

    built_in = False
    function: CostFunction
    derivative: CostFunction

    def value(self, points: Floats, locations: Floats) -> Floats:
        return _checked_call("cost", self.function, points, locations, (len(points), len(locations)))

    def gradient(self, points: Floats, locations: Floats) -> Floats:
        shape = (len(points), *locations.shape)
        return _checked_call("cost gradient", self.derivative, points, locations, shape)


SQUARED_DISTANCE = SquaredDistance()
DISTANCE = Distance()
COSTS = {"squared-distance": SQUARED_DISTANCE, "distance": DISTANCE}


def as_cost(cost: Any) -> Cost:
    """The cost with this name, or the user's own from a (value, gradient) pair."""
    if isinstance(cost, Cost):
        return cost
    if isinstance(cost, str):
        return COSTS[one_of("cost", cost, COSTS)]
    if not (isinstance(cost, tuple | list) and len(cost) == 2 and all(map(callable, cost))):
        raise InputError(f"cost must be {' or '.join(map(repr, COSTS))}, or a pair (function, gradient)")
    return OwnCost(*cost)


def _checked_call(
    name: str, function: CostFunction, points: Floats, locations: Floats, shape: tuple[int, ...]
) -> Floats:
    try:
        result = as_floats("its result", function(points, locations))
    except Exception as error:
        raise UserCodeError(f"your {name} failed: {type(error).__name__}: {error}") from error
    if result.shape != shape:
        raise UserCodeError(f"your {name} returned shape {result.shape}, not {shape}")
    return result
