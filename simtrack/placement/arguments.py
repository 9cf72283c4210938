"""The arguments of `place`: their checks, and the map in metres for positions in degrees."""

import warnings
from typing import Any, get_args

import numpy as np

from simtrack.base.arrays import Floats, as_amounts, as_floats, as_positions, as_whole
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.base.sizes import MAX_DIMENSION, MAX_FACILITIES, MAX_POINTS
from simtrack.costs.cost import Cost
from simtrack.energy.overload import overload
from simtrack.geometry.domain import as_domain
from simtrack.geometry.obstacles import Disc, Polygon, as_obstacles, check_dimension
from simtrack.geometry.paths import Paths, paths_among, unreachable
from simtrack.geometry.projection import Projection, choose_projection
from simtrack.model.control import Measure
from simtrack.model.limits import Limits
from simtrack.model.placement import Problem, Search, unless_ones

# In degrees.
_LONGEST_EDGE = 0.25


def projected(**named: Any) -> tuple[Projection, list[Floats | None]]:
    """A projection that suits the first of the `named` [lon, lat] arrays, and each of them in its metres."""
    degrees = {name: as_positions(name, value, 2) for name, value in named.items() if value is not None}
    for name, positions in degrees.items():
        if (outside := (np.abs(positions) > [360, 90]).any(axis=1)).any():
            row = int(outside.argmax())
            raise InputError(f"{name}[{row}] is {positions[row].tolist()}, which is no [lon, lat] in degrees")
    projection, warning = choose_projection(next(iter(degrees.values()), np.empty((0, 2))))
    if warning:
        warnings.warn(warning, SimtrackWarning, stacklevel=3)
    return projection, [projection.to_metres(degrees[name]) if name in degrees else None for name in named]


def checked_problem(
    points: Any, count: Any, weights: Any, consumption: Any, limits: Limits, cost: Cost
) -> tuple[Problem, Floats]:
    """The problem in shares, and the weights as given."""
    points, count = as_positions("points", points), as_whole("count", count, 1)
    sizes = ("points", len(points), MAX_POINTS), ("dimensions", points.shape[1], MAX_DIMENSION)
    for what, size, most in (*sizes, ("facilities", count, MAX_FACILITIES)):
        if size > most:
            raise InputError(f"{size:,} {what} are more than the {most:,} that simtrack takes")
    weights = as_amounts("weights", 1 if weights is None else weights, (len(points),))
    total = float(weights.sum())
    if total == 0:
        raise InputError(
            "there is no demand to serve: " + ("every weight is 0" if len(points) else "no points")
        )
    if consumption is not None:
        consumption = as_amounts("consumption", consumption, (len(points),), (len(points), count))
        consumption = unless_ones(consumption)
    bounds = limits.loads(count, total).divided(total)
    problem = Problem(points, weights / total, consumption, bounds, cost)
    _refuse_overload(problem, total)
    return problem, weights


def checked_search(
    problem: Problem, fixed: Any, seed: Any, beta: Any, start: Any, max_iterations: Any
) -> Search:
    """The settings. `start` may leave out the fixed facilities."""
    count, dimension = problem.count, problem.points.shape[1]
    fixed = as_positions("fixed", () if fixed is None else fixed, dimension)
    if len(fixed) > count:
        raise InputError(f"{len(fixed)} facilities are fixed, but count, which includes them, is {count}")
    if start is not None:
        start = as_positions("start", start, dimension)
        if len(start) not in (count, count - len(fixed)):
            raise InputError(f"start has {len(start)} positions for {count} facilities")
        start = np.concatenate([fixed, start[len(start) - count + len(fixed) :]])
    betas = None
    if beta is not None:
        schedule = np.atleast_1d(as_floats("beta", beta))
        if schedule.ndim > 1 or not schedule.size or schedule.min() <= 0 or (np.diff(schedule) < 0).any():
            raise InputError(f"beta must be a number above zero, or a rising list of them, not {beta!r}")
        betas = tuple(schedule.tolist())
    most = None if max_iterations is None else as_whole("max_iterations", max_iterations, 1)
    return Search(fixed, as_whole("seed", seed, 0), betas, start, most)


