"""Where a moving run begins: at a base, at random, at the best fixed posts, or at rest on the demand."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from simtrack.barriers.safe_set import SafeSet
from simtrack.base.arrays import Floats, lengths
from simtrack.base.compiled import steady_algebra
from simtrack.base.errors import SimtrackWarning
from simtrack.control.tracker import tracker_for
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.energy.temperature import resting_beta
from simtrack.model.control import Setup
from simtrack.model.frame import Demand
from simtrack.model.limits import Limits
from simtrack.model.placement import Problem, Search
from simtrack.model.vehicle import Vehicle
from simtrack.placement import anneal
from simtrack.placement.place import solve_softly
from simtrack.placement.settle import finish, settle
from simtrack.safety.filter import SafetyFilter
from simtrack.scenario.build import Prepared
from simtrack.scenario.schema import FIXED_POSTS
from simtrack.simulation.posts import best_posts, posts_at_sites, problem_at, whole_run_problem
from simtrack.simulation.room import Room
from simtrack.world.places import as_metres
from simtrack.world.recordings import EventGroup

# The tracker goes on searching, so the start needs less than `place` spends.
_EFFORT = 0.1
# The positions and β depend on each other, and are found in turn at most this many times.
_BETA_ROUNDS = 8
_MOST_TICKS = 300
# A recovery has stalled if a step is this share of the distance by which it aims beyond the barrier.
_STALLED = 0.01
# From this many points on, the start is settled less precisely, to save time.
_MANY_POINTS = 20_000
# Sets the start's random numbers apart from the demand's.
_STREAM = 7919


def starting_positions(prepared: Prepared) -> Floats:
    """(M, d). Of the controller's settings only `cost` and `beta` matter, so rivals start alike.

    A start that is computed is safe, and leaves each facility the setup's `margin` beyond every limit.
    It takes a density that must be explored as uniform, unless it is to be the best fixed posts.
    """
    if prepared.start is not None:
        return prepared.start
    scene, facilities = prepared.scene, prepared.scenario.facilities
    if not prepared.setup.senses_all and facilities.start not in FIXED_POSTS:
        prepared = replace(prepared, demand=prepared.demand.unexplored())
    whole_run = facilities.start in FIXED_POSTS or prepared.demand.unrepresentative(scene.count)
    problem = (whole_run and _pooled_problem(prepared)) or _first_problem(prepared)
    room = Room(prepared.setup, problem, np.random.default_rng([scene.seed, _STREAM]))
    if facilities.start in FIXED_POSTS and prepared.sites is not None:
        return posts_at_sites(problem, prepared.setup, room, prepared.sites, scene.seed)
    if facilities.base is not None:
        base = as_metres("facilities.base", [facilities.base], scene.dimension, scene.projection)[0]
        positions, cut_off = room.around(base)
        if cut_off:
            doubt = "no way leads from facilities.base to the demand; move it, or lower min_clearance"
            warnings.warn(doubt, SimtrackWarning, stacklevel=2)
    elif facilities.start == "random":
        extent = np.array([problem.points.min(axis=0), problem.points.max(axis=0)])
        positions = room.scattered(extent if scene.domain is None else scene.domain.box)
    else:
        positions = best_posts(problem, room, scene.seed) if whole_run else _at_rest(prepared, problem, room)
    if not prepared.setup.barriers:
        return positions
    if (safe := _within_own_barriers(prepared.setup, positions, room.pad)) is not None:
        return safe
    # A fleet that is spread out may be caught on obstacles as it closes up, so it is tried as one group too.
    if (safe := _within_own_barriers(prepared.setup, room.around(positions[0])[0], room.pad)) is not None:
        return safe
    doubt = "no start was found that keeps all the barriers; give one as facilities.start"
    warnings.warn(doubt, SimtrackWarning, stacklevel=2)
    return positions


def _pooled_problem(prepared: Prepared) -> Problem | None:
    """The demand of the whole run, or of its first half, as one problem."""
    world, ticks = prepared.world(), prepared.ticks
    if prepared.scenario.facilities.start == "first-half":
        ticks = (ticks - 1) // 2
    for source in prepared.demand.tasks:
        if isinstance(log := world.groups[source.group], EventGroup):
            log.show_at_once(ticks)
    return whole_run_problem(world, prepared.setup, prepared.scene.count, ticks, prepared.most_points)


def _at_rest(prepared: Prepared, problem: Problem, room: Room) -> Floats:
    """Anneal, then settle at the tracker's β, so that the fleet stays still while the demand does."""
    scene, given = prepared.scene, prepared.scenario.controller.beta
    beta = None if given == "auto" else float(given)
    search = Search(np.empty((0, scene.dimension)), scene.seed, (beta,) if beta else None, effort=_EFFORT)
    tolerance = 1e-16 if len(problem.points) < _MANY_POINTS else 1e-10
    with steady_algebra(scene.count * scene.dimension):
        annealed = solve_softly(anneal.place, problem, problem.weights, search).locations
        rest = _minimum(problem, annealed, beta, tolerance)
    rest = replace(rest, locations=room.nearest(rest.locations))
    still = 100 * np.sqrt(tolerance) * rest.cell_radius
    return room.nearest(_within_barriers(problem, prepared.setup, rest, beta is None, still))


