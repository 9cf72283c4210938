"""A controller of the user's own, with everything that it returns checked."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers, as_floats
from simtrack.base.errors import UserCode, unusable
from simtrack.base.user_calls import call_user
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
        if not callable(getattr(self._inner, "step", None)):
            raise unusable(source, f"{name} has no step method")
        self.takes = optional_arguments(self._inner)

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Call the controller's own `reconfigure`. One that has none is made anew, if its class is known."""
        changed = setup.limits is not self._setup.limits or setup.obstacles is not self._setup.obstacles
        self._setup, self._time = setup, setup.start_time
        if isinstance(self._inner, Tracker):
            return  # it has a setup of its own, which `FleetController` narrows
        if changed and hasattr(self._inner, "reconfigure"):
            with UserCode(f"{self._name} could not be reconfigured:", self._inner.reconfigure):
                self._inner.reconfigure(setup, kept)
        elif changed and self._factory is not None:
            self._inner = self._made(setup)

    def step(self, facilities: Floats, points: Floats, dt: float, **more: Any) -> Command:
        """As `Tracker.step`. The user's code gets copies, so that it cannot change the world."""
        what = f"{self._name} at t = {self._time:g}"
        self._time += dt
        copies = {name: each if callable(each) else deepcopy(each) for name, each in more.items()}

        def check(result: Any) -> Command:
            plain = isinstance(result, np.ndarray | list)
            return checked_command(
                Command(as_floats("velocity", result)) if plain else result, facilities.shape
            )

        return call_user(what, check, self._inner.step, facilities, np.array(points), dt, **copies)

    def _made(self, setup: Setup) -> Any:
        assert self._factory is not None
        with UserCode(f"{self._name} could not be made:", self._factory):
            return self._factory(setup, **deepcopy(self._options))
