"""The fractional answer at given locations."""

from dataclasses import replace
from functools import partial

from simtrack.assignment.transport import cheapest_pieces
from simtrack.base.arrays import Floats
from simtrack.energy import numpy_reference
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import solve_prices
from simtrack.model.placement import Problem, SoftPlacement


def fractional(problem: Problem, locations: Floats, prices: Floats, beta: float | None) -> SoftPlacement:
    """The assignment of least free energy at `beta`, or with None the cheapest. `prices` is a guess."""
    if beta is not None:
        moments = solve_prices(FreeEnergy(problem), locations, prices, beta, 1e-10, full=False).moments
        matrix = partial(numpy_reference.assignment, problem, locations, moments.prices, beta)
        return SoftPlacement(locations, matrix, moments.cost, moments.loads, True, 0, (), moments.prices)
    pieces = cheapest_pieces(problem, locations, prices)
    served = problem.among(pieces.points)
    served = replace(served, weights=served.weights * pieces.fractions)
    cost, loads = served.weights @ served.costs(locations, pieces.facilities), served.loads(pieces.facilities)
    matrix = partial(pieces.matrix, len(problem.points))
    return SoftPlacement(locations, matrix, float(cost), loads, True, 0, (), pieces.prices)
