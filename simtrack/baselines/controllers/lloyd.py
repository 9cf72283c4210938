"""Lloyd's rule, u = k (centre − y), on nearest-facility cells or on the cheapest within the limits."""

import numpy as np

from simtrack.assignment.whole import nearest, whole_assignment
from simtrack.base.arrays import Floats, Integers, as_number, capped, lengths
from simtrack.base.compiled import compiled
from simtrack.baselines.controllers.rival import Rival
from simtrack.costs import SQUARED_DISTANCE
from simtrack.energy import numpy_reference
from simtrack.estimation.forecast import sensed
from simtrack.estimation.observation import Observation, usable_gain
from simtrack.model.control import Command, Setup
from simtrack.model.placement import Problem
from simtrack.placement.descent import centres_of
from simtrack.placement.idle import badly_served
from simtrack.planning.knots import problem_of
from simtrack.planning.mobility import Mobility, Scales
from simtrack.planning.options import PlannerOptions
from simtrack.planning.outlook import Outlook

# A point is on a border within this share of the largest price.
_TIE = 1e-6
# Chains of cells that all bind are seldom longer than this.
_MOST_SWEEPS = 8


class Lloyd(Rival):
    """The default gain, 1/dt, reaches the centre in a tick. An idle facility goes to badly served demand.

    A facility stays put within `dead_band` cell radii of its centre, and otherwise heads for the edge of that
    band. The cell radius is the root mean square distance from a point to its facility.
    With a `lead`, the cells and centres are for the demand so many seconds on, by the tracker's forecast.
    """

    def __init__(
        self, setup: Setup, *, gain: float | None = None, dead_band: float = 0.0, lead: float = 0.0
    ) -> None:
        super().__init__(setup, gain=gain)
        self.dead_band = as_number("dead_band", dead_band, zero=True)
        self.lead = as_number("lead", lead, zero=True)
        self._outlook = Outlook(PlannerOptions())
        self._mobility: tuple[Setup, Mobility] | None = None
        if self.lead:
            self.takes = self.takes | {"ids", "forecast"}

    def command(self, problem: Problem, seen: Observation) -> Command:
        if self.lead:
            problem = self._ahead(problem, seen) or problem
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
        prices = self.own_prices(problem, positions, labels)
        return Command(gain * (targets - positions), prices=prices, targets=targets, gain=gain)

    def _ahead(self, problem: Problem, seen: Observation) -> Problem | None:
        """The problem `lead` seconds on; None if no demand is expected then."""
        if self._mobility is None or self._mobility[0] is not self.setup:
            self._mobility = self.setup, Mobility(self.setup, *seen.positions.shape)
        now = sensed(seen)
        squares = SQUARED_DISTANCE.value(now.demand.points, seen.positions).min(axis=1)
        radius = float(np.average(squares, weights=now.demand.weights)) ** 0.5 or 1.0
        self._outlook.watch(seen, now, Scales(radius, self._mobility[1].crossing_time(radius, seen.dt)))
        (demand,), (time,) = self._outlook.ahead(seen, now, np.array([self.lead]))
        return problem_of(demand, time, self.setup, problem.count)[1] if demand.weights.any() else None

    def cells(self, problem: Problem, positions: Floats) -> Integers:
        """Each point's facility."""
        return nearest(problem, positions)

    def own_prices(self, problem: Problem, positions: Floats, labels: Integers) -> Floats | None:
        """Prices that give these cells."""
        return None


class CapacitatedLloyd(Lloyd):
    """Its cells are the judge's own."""

    def cells(self, problem: Problem, positions: Floats) -> Integers:
        labels, self.prices = whole_assignment(problem, positions, self.prices)
        return labels

    def own_prices(self, problem: Problem, positions: Floats, labels: Integers) -> Floats | None:
        """The solver's leave a point on each border, where rounding would decide. These lie between."""
        prices, priced = self.prices.copy(), self.prices.nonzero()[0]
        if problem.has_matrix or not len(priced):
            return prices
        _centre_prices(prices, priced, _leads(problem, positions, labels))
        return prices


def _leads(problem: Problem, positions: Floats, labels: Integers) -> Floats:
    """(M, M): by how much facility j's price can exceed k's before one of its points prefers k."""
    leads = np.full((problem.count, problem.count), np.inf)
    consumption = np.ones(len(labels)) if problem.consumption is None else problem.consumption
    consumption = consumption * (problem.weights > 0)
    for rows in numpy_reference.slices(len(labels), problem.count):
        costs = np.ascontiguousarray(problem.cost.value(problem.points[rows], positions))
        _lower_leads(costs, labels[rows], consumption[rows], leads)
    return leads


@compiled
def _lower_leads(costs: Floats, labels: Integers, consumption: Floats, leads: Floats) -> None:
    for i in range(len(labels)):
        j = labels[i]
        for k in range(len(leads)):
            if consumption[i] > 0 and k != j:
                leads[j, k] = min(leads[j, k], (costs[i, k] - costs[i, j]) / consumption[i])


@compiled
def _centre_prices(prices: Floats, priced: Integers, leads: Floats) -> None:
    """Move each of the `priced` to the middle of the range in which it keeps its sign and its cell."""
    count = len(prices)
    # Borders tie the prices in chains, and each sweep frees at least the end of every chain.
    for _ in range(min(len(priced), _MOST_SWEEPS)):
        for j in priced:
            low, high = (0.0, np.inf) if prices[j] > 0 else (-np.inf, 0.0)
            for k in range(count):
                low, high = max(low, prices[k] - leads[k, j]), min(high, prices[k] + leads[j, k])
            if -np.inf < low < high < np.inf:
                prices[j] = (low + high) / 2
        largest, room = 0.0, np.inf
        for j in range(count):
            largest = max(largest, abs(prices[j]))
            for k in range(count):
                room = min(room, leads[j, k] - (prices[j] - prices[k]))
        if room > _TIE * largest:
            break
