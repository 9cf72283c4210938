"""The state of a moving run, and its tick: sense, command, judge, move."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from math import inf, isinf
from operator import is_
from typing import Any

import numpy as np

from simtrack.barriers.connectivity import algebraic_connectivity
from simtrack.barriers.margins import Margins
from simtrack.base.arrays import Flags, Floats
from simtrack.base.compiled import stopwatch
from simtrack.base.errors import InputError
from simtrack.estimation.belief import Belief
from simtrack.geometry.obstacles import Obstacle
from simtrack.geometry.paths import unreachable
from simtrack.methods import CONTROLLERS
from simtrack.model.control import BeliefKind, Command, Event, Setup
from simtrack.model.frame import Demand, Frame, Metrics
from simtrack.model.vehicle import Vehicle
from simtrack.scenario.build import Prepared
from simtrack.scenario.errands import unsuited
from simtrack.scenario.schema import ControllerTable, LimitChange
from simtrack.simulation.cells import in_reach
from simtrack.simulation.controllers import controller_for, is_local, working_setup
from simtrack.simulation.dispatcher import Dispatcher
from simtrack.simulation.fields import Fields
from simtrack.simulation.frames import fleet_of, metrics_of
from simtrack.simulation.judge import Judge, Verdict
from simtrack.simulation.launch import own_barriers
from simtrack.simulation.plant import Plant
from simtrack.simulation.scores import Scores
from simtrack.simulation.team import Team
from simtrack.world.forecast import Forecaster
from simtrack.world.sensor import Sensor


class Loop:
    """Everything that changes in a run, at the start of tick `tick`. Nothing outside the scenario affects it.

    `own` is the user's controller class or object, if one was given. `setup`, `settings`, `obstacles` (None
    while they are the scene's) and `limit_edits` are what edits have made of the scenario's.
    """

    def __init__(self, prepared: Prepared, start: Floats, scores: Scores, own: Any) -> None:
        scenario, scene = prepared.scenario, prepared.scene
        self.scenario, self.scene, self.load = scenario, scene, prepared.files.load
        self._scores, self.tick, self._last_tick = scores, 0, prepared.ticks
        self.ideal = own is None and is_ideal(scenario.controller)
        self.setup = _fleet_setup(prepared, self.ideal).measured(start)
        self.obstacles: tuple[Obstacle, ...] | None = None
        self.limit_edits: list[LimitChange] = []
        self.world, self._sensor = prepared.demand.world(self.load, self.setup, start), prepared.sensor()
        self._judge, self._judge_prices = Judge(scene, self.setup), np.zeros(scene.count)
        self._flow = None if self.ideal else prepared.flow
        self.plant = Plant(self.setup, start, scenario.facilities.start_heading or 0.0, scene.dt, self._flow)
        self.events: list[tuple[float, Event]] = []
        self.status = "ok"
        self._sensed: Demand | None = None
        self._sensor_before: Sensor | None = None
        self._verdict: Verdict | None = None
        self._fields = Fields(scenario, scene)
        self._truth: Demand | None = None
        self._sight: tuple[tuple[Any, ...], Flags] | None = None
        self._belief = self._new_belief("none")
        self._last_logged = Metrics(load_violation=0.0)
        self._margins, self._told_unreachable = Margins(), False
        self._dispatcher = Dispatcher(prepared, self.setup, self.plant, scores) if scene.has_errands else None
        self.install(scenario.controller, own)
        self._dispatch(new_tick=True)

    @property
    def t(self) -> float:
        """The time of this tick."""
        return self.tick * self.scene.dt

    def install(self, settings: ControllerTable, own: Any = None) -> None:
        """Put a controller in command. If it cannot be made, the present one stays."""
        setup = self.setup if self.ideal else replace(self.setup, safety=settings.safety)
        if self._dispatcher and (reason := unsuited(settings, is_local(settings, own, self.load))):
            raise InputError(f"controller: {reason}")
        belief = self._new_belief(self.scenario.belief(settings.kind if own is None else None))
        controller = controller_for(
            settings, own, self.load, self.scenario.network, setup, self.plant, belief
        )
        controller.make(self.t, self.plant)
        if belief.kind != self._belief.kind:
            self._belief = belief
            self.unsense()
        self.settings, self.setup, self.controller = settings, setup, controller
        self._forecaster = None
        self._use_margins()
        self._give_errands()
        if own is None:
            self._scores.add_forecast(settings.planned_with)
        if settings.forecast != "velocity" and settings.replan and controller.plans_ahead:
            self._forecaster = Forecaster(self.world, settings.forecast)

    def reconfigure(self, setup: Setup, moved: int | None = None) -> None:
        """Go on after a change of the setup, or of the state of the facility `moved`."""
        self.setup = self._judge.setup = setup = setup.measured(self.plant.state.positions)
        self._verdict = self._truth = None
        self._use_margins()
        plant = self.plant
        before = list(plant.pending)
        plant.brake(setup, self.t, working_setup(setup, plant.failed, plant.state.positions, plant.rest_sets))
        touched = np.arange(len(plant.failed)) == moved
        for old, new in zip(before, plant.pending, strict=True):
            touched |= (old != new).any(axis=1)
        self.controller.reconfigure(setup, plant, touched)
        if self._dispatcher is not None:
            self._dispatcher.reconfigure(setup, moved)
            self._dispatch(new_tick=False)

    def sense(self) -> Demand:
        """The demand as a central controller will be told it. Asking changes nothing."""
        belief = deepcopy(self._belief) if self._belief.maps else self._belief
        return belief.told(self.t, self._sense(revocable=True), self.setup.belief_walls).aged()

    def demand(self) -> Demand:
        """The true demand, with stale weights multiplied by their ages."""
        if self._truth is None:
            self._truth = self._with_ages(self.world.demand()).aged()
        return self._truth

    def _new_belief(self, kind: BeliefKind) -> Belief:
        kind, noisy = "none" if self.ideal else kind, self.scenario.sensing.value_noise > 0
        return Belief(kind, self.scene.grids, noisy, self.setup, self.scene.dt)

    def _with_ages(self, demand: Demand) -> Demand:
        return self._fields.with_ages(
            self.t, demand, self.plant.state.positions, self.plant.failed, self.setup
        )

    def _sense(self, revocable: bool = False) -> Demand:
        """What the fleet senses. The sensor runs once a tick.

        With `revocable`, the sensor's state is saved first, so that `unsense` can restore it.
        """
        if self._sensed is None:
            sensing, demand = self.scenario.sensing, self.world.demand()
            if revocable and (sensing.noise or sensing.dropout or sensing.velocity == "estimated"):
                self._sensor_before = deepcopy(self._sensor)
            if not self.ideal:
                demand = self._fields.sampled(self.tick, demand, whole=bool(self._belief.maps))
                demand = self._sensor.observe(demand, self.scene.dt)
            self._sensed = demand
        if self.ideal or self.setup.senses_all:
            return self._with_ages(self._sensed)
        return self._with_ages(self._sensed.among(self._in_sight(self._sensed).nonzero()[0]))

    def verdict(self) -> Verdict:
        """The judge's verdict on the fleet as it stands. Asking changes nothing."""
        if self._verdict is None:
            positions, demand = self.plant.state.positions, self.demand()
            self._verdict = self._judge.verdict(self.t, demand, positions, self._out(), self._judge_prices)
        return self._verdict

    def _out(self) -> Flags:
        """The facilities that serve none of the demand, because they have failed or are away."""
        failed = self.plant.failed
        return failed if self._dispatcher is None else self._dispatcher.roster.out(self.t, failed)

    def _dispatch(self, new_tick: bool) -> None:
        """Let the dispatcher act, on a `new_tick` or else after an edit."""
        if (dispatcher := self._dispatcher) is None:
            return
        if new_tick:
            dispatcher.begin_tick(self.world, self.settings.charge_below)
            for j in dispatcher.flat:
                self.events.append((self.t, Event("failure", "its battery has run flat", j)))
                self.plant.put(j, self.plant.state.positions[j], True)
                self.reconfigure(self.setup, j)
        dispatcher.decide(self.t, self.settings.charge_below, self.verdict)
        if dispatcher.roster.changed or not new_tick:
            self._give_errands()

    def _give_errands(self) -> None:
        """Tell the controller and the judge who is away, and of the limits that follow."""
        if self._dispatcher is None or isinstance(self.controller, Team):
            return
        roster, plant = self._dispatcher.roster, self.plant
        self._judge.setup = replace(self.setup, limits=roster.limits(self.setup.limits, plant.failed))
        self.controller.errands, self.controller.posts = roster.places, self._dispatcher.posts
        self.controller.reconfigure(self._judge.setup, plant, plant.failed)
        self._verdict, roster.changed = None, False

    def _in_sight(self, demand: Demand) -> Flags:
        """Which points some working facility senses. A tick asks several times, so the answer is kept."""
        setup, plant = self.setup, self.plant
        asked = demand.positions, plant.state, plant.failed, setup
        if self._sight is None or not all(map(is_, asked, self._sight[0])):
            fleet = plant.state.positions[~plant.failed]
            self._sight = asked, in_reach(demand.positions, fleet, setup.sensing_range, setup.sensing_walls)
        return self._sight[1]

    def unsense(self) -> None:
        """Undo this tick's sensing after an edit of the demand, so that looking first changes nothing."""
        self._sensor = self._sensor_before or self._sensor
        self._sensed = self._sensor_before = self._verdict = self._truth = None

    def step(self, velocity: Floats | None, logged: bool, shown: bool) -> Frame | None:
        """Decide this tick, by the controller or else `velocity`. Gives its frame if it is `shown`.

        Service is scored only on a tick that is `logged`.
        """
        scene, plant, t = self.scene, self.plant, self.t
        in_sight = self._sense()
        self._fields.record(t, self.demand(), in_sight)
        started = stopwatch.read()
        sensed = self._belief.told(t, in_sight, self.setup.belief_walls).aged()
        told = in_sight if isinstance(self.controller, Team) else sensed
        forecast = None if self._forecaster is None else self._forecaster.update(sensed)
        if velocity is None:
            command = self.controller.command(t, scene.dt, plant, told, forecast)
        else:
            command = self.controller.filtered(t, scene.dt, plant, told, velocity)
        seconds = stopwatch.read() - started

        command = self._with_true_status(command)
        velocity = plant.send(command.control, command.homes)
        spacing = self._judge.spacing(plant.state.positions)
        self._scores.add_tick(
            t, command, None if self.tick == self._last_tick else velocity, spacing, seconds
        )
        if scene.event_groups:
            self._scores.add_arrivals(
                t, self.world.demand(), plant.state.positions, plant.failed, self.setup.paths
            )
        # The judge reports overloads, for every controller alike.
        self.events += [(t, event) for event in command.events if event.kind != "overload"]
        self.status = command.status
        if not (logged or shown):
            return None
        believed = self._believed(in_sight)
        metrics = self._metrics(command, sensed, believed, spacing, seconds)
        if logged:
            self._score(command, metrics, velocity)
        frame = None
        if self._dispatcher is not None:  # it keeps each finished task until a frame has shown it
            frame = self._dispatcher.shown_in(self._frame(command, metrics, velocity, believed), logged)
        elif shown:
            frame = self._frame(command, metrics, velocity, believed)
        self.events = []
        return frame

    def advance(self) -> None:
        """Move the fleet and the demand on to the next tick."""
        self.world.advance(self.plant.state.positions.compress(~self.plant.failed, axis=0))
        if self._dispatcher is not None:
            self._dispatcher.end_tick()
        self.plant.advance()
        self.tick += 1
        self._sensed = self._sensor_before = self._verdict = self._truth = None
        self._dispatch(new_tick=True)

    def _use_margins(self) -> None:
        local = isinstance(self.controller, Team)
        barriers = tuple(each.per_robot() if local else each for each in self.setup.barriers)
        self._margins.use(replace(self.setup, barriers=barriers), *self.plant.state.positions.shape)

    def _with_true_status(self, command: Command) -> Command:
        """A controller knows only what it senses, so the margins are checked here, on the true fleet."""
        onsets = self._margins.check(self.t, self.plant.state.positions, failed=self.plant.failed)
        if not self._margins.crossed:
            return command
        events = onsets + tuple(event for event in command.events if event.kind != "relaxed")
        return replace(command, status="relaxed" if command.status == "ok" else command.status, events=events)

    def _metrics(
        self,
        command: Command,
        sensed: Demand,
        believed: Floats | None,
        spacing: tuple[float, float],
        seconds: float,
    ) -> Metrics:
        judge, verdict, demand, plant = self._judge, self.verdict(), self.demand(), self.plant
        missed = judge.soft_violation(self.t + self.setup.delay, sensed, plant.failed, command.soft_loads)
        own = judge.own_violation(
            demand, plant.state.positions, self._out(), command.prices, verdict, bool(self._belief.maps)
        )
        more = self._network_metrics() | self._fields.metrics(self.world.demand(), demand.ages, believed)
        return metrics_of(command, verdict, missed, spacing, seconds, own_violation=own, **more)

    def _score(self, command: Command, metrics: Metrics, velocity: Floats) -> None:
        t, verdict = self.t, self.verdict()
        self.events += [(t, event) for event in _onsets(self._last_logged, metrics)]
        if metrics.unreachable > 0 and not self._told_unreachable:
            self._told_unreachable = True
            self.events.append((t, Event("unreachable", unreachable(metrics.unreachable))))
        # Only logged ticks warm-start the judge, so that the log is the same however a run is stepped.
        self._judge_prices, self._last_logged = verdict.prices, metrics
        self._scores.add_metrics(t, metrics, command.metrics)
        positions = self.plant.state.positions
        self._scores.add_assignment(t, self.demand(), verdict, positions, velocity, self.setup.paths)

    def _frame(self, command: Command, metrics: Metrics, velocity: Floats, believed: Floats | None) -> Frame:
        t, demand, verdict = self.t, self.demand(), self.verdict()
        state, failed = self.plant.state, self.plant.failed
        fleet = fleet_of(state.positions, velocity, state.headings, failed, command, verdict)
        return Frame(
            t,
            demand,
            verdict.labels,
            fleet,
            metrics,
            tuple(self.events),
            command.metrics,
            self.obstacles,
            command.plans,
            None if self._flow is None else self._flow.arrows(t),
            believed if self._belief.maps else None,
            None if demand.ages is None else self._fields.on_cells(demand, np.nan_to_num(demand.ages)),
            anchors=command.anchors,
        )

    def _believed(self, in_sight: Demand) -> Floats | None:
        """As `Frame.belief`, unless the controller is told the densities as they are."""
        scenario, maps = self.scenario, self._belief.maps
        if (
            self.ideal
            or not self.scene.grids
            or not (scenario.unknown or scenario.sensing.value_noise or maps)
        ):
            return None
        working = np.flatnonzero(~self.plant.failed)
        if isinstance(team := self.controller, Team) and team.maps and len(working):
            beliefs = [team.maps[j].belief for j in working]
            return self._fields.believed(beliefs, self.plant.state.positions[working], in_sight)
        return self._fields.believed([self._belief], self.plant.state.positions[:1], in_sight)

    def _network_metrics(self) -> dict[str, float]:
        setup, plant, demand = self.setup, self.plant, self.demand()
        metrics = {"messages": self.controller.messages, "message_bytes": self.controller.message_bytes}
        if setup.radio_range < inf or setup.radio_sight:
            working = plant.state.positions[~plant.failed]
            metrics["connectivity"] = algebraic_connectivity(working, setup.radio_range, setup.radio_walls)
        if not setup.senses_all and (total := demand.weights.sum()):
            metrics["unseen"] = float(demand.weights[~self._in_sight(demand)].sum() / total)
        return metrics


def is_ideal(settings: ControllerTable) -> bool:
    """Whether the controller sees the truth, and moves with no limit, barrier or delay."""
    return settings.kind in CONTROLLERS and CONTROLLERS[settings.kind].ideal


def _fleet_setup(prepared: Prepared, ideal: bool) -> Setup:
    """The scenario's setup, with the user's barriers loaded."""
    if ideal:
        return replace(prepared.setup, max_speed=None, delay=0.0, vehicle=Vehicle(), safety="none")
    return replace(
        prepared.setup,
        barriers=(*prepared.setup.barriers, *own_barriers(prepared.scenario.barriers, prepared.files)),
    )


def _onsets(before: Metrics, now: Metrics) -> Iterator[Event]:
    """The event for an overload or a missed limit that has just begun."""
    if isinf(now.overload) and not isinf(before.overload):
        yield Event("overload", "no facility can take the demand")
    elif now.overload and not before.overload:
        yield Event("overload", f"the limits must widen by {now.overload:.2%} to fit the demand")
    elif now.load_violation and not before.load_violation:
        missed = f"{100 * now.load_violation:.3g}%"
        yield Event("violation", f"the whole assignment misses a limit by {missed} of the demand")
