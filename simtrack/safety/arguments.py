"""The arguments that `Tracker` and `SafetyFilter` share, checked."""

from collections.abc import Iterable
from typing import Any, get_args

import numpy as np

from simtrack.barriers.own import as_barriers
from simtrack.base.arrays import Floats, as_amounts, as_floats, as_number, as_positions
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError
from simtrack.base.sizes import MAX_FACILITIES
from simtrack.dynamics import MODELS, limit_misfits
from simtrack.geometry.domain import as_domain
from simtrack.geometry.obstacles import as_obstacles
from simtrack.model.control import SafetyLevel, Setup
from simtrack.model.limits import PerFacility
from simtrack.model.vehicle import INPUT_LIMITS, State, Vehicle
from simtrack.safety.drift import as_drift


def fleet_setup(
    *,
    max_speed: PerFacility | None,
    min_separation: PerFacility | None,
    obstacles: Iterable[Any],
    min_clearance: float,
    barriers: Any,
    safety: Any,
    delay: float,
    model: str,
    domain: Any = None,
    drift: Any = None,
    position_noise: float = 0,
    **others: Any,
) -> Setup:
    """The setup of the vehicles and their barriers. Of the `others`, only the model's own limits are read."""
    limits = {name: others.get(name) for name in INPUT_LIMITS}
    if misfits := limit_misfits(one_of("model", model, MODELS), limits | {"max_speed": max_speed}):
        raise InputError("; ".join(f"{key} {reason}" for key, reason in misfits.items()))
    one_of("safety", safety, get_args(SafetyLevel))
    return Setup(
        max_speed=per_facility("max_speed", max_speed),
        min_separation=per_facility("min_separation", min_separation),
        min_clearance=as_number("min_clearance", min_clearance, zero=True),
        obstacles=as_obstacles(obstacles),
        domain=as_domain(domain),
        barriers=as_barriers(barriers),
        safety=safety,
        delay=as_number("delay", delay, zero=True),
        vehicle=Vehicle(
            model=model,
            drift=as_drift(drift),
            position_noise=as_number("position_noise", position_noise, zero=True),
            **{name: per_facility(name, limit) for name, limit in limits.items()},
        ),
    )


def as_state(vehicle: Vehicle, facilities: Any, velocities: Any, headings: Any, extras: Any = None) -> State:
    """The fleet's state, from the arguments of a `step`."""
    positions = as_positions("facilities", facilities)
    if not 0 < len(positions) <= MAX_FACILITIES:
        raise InputError(f"facilities must hold 1 to {MAX_FACILITIES:,} positions, not {len(positions):,}")
    if not MODELS[vehicle.model].has_heading:
        angles = np.array([np.nan] * len(positions))
    else:
        if headings is None:
            raise InputError(f"the {vehicle.model} model needs the facilities' headings, in radians")
        if (angles := as_floats("headings", headings)).shape != positions.shape[:1]:
            raise InputError(f"headings must have shape {positions.shape[:1]}, not {angles.shape}")
    if velocities is None:
        if MODELS[vehicle.model].has_inertia:
            raise InputError(f"the {vehicle.model} model needs facility_velocities, through the air or water")
        velocities = np.zeros(positions.shape)
    else:
        velocities = as_vectors("facility_velocities", velocities, positions)
    added = {name: np.asarray(each) for name, each in (extras or {}).items()}
    for name, first in MODELS[vehicle.model].extras.items():
        added[name], shape = as_floats(name, (extras or {}).get(name, ())), (len(positions), *np.shape(first))
        if added[name].shape != shape:
            raise InputError(f"the {vehicle.model} model needs extras[{name!r}], of shape {shape}")
    return State(positions, velocities, angles, added)


def as_vectors(name: str, value: Any, positions: Floats) -> Floats:
    """`value` as one vector for each of `positions`."""
    vectors = as_floats(name, value)
    if vectors.shape != positions.shape and (vectors.shape, 1) != (positions.shape[:1], positions.shape[1]):
        raise InputError(
            f"{name} must have shape {positions.shape}, as the facilities do, not {vectors.shape}"
        )
    return vectors.reshape(positions.shape)


def per_facility(name: str, value: PerFacility | None) -> Floats | None:
    """One non-negative number, or a list of them, or None."""
    if value is None:
        return None
    values = as_floats(name, value)
    return as_amounts(name, values, (values.size,) if values.ndim else ()).copy()
