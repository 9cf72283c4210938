"""The answer of a static solve."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from simtrack.base.arrays import Floats, Integers, as_positions
from simtrack.base.errors import NoResultError
from simtrack.geometry.projection import Projection
from simtrack.model.placement import Stage


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement:
    """M facilities for N points. Costs are weighted means, and loads are in the weights' units.

    `locations` (M, d), `labels` (N,), `loads` (M,) and `cost` are the whole assignment; `within_limits` says
    whether it meets every limit. The `soft_` fields are the method's own fractional one, and `soft_violation`
    is the share by which that misses a limit. `stages` holds `beta`, `locations` and `cost` along the
    annealing. `covered` is the share of the weight within `range` of its facility, if a range was given.
    `sites` (M,) gives each one's row of the candidate sites, if any; −1 for a fixed facility elsewhere.
    """

    locations: Floats
    labels: Integers = field(repr=False)
    loads: Floats
    cost: float
    within_limits: bool
    soft_loads: Floats = field(repr=False)
    soft_cost: float
    soft_violation: float = field(repr=False)
    converged: bool
    iterations: int
    stages: tuple[Stage, ...] = field(repr=False)
    covered: float | None = None
    sites: Integers | None = None
    _assignment: Callable[[], Floats] = field(repr=False)

    @cached_property
    def soft_assignment(self) -> Floats:
        """The fraction of each point that each facility serves, (N, M). Built on first use."""
        return self._assignment()

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds the matrix, since it cannot hold the function that builds it."""
        return vars(self) | {"soft_assignment": self.soft_assignment, "_assignment": None}


def on_the_globe(fit: Placement, projection: Projection, sites: Any) -> Placement:
    """The placement with its locations in degrees; those at candidate `sites` exactly as they were given."""
    stages = tuple(replace(stage, locations=projection.to_degrees(stage.locations)) for stage in fit.stages)
    locations = projection.to_degrees(fit.locations)
    if fit.sites is not None:
        locations[fit.sites >= 0] = as_positions("sites", sites, 2)[fit.sites[fit.sites >= 0]]
    return replace(fit, locations=locations, stages=stages)


class TooHeavyError(NoResultError, ValueError):
    """Point number `point` fits no facility whole. `placement` still holds the fractional answer."""

    def __init__(self, message: str, point: int, placement: Placement) -> None:
        super().__init__(message)
        self.point, self.placement = point, placement

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (str(self), self.point, self.placement)
