"""Lloyd's rule, u = k (centre − y), on nearest-facility cells or on the cheapest within the limits."""

import numpy as np

from simtrack.assignment.whole import nearest, whole_assignment
from simtrack.baselines.controllers.rival import Rival
from simtrack.model.arrays import Floats, Integers, as_number, capped, lengths
from simtrack.model.control import Command, Setup
from simtrack.model.placement import Problem
from simtrack.placement.descent import centres_of
from simtrack.placement.idle import badly_served
from simtrack.planning.observation import Observation, usable_gain


class Lloyd(Rival):
    """The default gain, 1/dt, reaches the centre in a tick. An idle facility goes to badly served demand.

    A facility stays put within `dead_band` cell radii of its centre, and otherwise heads for the edge of that
    band. The cell radius is the root mean square distance from a point to its facility.
    """

    def __init__(self, setup: Setup, *, gain: float | None = None, dead_band: float = 0.0) -> None:
        super().__init__(setup, gain=gain)
        self.dead_band = as_number("dead_band", dead_band, zero=True)

    def command(self, problem: Problem, seen: Observation) -> Command:
        labels, positions = self.cells(problem, seen.positions), seen.positions
        empty = np.bincount(labels, problem.weights, problem.count) == 0
        targets = centres_of(problem, positions, labels)
        targets[empty] = positions[empty]
        if empty.any():
            idle, places = badly_served(problem, positions, empty)
            targets[idle] = places
        gain = usable_gain(self.gain or 1 / seen.dt, seen.dt, 1.0)
        if self.dead_band:
            radius = np.sqrt(problem.weights @ lengths(problem.points - positions[labels]) ** 2)
            targets = targets - capped(targets - positions, np.full(problem.count, self.dead_band * radius))
        return Command(gain * (targets - positions), prices=self.own_prices(), targets=targets, gain=gain)

    def cells(self, problem: Problem, positions: Floats) -> Integers:
        """Each point's facility."""
        return nearest(problem, positions)

    def own_prices(self) -> Floats | None:
        """The prices that shaped the last cells."""
        return None


class CapacitatedLloyd(Lloyd):
    """Its cells are the judge's own."""

    def cells(self, problem: Problem, positions: Floats) -> Integers:
        labels, self.prices = whole_assignment(problem, positions, self.prices)
        return labels

    def own_prices(self) -> Floats | None:
        return self.prices.copy()
