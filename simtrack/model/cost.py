"""What it costs a facility to serve a point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simtrack.model.arrays import Floats, as_floats, lengths
from simtrack.model.choices import one_of
from simtrack.model.errors import InputError, UserCodeError

CostFunction = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Cost:
    """A cost and its gradient, both called with points (N, d) and locations (M, d).

    `value` returns (N, M). `gradient` returns (N, M, d), the derivative in the facility's location.
    """

    value: CostFunction
    gradient: CostFunction


def _squared_distance(points: Floats, locations: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return cdist(points, locations, "sqeuclidean")


def _squared_distance_gradient(points: Floats, locations: Floats) -> Floats:
    return 2 * (locations[None] - points[:, None])


def _distance(points: Floats, locations: Floats) -> Floats:
    return np.sqrt(_squared_distance(points, locations))


def _distance_gradient(points: Floats, locations: Floats) -> Floats:
    offsets = locations[None] - points[:, None]
    distances = lengths(offsets)[..., None]
    return offsets / np.where(distances > 0, distances, 1)


SQUARED_DISTANCE = Cost(_squared_distance, _squared_distance_gradient)
DISTANCE = Cost(_distance, _distance_gradient)
COSTS = {"squared-distance": SQUARED_DISTANCE, "distance": DISTANCE}


def as_cost(cost: Any) -> Cost:
    """The cost with this name, or the user's own: a `Cost` or a (value, gradient) pair."""
    if isinstance(cost, str):
        return COSTS[one_of("cost", cost, COSTS)]
    if cost in COSTS.values():
        return cost
    pair = (cost.value, cost.gradient) if isinstance(cost, Cost) else cost
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(map(callable, pair))):
        raise InputError(f"cost must be {' or '.join(map(repr, COSTS))}, or a pair (function, gradient)")
    return Cost(_checked(pair[0], "cost", 2), _checked(pair[1], "cost gradient", 3))


def _checked(function: CostFunction, name: str, axes: int) -> CostFunction:
    def call(points: Floats, locations: Floats) -> Floats:
        try:
            result = as_floats("its result", function(points, locations))
        except Exception as error:
            raise UserCodeError(f"your {name} failed: {type(error).__name__}: {error}") from error
        shape = (len(points), *locations.shape)[:axes]
        if result.shape != shape:
            raise UserCodeError(f"your {name} returned shape {result.shape}, not {shape}")
        return result

    return call
