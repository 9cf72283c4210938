"""The paper's state, an assignment and the locations, and the sizes that free its methods of units."""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.base.errors import InputError
from simtrack.energy import numpy_reference
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import solve_prices
from simtrack.model.placement import Problem

# No fraction goes below this, so that log P stays finite.
LEAST_FRACTION = 1e-12


@dataclass(frozen=True, eq=False)
class WholeState:
    """`assignment` is P, (N, M), with rows that sum to 1; `locations` is y, (M, d)."""

    assignment: Floats
    locations: Floats

    def cost(self, problem: Problem) -> float:
        """Σ w P d."""
        costs = problem.cost.value(problem.points, self.locations)
        return float(problem.weights @ (self.assignment * costs).sum(axis=1))

    def loads(self, problem: Problem) -> Floats:
        """Σ_i w P c, as shares, (M,)."""
        return problem.weights @ (self.assignment * problem.consumption_matrix())


@dataclass(frozen=True, eq=False)
class Sizes:
    """Typical sizes at a state, taken from the cost's gradient so that any cost has them.

    For squared distance, `cost` is the mean cost, `length` is its root, and `stiffness` (M,) is the second
    derivative in each location, twice the facility's mass.
    """

    cost: float
    length: float
    stiffness: Floats


def sizes_at(problem: Problem, state: WholeState) -> Sizes:
    """Measure the state."""
    served = problem.weights[:, None] * state.assignment
    distances = lengths(state.locations[None] - problem.points[:, None])
    slopes = lengths(problem.cost.gradient(problem.points, state.locations))
    work, squares = (served * slopes * distances).sum(axis=0), (served * distances**2).sum(axis=0)
    stiffness = served.sum(axis=0) * work / np.where(squares > 0, squares, np.inf)
    return Sizes(float(work.sum() / 2), float(np.sqrt(squares.sum())), stiffness)


def interior(assignment: Floats) -> Floats:
    """The assignment with every fraction above zero and every row summing to 1."""
    kept = np.maximum(assignment, LEAST_FRACTION)
    return kept / kept.sum(axis=1, keepdims=True)


def feasible_state(problem: Problem, locations: Floats, beta: float) -> WholeState:
    """The Gibbs assignment at `locations`, tilted by prices until it is within the limits."""
    priced = solve_prices(FreeEnergy(problem), locations, np.zeros(problem.count), beta, 1e-10, full=False)
    assignment = numpy_reference.assignment(problem, locations, priced.moments.prices, beta)
    return WholeState(interior(assignment), locations)


def refuse_above(most: int, name: str, problem: Problem, why: str) -> None:
    """Refuse a problem with more than `most` unknowns, N·M + M·d."""
    points, dimension = problem.points.shape
    unknowns = (points + dimension) * problem.count
    if unknowns > most:
        raise InputError(
            f"{name} takes at most {most:,} unknowns, as {why}; {points:,} points and {problem.count} "
            f"facilities make {unknowns:,}. Use clf-cbf, which has no such limit"
        )
