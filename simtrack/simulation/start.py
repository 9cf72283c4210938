"""Where a moving run begins: annealed, then settled by the tracker at its own β.

From the minimum at any other β the facilities would drift with no motion at all.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from simtrack.control.tracker import tracker_for
from simtrack.energy.compiled import steady_algebra
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.energy.overload import widen_limits
from simtrack.energy.temperature import update_beta
from simtrack.inputs.build import Prepared
from simtrack.model.arrays import Floats, lengths
from simtrack.model.control import Setup
from simtrack.model.errors import SimtrackWarning
from simtrack.model.frame import Demand
from simtrack.model.limits import Limits
from simtrack.model.placement import Problem, Search, unless_ones
from simtrack.model.vehicle import Vehicle
from simtrack.placement import anneal
from simtrack.placement.place import solve_softly
from simtrack.placement.settle import finish, settle

# The tracker goes on searching, so the start needs less than `place` spends.
_EFFORT = 0.1
_BETA_ROUNDS = 8
_MOST_TICKS = 300


def starting_positions(prepared: Prepared) -> Floats:
    """(M, d). Of the controller's settings only `cost` and `beta` matter, so rivals start alike."""
    if prepared.start is not None:
        return prepared.start
    scene, setup, given = prepared.scene, prepared.setup, prepared.scenario.controller.beta
    beta = None if given == "auto" else float(given)
    demand, t = _first_demand(prepared)
    total = float(demand.weights.sum())
    bounds = setup.limits.loads(scene.count, total, t).divided(total)
    consumption = unless_ones(demand.consumption)
    problem = widen_limits(
        Problem(demand.positions, demand.weights / total, consumption, bounds, setup.cost)
    )[0]
    search = Search(np.empty((0, scene.dimension)), scene.seed, (beta,) if beta else None, effort=_EFFORT)
    tolerance = 1e-16 if len(demand.ids) < 20_000 else 1e-10
    with steady_algebra(scene.count * scene.dimension):
        annealed = solve_softly(anneal.place, problem, demand.weights, search).locations
        rest = _minimum(problem, annealed, beta, tolerance)
    return _within_barriers(problem, setup, rest, beta is None, 100 * np.sqrt(tolerance) * rest.cell_radius)


def _minimum(problem: Problem, positions: Floats, fixed_beta: float | None, tolerance: float) -> Moments:
    """The minimum at the tracker's β, which in turn depends on where the facilities are."""
    energy, prices, beta = FreeEnergy(problem), np.zeros(problem.count), 0.0
    for _ in range(_BETA_ROUNDS):
        last, beta = beta, fixed_beta or update_beta(None, problem, positions, 0)
        if abs(beta - last) <= np.sqrt(tolerance) * beta:
            break
        layout = finish(settle(energy, positions, prices, beta, tolerance, 100))
        positions, prices = layout.locations, layout.prices
    return energy.evaluate(positions, prices, beta, False)


def _within_barriers(problem: Problem, setup: Setup, rest: Moments, auto_beta: bool, still: float) -> Floats:
    """Track the frozen demand until a tick moves nothing by more than `still`. Speed is no object here."""
    limits = Limits(min_share=problem.bounds.lower, max_share=problem.bounds.upper)
    frozen = replace(setup, limits=limits, max_speed=None, delay=0.0, vehicle=Vehicle(), safety="full")
    demand: dict[str, Any] = {"weights": problem.weights, "consumption": problem.consumption}
    positions, beta = rest.locations, rest.beta
    for _ in range(3 if auto_beta else 1):
        tracker, before = tracker_for(frozen, beta=beta, replan=False), positions
        for _ in range(_MOST_TICKS):
            command = tracker.step(positions, problem.points, 1, **demand)
            if command.status == "ok" and lengths(command.velocity).max() <= still:
                break
            positions = positions + command.velocity
        if positions is before:
            break
        beta = update_beta(None, problem, positions, 0)
    if command.status == "relaxed":
        doubt = "no start was found that keeps the separation and the clearance; give one as facilities.start"
        warnings.warn(doubt, SimtrackWarning, stacklevel=2)
    return positions


def _first_demand(prepared: Prepared) -> tuple[Demand, float]:
    """The first demand that has weight, and its time; with none at all, one point at the origin."""
    world = prepared.world()
    for tick in range(prepared.ticks + 1):
        if (demand := world.demand()).weights.any():
            return demand, tick * prepared.scene.dt
        world.advance()
    origin, one, zero = np.zeros((1, prepared.scene.dimension)), np.ones(1), np.zeros(1, np.int64)
    return Demand(origin, origin, one, one, zero, zero), 0.0
