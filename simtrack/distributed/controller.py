"""One robot's controller, which knows only its own state, what it senses and its inbox."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from simtrack.barriers import connectivity
from simtrack.barriers.own import OwnBarrier
from simtrack.base.arrays import Floats, as_amounts, as_floats, as_number, as_positions, as_whole, lengths
from simtrack.base.copying import Copyable
from simtrack.base.errors import InputError
from simtrack.control.tracker import Tracker
from simtrack.distributed.links import LinkKeeper, stray_room
from simtrack.model.control import Command, Setup
from simtrack.model.local import LocalView, Message
from simtrack.model.vehicle import Neighbours, State
from simtrack.safety.arguments import as_state, as_vectors
from simtrack.safety.commands import checked_command
from simtrack.safety.filter import SafetyFilter
from simtrack.safety.neighbours import least_sensing_range
from simtrack.safety.qp import Objective


class LocalController(Copyable):
    """Derive from it and write `act`. Each robot has an instance of its own, and calls `step` once a tick.

    `setup` is the whole fleet's. `step` passes what `act` asks for through the robot's own safety filter.
    """

    def __init__(self, setup: Setup) -> None:
        if not isinstance(setup, Setup):
            raise InputError("a local controller is made from a Setup, as LocalController.configure gives")
        self.setup = setup
        self._filter: _RobotFilter | None = None
        self._links = LinkKeeper()
        self._velocity: Any = 0.0
        self._room: float | None = None

    @staticmethod
    def configure(
        *, sensing_range: float = inf, radio_range: float = inf, keep_connected: bool = False, **settings: Any
    ) -> Setup:
        """A setup for a loop of your own, from these and from `Tracker`'s arguments for the whole fleet."""
        stated = {"sensing_range": sensing_range, "radio_range": radio_range}
        ranges: dict[str, Any] = {
            key: each if each == inf else as_number(key, each) for key, each in stated.items()
        }
        return replace(Tracker(**settings).setup, keep_connected=keep_connected, **ranges)

    def act(self, view: LocalView) -> tuple[Any, Any]:
        """The robot's velocity (d,), or a `Command` for a fleet of one; and what to broadcast, or None.

        The view has been moved on across the delay, to when the command will take effect.
        """
        raise NotImplementedError(f"{type(self).__name__} must define act(view)")

    def relay(self, view: LocalView) -> Any:
        """What to broadcast in an exchange before the tick's last. None sends nothing."""
        return None

    def reconfigure(self, setup: Setup) -> None:
        """Go on under a new setup, with a new safety filter."""
        self.setup, self._filter = setup, None

    def _planning_setup(self, dt: float) -> Setup:
        """The whole fleet's setup, with the margin that this robot's vehicle needs."""
        assert self._filter is not None
        return replace(self.setup, margin=self._filter.margin(dt))

    def exchange(self, view: LocalView) -> Message | None:
        """One more exchange of messages within a tick, before `step`."""
        view, _, _ = self._ahead(view)
        content = self.relay(view)
        return None if content is None else self._message(view, content)

    def step(self, view: LocalView, velocity: Floats | None = None) -> tuple[Command, Message]:
        """The safe command for a fleet of one, and the message to broadcast. A `velocity` overrides `act`."""
        view, state, neighbours = self._ahead(view)
        result = self.act(view) if velocity is None else (velocity, None)
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError(f"act must return a velocity and a message, not {type(result).__name__}")
        command, content = result
        if not isinstance(command, Command):
            command = Command(as_floats("velocity", command).reshape(1, -1))
        command = checked_command(command, state.positions.shape, self.setup.vehicle)
        if self.setup.keep_connected:
            command = self._tethered(view, command)
        assert self._filter is not None
        command = self._filter.safe(state, command, view.dt, neighbours)
        self._velocity = command.velocity[0].copy()
        return command, self._message(view, content)

    def _ahead(self, view: LocalView) -> tuple[LocalView, State, Neighbours]:
        """The view and the robot's state when the next command will take effect, and its neighbours now."""
        if not hasattr(self, "_links"):
            raise InputError(f"{type(self).__name__}.__init__ must call super().__init__(setup)")
        setup, view = self.setup, _completed(view)
        if self._filter is None:
            check_local(setup, view.fleet_size, len(view.position), view.dt)
            links = OwnBarrier(self._links.barrier, name=connectivity.NAME)
            links.stated = False
            own = _own_setup(setup, view.index, view.fleet_size, (links,) * setup.keep_connected)
            self._filter = _RobotFilter.from_setup(own)
        if setup.keep_connected:
            self._links.hear(view)
        heard = [
            each.sender for each in view.inbox if each.beacon and each.reports[each.sender].links is None
        ]
        failed = (*view.neighbour_indices[view.neighbour_failed].tolist(), *heard)
        view = replace(view, inbox=[each for each in view.inbox if not each.beacon], known_failed=failed)
        headings = None if view.heading is None else [view.heading]
        extras: dict[str, Any] = {name: [each] for name, each in view.extras.items()}
        state = self._filter.predict(
            as_state(setup.vehicle, [view.position], [view.velocity], headings, extras), view.dt
        )
        extras = {name: each[0] for name, each in state.extras.items()}
        rows, count = view.neighbour_indices, view.fleet_size
        neighbours = Neighbours(
            State(view.neighbours, view.neighbour_velocities, view.neighbour_headings),
            np.broadcast_to(0.0 if setup.min_separation is None else setup.min_separation, count)[rows],
            view.neighbour_failed,
            None if setup.max_speed is None else np.broadcast_to(setup.max_speed, count)[rows],
            setup.vehicle.of(rows, count),
            count,
        )
        points = view.points + setup.delay * view.velocities if setup.delay else view.points
        return (
            replace(
                view, t=view.t + setup.delay, position=state.positions[0].copy(), points=points, extras=extras
            ),
            state,
            neighbours,
        )

    def _tethered(self, view: LocalView, command: Command) -> Command:
        setup, wanted = self.setup, command.velocity[0]
        assert setup.max_speed is not None
        speed = float(np.max(setup.max_speed)) + setup.vehicle.drift.speed
        if self._room is None:
            self._room = stray_room(setup, view.fleet_size, len(wanted), view.dt)
        velocity = self._links.tethered(view, wanted, setup, self._room, speed)
        return command if velocity is wanted else replace(command, velocity=velocity[None], targets=None)

    def _message(self, view: LocalView, content: Any) -> Message:
        velocity = self._velocity + np.zeros_like(view.position)
        return Message(view.index, view.t, view.position, velocity, content, dict(self._links.reports))


