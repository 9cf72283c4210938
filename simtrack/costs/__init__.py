"""What it costs a facility to serve a point, one cost a file. Only this folder knows their types."""

from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError
from simtrack.base.user_calls import part_name
from simtrack.costs.cost import Cost
from simtrack.costs.coverage import Coverage
from simtrack.costs.distance import PlainDistance
from simtrack.costs.own import OwnCost
from simtrack.costs.path import along
from simtrack.costs.radial import RadialCost
from simtrack.costs.squared_distance import SquaredDistance
from simtrack.geometry.paths import Paths

COSTS: dict[str, type[Cost]] = {
    "squared-distance": SquaredDistance,
    "distance": PlainDistance,
    "coverage": Coverage,
}
SQUARED_DISTANCE = SquaredDistance()


def cost_class(name: str) -> type[Cost]:
    """What a cost's name alone tells of it, as in a log. Any other name is that of a user's own."""
    return COSTS.get(name, OwnCost)


def distances(
    points: Floats, facilities: Floats, paths: Paths | None, labels: Integers | None = None
) -> Floats:
    """(N, M), along `paths` or else straight; or with `labels`, (N,) for each point and its own facility."""
    return np.sqrt(along(SQUARED_DISTANCE, paths).squares(points, facilities, labels))


def reaches(
    points: Floats, facilities: Floats, paths: Paths | None, labels: Integers | None = None
) -> Floats:
    """The `distances` that a range is held against. They are infinite for a point that is cut off."""
    found = distances(points, facilities, paths, labels)
    if paths is not None:
        found[paths.reached(points)[2]] = np.inf
    return found


def as_cost(cost: Any, ranges: Any = None) -> Cost:
    """A cost from its name, or from the user's `Cost` or pair of functions. Coverage needs `ranges`."""
    if isinstance(cost, str):
        named = COSTS[one_of("cost", cost, COSTS)]
        return Coverage.within(ranges) if named is Coverage else named()
    if isinstance(cost, RadialCost | OwnCost):
        return cost
    if isinstance(cost, Cost):
        gradient = None if type(cost).gradient is Cost.gradient else cost.gradient
        return OwnCost(cost.value, gradient, part_name(cost))
    if isinstance(cost, tuple | list) and len(cost) == 2 and all(map(callable, cost)):
        return OwnCost(*cost)
    names = ", ".join(map(repr, COSTS))
    raise InputError(f"cost must be {names}, an instance of simtrack.Cost, or a pair (function, gradient)")