def _minimum(problem: Problem, positions: Floats, fixed_beta: float | None, tolerance: float) -> Moments:
    """The minimum at the tracker's β, which in turn depends on where the facilities are."""
    energy = FreeEnergy(problem)
    prices, beta = np.zeros(problem.count), 0.0
    for _ in range(_BETA_ROUNDS):
        last, beta = beta, fixed_beta or resting_beta(problem, positions)
        if abs(beta - last) <= np.sqrt(tolerance) * beta:
            break
        layout = finish(settle(energy, positions, prices, beta, tolerance, 100))
        positions, prices = layout.locations, layout.prices
    return energy.evaluate(positions, prices, beta, False)


def _within_barriers(problem: Problem, setup: Setup, rest: Moments, auto_beta: bool, still: float) -> Floats:
    """Track the frozen demand until a tick moves nothing by more than `still`."""
    limits = Limits(min_share=problem.bounds.lower, max_share=problem.bounds.upper)
    frozen = replace(_frozen(setup), limits=limits)
    demand: dict[str, Any] = {"weights": problem.weights, "consumption": problem.consumption}
    positions, beta = rest.locations, rest.beta
    for _ in range(3 if auto_beta else 1):
        tracker, before = tracker_for(frozen, beta=beta, replan=False), positions
        for _ in range(_MOST_TICKS):
            command = tracker.step(positions, problem.points, 1.0, **demand)
            if lengths(command.velocity).max() <= still:
                break
            positions = positions + command.velocity
        if positions is before:
            break
        beta = resting_beta(problem, positions)
    return positions


def _within_own_barriers(setup: Setup, positions: Floats, pad: float) -> Floats | None:
    """The positions after the safety filter has recovered every barrier as it is at time 0, if it can."""
    # Recovery slows down toward a barrier's edge, so it aims `pad` beyond.
    safety = SafetyFilter.from_setup(replace(_frozen(setup), safety="filter", margin=setup.margin + pad))
    safe_set = SafeSet(_frozen(setup), *positions.shape)
    for _ in range(_MOST_TICKS):
        near = safe_set.near(0.0, positions, np.zeros(len(positions)))
        if near is None or near.gaps.min() >= 0:
            return positions
        step = safety.step(positions, np.zeros_like(positions), 1.0).velocity
        if lengths(step).max() < _STALLED * pad:
            break
        positions = positions + step
    return None


def _frozen(setup: Setup) -> Setup:
    """The barriers of time 0, for points that move at once and at any speed."""
    barriers = tuple(each.frozen() for each in setup.barriers)
    return replace(setup, barriers=barriers, max_speed=None, delay=0.0, vehicle=Vehicle(), safety="full")


def _first_problem(prepared: Prepared) -> Problem:
    """The first demand that has weight; with none at all, one point at the origin."""
    world = prepared.world()
    for _ in range(prepared.ticks + 1):
        if (demand := world.demand()).weights.any():
            return problem_at(prepared.setup, prepared.scene.count, demand, world.t)
        world.advance()
    origin, one, zero = np.zeros((1, prepared.scene.dimension)), np.ones(1), np.zeros(1, np.int64)
    return problem_at(prepared.setup, prepared.scene.count, Demand(origin, origin, one, one, zero, zero), 0.0)
