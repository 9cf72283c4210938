"""A frame's soft assignment and free energy, computed again from its demand, β and prices."""

import math
from functools import cached_property

import numpy as np

from simtrack.base.arrays import Floats, Integers, lengths, totals
from simtrack.costs import COSTS, as_cost
from simtrack.costs.path import along
from simtrack.geometry.paths import Paths
from simtrack.model.frame import Frame, Scene

_NUMBERS_AT_ONCE = 2**20
# For the free energy, more points than this are merged, into bins of this many to a cell's radius.
_MOST_POINTS, _BINS = 500, 4
# It is computed at this many places a side, and interpolated to this many.
_NODES, _FINE_NODES = 21, 81
_REACH = 3.0  # of a landscape, in cell radii
_LEAST_RADIUS = 0.2  # of an even share of all the demand; a cell of one point has no radius of its own
_HALVINGS = 16
_SATURATED = 20  # the logistic function is 0 or 1 beyond this


def has_soft_assignment(scene: Scene, frame: Frame) -> bool:
    """Whether the frame has all that `SoftAssignment` needs."""
    prices = frame.fleet.prices[~frame.fleet.absent]
    priced = len(prices) and np.isfinite(prices).all() and 0 < frame.metrics.beta < math.inf
    return bool(priced and scene.cost in COSTS and frame.demand.weights.any())


