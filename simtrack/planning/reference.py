"""Where the facilities are heading this tick, when they follow the near minimum."""

from dataclasses import dataclass

import numpy as np

from simtrack.energy.curvature import Curvature
from simtrack.energy.moments import Moments
from simtrack.model.arrays import Floats, capped, lengths
from simtrack.model.control import Event
from simtrack.model.placement import Problem
from simtrack.placement.idle import rescue_targets
from simtrack.planning.routing import Router


@dataclass(frozen=True, eq=False, slots=True)
class Reference:
    """The `targets`, the `error` to steer against and the targets' velocity, all (M, d); and H, scaled."""

    targets: Floats
    error: Floats
    feedforward: Floats
    metric: Floats | None
    plans: Floats | None = None
    events: tuple[Event, ...] = ()


def near_reference(
    problem: Problem,
    moments: Moments,
    shape: Curvature,
    feedforward: Floats,
    router: Router | None,
    gain_step: float,
) -> Reference:
    """The Newton step, except for facilities that are idle or cut off from their demand by an obstacle.

    Those are sent on their own way, and the rest make the best of the fleet as it stands.
    """
    positions, error = moments.locations, shape.error.reshape(moments.locations.shape)
    # A facility with little demand weighs little in H, and the others' errors could throw it anywhere.
    to_centres = -(moments.gradient / shape.scale**2).reshape(positions.shape)
    error = capped(error, lengths(to_centres) + moments.cell_radius)
    idle, rescues = rescue_targets(problem, moments)
    if router is None and not len(idle):
        return Reference(positions - error, error, feedforward, shape.metric)
    centres = positions + to_centres
    centres[idle] = rescues
    away, aims = np.isin(range(len(positions)), idle), centres - positions
    if router is not None:
        routes = router.route(positions, centres)
        away, centres, aims = away | routes.detours, routes.targets, routes.aims(positions, gain_step)
    if not away.any():
        return Reference(positions - error, error, feedforward, shape.metric)

    metric, alone = shape.metric, away.repeat(positions.shape[1])
    if shape.metric is not None:
        metric = np.where(alone[:, None] | alone, np.eye(len(alone)), shape.metric)
        sides = np.column_stack([error.ravel(), feedforward.ravel()]) * shape.scale[:, None]
        solved = np.linalg.solve(metric, shape.metric @ sides) / shape.scale[:, None]
        error, feedforward = solved.T.reshape(2, *positions.shape)
    away = away[:, None]
    targets = np.where(away, centres, positions - error)
    return Reference(targets, np.where(away, -aims, error), np.where(away, 0.0, feedforward), metric)
