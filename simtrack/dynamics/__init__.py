"""The vehicle models, one a file, by the name that `facilities.model` gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from simtrack.dynamics.double_integrator import DoubleIntegrator
from simtrack.dynamics.dynamics import Dynamics
from simtrack.dynamics.fixed_wing import FixedWing
from simtrack.dynamics.point import Point
from simtrack.dynamics.unicycle import Unicycle
from simtrack.model.control import Setup
from simtrack.model.vehicle import Vehicle

MODELS: dict[str, type[Dynamics]] = {
    "point": Point,
    "unicycle": Unicycle,
    "double-integrator": DoubleIntegrator,
    "fixed-wing": FixedWing,
}


def dynamics_for(setup: Setup, count: int, dimension: int) -> Dynamics:
    """The setup's model, for `count` facilities."""
    return MODELS[setup.vehicle.model](setup, count, dimension)


def limit_misfits(model: str, limits: Mapping[str, Any]) -> dict[str, str]:
    """What is wrong with each of `limits` that the model needs and lacks, or has no use for."""
    misfits = {
        name: f'is needed for model = "{model}"'
        for name in MODELS[model].required
        if limits.get(name) is None
    }
    for name, limit in limits.items():
        users = [f'"{key}"' for key, each in MODELS.items() if name in each.required + each.optional]
        # Released scenarios may give points a turn rate.
        if limit is not None and f'"{model}"' not in users and name not in ("max_speed", "max_turn_rate"):
            misfits[name] = f"is only for model = {' or '.join(users)}"
    return misfits


def as_points(setup: Setup, count: int, dimension: int, dt: float) -> Setup:
    """The setup of undisturbed points that keep the room which its vehicles need, for finding a start."""
    dynamics = dynamics_for(setup, count, dimension)
    return replace(setup, vehicle=Vehicle(), margin=dynamics.margin(dt) + dynamics.start_drift)
