"""Each [[demand]] table, made ready to become a group of a world."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simtrack.inputs.groups import Generated, Group, Tracks
from simtrack.inputs.problems import Problems
from simtrack.inputs.user_code import load_object
from simtrack.model.arrays import Floats
from simtrack.model.errors import InputError
from simtrack.model.frame import Scene
from simtrack.model.projection import Projection
from simtrack.model.sizes import MAX_POINTS, MAX_TICKS
from simtrack.world.clock import first_tick
from simtrack.world.group import MovingGroup
from simtrack.world.motions.law import Site, Sum
from simtrack.world.places import as_metres
from simtrack.world.streams import Use, stream
from simtrack.world.tracks import Fixes, Legs, TrackGroup, find_legs, most_at_once
from simtrack.world.world import Members, World

_TRIAL_POINTS = 100


@dataclass(frozen=True)
class Stage:
    """What all groups share. `epoch` is the time, on the tracks' own clock, of tick 0."""

    dimension: int
    projection: Projection | None
    epoch: float
    dt: float
    ticks: int
    seed: int

    def stay(self, group: Group) -> range:
        """The ticks from a group's entry up to, but not including, its leaving."""
        times = (group.enter, np.inf if group.leave is None else group.leave)
        return range(*(first_tick(min(t, (MAX_TICKS + 1) * self.dt), self.dt) for t in times))


class MovingPlan:
    """A generated group, or one from a table of points. `size` ids belong to it."""

    def __init__(self, index: int, group: Any, table: Any, stage: Stage) -> None:
        self._index, self._group, self._table, self._stage = index, group, table, stage
        self.stay = stage.stay(group)
        self.names: NDArray | None = None if table is None else table.ids
        if isinstance(group, Generated):
            self.size = group.count
            self._center = np.zeros(stage.dimension)
            if group.center is not None:
                self._center = as_metres("center", [group.center], stage.dimension, stage.projection)[0]
            if isinstance(group.spread, list) and len(group.spread) != stage.dimension:
                raise InputError(f"spread = {group.spread}: needs one number, or {stage.dimension}")
        else:
            self.size = len(table.positions)
            self._center = in_metres(table, stage.projection).mean(axis=0)
        self.most_at_once = self.size

    def amounts_at_start(self) -> tuple[Floats, Floats]:
        """The weights and consumption of the points present at tick 0."""
        weights, consumption = _amounts(self._group, self._table, self.size)
        return (weights, consumption) if 0 in self.stay else (weights[:0], consumption[:0])

    def check_motions(self, problems: Problems) -> None:
        """Try each law on a few points, without loading any code of the user's."""
        positions = self._positions(_TRIAL_POINTS)
        for number, (key, motion) in enumerate(self._group.motions.items()):
            with problems.under(f"demand.{self._index}.{key}."):
                motion.law(self._site(positions, number, load=lambda reference: None))

    def start(self, first_id: int) -> MovingGroup:
        """The group at its entry."""
        positions = self._positions(self.size)
        motions = enumerate(self._group.motions.values())
        law = Sum([motion.law(self._site(positions, number, load_object)) for number, motion in motions])
        ids, groups = np.arange(first_id, first_id + self.size), np.full(self.size, self._index)
        members = Members(*_amounts(self._group, self._table, self.size), ids, groups)
        typical = self._positions(self.size, Use.TYPICAL_PLACES) if self.stay.start else None
        return MovingGroup(members, positions, law, self.stay, self._stage.dt, typical)

    def _positions(self, most: int, use: Use = Use.PLACES) -> Floats:
        if not isinstance(self._group, Generated):
            return in_metres(self._table, self._stage.projection)[:most].copy()
        random = stream(self._stage.seed, use, self._index)
        return random.normal(self._center, self._group.spread, (min(most, self.size), self._stage.dimension))

    def _site(self, positions: Floats, number: int, load: Callable[[str], Any]) -> Site:
        stage = self._stage
        random = stream(stage.seed, Use.MOTION, self._index, number)
        return Site(
            positions, self._center, self.stay.start * stage.dt, stage.dt, random, stage.projection, load
        )


class TrackPlan:
    """A group of recorded tracks. `size` ids belong to it, one for each track."""

    def __init__(self, index: int, group: Tracks, table: Any, stage: Stage) -> None:
        self._index, self._dt = index, stage.dt
        self.stay = stage.stay(group)
        self.names: NDArray | None = table.names
        self.size = len(table.names)
        positions = in_metres(table, stage.projection)
        self._fixes = Fixes(
            table.track, table.times - stage.epoch, positions, *_amounts(group, table, len(positions))
        )
        self._legs: Legs = find_legs(self._fixes, group.max_gap, self.stay, stage.dt)
        self.most_at_once = most_at_once(self._legs.first, self._legs.stop)

    def amounts_at_start(self) -> tuple[Floats, Floats]:
        """The weights and consumption of the points present at tick 0."""
        fix = self._legs.fix[self._legs.first == 0]
        return self._fixes.weights[fix], self._fixes.consumption[fix]

    def start(self, first_id: int) -> TrackGroup:
        """The group at tick 0."""
        ids = range(first_id, first_id + self.size)
        return TrackGroup(self._fixes, self._legs, ids, self._index, self.stay, self._dt)


def add_group(world: World, group: Generated, scene: Scene) -> int:
    """Add a generated group to a running world, now or at a later `enter`, and return its number."""
    if group.leave is not None and group.leave <= world.t:
        raise InputError(f"leave = {group.leave:g} has passed: it is now {world.t:g} s")
    if world.next_id + group.count > MAX_POINTS:
        raise InputError(f"count = {group.count}: a run may have at most {MAX_POINTS:,} points in all")
    group = group.model_copy(update={"enter": max(group.enter, world.t)})
    stage = Stage(scene.dimension, scene.projection, 0.0, scene.dt, world.tick, scene.seed)
    return world.add(MovingPlan(world.next_group, group, None, stage).start(world.next_id))


def _amounts(group: Group, table: Any, count: int) -> tuple[Floats, Floats]:
    def amount(factor: float, column: Floats | None) -> Floats:
        return np.full(count, factor) if column is None else factor * column

    columns = (None, None) if table is None else (table.weights, table.consumption)
    return amount(group.weight, columns[0]), amount(group.consumption, columns[1])


@lru_cache(8)
def in_metres(table: Any, projection: Projection | None) -> Floats:
    """A table's positions in the plane of the run."""
    return np.ascontiguousarray(projection.to_metres(table.positions) if projection else table.positions)
