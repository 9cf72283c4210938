"""A controller of the user's own, with everything that it returns checked."""

import re
from collections.abc import Mapping
from copy import deepcopy
from numbers import Real
from pathlib import PurePath
from typing import Any, get_args

import numpy as np

from simtrack.inputs.user_code import load_object
from simtrack.model.arrays import Floats, Integers, as_floats, as_whole
from simtrack.model.control import Command, Event, Setup, Status, optional_arguments
from simtrack.model.errors import InputError, UserCode, UserCodeError


class OwnController:
    """The `source` is "file.py:Class" or a class, which is called as `Class(setup, **options)`, or an object.

    Its `step` returns a `Command`, or just the velocity.
    """

    def __init__(self, source: Any, setup: Setup, options: Mapping[str, Any]) -> None:
        self._name, self._options = controller_name(source), options
        self._setup, self._time = setup, setup.start_time
        if isinstance(source, str):
            source = load_object(source)
        self._factory = source if isinstance(source, type) or not hasattr(source, "step") else None
        self._inner = source if self._factory is None else self._made(setup)
        self.takes = optional_arguments(self._inner)

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Call the controller's own `reconfigure`. One that has none is made anew, if its class is known."""
        changed = setup.limits is not self._setup.limits or setup.obstacles is not self._setup.obstacles
        self._setup, self._time = setup, setup.start_time
        if changed and hasattr(self._inner, "reconfigure"):
            with UserCode(f"{self._name} could not be reconfigured:"):
                self._inner.reconfigure(setup, kept)
        elif changed and self._factory is not None:
            self._inner = self._made(setup)

    def step(self, facilities: Floats, points: Floats, dt: float, **more: Any) -> Command:
        """As `Tracker.step`. The user's code gets copies, so that it cannot change the world."""
        when, shape = f"at t = {self._time:g}", facilities.shape
        self._time += dt
        copies = {
            name: np.array(each) if isinstance(each, np.ndarray) else each for name, each in more.items()
        }
        with UserCode(f"{self._name} {when} raised"):
            result = self._inner.step(facilities, np.array(points), dt, **copies)
        try:
            plain = isinstance(result, np.ndarray | list)
            return checked_command(Command(as_floats("velocity", result)) if plain else result, shape)
        except InputError as error:
            raise UserCodeError(f"{self._name} {when}: {error}") from None

    def _made(self, setup: Setup) -> Any:
        assert self._factory is not None
        with UserCode(f"{self._name} could not be made:"):
            return self._factory(setup, **deepcopy(self._options))


def controller_name(source: Any) -> str:
    """What a controller of the user's own is called in messages and logs."""
    if isinstance(source, str):
        return PurePath(source).name
    return getattr(source, "__name__", type(source).__name__)


def checked_command(result: Any, shape: tuple[int, ...]) -> Command:
    """A copy of what the user's code returned for facilities of this `shape`."""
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
    if (plans := getattr(result, "plans", None)) is not None:
        plans = fields["plans"] = as_floats("plans", plans).copy()
        if plans.ndim != 3 or plans.shape[::2] != shape:
            raise InputError(f"plans must have shape ({shape[0]}, K, {shape[1]}), not {plans.shape}")
    metrics = _checked_metrics(getattr(result, "metrics", None) or {})
    return Command(status=status, events=events, metrics=metrics, **fields)  # type: ignore[arg-type]


def _checked_events(events: Any, count: int) -> tuple[Event, ...]:
    if not isinstance(events, list | tuple) or not all(isinstance(event, Event) for event in events):
        raise InputError("events must be a list of simtrack.Event(kind, detail, facility)")
    for event in events:
        if event.facility is not None and as_whole("an event's facility", event.facility, 0) >= count:
            raise InputError(f"an event names facility {event.facility}, but there are {count}")
    return tuple(Event(str(event.kind), str(event.detail), event.facility) for event in events)


def _checked_metrics(metrics: Any) -> dict[str, float]:
    if not isinstance(metrics, Mapping):
        raise InputError(f'metrics must be a dict such as {{"name": 1.5}}, not {type(metrics).__name__}')
    for name, value in metrics.items():
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w .-]{0,59}", name)):
            raise InputError(f"the metric {name!r} needs a short name of letters, digits and underscores")
        if not isinstance(value, Real | np.bool_):
            raise InputError(f"the metric {name!r} must be one number, not {type(value).__name__}")
    return {name: float(value) for name, value in metrics.items()}
