"""The dispatcher of a run. It is the same for every controller, which steers only those that it leaves."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.base.errors import SimtrackWarning
from simtrack.dispatch.batteries import Charging
from simtrack.dispatch.roster import Roster
from simtrack.dispatch.tasks import TaskQueue
from simtrack.dispatch.ways import Ways
from simtrack.model.control import Setup
from simtrack.model.frame import Activity, Frame
from simtrack.scenario.build import Prepared
from simtrack.scenario.errands import start_warnings
from simtrack.simulation.controllers import working_setup
from simtrack.simulation.judge import Verdict
from simtrack.simulation.plant import Plant
from simtrack.simulation.scores import Scores
from simtrack.world.arrivals import new_tasks
from simtrack.world.world import World


class Dispatcher:
    """Sends facilities to tasks and chargers. It knows the true state. `static` waits at `posts` (M, d)."""

    def __init__(self, prepared: Prepared, setup: Setup, plant: Plant, scores: Scores) -> None:
        self._sources, self._plant, self._scores = prepared.demand.tasks, plant, scores
        self.posts = plant.state.positions.copy()
        self.roster = Roster(prepared.scene.count, prepared.scene.dimension, plant.dt)
        self._queue = TaskQueue(self.roster)
        self._charging: Charging | None = None
        self.reconfigure(setup, None)
        if (batteries := prepared.batteries) is not None:
            self._charging = Charging(batteries, self.roster)
            self._set_charge(batteries.start_charge)
            if prepared.start is None:
                for doubt in start_warnings(batteries, self._ways, self.posts):
                    warnings.warn(doubt, SimtrackWarning, stacklevel=2)

    @property
    def flat(self) -> list[int]:
        """The working facilities that have no charge left."""
        return (
            []
            if self._charging is None
            else np.flatnonzero((self._charge <= 0) & ~self._plant.failed).tolist()
        )

    @property
    def _charge(self) -> Floats:
        return self._plant.state.extras["charge"]

    def _set_charge(self, charge: Floats) -> None:
        state = self._plant.state
        self._plant.state = replace(state, extras={**state.extras, "charge": charge})
        self._scores.add_charge(charge)

    def reconfigure(self, setup: Setup, moved: int | None) -> None:
        """Go on under a new setup, or after `moved` has failed or been moved. Every trip is decided anew."""
        plant = self._plant
        obstacles = working_setup(setup, plant.failed, plant.state.positions, plant.rest_sets).obstacles
        self._ways = Ways(replace(setup, obstacles=obstacles), len(self.posts), self.posts.shape[1], plant.dt)
        for j in (
            *self.roster.doing(Activity.TO_TASK, Activity.TO_CHARGER),
            *([] if moved is None else [moved]),
        ):
            self._queue.abandon(j)
            self.roster.release(j)

    def end_tick(self) -> None:
        """Drain or charge the batteries, for the control that the plant is about to apply."""
        if self._charging is not None:
            plant, ways = self._plant, self._ways
            speeds = lengths(ways.dynamics.mean_velocity(plant.state, plant.pending[0], plant.dt))
            self._set_charge(self._charging.after_tick(self._charge, speeds / ways.speeds, plant.failed))

    def begin_tick(self, world: World, threshold: float | None) -> None:
        """Take in new tasks and arrivals. Call once a tick, and then `decide`, with the same `threshold`."""
        arrivals = new_tasks(self._sources, world)
        self._queue.add(arrivals)
        reached = self._queue.progress(world.t, self._plant.state.positions, self._ways)
        self._scores.add_tasks([appeared for appeared, _, _ in arrivals], reached)
        if self._charging is not None:
            positions = self._plant.state.positions
            self._charging.progress(world.t, positions, self._charge, self._ways, threshold is None)

    def decide(self, t: float, threshold: float | None, verdict: Callable[[], Verdict]) -> None:
        """Send out those who must go now. With a `threshold`, that alone says when to charge."""
        positions, failed, ways = self._plant.state.positions, self._plant.failed, self._ways
        affordable = None
        if (charging := self._charging) is not None:
            for j, charger in charging.departures(positions, self._charge, failed, ways, threshold):
                share = verdict().loads[j] / (verdict().total_weight or 1.0)
                self._queue.abandon(j)
                charging.send(t, j, charger, positions[j], share, ways)
            affordable = charging.affordable(self._charge, ways) if threshold is None else None
        self._queue.assign(t, positions, failed, ways, affordable)

    def shown_in(self, frame: Frame, logged: bool) -> Frame:
        """The frame with its tasks and activities, and with each errand as its facility's target."""
        tasks = (*self._queue.finished, *self._queue.open.values())
        if logged:
            self._queue.finished = []
        roster, fleet = self.roster, frame.fleet
        fleet = replace(
            fleet,
            targets=np.where(roster.away[:, None], roster.places, fleet.targets),
            charge=None if self._charging is None else self._charge,
            activities=np.where(fleet.failed, Activity.FAILED.value, roster.activities),
        )
        plans = None if frame.plans is None else np.where(roster.away[:, None, None], np.nan, frame.plans)
        return replace(frame, fleet=fleet, tasks=tasks, plans=plans)
