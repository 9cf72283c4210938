"""The loop: sense, command, judge, move."""

import time
from collections.abc import Iterator
from dataclasses import replace
from math import isinf

from simtrack.inputs.build import Prepared
from simtrack.methods import CONTROLLERS
from simtrack.model.control import Event
from simtrack.model.frame import Frame, Metrics
from simtrack.simulation.frames import fleet_of, metrics_of
from simtrack.simulation.judge import Judge
from simtrack.simulation.pilot import Pilot
from simtrack.simulation.scores import Scores
from simtrack.simulation.start import starting_positions
from simtrack.simulation.vehicles import Vehicles


def moving_frames(prepared: Prepared, scores: Scores) -> Iterator[Frame]:
    """A frame for every logged tick and for the last. Nothing outside the scenario affects them."""
    scene, method = prepared.scene, CONTROLLERS.get(prepared.scenario.controller.kind)
    ideal = method is not None and method.ideal
    world, sensor, judge = prepared.world(), prepared.sensor(), Judge(scene, prepared.setup)
    vehicles = Vehicles(prepared, starting_positions(prepared), ideal)
    pilot = Pilot(prepared, vehicles)
    events: list[tuple[float, Event]] = []
    before = Metrics(load_violation=0.0)
    for tick in range(prepared.ticks + 1):
        t = tick * scene.dt
        for facility in (facility for when, facility in prepared.failures if when == tick):
            vehicles.fail(facility)
            pilot.regroup(t)
            events.append((t, Event("failure", "stops and serves nothing", facility)))
        demand = world.demand()
        sensed = demand if ideal else sensor.observe(demand, scene.dt)
        started = time.perf_counter()
        command = pilot.command(sensed)
        seconds = time.perf_counter() - started
        velocity, spacing = vehicles.send(command.velocity), judge.spacing(vehicles.positions)
        last = tick == prepared.ticks
        scores.add_tick(t, command, velocity * (0 if last else scene.dt), spacing, seconds)
        # The judge reports overloads, for every controller alike.
        events += [(t, event) for event in command.events if event.kind != "overload"]

        if tick % scene.every == 0 or last:
            verdict = judge.verdict(t, demand, vehicles.positions, vehicles.failed)
            fleet = fleet_of(
                vehicles.positions, velocity, vehicles.headings, vehicles.failed, command, verdict
            )
            missed = judge.soft_violation(
                t + prepared.setup.delay, sensed, vehicles.failed, command.soft_loads
            )
            frame = Frame(
                t, demand, verdict.labels, fleet, metrics_of(command, verdict, missed, spacing, seconds)
            )
            events += [(t, event) for event in _onsets(before, frame.metrics)]
            scores.add_frame(frame, verdict)
            yield replace(frame, events=tuple(events))
            events, before = [], frame.metrics
        if not last:
            vehicles.move()
            world.advance()


def _onsets(before: Metrics, now: Metrics) -> Iterator[Event]:
    if isinf(now.overload) and not isinf(before.overload):
        yield Event("overload", "no facility can take the demand")
    elif now.overload and not before.overload:
        yield Event("overload", f"the limits must widen by {now.overload:.2%} to fit the demand")
    elif now.load_violation and not before.load_violation:
        yield Event(
            "violation", f"the whole assignment misses a limit by {now.load_violation:.2%} of the demand"
        )
