"""One robot's controller, which knows only its own state, what it senses and its inbox."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, as_amounts, as_floats, as_number, as_positions, as_whole
from simtrack.base.copying import Copyable, changed, is_built_in
from simtrack.base.errors import InputError
from simtrack.base.precompile import precompile
from simtrack.control.tracker import Tracker
from simtrack.distributed.links import LinkKeeper, stray_room
from simtrack.distributed.robot_filter import RobotFilter
from simtrack.model.control import Command, Setup
from simtrack.model.local import LocalView, Message, failed_senders
from simtrack.safety.arguments import as_vectors
from simtrack.safety.commands import checked_command
from simtrack.safety.features import fleet_features
from simtrack.safety.neighbours import least_sensing_range


class LocalController(Copyable):
    """Derive from it and write `act`. Each robot has an instance of its own, and calls `step` once a tick.

    `setup` is the whole fleet's. `step` passes what `act` asks for through the robot's own safety filter.
    """

    def __init__(self, setup: Setup) -> None:
        if not isinstance(setup, Setup):
            raise InputError("a local controller is made from a Setup, as LocalController.configure gives")
        self.setup = setup
        self._filter: RobotFilter | None = None
        self._links = LinkKeeper()
        self._velocity: Floats | None = None
        self._room_and_speed: tuple[float, float] | None = None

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
        self.setup, self._filter, self._room_and_speed = setup, None, None

    def _planning_setup(self, dt: float) -> Setup:
        """The whole fleet's setup, with the margin that this robot's vehicle needs."""
        assert self._filter is not None
        return replace(self.setup, margin=self._filter.margin(dt))

    def exchange(self, view: LocalView) -> Message | None:
        """One more exchange of messages within a tick, before `step`."""
        view = self._ahead(view)[1]
        content = self.relay(view)
        return None if content is None else self._message(view, content)

    def step(self, view: LocalView, velocity: Floats | None = None) -> tuple[Command, Message]:
        """The safe command for a fleet of one, and the message to broadcast. A `velocity` overrides `act`."""
        sensed, view = self._ahead(view)
        result = self.act(view) if velocity is None else (velocity, None)
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError(f"act must return a velocity and a message, not {type(result).__name__}")
        (command, content), shape = result, (1, len(sensed.position))
        if not isinstance(command, Command):
            command = Command(as_floats("velocity", command).reshape(1, -1).copy())
            if command.velocity.shape != shape:
                raise InputError(f"velocity must have shape {shape}, not {command.velocity.shape}")
        elif velocity is not None or not is_built_in(self.act):
            command = checked_command(command, shape, self.setup.vehicle)
        if self.setup.keep_connected:
            command = self._tethered(view, command)
        assert self._filter is not None
        command = self._filter.safe(sensed, command)
        self._velocity = command.velocity[0].copy()
        return command, self._message(view, content)

    def _ahead(self, view: LocalView) -> tuple[LocalView, LocalView]:
        """The view checked; and as `act` gets it, for the time when the next command will take effect."""
        if not hasattr(self, "_links"):
            raise InputError(f"{type(self).__name__}.__init__ must call super().__init__(setup)")
        setup, own_loop = self.setup, not view.checked
        view = _completed(view) if own_loop else view
        if self._filter is None:
            check_local(setup, view.fleet_size, len(view.position), view.dt)
            if own_loop:  # a simulation has compiled for its own controller
                precompile(fleet_features(setup, view.fleet_size) | {"moving", "local-clf-cbf"})
            self._filter = RobotFilter(setup, view, self._links.barrier if setup.keep_connected else None)
        if setup.keep_connected:
            self._links.hear(view)
        inbox = [each for each in view.inbox if not each.beacon]
        failed = view.neighbour_indices[view.neighbour_failed].tolist()
        if len(inbox) < len(view.inbox):
            failed += failed_senders(view.inbox)
        return view, changed(view, inbox=inbox, known_failed=tuple(failed), **self._filter.ahead(view))

    def _tethered(self, view: LocalView, command: Command) -> Command:
        setup, wanted = self.setup, command.velocity[0]
        assert setup.max_speed is not None
        if self._room_and_speed is None:
            speed = float(np.max(setup.max_speed)) + setup.vehicle.drift.speed
            self._room_and_speed = stray_room(setup, view.fleet_size, len(wanted), view.dt), speed
        velocity = self._links.tethered(view, wanted, setup, *self._room_and_speed)
        return command if velocity is wanted else replace(command, velocity=velocity[None], targets=None)

    def _message(self, view: LocalView, content: Any) -> Message:
        velocity = np.zeros(len(view.position)) if self._velocity is None else self._velocity.copy()
        reports = self._links.passed_on(view) if self.setup.keep_connected else {}
        return Message(view.index, view.t, view.position, velocity, content, reports)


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
