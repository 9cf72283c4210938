"""The best fixed posts: one layout for the demand of the whole run."""

from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.compiled import steady_algebra
from simtrack.costs import SQUARED_DISTANCE
from simtrack.energy.coarse import coarsened
from simtrack.energy.overload import widen_limits
from simtrack.model.control import Setup
from simtrack.model.frame import Demand
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem, Search, unless_ones
from simtrack.placement import anneal
from simtrack.placement.descent import hard_step
from simtrack.placement.place import solve_softly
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
    problem = Problem(
        demand.positions, demand.weights / total, unless_ones(demand.consumption), bounds, setup.cost
    )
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
