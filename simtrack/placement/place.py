"""`simtrack.place`: solve fractionally, assign whole points, and warn of what fell short."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from simtrack.assignment.fractional import fractional
from simtrack.assignment.whole import nearest, whole_assignment
from simtrack.base.arrays import Floats, Integers
from simtrack.base.choices import one_of
from simtrack.base.compiled import steady_algebra
from simtrack.base.errors import SimtrackWarning
from simtrack.costs import SQUARED_DISTANCE, as_cost, reaches
from simtrack.costs.path import along
from simtrack.geometry.paths import Paths
from simtrack.methods import PLACERS
from simtrack.model.limits import Bounds, Limits, PerFacility
from simtrack.model.placement import Placer, Problem, Search, SoftPlacement, Stage
from simtrack.placement.arguments import (
    checked_paths,
    checked_problem,
    checked_search,
    checked_sites,
    projected,
    reachable_sites,
)
from simtrack.placement.canonical import canonical, sorted_rows
from simtrack.placement.descent import can_descend
from simtrack.placement.fit import Placement, TooHeavyError, on_the_globe
from simtrack.placement.sites import Sites, best_sites, rows_of
from simtrack.placement.whole_search import best_whole

# As shares of the total load.
_WHOLE_TOLERANCE = 1e-9
_SOFT_TOLERANCE = 1e-6
# The least share of the cost that the search of whole assignments must save. Otherwise the answer stays at
# the fractional optimum, where a point of weight n and n copies of it give the same locations.
_WORTHWHILE = 0.002
# Among sites any saving is taken, and it is sought if it could be this large.
_WORTHWHILE_AMONG_SITES = 0.001
# With no motion to guide, distance need only break coverage's ties.
_STATIC_TIE_BREAK = 1e-4
# The other methods follow gradients, so they get coverage's step as it is smoothed at this β.
_SMOOTHING_BETA = 100.0


def place(
    points: Any,
    count: int,
    *,
    weights: Any = None,
    consumption: Any = None,
    min_load: PerFacility | None = None,
    max_load: PerFacility | None = None,
    min_share: PerFacility | None = None,
    max_share: PerFacility | None = None,
    cost: Any = "squared-distance",
    range: PerFacility | None = None,
    method: str = "clf-cbf",
    seed: int = 0,
    beta: Any = None,
    start: Any = None,
    max_iterations: int | None = None,
    fixed: Any = None,
    sites: Any = None,
    geographic: bool = False,
    distance: str = "straight",
    obstacles: Iterable[Any] = (),
    domain: Any = None,
    progress: Callable[[float], None] | None = None,
) -> Placement:
    """Place `count` facilities to serve `points` (N, d) at the least mean cost, within load limits.

    `weights` is (N,), and `consumption` (N,) or (N, M). Each limit is one number or one per facility. `cost`
    is "squared-distance", "distance", "coverage" (the share of the weight beyond its facility's `range`), a
    `Cost`, or a pair of functions that are its `value` and `gradient`. `beta` is one number or a rising
    schedule; without it the answer minimises the cost itself. `fixed` (F, d) are facilities that must stay;
    they come first and are part of `count`. With `sites` (S, d), the others each take a different one of
    those. With `geographic`, all positions are [lon, lat] and distances are metres. `progress` is told the
    share of the work done. With the `distance` "path", cost and range go round the `obstacles` and keep
    within the `domain`, which are as `Tracker`'s, and so do the facilities.

    Limits that no fractional assignment meets raise `InputError`. If no whole one is found, that is a warning
    and `within_limits` is false; a point too heavy for every facility raises `NoResultError`.
    """
    placer = PLACERS[one_of("method", method, PLACERS)].load()
    projection, sites_as_given = None, sites
    if geographic:
        projection, (points, start, fixed, sites) = projected(
            points=points, start=start, fixed=fixed, sites=sites
        )
    limits = Limits(min_load, max_load, min_share, max_share)
    problem, weights = checked_problem(points, count, weights, consumption, limits, as_cost(cost, range))
    covering = problem.cost if range is None else as_cost("coverage", range)
    reach = covering.ranges(problem.count) if covering.covers else None
    search = checked_search(problem, fixed, seed, beta, start, max_iterations)
    paths = checked_paths(problem, search.fixed, distance, obstacles, domain, projection)
    problem = replace(problem, cost=along(problem.cost, paths))
    with steady_algebra(problem.count * problem.points.shape[1]):
        search = replace(search, progress=progress or search.progress)
        solved = _for_method(problem, method, beta)
        if sites is None:
            table, soft = None, solve_softly(placer, solved, weights, search)
            finished = soft.converged or soft.iterations != max_iterations
            movable = method == "clf-cbf" and beta is None and finished and can_descend(problem)
        else:
            sites = checked_sites(problem, sites, method, search)
            table = Sites(solved.among(sorted_rows(problem)), reachable_sites(problem, sites), search.fixed)
            soft, movable = _among_sites(solved, weights, search, table), table.demand is table.problem
        soft, labels = _made_whole(solved, weights, search, soft, table, movable)
        fit = _fit(problem, weights, soft, labels, reach, paths)
    if sites is not None:
        fit = replace(fit, sites=rows_of(fit.locations, sites))
    if projection is not None:
        fit = on_the_globe(fit, projection, sites_as_given)
    _warn(problem, float(weights.sum()), fit, method)
    return fit


def solve_softly(placer: Placer, problem: Problem, weights: Floats, search: Search) -> SoftPlacement:
    """Give `placer` the canonical problem, and put its answer back in the caller's terms."""
    plain = canonical(problem, weights)
    origin, held = plain.origin, len(search.fixed)
    start = None if search.start is None else search.start - origin
    moved = replace(search, fixed=search.fixed - origin, start=start)
    soft = placer(replace(plain.problem, fixed=held), moved)
    locations = np.concatenate([search.fixed, soft.locations[held:] + origin])
    if len(plain.problem.points) <= problem.count and problem.cost.radial:
        # A facility within rounding of a point goes exactly onto it.
        gaps = SQUARED_DISTANCE.value(locations, problem.points)
        on = (gaps.min(axis=1) <= 1e-16 * gaps.max()) & (np.arange(problem.count) >= held)
        locations[on] = problem.points[gaps.argmin(axis=1)[on]]
    if problem.cost.paths is not None:
        locations[held:] = problem.cost.paths.reached(locations[held:])[0]

    def assignment() -> Floats:
        matrix, weightless = soft.assignment()[plain.rows], plain.rows < 0
        if weightless.any():
            matrix[weightless] = np.eye(problem.count)[nearest(problem.among(weightless), locations)]
        return matrix

    stages = tuple(replace(stage, locations=stage.locations + origin) for stage in soft.stages)
    return replace(soft, locations=locations, assignment=assignment, stages=stages)


def _for_method(problem: Problem, method: str, beta: Any) -> Problem:
    """The problem with the form of coverage that suits the method."""
    if not problem.cost.covers:
        return problem
    if method != "clf-cbf":
        return replace(problem, cost=problem.cost.smoothed(_SMOOTHING_BETA))
    hard = beta is None and can_descend(problem)
    return replace(problem, cost=problem.cost.tie_broken(_STATIC_TIE_BREAK)) if hard else problem


def _among_sites(problem: Problem, weights: Floats, search: Search, sites: Sites) -> SoftPlacement:
    """The fractional answer at the best sites that were found. It has no annealing, so one stage."""
    layout, steps = best_sites(sites, search)
    soft = _fractional_at(layout.locations, problem, weights, search)
    return replace(soft, iterations=steps, stages=(Stage(np.inf, soft.locations, soft.cost),))


def _made_whole(
    problem: Problem, weights: Floats, search: Search, soft: SoftPlacement, sites: Sites | None, movable: bool
) -> tuple[SoftPlacement, Integers]:
    """Labels for `soft`. If rounding costs much and the facilities are `movable`, they are placed anew."""
    prices = np.zeros(problem.count) if soft.prices is None else soft.prices
    if movable and problem.bounds.limited and len(search.fixed) < problem.count:
        rows = sorted_rows(problem)
        part = replace(problem.among(rows), fixed=len(search.fixed))
        labels = whole_assignment(part, soft.locations, prices)[0]
        if not _within_limits(part, labels):
            labels = whole_assignment(part, soft.locations, prices, thorough=True)[0]
        cost = part.weights @ part.costs(soft.locations, labels)
        to_beat = cost - abs(cost) * (_WORTHWHILE if sites is None else _WORTHWHILE_AMONG_SITES)
        if soft.cost < to_beat:
            locations, labels = best_whole(part, soft.locations, labels, search.seed, sites)
            if sites is not None or part.weights @ part.costs(locations, labels) < to_beat:
                there, every = (
                    _fractional_at(locations, problem, weights, search),
                    nearest(problem, locations),
                )
                every[rows] = labels
                last = replace(soft.stages[-1], locations=locations, cost=there.cost)
                return replace(there, iterations=soft.iterations, stages=(*soft.stages[:-1], last)), every
    return soft, whole_assignment(problem, soft.locations, prices, thorough=True)[0]


def _fractional_at(locations: Floats, problem: Problem, weights: Floats, search: Search) -> SoftPlacement:
    def assign(plain: Problem, moved: Search) -> SoftPlacement:
        assert moved.start is not None
        return fractional(plain, moved.start, np.zeros(plain.count), None)

    soft = solve_softly(assign, problem, weights, replace(search, start=locations))
    return replace(soft, locations=locations)


def _within_limits(problem: Problem, labels: Integers) -> bool:
    loads = problem.loads(labels)
    return bool(problem.bounds.violation(loads) <= _WHOLE_TOLERANCE * loads.sum())


def _fit(
    problem: Problem,
    weights: Floats,
    soft: SoftPlacement,
    labels: Integers,
    reach: Floats | None,
    paths: Paths | None,
) -> Placement:
    total = float(weights.sum())
    loads = replace(problem, weights=weights).loads(labels)
    cost = float(problem.weights @ problem.cost.tie_broken(0).paid(problem.points, soft.locations, labels))
    covered = None
    if reach is not None:
        beyond = reaches(problem.points, soft.locations, paths, labels) > reach[labels]
        covered = 1 - float(weights[beyond].sum()) / total
    return Placement(
        locations=soft.locations,
        labels=labels,
        loads=loads,
        cost=cost,
        covered=covered,
        within_limits=_within_limits(problem, labels),
        soft_loads=soft.loads * total,
        soft_cost=soft.cost,
        soft_violation=problem.bounds.violation(soft.loads),
        converged=soft.converged,
        iterations=soft.iterations,
        stages=soft.stages,
        _assignment=soft.assignment,
    )


def _warn(problem: Problem, total: float, fit: Placement, method: str) -> None:
    """Warn of missed limits, a solve that did not converge, and spare facilities."""
    shortfalls = []
    if not fit.within_limits:
        _refuse_heavy(problem, total, fit)
        missed = problem.bounds.violation(fit.loads / total) * total
        shortfalls.append(
            f"no whole assignment within the limits was found; the best misses one by {missed:.6g}"
        )
    if fit.soft_violation > _SOFT_TOLERANCE * fit.soft_loads.sum() / total:
        shortfalls.append(
            f"the fractional loads of {method} miss a limit by {fit.soft_violation:.3g} of the total"
        )
    if not fit.converged:
        shortfalls.append(f"{method} stopped after {fit.iterations:,} steps, before it had converged")
    distinct = _distinct(problem)
    if distinct < problem.count:
        shortfalls.append(f"there are {problem.count} facilities for only {distinct} distinct points")
    for shortfall in shortfalls:
        warnings.warn(shortfall, SimtrackWarning, stacklevel=3)


def _refuse_heavy(problem: Problem, total: float, fit: Placement) -> None:
    """Raise `TooHeavyError` if some point alone is above every facility's maximum load."""
    most = problem.bounds.upper
    if not problem.has_matrix:  # only the largest facility matters, which spares an N × M array
        most = most.max(keepdims=True)
        problem = replace(problem, bounds=Bounds(np.zeros(1), most))
    sizes = problem.sizes()
    over = (sizes - most).min(axis=1)
    point = int(over.argmax())
    if over[point] > _WHOLE_TOLERANCE * sizes.max():
        load = f"point {point} has a load of {sizes[point].min() * total:.10g}"
        limit = f"more than any facility's maximum ({most.max() * total:.10g})"
        raise TooHeavyError(f"{load}, {limit}, so it cannot be served whole", point, fit)


def _distinct(problem: Problem) -> int:
    """The number of distinct points that have weight. It is exact only if below the number of facilities."""
    points = problem.points[problem.weights > 0]
    some = len(np.unique(points[: 4 * problem.count], axis=0))
    return some if some >= problem.count else len(np.unique(points, axis=0))
