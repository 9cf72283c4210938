"""A policy as a controller, so that it can be run and studied like any other."""

from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers, as_floats
from simtrack.base.errors import InputError
from simtrack.envs.features import Features
from simtrack.model.control import Command, Setup
from simtrack.model.vehicle import State


class Policy:
    """Derive from it and write `act`. It is given the observations of the environments."""

    __features: Features | None = None  # mangled, since a user's policy may well have `_features` of its own

    def __init__(self, setup: Setup) -> None:
        self.setup, self._time = setup, setup.start_time

    def act(self, observation: np.ndarray) -> Any:
        """The action (M, d), from −1 to 1, for an observation (M, F) of the facilities that work."""
        raise NotImplementedError(f"{type(self).__name__} must define act(observation)")

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Go on after a failure or an edit, with all else that the policy holds."""
        self.setup, self._time = setup, setup.start_time

    def step(
        self,
        facilities: Floats,
        points: Floats,
        dt: float,
        *,
        velocities: Floats,
        weights: Floats,
        facility_velocities: Floats,
        headings: Floats,
        **unused: Any,
    ) -> Command:
        """As `Tracker.step`."""
        fleet = State(facilities, facility_velocities, headings)
        features = self.__features
        if features is None or features.setup is not self.setup or len(features.speeds) != len(facilities):
            features = self.__features = Features(self.setup, len(facilities))
        action = self.act(features.rows(self._time, dt, fleet, points, velocities, weights))
        self._time += dt
        return Command(as_velocity(action, features.speeds, facilities.shape[1]))


def as_velocity(action: Any, speeds: Floats, dimension: int) -> Floats:
    """The velocity (M, d) that an action asks for. The filter then cuts it to the top `speeds` (M,)."""
    action = as_floats("action", action)
    if action.shape not in ((len(speeds), dimension), (len(speeds) * dimension,)):
        raise InputError(f"an action must have shape {(len(speeds), dimension)}, not {action.shape}")
    return np.minimum(np.maximum(action.reshape(-1, dimension), -1.0), 1.0) * speeds[:, None]
