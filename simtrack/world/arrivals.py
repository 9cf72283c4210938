"""When and where tasks appear: as a log has them, or as a Poisson process on a density."""

from collections.abc import Iterator
from dataclasses import dataclass

from simtrack.base.arrays import Floats, Integers
from simtrack.geometry.grid import Grid
from simtrack.world.streams import Use, stream
from simtrack.world.world import World


@dataclass(frozen=True, eq=False)
class LoggedTasks:
    """Tasks at rising `times` (K,) and `positions` (K, d), which become known at their `ticks` (K,)."""

    group: int
    service_time: float
    times: Floats
    ticks: Integers
    positions: Floats

    def count(self, ticks: int, dt: float) -> float:
        """How many there are in a run of so many `ticks`."""
        return float(self.ticks.searchsorted(ticks, "right"))

    def at(self, world: World) -> Iterator[tuple[float, Floats, float]]:
        """The time, position and service time of each task of the world's present tick."""
        for k in range(*self.ticks.searchsorted([world.tick, world.tick + 1])):
            yield min(float(self.times[k]), world.t), self.positions[k], self.service_time


@dataclass(frozen=True, eq=False)
class RandomTasks:
    """`rate` tasks a second, during the ticks of `stay`, drawn from the density on `grid` as it is then."""

    group: int
    service_time: float
    rate: float
    grid: Grid
    stay: range
    seed: int

    def count(self, ticks: int, dt: float) -> float:
        """How many are expected in a run of so many `ticks`."""
        return self.rate * dt * len(range(self.stay.start, min(self.stay.stop, ticks)))

    def at(self, world: World) -> Iterator[tuple[float, Floats, float]]:
        """As `LoggedTasks.at`. They depend on the seed, the tick and the density alone."""
        random, demand = stream(self.seed, Use.TASKS, self.group, world.tick), world.demand()
        count = random.poisson(self.rate * world.dt)
        if count and (weights := demand.weights * (demand.groups == self.group)).any():
            for cell in random.choice(len(weights), count, p=weights / weights.sum()):
                within = random.uniform(-0.5, 0.5, world.dimension) * self.grid.sides
                yield world.t, demand.positions[cell] + within, self.service_time


TaskSource = LoggedTasks | RandomTasks


def new_tasks(sources: tuple[TaskSource, ...], world: World) -> list[tuple[float, Floats, float]]:
    """The tasks of this tick in order of time, from the groups that no edit has removed."""
    tasks = [task for each in sources if each.group in world.groups for task in each.at(world)]
    return sorted(tasks, key=lambda task: task[0])
