"""The stream that the window, the recorder and the log all consume: one scene, then its frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Flags, Floats, Integers
from simtrack.geometry.domain import Domain
from simtrack.geometry.grid import Grid
from simtrack.geometry.obstacles import Obstacle, Polygon
from simtrack.geometry.paths import Paths, paths_among
from simtrack.geometry.projection import Projection
from simtrack.geometry.walls import Walls, linked, sight_walls
from simtrack.model.control import Event


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """What holds for a whole run.

    Frames are `dt` × `every` apart, from 0 to `duration`; a duration of 0 is a static solve. The per-facility
    limits are (M,), or None when not set. `point_names[id]` is the user's own name for a point, integer or
    text; None means that the ids are the names.

    `model` is the vehicle model, `forecast` the one that the controller plans with, if it does, and `names`
    the facilities' own. `grids` describe the demand groups that are densities, and `event_groups` lists those
    that are event logs, and `task_groups` those that make tasks. `chargers` (C, d) is None with no batteries.
       `land` is apart from `obstacles`, and is one only where `keep_to` is "water". `units`
    are those that people read. `epoch` is the POSIX time of t = 0, where the data has dates.
    `land_credit` names the land's source, where that must be shown. Land is known only within the ring
    `mapped` (K, 2), if there is one. `crs` is the reference system of data that was in metres already, and
    so needed no `projection`. `distance` and the two after it are as in `Setup`.
    """

    name: str
    controller: str
    seed: int
    dt: float
    duration: float
    every: int
    dimension: int
    count: int
    cost: str
    range: Floats | None = None
    max_speed: Floats | None = None
    min_separation: Floats | None = None
    min_clearance: float = 0.0
    obstacles: tuple[Obstacle, ...] = ()
    projection: Projection | None = None
    crs: str | None = None
    point_names: NDArray | None = None
    model: str = "point"
    forecast: str | None = None
    names: tuple[str, ...] | None = None
    domain: Domain | None = None
    grids: tuple[Grid, ...] = ()
    event_groups: tuple[int, ...] = ()
    task_groups: tuple[int, ...] = ()
    chargers: Floats | None = None
    land: tuple[Polygon, ...] = ()
    land_credit: str | None = None
    keep_to: str = "anywhere"
    units: str = "metric"
    epoch: float | None = None
    sensing_range: float | None = None
    radio_range: float | None = None
    distance: str = "straight"
    sensing_sight: bool = False
    radio_sight: bool = False
    mapped: Floats | None = None
    # What was doubtful in the scenario and its data, for whoever reads the report.
    warnings: tuple[str, ...] = ()

    def paths(self, fleet: Floats, edited: Sequence[Obstacle] | None) -> Paths | None:
        """The paths along which distance is measured from a `fleet`, unless it is straight."""
        paths = paths_among(self._solid(edited), self.domain) if self.distance == "path" else None
        return paths and paths.of_fleet(fleet)

    def walls(self, frame: "Frame", blocking: bool) -> Walls | None:
        """What blocks a line of sight in a frame, if walls are `blocking`."""
        return sight_walls(self._solid(frame.obstacles), self.domain) if blocking else None

    def links(self, frame: "Frame") -> Integers:
        """The pairs, (K, 2), of working facilities that the radio links. With no limit, there are none."""
        if self.radio_range is None and not self.radio_sight:
            return np.empty((0, 2), np.int64)
        working, walls = ~frame.fleet.failed, self.walls(frame, self.radio_sight)
        near = linked(frame.fleet.positions, self.radio_range or np.inf, walls)
        return np.argwhere(np.triu(near & working & working[:, None], 1))

    def _solid(self, edited: Sequence[Obstacle] | None) -> tuple[Obstacle, ...]:
        obstacles = self.obstacles if edited is None else tuple(edited)
        return (*self.land, *obstacles) if self.keep_to == "water" else obstacles

    @property
    def has_errands(self) -> bool:
        """Whether facilities may be sent away from the fleet."""
        return bool(self.task_groups) or self.chargers is not None


class Activity(StrEnum):
    """What a facility is doing."""

    COVERING = "covering"
    TO_TASK = "to task"
    ON_TASK = "on task"
    TO_CHARGER = "to charger"
    QUEUING = "queuing"
    CHARGING = "charging"
    FAILED = "failed"


class Task(NamedTuple):
    """A time that has yet to come is NaN, and `facility` is −1 while none is sent."""

    number: int
    position: tuple[float, ...]
    appeared: float
    reached: float = nan
    done: float = nan
    facility: int = -1


@dataclass(frozen=True, eq=False)
class Demand:
    """The N points present at one moment. Its arrays are never changed afterwards.

    `positions` and `velocities` are (N, d); a replay has no velocities. The rest are (N,). `ids` rise, count
    from 0 over all groups, and stay with a point for the whole run. `weight_rates` is dw/dt, or None for 0.
    `uncertainty`, from 0 to 1, is given where weights are only believed, and `ages` where they go stale. Both
    are NaN for the other points.
    """

    positions: Floats
    velocities: Floats | None
    weights: Floats
    consumption: Floats
    ids: Integers
    groups: Integers
    weight_rates: Floats | None = None
    uncertainty: Floats | None = None
    ages: Floats | None = None

    @staticmethod
    def joined(parts: Sequence["Demand"]) -> "Demand":
        """The points of one part after those of another."""
        parts = [part for part in parts if len(part.ids)] or parts[:1]

        def column(name: str) -> Any:
            given, blank = [getattr(part, name) for part in parts], 0.0 if name == "weight_rates" else nan
            if all(each is None for each in given):
                return None
            blanks = (np.full(len(part.ids), blank) for part in parts)
            return np.concatenate(
                [b if each is None else each for each, b in zip(given, blanks, strict=True)]
            )

        return parts[0] if len(parts) == 1 else Demand(*map(column, vars(parts[0])))

    def aged(self) -> "Demand":
        """The demand with each weight that goes stale multiplied by its age."""
        if self.ages is None:
            return self
        factors, rates = np.nan_to_num(self.ages, nan=1.0), self.weights * (self.ages > 0)
        rates = rates if self.weight_rates is None else rates + factors * self.weight_rates
        return replace(self, weights=self.weights * factors, weight_rates=rates)

    def among(self, rows: Integers | slice) -> "Demand":
        """Some of the points."""

        def some(column: Any) -> Any:
            if column is None:
                return None
            return column[rows] if isinstance(rows, slice) else column.take(rows, axis=0)

        return Demand(*map(some, vars(self).values()))


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet:
    """The M facilities at one moment, before the step. What a controller does not define is NaN.

    `positions`, `velocities`, `feedforward` and `targets` are (M, d), the rest (M,). Loads and their limits
    are in the demand's weight units; no limit is 0 below and infinity above. `headings` are radians.
    `activities` are `Activity` names, in a run that has errands. `charge` is from 0 to 1, with batteries.
    """

    positions: Floats
    velocities: Floats
    feedforward: Floats
    loads: Floats
    soft_loads: Floats
    prices: Floats
    min_loads: Floats
    max_loads: Floats
    headings: Floats
    failed: Flags
    targets: Floats
    springs: Floats
    safety_change: Floats
    activities: NDArray | None = None
    charge: Floats | None = None

    @property
    def absent(self) -> Flags:
        """The facilities that have failed, or are away on an errand."""
        return self.failed if self.activities is None else self.activities != Activity.COVERING


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """One row of metrics.csv after `t`, in its order. What is not defined is NaN."""

    cost: float = nan
    covered: float = nan
    free_energy: float = nan
    beta: float = nan
    lyapunov: float = nan
    soft_violation: float = nan
    load_violation: float = nan
    overload: float = 0.0
    separation: float = nan
    clearance: float = nan
    status: str = "ok"
    step_seconds: float = nan
    own_violation: float = nan
    connectivity: float = nan
    messages: float = nan
    unseen: float = nan
    minimum_distance: float = nan
    clf_slack: float = nan
    active_barriers: float = nan
    unreachable: float = nan
    explored: float = nan
    belief_error: float = nan
    age: float = nan
    max_age: float = nan
    message_bytes: float = nan


@dataclass(frozen=True, eq=False)
class Frame:
    """The state at time `t`. `labels` (N,) is the judge's whole assignment, −1 when no facility works.

    `events` are those since the frame before, each with its own time. `own_metrics` are the controller's.
    `obstacles` replace the scene's once an edit has changed them. For drawing, `plans` (M, K, d) are the
    paths ahead, NaN where there is none, and `drift` (G, 2, d) holds places and the wind or current at each.
    `tasks` are those that are open, and those that were done since the last logged frame.
    `belief` (2, C) has, for the cells of all grids, the believed weights, and 1 for each ever sensed.
    `ages` (C,) are those of the same cells, if any go stale. `anchors` are as in `Command`.
    """

    t: float
    demand: Demand
    labels: Integers
    fleet: Fleet
    metrics: Metrics
    events: tuple[tuple[float, Event], ...] = ()
    own_metrics: Mapping[str, float] = field(default_factory=dict)
    obstacles: tuple[Obstacle, ...] | None = None
    plans: Floats | None = None
    drift: Floats | None = None
    belief: Floats | None = None
    ages: Floats | None = None
    tasks: tuple[Task, ...] = ()
    anchors: Floats | None = None
