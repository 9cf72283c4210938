"""The static problem, and what a method that solves it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, totals
from simtrack.costs.cost import Cost
from simtrack.model.limits import Bounds


@dataclass(frozen=True, eq=False)
class Problem:
    """Demand at one moment, and the limits on the M facilities that serve it.

    `points` is (N, d) and `weights` (N,) sums to 1, so `bounds` and all loads are shares. `consumption` is
    None (all ones), (N,) or (N, M). The first `fixed` facilities must not move.
    """

    points: Floats
    weights: Floats
    consumption: Floats | None
    bounds: Bounds
    cost: Cost
    fixed: int = 0

    @property
    def count(self) -> int:
        """The number of facilities."""
        return len(self.bounds.lower)

    @property
    def has_matrix(self) -> bool:
        """Whether a point's consumption depends on the facility."""
        return self.consumption is not None and self.consumption.ndim == 2

    def alike(self) -> Flags:
        """Which facilities could swap places with no effect, (M, M): those of equal limits and range."""
        if self.has_matrix:
            return np.eye(self.count, dtype=bool)
        traits = self.bounds.lower, self.bounds.upper, self.cost.ranges(self.count)
        return np.logical_and.reduce([trait[:, None] == trait for trait in traits])

    def among(self, rows: slice | Integers | Flags) -> "Problem":
        """The same with only some of the points, their weights as they were."""
        consumption = None if self.consumption is None else self.consumption[rows]
        return replace(self, points=self.points[rows], weights=self.weights[rows], consumption=consumption)

    def consumption_matrix(self) -> Floats:
        """The consumption as (N, M), however it was given."""
        given = 1.0 if self.consumption is None else self.consumption.reshape(len(self.weights), -1)
        return np.broadcast_to(given, (len(self.weights), self.count))

    def sizes(self) -> Floats:
        """The load that each point would put on each facility, (N, M)."""
        return self.weights[:, None] * self.consumption_matrix()

    def costs(self, locations: Floats, labels: Integers) -> Floats:
        """What each point pays, (N,), when point i goes to facility `labels[i]`."""
        return self.cost.paid(self.points, locations, labels)

    def loads(self, labels: Integers) -> Floats:
        """The loads (M,) when point i goes whole to facility `labels[i]`."""
        consumption = self.consumption
        if consumption is not None and self.has_matrix:
            consumption = consumption[np.arange(len(labels)), labels]
        sizes = self.weights if consumption is None else self.weights * consumption
        return totals(labels, sizes, self.count)


def unless_ones(consumption: Floats) -> Floats | None:
    """A consumption as `Problem` holds it. None takes the faster paths."""
    return None if (consumption == 1).all() else consumption


@dataclass(frozen=True, eq=False)
class Search:
    """How a placer should go about it. None leaves the choice to the method.

    `fixed` (F, d) holds the facilities that must stay; `start`, when given, is (M, d) and begins with them.
    `betas` rises, in the data's own units. `max_iterations` counts steps over the whole solve.
    `progress` is told the share of the work that is done. `effort` scales a search among minima.
    """

    fixed: Floats
    seed: int = 0
    betas: tuple[float, ...] | None = None
    start: Floats | None = None
    max_iterations: int | None = None
    progress: Callable[[float], None] = lambda done: None
    effort: float = 1.0


@dataclass(frozen=True, eq=False)
class Stage:
    """Where the facilities (M, d) had settled at one β, and the fractional cost there."""

    beta: float
    locations: Floats
    cost: float


@dataclass(frozen=True, eq=False)
class SoftPlacement:
    """A fractional answer. `assignment` builds the N × M matrix only when it is called.

    `cost` is the weighted mean and `loads` (M,) are shares, both under that assignment.
    """

    locations: Floats
    assignment: Callable[[], Floats]
    cost: float
    loads: Floats
    converged: bool
    iterations: int
    stages: tuple[Stage, ...]
    prices: Floats | None = None


class Placer(Protocol):
    """A static method. It may assume that the limits can be met fractionally and that weights are above 0."""

    def __call__(self, problem: Problem, search: Search, /) -> SoftPlacement: ...
