"""A drift as a user gives it to `Tracker` or `SafetyFilter`, and as it turns out to be."""

from dataclasses import replace
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, as_floats, as_number, lengths
from simtrack.base.errors import InputError
from simtrack.base.user_calls import UserField
from simtrack.model.vehicle import Drift

# A drift function is expected to reach this many times the largest speed that it has given so far.
_HEADROOM = 1.25
# It is trusted to be right over a tick to within this share of that speed.
_TRUST = 0.2


def as_drift(drift: Any) -> Drift:
    """From a vector, a function of (t, x), or one number, which is a bound on a drift that is not known."""
    if drift is None:
        return Drift()
    if callable(drift):
        return Drift(field=UserField(drift, "drift", broadcast=True))
    if (values := as_floats("drift", drift)).ndim == 0:
        return Drift.bounded(as_number("drift", drift, zero=True))
    if values.ndim > 1:
        raise InputError(
            f"drift must be a vector, a function of (t, x) or a speed, not of shape {values.shape}"
        )
    return Drift(speed=float(lengths(values)), steady=values.copy())


def ground_speeds(max_speed: Floats, drift: Drift, t: float, positions: Floats, velocity: Floats) -> Floats:
    """The top speed over the ground, (M,), in the direction of `velocity`."""
    if not (drift.speed and drift.expected_speed):
        return max_speed
    wind = drift.at(t, positions)
    along = np.vecdot(wind, velocity) / np.maximum(lengths(velocity), 1e-300)
    return along + np.sqrt(np.maximum(max_speed**2 - np.vecdot(wind, wind), 0) + along**2)


def widened_to_fit(drift: Drift, t: float, positions: Floats, max_speeds: Floats) -> Drift:
    """`drift`, with larger bounds if its field breaks them at `positions`."""
    if drift.field is None:
        return drift
    found, max_speed = drift.at(t, positions), float(max_speeds.min())
    fastest, gust = float(lengths(found).max()), float(lengths(found - drift.steady).max())
    if fastest <= drift.speed and gust <= drift.gust:
        return drift
    speed = max(drift.speed, fastest, min(_HEADROOM * fastest, (fastest + max_speed) / 2))
    error = max(drift.error, min(_TRUST * speed, (max_speed - speed) / 2))
    return replace(drift, speed=speed, steady=0.0, gust=speed, error=error)