class SoftAssignment:
    """P_ij = softmax_j(−β (d_ij + λ_j c_i)), over the `working` facilities."""

    def __init__(self, scene: Scene, frame: Frame, paths: Paths | None) -> None:
        self._demand, self._fleet, self._beta = frame.demand, frame.fleet, frame.metrics.beta
        self.working = np.flatnonzero(~frame.fleet.absent)
        self._cost = along(as_cost(scene.cost, scene.range), paths).smoothed(self._beta)
        self._landscapes: dict[int, tuple[Floats, Floats]] = {}

    def averaged(self, values: Floats, rows: slice | Integers = slice(None)) -> Floats:
        """Σ_j P_ij values_j for these `rows` of the demand, where `values` is (M, K)."""
        points, consumption = self._demand.positions[rows], self._demand.consumption[rows]
        parts, means = len(points) * len(self.working) // _NUMBERS_AT_ONCE + 1, []
        for some in zip(np.array_split(points, parts), np.array_split(consumption, parts), strict=True):
            scores = self._scores(*some, self.working)
            odds = np.exp(scores - scores.max(axis=1, keepdims=True))
            means.append(odds @ values[self.working] / odds.sum(axis=1, keepdims=True))
        return np.concatenate(means)

    def landscape(self, facility: int) -> tuple[Floats, Floats]:
        """A square lattice (K, K, 2) round a facility's cell, and the `free_energy` with it at each node."""
        from scipy.interpolate import RectBivariateSpline

        if facility not in self._landscapes:
            centre, radius = self._cell(facility)
            coarse, fine = (np.linspace(-_REACH, _REACH, nodes) for nodes in (_NODES, _FINE_NODES))
            places, lattice = (centre + radius * np.stack(np.meshgrid(x, x), axis=-1) for x in (coarse, fine))
            values = self.free_energy(facility, places.reshape(-1, 2), radius).reshape(_NODES, _NODES)
            self._landscapes[facility] = lattice, RectBivariateSpline(coarse, coarse, values)(fine, fine)
        return self._landscapes[facility]

    def free_energy(self, facility: int, places: Floats, radius: float) -> Floats:
        """F with one facility at each of `places` (K, 2), which lie within a few `radius` of it.

        Its own price keeps its load within its limits. The other facilities and their prices are held.
        """
        points, weights, consumption = self._merged(self._fleet.positions[facility], radius)
        others, prices = self.working[self.working != facility], self._fleet.prices
        rest = np.logaddexp.reduce(self._scores(points, consumption, others), axis=1)
        own = -self._beta * self._cost.of([facility] * len(places)).value(points, places).T
        price = np.zeros(len(places))
        if len(others):
            limits = self._limits[:, facility]
            price = _holding_prices(own - rest, weights, consumption, *limits) / self._beta
        soft_minima = np.logaddexp(rest, own - self._beta * price[:, None] * consumption)
        rents = _rents(price, *self._limits[:, facility]) + _rents(prices, *self._limits)[others].sum()
        return (math.log(len(self.working)) - soft_minima @ weights) / self._beta - rents

    @cached_property
    def _limits(self) -> Floats:
        """The least and the greatest shares, (2, M), as an overload has widened them."""
        fleet = self._fleet
        limits = np.fmin(fleet.min_loads, fleet.soft_loads), np.fmax(fleet.max_loads, fleet.soft_loads)
        return np.array(limits) / self._demand.weights.sum()

    def _scores(self, points: Floats, consumption: Floats, facilities: Integers) -> Floats:
        """−β (d + λ c), (N, len(facilities))."""
        if not (len(facilities) and len(points)):
            return np.empty((len(points), len(facilities)))
        costs = self._cost.of(facilities).value(points, self._fleet.positions[facilities])
        return -self._beta * (costs + self._fleet.prices[facilities] * consumption[:, None])

    def _cell(self, facility: int) -> tuple[Floats, float]:
        """The centre of the demand that a facility serves, and its RMS radius, which is kept above 0."""
        rows = slice(None, None, len(self._demand.ids) // (20 * _MOST_POINTS) + 1)
        own = np.arange(len(self._fleet.positions))[:, None] == facility
        served = self._demand.weights[rows] * self.averaged(own.astype(float), rows)[:, 0] + 1e-300
        points, place = self._demand.positions[rows], self._fleet.positions[facility]
        centre = np.average(points, axis=0, weights=served)
        radius = math.sqrt(np.average(lengths(points - centre) ** 2, weights=served))
        usual = math.sqrt(points.var(axis=0).sum() / len(self.working))
        return centre, max(radius, float(lengths(centre - place)) / _REACH, _LEAST_RADIUS * usual) or 1.0

    def _merged(self, place: Floats, radius: float) -> tuple[Floats, Floats, Floats]:
        """Points, shares of the weight, and consumption. Many are merged, more coarsely far from `place`."""
        demand = self._demand.among(np.flatnonzero(self._demand.weights))
        points, weights = demand.positions, demand.weights / demand.weights.sum()
        if len(points) <= _MOST_POINTS:
            return points, weights, demand.consumption
        across, up = np.rint(_BINS * np.arcsinh((points - place) / radius)).T
        found, bins = np.unique(across * 2**16 + up, return_inverse=True)
        sums = [totals(bins, weights * column, len(found)) for column in (1, *points.T, demand.consumption)]
        return np.column_stack(sums[1:3]) / sums[0][:, None], sums[0], sums[3] / sums[0]


def _holding_prices(
    logits: Floats, weights: Floats, consumption: Floats, least: float, most: float
) -> Floats:
    """For each row of `logits` (K, N), the βλ nearest 0 at which Σ w c σ(logit − βλ c) is within limits."""
    halves, sizes, steps = (
        each.astype(np.float32) / 2 for each in (logits, weights * consumption, consumption)
    )

    def loads(prices: Floats) -> Floats:
        return np.tanh(halves - prices.astype(np.float32)[:, None] * steps) @ sizes + sizes.sum()

    prices = np.zeros(len(logits))
    free = loads(prices)
    goals = free.clip(least, most)
    rows = np.flatnonzero(goals != free)
    signs, halves = np.sign(free - goals)[rows], halves[rows]
    farthest = np.abs(logits[rows]).max(axis=1) + _SATURATED
    step = farthest / consumption.min(where=consumption > 0, initial=np.inf) / 2
    found = signs * step
    for _ in range(_HALVINGS):
        step = step / 2
        found += np.sign(loads(found) - goals[rows]) * step
    prices[rows] = found
    return prices


def _rents(prices: Floats, least: Floats, most: Floats) -> Floats:
    """Each price times the limit that it holds."""
    return prices * np.where((prices > 0) & np.isfinite(most), most, least)
