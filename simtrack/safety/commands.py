"""Commands from the user's own code, checked and copied."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, get_args

import numpy as np

from simtrack.base.arrays import as_floats, as_whole
from simtrack.base.errors import InputError
from simtrack.model.control import Command, Event, Status


def checked_command(result: Any, shape: tuple[int, ...]) -> Command:
    """A copy of what the user's code returned for facilities of this `shape`."""
    if getattr(result, "velocity", None) is None:
        raise InputError(f"step must return a simtrack.Command with a velocity, not {type(result).__name__}")
    shapes = dict.fromkeys(("velocity", "feedforward", "targets"), shape)
    shapes |= dict.fromkeys(("soft_loads", "prices", "springs", "safety_change"), shape[:1]) | dict.fromkeys(
        ("free_energy", "beta", "gain", "lyapunov", "minimum_distance", "clf_slack", "active_barriers"), ()
    )
    fields: dict[str, Any] = {}
    for name, wanted in shapes.items():
        if (value := getattr(result, name, None)) is not None:
            array = as_floats(name, value)
            if array.shape != wanted:
                raise InputError(f"{name} must have shape {wanted}, not {array.shape}")
            fields[name] = array.copy() if wanted else float(array)
    # A command from a `Tracker` or a filter has `homes`, and its control is the one for its velocity.
    control = getattr(result, "control", None) if getattr(result, "homes", None) is None else None
    if control is not None and not np.array_equal(control, fields["velocity"]):
        raise InputError("control cannot be given: the safety filter works it out from the velocity")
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
