"""Lloyd's rule, u = k (centre − y), on nearest-facility cells or on the cheapest within the limits."""

import numpy as np

from simtrack.assignment.whole import nearest, whole_assignment
from simtrack.baselines.controllers.rival import Rival
from simtrack.model.arrays import Floats, Integers
from simtrack.model.control import Command
from simtrack.model.placement import Problem
from simtrack.placement.descent import centres_of
from simtrack.placement.idle import badly_served
from simtrack.planning.observation import Observation, usable_gain


class Lloyd(Rival):
    """The default gain, 1/dt, reaches the centre in a tick. An idle facility goes to badly served demand."""

    def command(self, problem: Problem, seen: Observation) -> Command:
        labels, positions = self.cells(problem, seen.positions), seen.positions
        empty = np.bincount(labels, problem.weights, problem.count) == 0
        targets = centres_of(problem, positions, labels)
        targets[empty] = positions[empty]
        if empty.any():
            idle, places = badly_served(problem, positions, empty)
            targets[idle] = places
        gain = usable_gain(self.gain or 1 / seen.dt, seen.dt, 1.0)
        return Command(gain * (targets - positions), targets=targets, gain=gain)

    def cells(self, problem: Problem, positions: Floats) -> Integers:
        """Each point's facility."""
        return nearest(problem, positions)


class CapacitatedLloyd(Lloyd):
    """Its cells are the judge's own."""

    def cells(self, problem: Problem, positions: Floats) -> Integers:
        labels, self.prices = whole_assignment(problem, positions, self.prices)
        return labels
