"""A controller of the user's own, with everything that it returns checked."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import PurePath
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers, as_floats
from simtrack.base.errors import InputError, UserCode, UserCodeError
from simtrack.control.tracker import Tracker
from simtrack.model.control import Command, Setup, optional_arguments
from simtrack.safety.commands import checked_command


class OwnController:
    """Wraps `source`: a class, which is called as `Class(setup, **options)`, or an object.

    Its `step` returns a `Command`, or just the velocity.
    """

    def __init__(self, source: Any, name: str, setup: Setup, options: Mapping[str, Any]) -> None:
        self._name, self._options = name, options
        self._setup, self._time = setup, setup.start_time
        self._factory = source if isinstance(source, type) or not hasattr(source, "step") else None
        self._inner = source if self._factory is None else self._made(setup)
        self.takes = optional_arguments(self._inner)

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Call the controller's own `reconfigure`. One that has none is made anew, if its class is known."""
        changed = setup.limits is not self._setup.limits or setup.obstacles is not self._setup.obstacles
        self._setup, self._time = setup, setup.start_time
        if isinstance(self._inner, Tracker):
            return  # it has a setup of its own, which `FleetController` narrows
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
