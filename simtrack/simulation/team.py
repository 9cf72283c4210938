"""A fleet with no central computer: a controller for each robot, what each senses, and the radio between."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from math import isnan
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats
from simtrack.base.copying import changed, is_built_in
from simtrack.base.errors import UserCode
from simtrack.distributed.controller import LocalController
from simtrack.distributed.maps import RobotMap
from simtrack.estimation.belief import Belief
from simtrack.geometry.walls import Walls
from simtrack.model.control import Command, Setup
from simtrack.model.frame import Demand
from simtrack.model.local import LinkReport, LocalView, Message
from simtrack.model.vehicle import State
from simtrack.scenario.schema import NetworkTable
from simtrack.simulation.plant import Plant
from simtrack.world.clock import first_tick
from simtrack.world.network import Network, size_of
from simtrack.world.sensor import pairs_in_sight, points_in_sight, runs_of

_OF_EACH_ROBOT = (
    "velocity",
    "control",
    "homes",
    "soft_loads",
    "prices",
    "feedforward",
    "targets",
    "safety_change",
)


class Team:
    """Runs `factory(setup, **options)` on each robot. It stands in for `FleetController`.

    `name` is set for the user's own class, whose errors are named and whose messages are copied, so that
    robots share nothing but what the radio carries. `messages` counts those received on the last tick, and
    `message_bytes` the size of those sent. `maps` hold each robot's own copy of the `belief`.
    """

    plans_ahead = False

    def __init__(
        self,
        factory: Callable[..., LocalController],
        options: dict[str, Any],
        name: str | None,
        network: NetworkTable,
        setup: Setup,
        dt: float,
        belief: Belief,
    ) -> None:
        self._factory, self._options, self._name = factory, options, name
        self._setup, self._dt, self._copies = setup, dt, name is not None and not is_built_in(factory)
        self._rounds = network.rounds
        self.messages = self.message_bytes = 0.0
        self._belief, self._shares_maps = belief, network.share_maps
        self.maps: list[RobotMap] = []
        latency = first_tick(network.latency, dt / network.rounds)
        self._network = Network(setup.radio_range, network.loss, latency, setup.seed, setup.radio_walls)
        self._robots: list[LocalController] = []
        self._touched: set[int] | None = None

    def reconfigure(self, setup: Setup, plant: Plant, touched: Flags) -> None:
        """Note a change of `setup`, or of the state or the pending controls of the robots `touched`."""
        touched = touched | (setup.obstacles is not self._setup.obstacles)
        self._setup, self._network.walls = setup, setup.radio_walls
        self._touched = {*(self._touched or ()), *touched.nonzero()[0].tolist()}

    def make(self, t: float, plant: Plant) -> None:
        """Make the controllers. Later, tell a robot of a change only if that concerns it."""
        if not self._robots:
            with self._blamed("could not be made:"):
                setups = (self._setup_of(j, t, plant) for j in range(len(plant.failed)))
                self._robots = [self._factory(setup, **deepcopy(self._options)) for setup in setups]
            count, dimension = plant.state.positions.shape
            self.maps = [
                RobotMap(deepcopy(self._belief), j, count, dimension, self._shares_maps) for j in range(count)
            ]
            if self._setup.keep_connected:
                self._introduce(t, plant)
        elif self._touched is not None:
            for j, robot in enumerate(self._robots):
                if j in self._touched:
                    robot.reconfigure(self._setup_of(j, t, plant))
                robot.setup = replace(robot.setup, limits=self._setup.limits)
        self._touched = None

    def command(self, t: float, dt: float, plant: Plant, demand: Demand, forecast: object) -> Command:
        """The robots' commands, as one for the fleet."""
        return self._tick(t, plant, demand, None)

    def filtered(self, t: float, dt: float, plant: Plant, demand: Demand, velocity: Floats) -> Command:
        """Each robot's safe command nearest to its row of `velocity`, in place of its controller's."""
        return self._tick(t, plant, demand, velocity)

    def _tick(self, t: float, plant: Plant, demand: Demand, velocity: Floats | None) -> Command:
        self.make(t, plant)
        true, failed = plant.state.positions, plant.failed
        reach, walls = self._setup.sensing_range, self._setup.sensing_walls
        views = local_views(t, self._dt, true, plant.sensed, failed, demand, reach, walls)
        commands = {}
        self.messages = self.message_bytes = 0
        exchanges = self._exchanges(t)
        for exchange in exchanges:
            inboxes, sent = self._network.deliver(exchange), list(self._beacons(t, plant))
            for j, view in views.items():
                self.maps[j].hear(t, inboxes[j])
                if exchange == exchanges[0]:
                    view = views[j] = self.maps[j].told(view, self._setup.belief_walls)
                self.messages += [message.beacon for message in inboxes[j]].count(False)
                robot, wanted = self._robots[j], None if velocity is None else velocity[j]
                message: Message | None
                with self._blamed(f"at t = {t:g}, on robot {j}, raised"):
                    view = self._unshared(changed(view, inbox=tuple(inboxes[j]), checked=True))
                    if exchange < exchanges[-1]:
                        message = robot.exchange(view)
                    else:
                        commands[j], message = robot.step(view, wanted)
                        if (belief := self.maps[j].message()) is not None:
                            message = replace(message, map=belief)
                    if message is not None:
                        sent.append(self._unshared(message))
            self.message_bytes += size_of([message for message in sent if not message.beacon])
            self._network.broadcast(exchange, sent, true)
        return _joined(commands, true)

    def _exchanges(self, t: float) -> range:
        """The numbers of the radio exchanges in the tick at `t`."""
        first = round(t / self._dt) * self._rounds
        return range(first, first + self._rounds)

    def _introduce(self, t: float, plant: Plant) -> None:
        """Tell each robot of those in range before the first tick, so that it has links to keep."""
        messages = [
            _beacon(j, t, LinkReport(t, tuple(at), frozenset()))
            for j, at in enumerate(plant.sensed.positions.tolist())
        ]
        self._network.broadcast(self._exchanges(t).start - 1, messages, plant.state.positions, sure=True)

    def _beacons(self, t: float, plant: Plant) -> Iterator[Message]:
        """A failed robot still says that it has failed, so that the others stop counting on it."""
        for j in plant.failed.nonzero()[0].tolist():
            yield _beacon(
                j, t, LinkReport(t + self._setup.delay, tuple(plant.state.positions[j].tolist()), None)
            )

    def _setup_of(self, robot: int, t: float, plant: Plant) -> Setup:
        pending = tuple(each[[robot]] for each in plant.pending)
        return replace(self._setup, start_time=t, pending=pending, homes=plant.homes[-1][[robot]])

    def _blamed(self, words: str) -> Any:
        """A context that reports an error in the user's class under its name."""
        act = getattr(self._factory, "act", None)
        return UserCode(f"{self._name} {words}", act) if self._name else nullcontext()

    def _unshared(self, value: Any) -> Any:
        """A copy for the user's class, which may change what it holds."""
        return deepcopy(value) if self._copies else value


