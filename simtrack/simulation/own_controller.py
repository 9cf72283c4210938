"""A controller of the user's own, with everything that it returns checked."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import PurePath
from typing import Any, get_args

import numpy as np

from simtrack.inputs.user_code import load_object
from simtrack.model.arrays import Floats, as_floats, as_whole
from simtrack.model.control import Command, Event, Setup, Status
from simtrack.model.errors import InputError, UserCodeError
from simtrack.world.user_errors import describe_failure


class OwnController:
    """`Class(setup, **options)` for "file.py:Class". Its `step` returns a `Command`, or just the velocity."""

    def __init__(self, reference: str, setup: Setup, options: Mapping[str, Any]) -> None:
        self._name, self._time = PurePath(reference).name, setup.start_time
        factory = load_object(reference)
        try:
            self._inner = factory(setup, **deepcopy(options))
        except (Exception, SystemExit) as error:
            raise UserCodeError(f"{self._name} could not be made: {describe_failure(error)}") from error

    def step(self, facilities: Floats, points: Floats, dt: float, **demand: Any) -> Command:
        """As `Tracker.step`. The user's code gets copies, so that it cannot change the world."""
        when, shape = f"{self._name} at t = {self._time:g}", facilities.shape
        self._time += dt
        copies = {name: None if array is None else np.array(array) for name, array in demand.items()}
        try:
            result = self._inner.step(facilities, np.array(points), dt, **copies)
        except (Exception, SystemExit) as error:
            raise UserCodeError(f"{when} raised {describe_failure(error)}") from error
        try:
            return _checked(
                Command(as_floats("velocity", result)) if isinstance(result, np.ndarray | list) else result,
                shape,
            )
        except InputError as error:
            raise UserCodeError(f"{when}: {error}") from None


def _checked(result: Any, shape: tuple[int, ...]) -> Command:
    if getattr(result, "velocity", None) is None:
        raise InputError(f"step must return a simtrack.Command with a velocity, not {type(result).__name__}")
    shapes = dict.fromkeys(("velocity", "feedforward", "targets"), shape)
    shapes |= dict.fromkeys(("soft_loads", "prices"), shape[:1]) | dict.fromkeys(
        ("free_energy", "beta", "lyapunov"), ()
    )
    fields: dict[str, Any] = {}
    for name, wanted in shapes.items():
        if (value := getattr(result, name, None)) is not None:
            array = as_floats(name, value)
            if array.shape != wanted:
                raise InputError(f"{name} must have shape {wanted}, not {array.shape}")
            fields[name] = array.copy() if wanted else float(array)
    status = getattr(result, "status", "ok")
    if status not in get_args(Status):
        raise InputError(f"status must be one of {', '.join(get_args(Status))}, not {status!r}")
    events = _checked_events(getattr(result, "events", ()), shape[0])
    return Command(status=status, events=events, **fields)  # type: ignore[arg-type]


def _checked_events(events: Any, count: int) -> tuple[Event, ...]:
    if not isinstance(events, list | tuple) or not all(isinstance(event, Event) for event in events):
        raise InputError("events must be a list of simtrack.Event(kind, detail, facility)")
    for event in events:
        if event.facility is not None and as_whole("an event's facility", event.facility, 0) >= count:
            raise InputError(f"an event names facility {event.facility}, but there are {count}")
    return tuple(Event(str(event.kind), str(event.detail), event.facility) for event in events)
