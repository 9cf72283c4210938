"""One robot's safety filter: that of a fleet of one, which also keeps clear of the neighbours it senses."""

from dataclasses import replace
from math import hypot, inf
from typing import Any

import numpy as np

from simtrack.barriers import connectivity
from simtrack.barriers.barrier import Barrier
from simtrack.barriers.own import OwnBarrier
from simtrack.barriers.rows import BARRIER_GAIN, BUFFER
from simtrack.barriers.safe_set import SafeSet
from simtrack.base.arrays import Floats, capped, lengths
from simtrack.base.copying import changed
from simtrack.model.control import Command, Setup
from simtrack.model.local import LocalView
from simtrack.model.vehicle import Neighbours, State
from simtrack.safety.arguments import as_state
from simtrack.safety.filter import SafetyFilter
from simtrack.safety.neighbours import neighbour_horizon
from simtrack.safety.qp import Objective


class RobotFilter(SafetyFilter):
    """The filter of the robot that has this `view`, in a fleet with this `setup`. It holds its `links`."""

    def __init__(self, setup: Setup, view: LocalView, links: Barrier | None) -> None:
        own, count, dimension = np.array([view.index]), view.fleet_size, len(view.position)
        barriers = [each for each in setup.barriers if not isinstance(each, connectivity.Connectivity)]
        self._fleet, self._vehicle, self._links = setup, setup.vehicle, links
        # A barrier that moves can drive a far neighbour this way.
        self._heeds_all = bool(barriers)
        self._size_up(view)
        disturbed = bool(setup.delay or setup.vehicle.drift.field or barriers)
        if links is not None:
            barriers.append(OwnBarrier(links, name=connectivity.NAME))
            barriers[-1].stated = False
        self._setup = replace(
            setup,
            max_speed=None if self._speeds is None else self._speeds[own],
            min_separation=None,
            vehicle=setup.vehicle.of(own, count),
            barriers=tuple(barriers),
        )
        self.reset()
        self._predict(view)
        dynamics, self._fixed = self._safety.dynamics, SafeSet(self._setup, 1, dimension).distances
        # Such a robot's control is its velocity, and acts at once. It needs the QP only when a row may bind.
        self._direct = setup.vehicle.model == "point" and dynamics.stops_at_once and not disturbed
        self._was_clear = False

    def _size_up(self, view: LocalView) -> None:
        """Note each robot's limits, and how far off a neighbour matters on ticks as long as this one."""
        setup, count, dimension = self._fleet, view.fleet_size, len(view.position)
        separation = 0.0 if setup.min_separation is None else setup.min_separation
        self._speeds = None if setup.max_speed is None else np.broadcast_to(setup.max_speed, count)
        self._separations = np.broadcast_to(separation, count)
        self._widest, self._longest_tick = float(self._separations.max()), view.dt
        self._horizon = inf if self._heeds_all else neighbour_horizon(setup, count, dimension, view.dt)

    def margin(self, dt: float) -> float:
        """The room that the vehicle needs beyond every limit of distance."""
        return self._safety.planning_setup(dt).margin

    def ahead(self, view: LocalView) -> dict[str, Any]:
        """The fields of the view that will have changed when the robot's next command takes effect."""
        if self._direct:
            return {"position": view.position.copy()}
        state, delay = self._predict(view), self._setup.delay
        return {
            "t": view.t + delay,
            "position": state.positions[0].copy(),
            "points": view.points + delay * view.velocities if delay else view.points,
            "extras": {name: each[0] for name, each in state.extras.items()},
        }

    def safe(self, view: LocalView, command: Command) -> Command:
        """As `filtered`, after `ahead`. A command with a target, a feedforward and a gain follows the CLF."""
        if view.dt > self._longest_tick or view.fleet_size != len(self._separations):
            self._size_up(view)
        distances = lengths(view.neighbours - view.position)
        if self._direct and (unhindered := self._unhindered(view, command, distances)) is not None:
            return unhindered
        predicted = self._predict(view) if self._direct else self._predicted
        dt, neighbours = view.dt, self._neighbours(view, distances)
        if command.targets is None or command.feedforward is None or not command.gain:
            return self.filtered(predicted, command, dt, neighbours)
        aims, feedforward = command.targets - predicted.positions, command.feedforward
        if self._router is not None:
            routes = self._router.route(predicted.positions, command.targets)
            aims = routes.aims(predicted.positions, command.gain * dt)
            feedforward = feedforward * ~(routes.detours | (routes.targets != command.targets).any())
        objective = Objective(feedforward, -aims, command.gain, np.ones(aims.size), None)
        decision = self._safety.decide(predicted, objective, dt, (), aims, neighbours)
        return changed(
            command,
            velocity=decision.velocity,
            control=decision.control,
            homes=self._safety.homes,
            status=decision.status,
            safety_change=lengths(decision.velocity - objective.nominal_velocity),
            events=command.events + decision.events,
        )

    def _unhindered(self, view: LocalView, command: Command, distances: Floats) -> Command | None:
        """The QP's answer if it is plain without the QP, because no row can bind."""
        if self._router is not None and command.targets is not None:
            return None
        place, top, change = view.position[None], self._safety.dynamics.max_speed, np.zeros(1)
        if command.targets is not None and command.feedforward is not None and command.gain:
            velocity, status = command.feedforward + command.gain * (command.targets - place), "ok"
        else:
            velocity, status = capped(command.velocity, top), command.status
            change = change if velocity is command.velocity else lengths(velocity - command.velocity)
        speed = hypot(*velocity.tolist()[0])
        # The safety layer must see the first clear tick, to learn that a deadlock or a violation is over.
        was_clear, self._was_clear = self._was_clear, self._clear(view, speed, distances)
        if not (was_clear and self._was_clear and speed <= top.item()):
            return None
        homes = place + view.dt * velocity
        filled = {"control": velocity.copy(), "homes": homes, "safety_change": change, "status": status}
        return changed(command, velocity=velocity, **filled)

    def _clear(self, view: LocalView, speed: float, distances: Floats) -> bool:
        """Whether a step at `speed` in any direction meets every barrier's CBF condition."""
        reach, margin = speed * view.dt / BARRIER_GAIN, self._setup.margin
        # Within half a separation, the safety layer watches for robots that circle each other.
        room = (1 + BUFFER) * (self._widest + margin) + max(reach, self._widest / 2)
        if self._widest and min(distances.tolist(), default=inf) <= room:
            return False
        # As in the safety layer, any other barrier counts within twice the reach.
        place, room = view.position[None], 2 * reach + margin
        if self._links is not None and min(self._links.value(view.t, place).tolist(), default=inf) <= room:
            return False
        return not self._fixed or all(each.near(place, np.array([room])) is None for each in self._fixed)

    def _predict(self, view: LocalView) -> State:
        headings = None if view.heading is None else [view.heading]
        extras = {name: [each] for name, each in view.extras.items()}
        state = as_state(self._vehicle, [view.position], [view.velocity], headings, extras)
        self._predicted = self.predict(state, view.dt)
        return self._predicted

    def _neighbours(self, view: LocalView, distances: Floats) -> Neighbours | None:
        """Those that are sensed near enough to matter, if any are."""
        if not len(near := (distances < self._horizon).nonzero()[0]):
            return None
        rows, count = view.neighbour_indices[near], view.fleet_size
        return Neighbours(
            State(view.neighbours[near], view.neighbour_velocities[near], view.neighbour_headings[near]),
            np.maximum(self._separations[rows], self._separations[view.index]),
            view.neighbour_failed[near],
            None if self._speeds is None else self._speeds[rows],
            self._vehicle.of(rows, count),
            count,
        )
