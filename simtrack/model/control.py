"""What a controller is given and what it gives back."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Literal

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.costs import SQUARED_DISTANCE
from simtrack.costs.cost import Cost
from simtrack.costs.path import along
from simtrack.geometry.domain import Domain
from simtrack.geometry.obstacles import Obstacle, Wreck
from simtrack.geometry.paths import Paths, paths_among
from simtrack.geometry.walls import Walls, sight_walls
from simtrack.model.limits import Limits, PerFacility
from simtrack.model.vehicle import Vehicle

Status = Literal["ok", "relaxed", "fallback"]
SafetyLevel = Literal["full", "filter", "none"]
BeliefKind = Literal["none", "seen", "inferred"]
Measure = Literal["straight", "path"]
Feedforward = Literal["exact", "centroid", "none"]


@dataclass(frozen=True)
class Event:
    """Something worth a line in the log. `facility` is None when it concerns the whole fleet."""

    kind: str
    detail: str = ""
    facility: int | None = None


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What stays the same from tick to tick. Limits that change are read from `start_time` on.

    `barriers` are the user's own. `pending` are the vehicles' inputs that were sent in the `delay` before
    `start_time` and have yet to act, oldest first, and `homes` came with the last of them, or are NaN.
    `margin` is room that each facility keeps beyond every limit of distance: routes, plans and starts are
    made for points with the margin that the vehicles need. With the `distance` "path", `paths` measure it.
    `sensing_sight` and `radio_sight` say that those need a line of sight.
    `range` is how far a facility covers.
    """

    limits: Limits = field(default_factory=Limits)
    max_speed: PerFacility | None = None
    min_separation: PerFacility | None = None
    min_clearance: float = 0.0
    obstacles: tuple[Obstacle, ...] = ()
    delay: float = 0.0
    cost: Cost = SQUARED_DISTANCE
    seed: int = 0
    start_time: float = 0.0
    domain: Domain | None = None
    vehicle: Vehicle = field(default_factory=Vehicle)
    barriers: tuple[Any, ...] = ()
    safety: SafetyLevel = "full"
    sensing_range: float = inf
    radio_range: float = inf
    keep_connected: bool = False
    pending: tuple[Floats, ...] = ()
    margin: float = 0.0
    homes: Floats | None = None
    distance: Measure = "straight"
    paths: Paths | None = None
    sensing_sight: bool = False
    radio_sight: bool = False
    range: PerFacility | None = None

    def measured(self, fleet: Floats | None = None) -> "Setup":
        """The setup with `paths` round its obstacles, and the cost along them, for a `fleet` if given."""
        if self.distance == "straight":
            return self
        paths = paths_among(self._solid, self.domain)
        if paths is not None and fleet is not None:
            paths = paths.of_fleet(fleet)
        return replace(self, paths=paths, cost=along(self.cost, paths))

    @property
    def senses_all(self) -> bool:
        """Whether no range and no wall limits what a facility senses."""
        return self.sensing_range == inf and not self.sensing_sight

    @property
    def sensing_walls(self) -> Walls | None:
        """What hides demand and other facilities, if anything does."""
        return sight_walls(self._solid, self.domain) if self.sensing_sight else None

    @property
    def belief_walls(self) -> Walls | None:
        """What a density is not inferred across: obstacles that hide demand, or that distance goes round."""
        parted = self.sensing_sight or self.distance == "path"
        return sight_walls(self._solid, self.domain) if parted else None

    @property
    def radio_walls(self) -> Walls | None:
        """What blocks the radio, if anything does."""
        return sight_walls(self._solid, self.domain) if self.radio_sight else None

    @property
    def _solid(self) -> tuple[Obstacle, ...]:
        return tuple(each for each in self.obstacles if not isinstance(each, Wreck))


@dataclass(frozen=True, eq=False)
class Command:
    """One tick's decision for M facilities. Only `velocity`, (M, d), is required.

    `soft_loads` (M,) are the fractional loads in the demand's weight units, and `prices` (M,) hold them
    within the limits. `feedforward` (M, d) is the part of the velocity that anticipates the demand.
    `targets` (M, d) are where the facilities are heading; a controller that gives them is routed round
    obstacles. `status` is "relaxed" while the fleet is across a barrier, and "fallback" when the QP failed:
    the facilities then stand still, unless they must leave a violated barrier. The safety layer fills in
    `control`, the vehicles' own input, a row each, and `homes` (M, d), where they would hold after it.
    `plans` (M, K, d) are the paths ahead, for drawing. Each of `metrics` becomes a column of the log.

    The rest describe the tracker's tick. `springs` (M,) are the strengths σ of the pull toward the plan, and
    `minimum_distance` is the root mean square distance from the free energy's own minimum. `clf_slack` is the
    QP's δ, `active_barriers` counts its barrier rows that bind, and `safety_change` (M,) is how far barriers
    and limits moved each velocity. `anchors` (M, d) are where the springs pull to, or None while none does.
    """

    velocity: Floats
    soft_loads: Floats | None = None
    status: Status = "ok"
    prices: Floats | None = None
    feedforward: Floats | None = None
    targets: Floats | None = None
    free_energy: float | None = None
    beta: float | None = None
    gain: float | None = None
    lyapunov: float | None = None
    events: tuple[Event, ...] = ()
    control: Floats | None = None
    plans: Floats | None = None
    metrics: Mapping[str, float] = field(default_factory=dict)
    springs: Floats | None = None
    safety_change: Floats | None = None
    minimum_distance: float | None = None
    clf_slack: float | None = None
    active_barriers: int | None = None
    homes: Floats | None = None
    anchors: Floats | None = None

    def widened(self, rows: Integers, count: int) -> "Command":
        """This command for the facilities `rows`, numbered as in a fleet of `count`."""
        if len(rows) == count:
            return self
        arrays: dict[str, Any] = {}
        for name, part in vars(self).items():
            if isinstance(part, np.ndarray):
                arrays[name] = np.full(
                    (count, *part.shape[1:]), np.nan if name in ("targets", "plans") else 0.0
                )
                arrays[name][rows] = part
        events = [
            e if e.facility is None else replace(e, facility=int(rows[e.facility])) for e in self.events
        ]
        return replace(self, events=tuple(events), **arrays)


def optional_arguments(controller: Any) -> frozenset[str]:
    """The keywords that a controller's `step` is given: the demand's four, and any more that it names."""
    if isinstance(takes := getattr(controller, "takes", None), frozenset):
        return takes
    try:
        named = inspect.signature(controller.step).parameters.keys()
    except (AttributeError, TypeError, ValueError):
        named = {}.keys()
    return frozenset({"velocities", "weights", "consumption", "ids", *named})