def _beacon(robot: int, t: float, report: LinkReport) -> Message:
    """The message of a robot at rest that carries only its own link report."""
    position = np.array(report.position)
    return Message(robot, t, position, 0 * position, None, {robot: report}, True)


def local_views(
    t: float,
    dt: float,
    true: Floats,
    sensed: State,
    failed: Flags,
    demand: Demand,
    reach: float,
    walls: Walls | None = None,
) -> dict[int, LocalView]:
    """What each working robot senses within `reach` of its `true` position, by its number."""
    working, views = np.flatnonzero(~failed), {}
    seen = points_in_sight(demand.positions, true[working], reach, walls)
    eyes, others = pairs_in_sight(true, reach, walls)
    runs, headings = runs_of(eyes, len(true)), sensed.headings.tolist()
    of_points = {
        "points": demand.positions,
        "velocities": np.zeros_like(demand.positions) if demand.velocities is None else demand.velocities,
        **{name: getattr(demand, name) for name in ("weights", "weight_rates", "consumption", "ids", "ages")},
    }
    # Robots that sense all share one copy. Like the rows that others take, it is contiguous and writable.
    of_points = {name: np.array(each, order="C") for name, each in of_points.items() if each is not None}
    of_neighbours = {
        "neighbours": sensed.positions[others],
        "neighbour_indices": others,
        "neighbour_velocities": sensed.velocities[others],
        "neighbour_headings": sensed.headings[others],
        "neighbour_failed": failed[others],
    }
    blank = LocalView(t=t, dt=dt, index=0, fleet_size=len(true), position=true[0], points=demand.positions)
    for j, rows in zip(working.tolist(), seen, strict=True):
        whole, run = len(rows) == len(demand.positions), runs[j]
        arrays = of_points if whole else {name: each.take(rows, 0) for name, each in of_points.items()}
        views[j] = changed(
            blank,
            index=j,
            position=sensed.positions[j],
            velocity=sensed.velocities[j],
            heading=None if isnan(headings[j]) else headings[j],
            extras={name: each[j] for name, each in sensed.extras.items()},
            **arrays,
            **{name: each[run] for name, each in of_neighbours.items()},
        )
    return views


def _joined(commands: dict[int, Command], positions: Floats) -> Command:
    """One command for the fleet, from those of the robots that work. Numbers of the whole fleet are means."""
    if not commands:
        return Command(np.zeros_like(positions))
    fields: dict[str, Any] = {}
    for name in _OF_EACH_ROBOT:
        if given := {j: part for j, each in commands.items() if (part := getattr(each, name)) is not None}:
            stacked = np.concatenate(list(given.values()))
            fields[name] = np.full((len(positions), *stacked.shape[1:]), np.nan if name == "targets" else 0.0)
            fields[name][list(given)] = stacked
    for name in ("beta", "gain"):
        if values := [value for each in commands.values() if (value := getattr(each, name)) is not None]:
            fields[name] = float(np.mean(values))
    names = {name: None for each in commands.values() for name in each.metrics}
    metrics = {
        name: float(np.mean([c.metrics[name] for c in commands.values() if name in c.metrics]))
        for name in names
    }
    return Command(
        status=max((each.status for each in commands.values()), key=("ok", "relaxed", "fallback").index),
        events=tuple(replace(event, facility=j) for j, each in commands.items() for event in each.events),
        metrics=metrics,
        **fields,
    )
