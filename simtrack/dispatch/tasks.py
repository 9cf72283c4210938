"""The queue of tasks, and who goes to each.

The quickest trip is made first, which strings a long queue into short nearest-neighbour tours.
"""

from collections.abc import Callable, Iterable
from math import isnan

import numpy as np

from simtrack.base.arrays import Flags, Floats
from simtrack.dispatch.roster import Roster
from simtrack.dispatch.ways import Ways
from simtrack.model.frame import Activity, Task
from simtrack.world.clock import TOLERANCE

# A task that has waited this many times as long as the queue's mean goes first, or a remote one would starve.
_OVERDUE = 4


class TaskQueue:
    """`open` holds the tasks that are not done, by number, and `finished` the rest until they are logged."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self.open: dict[int, Task] = {}
        self.finished: list[Task] = []
        self._service_times: dict[int, float] = {}
        self._count = 0
        # By facility: the number of its task, and when it will be done once it is there.
        self._taken: dict[int, int] = {}
        self._ends: dict[int, float] = {}

    def add(self, arrivals: Iterable[tuple[float, Floats, float]]) -> None:
        """Queue new tasks, each given as its time, its position and its service time."""
        for appeared, position, service_time in arrivals:
            self.open[self._count] = Task(self._count, tuple(position.tolist()), appeared)
            self._service_times[self._count] = service_time
            self._count += 1

    def progress(self, t: float, positions: Floats, ways: Ways) -> list[Task]:
        """Begin and end the services that are due. Gives the tasks that were reached for the first time."""
        roster, reached = self._roster, []
        for j in roster.doing(Activity.TO_TASK):
            if (when := roster.arrival(j, t, positions, ways)) is not None:
                task = self.open[self._taken[j]]
                self._ends[j] = when + self._service_times[task.number]
                roster.set(j, Activity.ON_TASK)
                if isnan(task.reached):
                    self.open[task.number] = task._replace(reached=when)
                    reached.append(self.open[task.number])
        for j in roster.doing(Activity.ON_TASK):
            if self._ends[j] <= t + TOLERANCE * roster.dt:
                number = self._taken.pop(j)
                self.finished.append(self.open.pop(number)._replace(done=self._ends[j]))
                del self._service_times[number]
                roster.release(j)
        return reached

    def abandon(self, facility: int) -> None:
        """Put the task of a facility that is called away back in the queue. Its service starts afresh."""
        if (number := self._taken.pop(facility, None)) is not None:
            self.open[number] = self.open[number]._replace(facility=-1)

    def assign(
        self, t: float, positions: Floats, failed: Flags, ways: Ways, affordable: Callable[..., Flags] | None
    ) -> None:
        """Send idle facilities to waiting tasks, as far as their batteries find that `affordable`."""
        idle = np.flatnonzero(~self._roster.away & ~failed)
        if not len(idle) or len(self.open) == len(self._taken):
            return
        waiting = [task for task in self.open.values() if task.facility < 0]
        places = ways.freed(np.array([task.position for task in waiting]))
        seconds = ways.seconds(idle, positions[idle], places)
        if affordable is not None:
            stays = np.array([self._service_times[task.number] for task in waiting])
            seconds[~affordable(idle, seconds, places, stays)] = np.inf
        waits = t - np.array([task.appeared for task in waiting])
        while (possible := np.isfinite(seconds).any(axis=0)).any():
            overdue = possible & (waits > _OVERDUE * waits[possible].mean())
            choices = np.where(overdue, seconds, np.inf) if overdue.any() else seconds
            row, column = np.unravel_index(choices.argmin(), seconds.shape)
            j, task = int(idle[row]), waiting[column]
            self._taken[j], self.open[task.number] = task.number, task._replace(facility=j)
            self._roster.send(j, Activity.TO_TASK, positions[j], places[column])
            seconds[row] = seconds[:, column] = np.inf
