"""The vehicle models, one a file, by the name that `facilities.model` gives."""

from simtrack.dynamics.dynamics import Dynamics
from simtrack.dynamics.point import Point
from simtrack.dynamics.unicycle import Unicycle
from simtrack.model.control import Setup

MODELS: dict[str, type[Dynamics]] = {"point": Point, "unicycle": Unicycle}


def dynamics_for(setup: Setup, count: int, dimension: int) -> Dynamics:
    """The setup's model, for `count` facilities."""
    return MODELS[setup.vehicle.model](setup, count, dimension)
