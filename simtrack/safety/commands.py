"""Commands from the user's own code, checked and copied."""

import re
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any, get_args

import numpy as np

from simtrack.base.arrays import Floats, as_floats, as_whole
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.dynamics import MODELS
from simtrack.model.control import Command, Event, Status
from simtrack.model.vehicle import Vehicle


def checked_command(result: Any, shape: tuple[int, ...], vehicle: Vehicle) -> Command:
    """A copy of what the user's code returned for facilities of this `shape`, without its control."""
    if getattr(result, "velocity", None) is None:
        raise InputError(f"step must return a simtrack.Command with a velocity, not {type(result).__name__}")
    shapes = dict.fromkeys(("velocity", "feedforward", "targets", "anchors"), shape)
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
    if getattr(result, "homes", None) is None and (control := getattr(result, "control", None)) is not None:
        _check_control(np.atleast_2d(control), fields["velocity"], vehicle)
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


def _check_control(control: Any, velocity: Floats, vehicle: Vehicle) -> None:
    """Only the velocity acts. Refuse a command that stands still by that, but drives by its control."""
    if np.array_equal(control, velocity):
        return
    reason = "the safety filter works it out from the velocity"
    # A turn on the spot has no velocity, and nor has holding a place against the drift.
    drive = control[:, 0] if MODELS[vehicle.model].has_heading else control
    if drive.any() and not velocity.any() and not vehicle.drift.speed:
        raise InputError(f"control cannot be given in place of a velocity: {reason}")
    warnings.warn(f"a command's control is not used: {reason}", SimtrackWarning, stacklevel=2)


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
