"""Errands: places to which some facilities must go at top speed, in the same QP as the rest of the fleet.

An errand is an anchor with an infinitely stiff spring. A finite one would stop short, and slow down early.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, capped, lengths
from simtrack.base.errors import InputError
from simtrack.dynamics.dynamics import Dynamics
from simtrack.geometry.routing import Router
from simtrack.safety.qp import Objective

# The barriers' gain while points are on errands. The usual one loses several ticks at the end of each wall.
ERRAND_GAIN = 0.8


def as_errands(errands: Any, positions: Floats) -> Floats | None:
    """The checked places, (M, d) with rows of NaN; None if nobody is sent."""
    if errands is None:
        return None
    places = np.array(errands, float)
    if places.shape != positions.shape or not (np.isfinite(places).all(1) | np.isnan(places).all(1)).all():
        raise InputError(f"errands must have shape {positions.shape}, and each row be a place or all NaN")
    return None if np.isnan(places).all() else places


def errand_velocities(
    positions: Floats, errands: Floats, router: Router | None, dynamics: Dynamics, dt: float
) -> tuple[Floats, Floats]:
    """The velocity that would end each way within the tick, as far as it can be braked; and the way.

    A way, (M, d), points along its first leg and is as long as the whole. It is zero with no errand.
    """
    ways, sent = np.nan_to_num(errands - positions), ~np.isnan(errands[:, 0])
    if router is not None:
        ways[sent] = router.route(positions[sent], errands[sent]).aims(positions[sent], 1e-9)
    return capped(ways / dt, dynamics.approach_speed(lengths(ways), dt)), ways


def with_errands(
    objective: Objective, aims: Floats | None, errands: Floats, velocity: Floats, ways: Floats
) -> tuple[Objective, Floats]:
    """The objective and the aims, with each facility that is sent wanting just its row of `velocity`."""
    sent, metric = ~np.isnan(errands), objective.metric
    if aims is None:
        # With no stated target, a facility is taken to go far on the way that it is going.
        aims = objective.nominal_velocity * 1e9
    if metric is not None:
        metric = np.where(sent.ravel()[:, None] | sent.ravel(), np.eye(sent.size), metric)
    return replace(
        objective,
        feedforward=np.where(sent, velocity, objective.feedforward),
        error=np.where(sent, 0.0, objective.error),
        scale=np.where(sent.ravel(), objective.scale.max(), objective.scale),
        metric=metric,
    ), np.where(sent, ways, aims)
