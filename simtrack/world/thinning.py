"""A few points that stand for many, so that a forecast of a large group is cheap."""

from dataclasses import replace

import numpy as np

from simtrack.base.sampling import sample_rows
from simtrack.model.frame import Demand


def thinned(demand: Demand, most: int) -> Demand:
    """About `most` of the points, with the total weight and the total load of all."""
    if len(demand.ids) <= most:
        return demand
    rows, weights = sample_rows(demand.weights, demand.ids, most)
    few = demand.among(rows)
    consumption = few.consumption * (demand.weights @ demand.consumption / (weights @ few.consumption or 1))
    return replace(few, weights=weights, consumption=consumption, weight_rates=None)


class Thinner:
    """`thinned` for one tick after another. It draws again only when the points or their weights change."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._last: tuple[Demand, Demand, np.ndarray] | None = None

    def __call__(self, demand: Demand) -> Demand:
        if len(demand.ids) <= self._most:
            return demand
        if self._last is None or not _same_members(demand, self._last[0]):
            few = thinned(demand, self._most)
            self._last = demand, few, demand.ids.searchsorted(few.ids)
        _, few, rows = self._last
        velocities = None if demand.velocities is None else demand.velocities[rows]
        return replace(few, positions=demand.positions[rows], velocities=velocities)


def _same_members(one: Demand, other: Demand) -> bool:
    pairs = ((one.ids, other.ids), (one.weights, other.weights), (one.consumption, other.consumption))
    return all(a is b or np.array_equal(a, b) for a, b in pairs)