def checked_sites(problem: Problem, sites: Any, method: str, search: Search) -> Floats:
    """The candidate sites, (S, d). They have a search of their own, which not every setting applies to."""
    unused = {"method": method != "clf-cbf", "beta": search.betas, "max_iterations": search.max_iterations}
    for name in filter(unused.get, unused):
        raise InputError(f"{name} does not apply to a choice among candidate sites; leave it out")
    return as_positions("sites", sites, problem.points.shape[1])


def reachable_sites(problem: Problem, sites: Floats) -> Floats:
    """The `sites` that the cost's paths lead to, with a warning of the others."""
    if problem.cost.paths is None or not (lost := problem.cost.paths.reached(sites)[1]).any():
        return sites
    doubt = f"{lost.sum():,} of {len(sites):,} sites are left out: no way leads from them to the demand"
    warnings.warn(doubt, SimtrackWarning, stacklevel=3)
    return sites[~lost]


def checked_paths(
    problem: Problem, fixed: Floats, distance: Any, obstacles: Any, domain: Any, projection: Projection | None
) -> Paths | None:
    """The paths that distance is measured along, with a warning of demand that none reaches."""
    obstacles, domain = as_obstacles(obstacles), as_domain(domain)
    if one_of("distance", distance, get_args(Measure)) == "straight":
        if obstacles or domain:
            raise InputError('obstacles and domain have no effect on a placement unless distance is "path"')
        return None
    check_dimension(obstacles, dimension := problem.points.shape[1])
    if domain is not None and domain.box.shape[1] != dimension:
        raise InputError(f"domain has {domain.box.shape[1]} dimensions, but the points have {dimension}")
    if projection is not None:
        obstacles = tuple(_in_metres(each, projection) for each in obstacles)
        domain = domain and as_domain(_in_metres(Polygon.of(domain.shape), projection).shape)
    if (paths := paths_among(obstacles, domain)) is None:
        return None
    paths = paths.of_demand(problem.points, problem.weights, problem.count, fixed)
    if share := float(problem.weights @ paths.reached(problem.points)[1]):
        warnings.warn(unreachable(share), SimtrackWarning, stacklevel=3)
    return paths


def _in_metres(obstacle: Any, projection: Projection) -> Any:
    """An obstacle whose positions are degrees. A disc's radius is in metres already."""
    import shapely

    if isinstance(obstacle, Disc):
        return Disc(projection.to_metres(obstacle.center[None])[0], obstacle.radius)
    # Long edges are divided, so that they follow their parallels and meridians.
    shape = shapely.transform(obstacle.shape.segmentize(_LONGEST_EDGE), projection.to_metres)
    if not shape.is_valid:
        raise InputError("with geographic, obstacles and domain must be in degrees, and lie near the points")
    return Polygon.of(shape)


def _refuse_overload(problem: Problem, total: float) -> None:
    needed = overload(problem)
    if needed == 0:
        return
    lower, upper = problem.bounds.lower * total, problem.bounds.upper * total
    if (lower > upper).any():
        j = int((lower - upper).argmax())
        raise InputError(
            f"facility {j} has a minimum load of {lower[j]:.10g}, above its maximum of {upper[j]:.10g}"
        )
    if problem.has_matrix:
        raise InputError(
            f"no assignment meets the limits with this consumption: they are {needed:.2%} too tight"
        )
    load = total * (1.0 if problem.consumption is None else problem.weights @ problem.consumption)
    if load > upper.sum():
        raise InputError(f"the maximum loads add up to {upper.sum():.10g}, but the demand is {load:.10g}")
    raise InputError(f"the minimum loads need {lower.sum():.10g} in all, but the demand is only {load:.10g}")
