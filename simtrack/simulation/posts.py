"""The best fixed posts: one layout for the demand of the whole run."""

import warnings
from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.base.compiled import steady_algebra
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.costs import SQUARED_DISTANCE
from simtrack.costs.path import along
from simtrack.energy.coarse import coarsened
from simtrack.energy.overload import widen_limits
from simtrack.model.control import Setup
from simtrack.model.frame import Demand
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, Search, unless_ones
from simtrack.placement import anneal
from simtrack.placement.descent import hard_step
from simtrack.placement.place import solve_softly
from simtrack.placement.sites import Sites, best_sites
from simtrack.simulation.room import Room
from simtrack.world.world import World

# The run is sampled at as many moments as give this many points, and those are merged into fewer.
_SAMPLED_POINTS = 100_000
_FEWEST_MOMENTS = 20
_MERGED_POINTS = 4_000
# Posts that an obstacle displaced are improved in rounds, each over this many places for each post.
_ROUNDS = 4
_PLACES = 200


def problem_at(setup: Setup, count: int, demand: Demand, t: float) -> Problem:
    """The static problem of one moment that has weight, with limits that can be met."""
    total = float(demand.weights.sum())
    bounds = setup.limits.loads(count, total, t).divided(total)
    cost = along(setup.cost, setup.paths and setup.paths.of_demand(demand.positions, demand.weights, count))
    problem = Problem(demand.positions, demand.weights / total, unless_ones(demand.consumption), bounds, cost)
    return widen_limits(problem)[0]


def whole_run_problem(world: World, setup: Setup, count: int, ticks: int, most_points: int) -> Problem | None:
    """The demand of evenly spaced moments as one problem, or None if there is none.

    Each moment weighs the same, as in the scores. The limits hold for the mean load, not for each moment's.
    """
    wanted = max(_SAMPLED_POINTS // max(most_points, 1), _FEWEST_MOMENTS)
    chosen = set(((np.arange(wanted) + 0.5) / wanted * (ticks + 1)).astype(int).tolist())
    last = max(chosen)
    moments: list[Problem] = []
    for tick in range(ticks + 1):
        # A short burst of demand may fall between the moments, so its first tick always counts.
        if (tick in chosen or not moments) and (demand := world.demand()).weights.any():
            problem = problem_at(setup, count, demand, world.t)
            moments.append(coarsened(problem.among(problem.weights > 0), _SAMPLED_POINTS // _FEWEST_MOMENTS))
        if tick >= last and moments:
            break
        world.advance()
    if not moments:
        return None
    used = [np.ones(len(each.weights)) if each.consumption is None else each.consumption for each in moments]
    pooled = replace(
        moments[0],
        points=np.concatenate([each.points for each in moments]),
        weights=np.concatenate([each.weights for each in moments]) / len(moments),
        consumption=unless_ones(np.concatenate(used)),
        bounds=Bounds(*np.mean([(each.bounds.lower, each.bounds.upper) for each in moments], axis=0)),
    )
    return widen_limits(coarsened(pooled, _MERGED_POINTS))[0]


def best_posts(problem: Problem, room: Room, seed: int) -> Floats:
    """The safe layout of least cost that was found, (M, d)."""
    dimension = problem.points.shape[1]
    with steady_algebra(problem.count * dimension):
        search = Search(np.empty((0, dimension)), seed)
        free = solve_softly(anneal.place, problem, problem.weights, search).locations
        return free if room.holds(free) else _improved(problem, room, room.nearest(free), seed)


def posts_at_sites(problem: Problem, setup: Setup, room: Room, sites: Floats, seed: int) -> Floats:
    """The same among candidate `sites` (S, d). Those that are not safe are left out, with a warning."""
    sites, problem = np.unique(sites, axis=0), problem.among(problem.weights > 0)
    safe = room.admits(sites)
    if not safe.all():
        doubt = f"{np.count_nonzero(~safe):,} of {len(sites):,} facilities.sites are left out: "
        doubt += "they are outside the domain, too near land or an obstacle, or cut off from the demand"
        warnings.warn(doubt, SimtrackWarning, stacklevel=2)
    if setup.barriers:
        doubt = "sites are chosen without regard to keep_connected and [[barriers]], which may move the posts"
        warnings.warn(doubt, SimtrackWarning, stacklevel=2)
    sites, search = sites[safe], Search(sites[:0], seed)
    least = 0.0 if setup.min_separation is None else np.min(setup.min_separation)
    while len(sites) >= problem.count:
        posts = best_sites(Sites(problem, sites, search.fixed), search)[0].locations
        if not (close := room.too_close(posts)).any():
            return posts
        # One post keeps its site, and every site that is too near it is given up.
        kept = int(close.any(axis=1).argmax())
        gaps, reach = lengths(sites - posts[kept]), lengths(posts[close[kept]] - posts[kept]).max()
        sites = sites[(gaps == 0) | (gaps > max(reach, (1 - 1e-9) * least))]
    raise InputError(
        f"facilities.sites: no {problem.count} were found that are safe and min_separation apart"
    )


def _improved(problem: Problem, room: Room, posts: Floats, seed: int) -> Floats:
    """Move one post at a time to the best safe place, among some near it and some all over the demand."""
    random, points = np.random.default_rng(seed), problem.points
    used = 1.0 if problem.consumption is None else problem.consumption[:, None]
    least, _, prices, _ = hard_step(problem, posts, np.zeros(problem.count))
    cell_radius = np.sqrt(problem.weights @ SQUARED_DISTANCE.value(points, posts).min(axis=1))
    for round_ in range(_ROUNDS):
        step = cell_radius / 2 ** (round_ + 1)
        for j in range(problem.count):
            near = posts[j] + step * random.normal(size=(_PLACES // 2, points.shape[1]))
            anywhere = random.choice(points, _PLACES // 2, p=problem.weights / problem.weights.sum())
            places = room.freed(np.vstack([near, anywhere + step * random.normal(size=anywhere.shape)]))
            places = places[room.allows(places, j, posts)]
            if not len(places):
                continue
            others = np.delete(problem.cost.value(points, posts) + used * prices, j, axis=1)
            own = problem.cost.of([j] * len(places)).value(points, places) + used * prices[j]
            totals = problem.weights @ np.minimum(own, others.min(axis=1, keepdims=True, initial=np.inf))
            trial = posts.copy()
            trial[j] = places[totals.argmin()]
            cost, _, trial_prices, _ = hard_step(problem, trial, prices)
            if cost < least:
                posts, least, prices = trial, cost, trial_prices
    return posts
