"""What it costs a facility to serve a point."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from simtrack.base.arrays import Floats, Integers, as_floats, lengths
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError, UserCodeError

CostFunction = Callable[[Floats, Floats], Floats]

# Plain distance has a kink at each point, rounded off over this many 1/β.
ROUNDING = 0.1
# The half width of coverage's smooth step, as a share of the range: at β = 0, and as β grows without bound.
_WIDEST_EDGE, _NARROWEST_EDGE = 0.5, 0.01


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

    def length(self, mean_cost: float) -> float:
        """The typical size of a cell whose points pay `mean_cost`. It is a guess for a user's own cost."""
        return abs(mean_cost) ** 0.5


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

    def length(self, mean_cost: float) -> float:
        return mean_cost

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


@dataclass(frozen=True, eq=False)
class Coverage(Cost):
    """1 for a point beyond its facility's range and 0 within it, plus a little distance to break ties.

    With q = (distance / range)², d = step(q) + `tie_break` (⁴√(1 + q) − 1). The second term grows so slowly
    that far demand cannot outweigh the first. The step is exact while `edge` is 0, and otherwise the logistic
    function of (q − 1) / (2 `edge`). `ranges` is one number for all facilities, or (M,).
    """

    ranges: Floats
    edge: float = 0.0
    tie_break: float = 0.02

    def value(self, points: Floats, locations: Floats) -> Floats:
        return self._at(SQUARED_DISTANCE.value(points, locations) / self.each(len(locations)) ** 2)

    def gradient(self, points: Floats, locations: Floats) -> Floats:
        squares = self.each(len(locations)) ** 2
        q = SQUARED_DISTANCE.value(points, locations) / squares
        slopes = self.tie_break / 4 * (1 + q) ** -0.75
        if self.edge:
            step = self._step(q)
            slopes += step * (1 - step) / (2 * self.edge)
        return (slopes / squares)[..., None] * SQUARED_DISTANCE.gradient(points, locations)

    def paid(self, points: Floats, locations: Floats, labels: Integers) -> Floats:
        ranges = self.each(len(locations))[labels]
        return self._at(SQUARED_DISTANCE.paid(points, locations, labels) / ranges**2)

    def smoothed(self, beta: float) -> "Coverage":
        return replace(self, edge=_NARROWEST_EDGE + _WIDEST_EDGE / (1 + beta / 10))

    def of(self, facilities: Integers | Sequence[int] | slice) -> "Coverage":
        return replace(self, ranges=self.ranges[facilities]) if self.ranges.ndim else self

    def length(self, mean_cost: float) -> float:
        return float(self.ranges.mean()) / 2**0.5  # the root mean square distance within a disc

    def each(self, count: int) -> Floats:
        """The ranges of `count` facilities, (M,)."""
        if self.ranges.ndim and len(self.ranges) != count:
            raise InputError(f"range has {len(self.ranges)} values for {count} facilities")
        return np.full(count, self.ranges)

    def _at(self, q: Floats) -> Floats:
        return self._step(q) + self.tie_break * (np.sqrt(np.sqrt(1 + q)) - 1)

    def _step(self, q: Floats) -> Floats:
        return (1 + np.tanh((q - 1) / (4 * self.edge))) / 2 if self.edge else (q > 1).astype(np.float64)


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
COST_NAMES = (*COSTS, "coverage")


def as_cost(cost: Any, ranges: Any = None) -> Cost:
    """The cost with this name, or the user's own from a (value, gradient) pair. Coverage needs `ranges`."""
    if isinstance(cost, Cost):
        return cost
    if isinstance(cost, str):
        name = one_of("cost", cost, COST_NAMES)
        return COSTS[name] if name in COSTS else Coverage(as_ranges(ranges))
    if not (isinstance(cost, tuple | list) and len(cost) == 2 and all(map(callable, cost))):
        raise InputError(f"cost must be {', '.join(map(repr, COST_NAMES))}, or a pair (function, gradient)")
    return OwnCost(*cost)


def as_ranges(ranges: Any) -> Floats:
    """`ranges` as one positive number, or one for each facility."""
    if ranges is None:
        raise InputError('cost "coverage" needs a range: how far a facility covers')
    values = as_floats("range", ranges).copy()
    if values.ndim > 1 or not values.size or values.min() <= 0:
        raise InputError(f"range must be above zero, as one number or one per facility, not {ranges!r}")
    return values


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
