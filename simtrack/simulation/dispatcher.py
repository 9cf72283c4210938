"""The dispatcher of a run. It is the same for every controller, which steers only those that it leaves."""

from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.dispatch.roster import Roster
from simtrack.dispatch.tasks import TaskQueue
from simtrack.dispatch.ways import Ways
from simtrack.model.control import Setup
from simtrack.model.frame import Activity, Frame
from simtrack.scenario.build import Prepared
from simtrack.simulation.controllers import working_setup
from simtrack.simulation.plant import Plant
from simtrack.simulation.scores import Scores
from simtrack.world.arrivals import new_tasks
from simtrack.world.world import World


class Dispatcher:
    """Sends facilities to tasks. It knows the true state. `posts` (M, d) are where `static` waits."""

    def __init__(self, prepared: Prepared, setup: Setup, plant: Plant, scores: Scores) -> None:
        self._sources, self._plant, self._scores = prepared.demand.tasks, plant, scores
        self.posts = plant.state.positions.copy()
        self.roster = Roster(prepared.scene.count, prepared.scene.dimension, plant.dt)
        self._queue = TaskQueue(self.roster)
        self.reconfigure(setup, None)

    def reconfigure(self, setup: Setup, moved: int | None) -> None:
        """Go on under a new setup, or after `moved` has failed or been moved. Every trip is decided anew."""
        plant = self._plant
        obstacles = working_setup(setup, plant.failed, plant.state.positions, plant.rest_sets).obstacles
        self._ways = Ways(replace(setup, obstacles=obstacles), len(self.posts), self.posts.shape[1], plant.dt)
        for j in (*self.roster.doing(Activity.TO_TASK), *([] if moved is None else [moved])):
            self._queue.abandon(j)

    def begin_tick(self, world: World) -> None:
        """Take in the new tasks. Call once a tick, and then `decide`."""
        arrivals = new_tasks(self._sources, world)
        self._queue.add(arrivals)
        reached = self._queue.progress(world.t, self._plant.state.positions, self._ways)
        self._scores.add_tasks([appeared for appeared, _, _ in arrivals], reached)

    def decide(self, t: float) -> None:
        """Send out those who must go now."""
        self._queue.assign(t, self._plant.state.positions, self._plant.failed, self._ways)

    def errands(self, static: bool) -> Floats:
        """Where each facility must go, (M, d), or NaN where that is left to the controller."""
        return np.where(self.roster.away[:, None] | (not static), self.roster.places, self.posts)

    def shown_in(self, frame: Frame, logged: bool) -> Frame:
        """The frame with its tasks and activities, and with each errand as its facility's target."""
        tasks = (*self._queue.finished, *self._queue.open.values())
        if logged:
            self._queue.finished = []
        roster, fleet = self.roster, frame.fleet
        fleet = replace(
            fleet,
            targets=np.where(roster.away[:, None], roster.places, fleet.targets),
            activities=np.where(fleet.failed, Activity.FAILED.value, roster.activities),
        )
        plans = None if frame.plans is None else np.where(roster.away[:, None, None], np.nan, frame.plans)
        return replace(frame, fleet=fleet, tasks=tasks, plans=plans)