class _RobotFilter(SafetyFilter):
    def margin(self, dt: float) -> float:
        return self._safety.planning_setup(dt).margin

    def safe(self, predicted: State, command: Command, dt: float, neighbours: Neighbours) -> Command:
        """As `filtered`. A command with a target, a feedforward and a gain is followed under the CLF."""
        if command.targets is None or command.feedforward is None or not command.gain:
            return self.filtered(predicted, command, dt, neighbours)
        aims, feedforward = command.targets - predicted.positions, command.feedforward
        if self._router is not None:
            routes = self._router.route(predicted.positions, command.targets)
            aims = routes.aims(predicted.positions, command.gain * dt)
            feedforward = feedforward * ~(routes.detours | (routes.targets != command.targets).any())
        objective = Objective(feedforward, -aims, command.gain, np.ones(aims.size), None)
        decision = self._safety.decide(predicted, objective, dt, (), aims, neighbours)
        events = command.events + decision.events
        return replace(
            command,
            velocity=decision.velocity,
            control=decision.control,
            homes=self._safety.homes,
            status=decision.status,
            safety_change=lengths(decision.velocity - objective.nominal_velocity),
            events=events,
        )


def check_local(setup: Setup, count: int, dimension: int, dt: float) -> None:
    """Refuse a fleet that cannot be kept safe by robots that each decide for themselves."""
    for name in ("max_speed", "min_separation"):
        if (limit := getattr(setup, name)) is not None:
            as_amounts(name, limit, (count,))
    if setup.keep_connected and setup.max_speed is None:
        raise InputError("network.keep_connected needs facilities.max_speed with a local controller")
    least = least_sensing_range(setup, count, dimension, dt)
    if setup.sensing_range < least == inf:
        raise InputError("sensing.range needs facilities.max_speed, or no range is long enough to stop in")
    if setup.sensing_range < least:
        separation, speed = (np.max(np.asarray(each)) for each in (setup.min_separation, setup.max_speed))
        raise InputError(
            f"sensing.range = {setup.sensing_range:g} is too short to stop in: robots that keep "
            f"{separation:g} apart at speeds up to {speed:g}, "
            f"with ticks of {dt:g} s and a delay of {setup.delay:g} s, need a range of {least:.4g}"
        )


def _own_setup(setup: Setup, index: int, count: int, links: tuple[OwnBarrier, ...]) -> Setup:
    """The setup of one robot, as a fleet of one."""

    def own(limit: Any) -> Any:
        return None if limit is None else np.broadcast_to(limit, count)[[index]]

    return replace(
        setup,
        max_speed=own(setup.max_speed),
        min_separation=own(setup.min_separation),
        vehicle=setup.vehicle.of(np.array([index]), count),
        barriers=(
            *(each for each in setup.barriers if not isinstance(each, connectivity.Connectivity)),
            *links,
        ),
    )


def _completed(view: LocalView) -> LocalView:
    """The view checked, with every array there."""
    position = as_floats("position", view.position).ravel()
    points = as_positions("points", view.points, len(position))
    others = as_positions("neighbours", view.neighbours, len(position))
    if as_whole("index", view.index, 0) >= as_whole("fleet_size", view.fleet_size, 1):
        raise InputError(f"index must be below fleet_size, {view.fleet_size}, not {view.index}")
    if len(others) and view.neighbour_indices is None:
        raise InputError("neighbour_indices must give the number of each of the neighbours")

    def vectors(name: str, places: Floats) -> Floats:
        value = getattr(view, name)
        return np.zeros_like(places) if value is None else as_vectors(name, value, places)

    def numbers(name: str, default: Any, count: int) -> Any:
        value = getattr(view, name)
        if value is not None and np.shape(value) != (count,):
            raise InputError(f"{name} must have shape {(count,)}, not {np.shape(value)}")
        return np.full(count, default) if value is None else np.asarray(value, type(default))

    indices = numbers("neighbour_indices", 0, len(others))
    if ((indices < 0) | (indices >= view.fleet_size)).any():
        raise InputError(f"neighbour_indices must be from 0 to {view.fleet_size - 1}, not {indices.tolist()}")

    return replace(
        view,
        t=float(as_floats("t", view.t)),
        dt=as_number("dt", view.dt),
        position=position,
        velocity=vectors("velocity", position[:, None])[:, 0],
        points=points,
        velocities=vectors("velocities", points),
        weights=as_amounts("weights", numbers("weights", 1.0, len(points)), (len(points),)),
        consumption=as_amounts("consumption", numbers("consumption", 1.0, len(points)), (len(points),)),
        neighbours=others,
        neighbour_indices=indices,
        neighbour_velocities=vectors("neighbour_velocities", others),
        neighbour_headings=numbers("neighbour_headings", np.nan, len(others)),
        neighbour_failed=numbers("neighbour_failed", False, len(others)),
    )
