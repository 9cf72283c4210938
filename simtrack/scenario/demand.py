"""All the [[demand]] tables of a scenario, prepared together, and the worlds that are made from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.base.sizes import MAX_POINTS
from simtrack.base.text import counted
from simtrack.geometry.grid import Grid
from simtrack.model.control import Setup
from simtrack.model.frame import Scene
from simtrack.scenario.context import Context
from simtrack.scenario.density import PreparedDensity
from simtrack.scenario.geography import Geography
from simtrack.scenario.groups import DensityTable, Events, Generated, Modelled, Tracks
from simtrack.scenario.points import (
    Loader,
    PreparedGroup,
    PreparedModel,
    PreparedPoints,
    PreparedRecording,
    Slot,
)
from simtrack.scenario.problems import Problems
from simtrack.scenario.scenario import Scenario
from simtrack.scenario.sources import Sources
from simtrack.world.arrivals import TaskSource
from simtrack.world.world import World

_MAX_COORDINATES = 10 * MAX_POINTS
# A recording has not yet begun while fewer than this share of its most points at once are present.
_REPRESENTATIVE = 0.5


@dataclass(frozen=True, eq=False)
class PreparedDemand:
    """The groups of a run, in the order of their tables."""

    groups: tuple[PreparedGroup, ...]
    context: Context

    def world(self, load: Loader, setup: Setup, facilities: Floats) -> World:
        """A new world at tick 0. `load` gives the parts that are the user's own."""
        groups = [group.start(load, setup) for group in self.groups]
        return World(groups, facilities, self.context.dt)

    def unexplored(self) -> "PreparedDemand":
        """The same, with each density as it is known before anybody has looked."""
        groups = (each.uniform() if isinstance(each, PreparedDensity) else each for each in self.groups)
        return PreparedDemand(tuple(groups), self.context)

    @property
    def grids(self) -> tuple[Grid, ...]:
        """The grids of the groups that are densities."""
        return tuple(group.grid for group in self.groups if isinstance(group, PreparedDensity))

    @property
    def event_groups(self) -> tuple[int, ...]:
        """The numbers of the groups that are event logs."""
        return tuple(group.number for group in self.groups if group.lifetime is not None)

    @property
    def tasks(self) -> tuple[TaskSource, ...]:
        """What makes tasks. A static solve has none."""
        return tuple(group.tasks for group in self.groups if group.tasks and self.context.ticks)

    @property
    def most_points(self) -> int:
        """A bound on the points present at once, with a guess for those of a model."""
        entries = {min(group.stay.start, self.context.ticks) for group in self.groups}
        return max(sum(group.most_at_once for group in self.groups if tick in group.stay) for tick in entries)

    def point_names(self) -> NDArray | None:
        """Every point's name, or None if no file gives any. One with none is numbered within its group."""
        if all(group.names is None for group in self.groups):
            return None
        names = [np.arange(group.size) if group.names is None else group.names for group in self.groups]
        if all(part.dtype.kind == "i" for part in names):
            return np.concatenate(names)
        return np.array([str(name) for part in names for name in part.tolist()], dtype=object)

    def amounts_at_start(self) -> tuple[Floats, Floats]:
        """The weights and consumption of the points present at tick 0. NaN where the user's code decides."""
        weights, consumption = zip(*(group.amounts_at_start() for group in self.groups), strict=True)
        return np.concatenate(weights), np.concatenate(consumption)

    def unrepresentative(self, facilities: int) -> str | None:
        """Why time 0 cannot stand for the run's recorded demand, if it cannot, for so many `facilities`."""
        if self.event_groups:
            return "events come one by one"
        if not any(isinstance(group, PreparedRecording) for group in self.groups):
            return None
        first = len(self.amounts_at_start()[0])
        if first < _REPRESENTATIVE * self.most_points:
            return f"time 0 has only {first:,} of up to {self.most_points:,} points"
        if first < min(facilities, sum(group.size for group in self.groups)):
            return f"time 0 has only {counted(first, 'point')} for {facilities} facilities"
        return None

    def warnings(self, noise: float) -> Iterator[str]:
        """Demand and keys that have no effect, under sensing with this `noise`."""
        for group in self.groups:
            yield from (f"demand.{group.number}: {warning}" for warning in group.warnings())
        if noise and len(self.grids) == len(self.groups):
            yield "sensing.noise has no effect on a density, since the places of its cells are known"


def prepare_demand(
    scenario: Scenario, sources: Sources, context: Context, geography: Geography, problems: Problems
) -> PreparedDemand:
    """Prepare every group, and note what is wrong with any. No code of the user's is run."""
    groups: list[PreparedGroup] = []
    most = min(MAX_POINTS, _MAX_COORDINATES // context.dimension)
    for number, group in enumerate(scenario.demand):
        slot = Slot(number, sum(each.size for each in groups), context)
        table = sources.tables.get(number)
        if slot.first_id > most:
            break
        with problems.under(f"demand.{number}."):
            if isinstance(group, Tracks | Events):
                groups.append(PreparedRecording(group, table, slot))
            elif isinstance(group, Modelled):
                groups.append(PreparedModel(group, slot))
            elif not isinstance(group, DensityTable):
                groups.append(PreparedPoints(group, table, slot))
            elif geography.domain is not None:
                groups.append(PreparedDensity(group, geography, slot))
            elif scenario.domain is None:
                problems.add(
                    f"demand.{number}", None, "a density needs a [domain], such as box = [[-5, -5], [5, 5]]"
                )
    for each in groups:
        each.check(problems)
    if (points := sum(each.size for each in groups)) > most:
        problems.add(
            "demand", None, f"has {points:,} points; in {context.dimension} dimensions the most is {most:,}"
        )
    return PreparedDemand(tuple(groups), context)


def add_group(world: World, group: Generated, scene: Scene, load: Loader) -> int:
    """Add a generated group to a running world, now or at a later `enter`, and return its number."""
    if group.leave is not None and group.leave <= world.t:
        raise InputError(f"leave = {group.leave:g} has passed: it is now {world.t:g} s")
    if world.next_id + group.count > MAX_POINTS:
        raise InputError(f"count = {group.count}: a run may have at most {MAX_POINTS:,} points in all")
    context = Context(scene.dimension, scene.projection, scene.dt, world.tick, scene.seed)
    group = group.model_copy(update={"enter": max(group.enter, world.t)})
    slot = Slot(world.next_group, world.next_id, context)
    return world.add(PreparedPoints(group, None, slot).start(load, Setup()))
