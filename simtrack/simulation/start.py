"""Where a moving run begins: annealed, then settled by the tracker at its own β.

From the minimum at any other β the facilities would drift with no motion at all.
"""

from dataclasses import replace

import numpy as np

from simtrack.control import anneal
from simtrack.control.settle import finish, settle
from simtrack.control.temperature import followed
from simtrack.control.tracker import tracker_for
from simtrack.energy.compiled import steady_algebra
from simtrack.energy.landscape import Landscape
from simtrack.energy.overload import relieved
from simtrack.inputs.build import Prepared
from simtrack.model.arrays import Floats, lengths
from simtrack.model.frame import Demand
from simtrack.model.limits import Limits
from simtrack.model.placement import Problem, Search
from simtrack.placing.place import solve_softly

# The tracker goes on searching, so the start needs less than `place` spends.
_EFFORT = 0.1
_BETA_ROUNDS = 8
_MOST_TICKS = 300
_STILL = 1e-7


def starting_positions(prepared: Prepared) -> Floats:
    """(M, d). Of the controller's settings only `cost` and `beta` matter, so rivals start alike."""
    if prepared.start is not None:
        return prepared.start
    scene, setup, given = prepared.scene, prepared.setup, prepared.scenario.controller.beta
    demand, t = _first_demand(prepared)
    total = float(demand.weights.sum())
    bounds = setup.limits.loads(scene.count, total, t)
    consumption = None if (demand.consumption == 1).all() else demand.consumption
    problem = Problem(
        demand.positions, demand.weights / total, consumption, bounds.divided(total), setup.cost
    )
    problem = relieved(problem)[0]
    search = Search(
        np.empty((0, scene.dimension)),
        scene.seed,
        None if given == "auto" else (float(given),),
        effort=_EFFORT,
    )
    with steady_algebra(scene.count * scene.dimension):
        soft = solve_softly(anneal.place, problem, demand.weights, search)
        positions, prices, beta = soft.locations, np.zeros(scene.count), 0.0
        landscape, tolerance = Landscape(problem), 1e-16 if len(demand.ids) < 20_000 else 1e-10
        for _ in range(_BETA_ROUNDS):
            last, beta = beta, followed(None, problem, positions, 0) if given == "auto" else float(given)
            if abs(beta - last) <= np.sqrt(tolerance) * beta:
                break
            layout = finish(settle(landscape, positions, prices, beta, tolerance, 100))
            positions, prices = layout.locations, layout.prices
        radius = landscape.evaluate(positions, prices, beta, False).cell_radius

    # The barriers may hold the fleet off that minimum. Time stands still here, so speed is no object.
    shares = problem.bounds
    frozen = replace(setup, limits=Limits(None, None, shares.lower, shares.upper), max_speed=None, delay=0.0)
    for _ in range(3):
        tracker = tracker_for(frozen, beta=beta, replan=False)
        for tick in range(_MOST_TICKS):  # noqa: B007
            command = tracker.step(
                positions, demand.positions, 1, weights=demand.weights, consumption=consumption
            )
            if (
                command.status == "ok"
                and lengths(command.velocity).max() <= max(_STILL, 100 * np.sqrt(tolerance)) * radius
            ):
                break
            positions = positions + command.velocity
        if tick == 0 or given != "auto":
            break
        beta = followed(None, problem, positions, 0)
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
