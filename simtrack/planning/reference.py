"""The reference that the tick's QP follows, and the simplest one: the near minimum."""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats, Integers, capped, lengths
from simtrack.energy.curvature import Curvature
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.estimation.observation import Observation
from simtrack.geometry.routing import Router
from simtrack.model.control import Event, Setup
from simtrack.model.placement import Problem
from simtrack.placement.idle import rescue_targets
from simtrack.safety.routes import router_of


@dataclass(frozen=True, eq=False, slots=True)
class Reference:
    """The `targets`, the `error` to steer against and the targets' velocity, all (M, d); and H, scaled.

    `plans` (M, K, d) are the paths ahead. `aims` (M, d) lead to where each facility is bound, if that is not
    just the end of its error.
    """

    targets: Floats
    error: Floats
    feedforward: Floats
    metric: Floats | None
    plans: Floats | None = None
    events: tuple[Event, ...] = ()
    aims: Floats | None = None


class NearMinimum:
    """The planner that follows the minimum which the fleet is nearest to, and plans nothing."""

    coupled = True

    def __init__(self, setup: Setup, dimension: int, feedforward: str) -> None:
        self._dimension, self._feedforward = dimension, feedforward
        self._router = router_of(setup, dimension)

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        self._router = router_of(setup, self._dimension)

    def forget(self) -> None:
        pass

    def reference(
        self, seen: Observation, energy: FreeEnergy, moments: Moments, shape: Curvature, gain: float
    ) -> Reference:
        feedforward = np.zeros_like(moments.locations)
        if self._feedforward == "exact":
            feedforward = shape.feedforward.reshape(feedforward.shape)
        elif self._feedforward == "centroid":
            feedforward = (moments.momentum / shape.scale**2).reshape(feedforward.shape)
        return near_reference(energy.problem, moments, shape, feedforward, self._router, gain * seen.dt)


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
