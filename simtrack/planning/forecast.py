"""The demand as it is expected to move, small enough to try out layouts and trips on."""

from dataclasses import dataclass, replace

import numpy as np

from simtrack.assignment.whole import in_whole_points
from simtrack.energy.coarse import cells_of, merged
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.overload import widen_limits
from simtrack.model.arrays import Floats, capped, lengths, means
from simtrack.model.cost import SQUARED_DISTANCE
from simtrack.model.placement import Problem
from simtrack.placement.descent import can_descend, hard_step
from simtrack.placement.settle import Work
from simtrack.planning.routing import Router

_MOST_POINTS = 4000
_POINTS_A_FACILITY = 30
_REHEARSAL_STEPS = 5
_TURNS_A_STEP = 4


@dataclass(frozen=True, eq=False, slots=True)
class Forecast:
    """Points that keep their `velocities` (N, d), fading over `memory` seconds."""

    problem: Problem
    velocities: Floats
    memory: float

    def after(self, seconds: float) -> Problem:
        """The demand then."""
        travel = -self.memory * np.expm1(-seconds / self.memory)
        return replace(self.problem, points=self.problem.points + travel * self.velocities)

    def sketch(self) -> Work["Forecast"]:
        """A smaller one that descends quickly. It may stand in for a cost or a consumption that does not."""
        problem, velocities = self.problem, self.velocities
        if not can_descend(problem):
            consumption = problem.consumption
            if consumption is not None and consumption.ndim == 2:
                consumption = consumption.mean(axis=1)
            problem = widen_limits(replace(problem, cost=SQUARED_DISTANCE, consumption=consumption))[0]
        yield 40_000
        most = _POINTS_A_FACILITY * problem.count
        if len(problem.points) <= 3 * most:
            return Forecast(in_whole_points(problem) or problem, velocities, self.memory)
        cells = cells_of(problem, most)
        yield 100_000 + 150 * len(cells)
        return Forecast(merged(problem, cells), means(cells, velocities, problem.weights), self.memory)


def forecast_of(energy: FreeEnergy, memory: float) -> Forecast:
    """From up to some thousands of the points that have weight."""
    rows = np.flatnonzero(energy.problem.weights)
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    sample = energy.problem.among(rows)
    velocities = np.zeros_like(sample.points) if energy.velocities is None else energy.velocities[rows]
    return Forecast(
        widen_limits(replace(sample, weights=sample.weights / sample.weights.sum()))[0], velocities, memory
    )


def rehearse(
    forecast: Forecast,
    positions: Floats,
    goal: Floats | None,
    prices: Floats,
    speeds: Floats,
    duration: float,
    router: Router | None,
) -> Work[list[float]]:
    """The cost at even steps, for a fleet that heads for `goal` or, with None, follows its near minimum."""
    step, costs = duration / _REHEARSAL_STEPS, []
    if goal is not None and router is not None:
        # The rehearsal goes straight, so it goes as much slower as the way round is longer.
        routes = router.route(positions, goal)
        speeds = speeds * np.where(routes.detours, lengths(goal - positions) / (routes.lengths + 1e-300), 1)
    own_prices = prices
    for tick in range(1, _REHEARSAL_STEPS + 1):
        demand = forecast.after(tick * step)
        # A fleet on its own re-aims on every tick. One aim for the whole step would flatter the trip.
        turns = _TURNS_A_STEP if goal is None else 1
        for _ in range(turns):
            _, aim, prices, work = hard_step(demand, positions if goal is None else goal, prices)
            positions = positions + capped(aim - positions, speeds * step / turns)
            yield work
        goal = None if goal is None else aim
        cost, _, own_prices, work = hard_step(
            demand, positions if router is None else router.freed(positions), own_prices
        )
        costs.append(cost)
        yield work
    return costs
