"""The moving minimum of a function, F or Φ, as its derivatives at the fleet place it."""

from dataclasses import dataclass, replace

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.base.compiled import compiled
from simtrack.base.vectors import dot, shorten
from simtrack.costs.cost import Cost
from simtrack.energy.curvature import Curvature, curvature, tracking_floor
from simtrack.energy.moments import Moments
from simtrack.geometry.routing import Router
from simtrack.model.placement import Problem
from simtrack.placement.idle import rescue_targets
from simtrack.placement.path_steps import wall_shifts

# Through H each facility answers its neighbours' motion. That straight line is believed for this many cell
# radii a tick, or a facility on a trip would throw its neighbours about.
_TRUSTED = 0.05


@dataclass(eq=False, slots=True)
class Minimum:
    """Its place, `targets`; the `error` to steer against; and its velocity, the `feedforward`; all (M, d).

    `metric` is H, scaled as in `curvature`, which comes from the function's `moments`. Round walls,
    `shifts` (M, d) lead from the centres that the moments give to the true ones. It is `routed` if an error
    may lead round an obstacle, and not straight to its target.
    """

    targets: Floats
    error: Floats
    feedforward: Floats
    metric: Floats | None
    moments: Moments
    curvature: Curvature
    shifts: Floats | None = None
    routed: bool = False

    def aims(self, goals: Floats) -> Floats:
        """From each facility to its goal, but along the first leg of a way round."""
        positions = self.moments.locations
        straight = goals - positions
        if not self.routed:
            return straight
        routed = lengths(self.targets - positions + self.error) > 1e-6 * lengths(self.error)
        turned = -self.error * (lengths(straight) / (lengths(self.error) + 1e-300))[:, None]
        return np.where(routed[:, None], turned, straight)


def cell_radius(problem: Problem, moments: Moments) -> float:
    """The scene's unit of length. A cost that covers is flat within the range, so there the range sets it."""
    if problem.cost.covers:
        return float(problem.cost.ranges(problem.count).mean()) / 2**0.5
    return moments.cell_radius


def near_minimum(
    moments: Moments, cost: Cost, limit_rates: Floats, feedforward: str, dt: float = 0.0
) -> Minimum:
    """By Newton's step: error = H⁻¹ g, and u_ff = −H⁻¹ ∂g/∂t if `feedforward` is "exact".

    Give `dt` for a function with a spring, whose anchors may move far in a tick.
    """
    local, radius = curvature(moments, tracking_floor(moments, cost), limit_rates), moments.cell_radius
    most = 0.0 if feedforward != "exact" else _TRUSTED * radius / dt if dt else np.inf
    steps = local.error, local.feedforward, local.centre_velocity
    error, velocity = _trusted(*steps, moments.to_centres, radius, most)
    if feedforward == "none":
        velocity[:] = 0
    return Minimum(moments.locations - error, error, velocity, local.metric, moments, local)


@compiled
def _trusted(
    error: Floats,
    feedforward: Floats,
    centre_velocity: Floats,
    to_centres: Floats,
    radius: float,
    most: float,
) -> tuple[Floats, Floats]:
    """The error and the feedforward as (M, d). The second differs from its centre's by at most `most`."""
    count, dimension = to_centres.shape
    errors, velocities = np.empty((count, dimension)), np.empty((count, dimension))
    for j in range(count):
        for axis in range(dimension):
            a = j * dimension + axis
            errors[j, axis], velocities[j, axis] = error[a], feedforward[a] - centre_velocity[a]
        # A facility with little demand weighs little in H, and the others' errors could throw it anywhere.
        shorten(errors[j], np.sqrt(dot(to_centres[j], to_centres[j])) + radius)
        shorten(velocities[j], most)
        for axis in range(dimension):
            velocities[j, axis] += centre_velocity[j * dimension + axis]
    return errors, velocities


def round_walls(own: Minimum, problem: Problem) -> Minimum:
    """F's minimum, but with the true centre of its cell for each facility whose step comes near a wall."""
    if (shifts := wall_shifts(problem, own.moments)) is None:
        return own
    error = np.where(shifts.any(axis=1, keepdims=True), -own.moments.to_centres - shifts, own.error)
    return replace(own, targets=own.moments.locations - error, error=error, shifts=shifts)


def reachable(
    minimum: Minimum,
    shifts: Floats | None,
    problem: Problem,
    springs: Floats,
    router: Router | None,
    gain_step: float,
) -> Minimum:
    """The minimum, but with another target for each facility that Newton's step cannot help.

    One that an obstacle cuts off from its centre takes the way round. One that serves nothing, and is not
    led by its spring, goes to badly served demand. The rest make the best of the fleet as it stands.
    """
    moments = minimum.moments
    positions, (idle, rescues) = moments.locations, rescue_targets(problem, moments)
    if router is None and not len(idle) and shifts is None:
        return minimum
    idle, rescues = idle[springs[idle] == 0], rescues[springs[idle] == 0]
    centres = positions + moments.to_centres
    away = np.bincount(idle, minlength=len(positions)) > 0
    if shifts is not None:
        centres, away = centres + shifts / (1 + springs[:, None]), away | (shifts.any(axis=1) & (springs < 1))
    centres[idle] = rescues
    aims = centres - positions
    if router is not None:
        routes = router.route(positions, centres)
        away, centres, aims = away | routes.detours, routes.targets, routes.aims(positions, gain_step)
    if not away.any():
        return minimum

    error, feedforward, metric = minimum.error, minimum.feedforward, minimum.metric
    if minimum.metric is not None:
        alone, scale = away.repeat(positions.shape[1]), minimum.curvature.scale[:, None]
        metric = np.where(alone[:, None] | alone, np.eye(len(alone)), minimum.metric)
        sides = np.column_stack([error.ravel(), feedforward.ravel()]) * scale
        error, feedforward = (np.linalg.solve(metric, minimum.metric @ sides) / scale).T.reshape(
            2, *error.shape
        )
    away = away[:, None]
    return replace(
        minimum,
        targets=np.where(away, centres, positions - error),
        error=np.where(away, -aims, error),
        feedforward=np.where(away, 0.0, feedforward),
        metric=metric,
        routed=True,
    )
