"""The demand at one knot of a plan, merged into few points, and the quadratic model of its cost."""

from typing import NamedTuple

import numpy as np

from simtrack.assignment.flow import transport
from simtrack.assignment.whole import in_whole_points
from simtrack.base.arrays import Floats, Integers, totals
from simtrack.base.compiled import compiled
from simtrack.costs.path import PathCost
from simtrack.energy.overload import widen_limits
from simtrack.estimation.forecast import ForecastDemand, sample
from simtrack.model.control import Setup
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem
from simtrack.placement.covering import covering_step
from simtrack.placement.lloyd import parabolas
from simtrack.placement.path_steps import path_centres

# With coverage, a step shorter than this share of the range counts as that long.
_KINK = 0.1
# Round walls a centre is found in this many steps.
_PATH_STEPS = 3
# There the rest of a tick is slower too, so only this share of the paths' work is counted.
PATH_DISCOUNT = 0.25
# With coverage, straying by a range is taken to cost at least this share of a facility's demand.
_COVERAGE_HOLD = 0.1
# A grid with too many cells widens by this factor. Up to this many times that number of points stay apart.
_WIDENING = 2 ** (1 / 6)
_UNMERGED = 1.5
_MOST_BLURRED_AXES = 3


class Model(NamedTuple):
    """The `cost` of a layout y, which with the assignment held varies as Σ_j stiffness_j |y_j − centre_j|².

    For squared distance that is exact: the stiffness is the weight served, and the centre is its centroid.
    `spread` is the mean squared distance from a point to its facility.
    """

    cost: float
    stiffness: Floats
    centres: Floats
    prices: Floats
    spread: float


class Knot:
    """A problem with positive weights and limits that can be met, ready to be assigned many times."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        weights, consumption = problem.weights, problem.consumption
        self._sizes = weights
        if consumption is not None:
            self._sizes = weights * np.maximum(consumption, 1e-12 * consumption.max())
        self._per_load = weights / self._sizes
        pairs = len(weights) * problem.count * (1 + problem.points.shape[1] / 4)
        self.work = 6000 + pairs + len(weights) * (50 if problem.bounds.limited else 10)
        if not problem.cost.quadratic:
            self.work += 40_000 + 10 * pairs
        if problem.cost.paths is not None:
            self.work += PATH_DISCOUNT * problem.cost.paths.work(len(weights), problem.count)

    def loads(self, locations: Floats, prices: Floats) -> Floats:
        """Each facility's load under the cheapest assignment."""
        problem, bounds = self.problem, self.problem.bounds
        costs = problem.cost.value(problem.points, locations) * self._per_load[:, None]
        _, where, sizes, _, _ = transport(costs, self._sizes, bounds.lower, bounds.upper, prices)
        return totals(where, sizes, problem.count)

    def model(self, locations: Floats, prices: Floats) -> Model:
        """Assign at least cost within the limits, from the guess `prices`."""
        problem, bounds = self.problem, self.problem.bounds
        squared = problem.cost.quadratic
        if squared:
            costs = _squares(problem.points, locations, self._per_load)
        else:
            costs = problem.cost.value(problem.points, locations) * self._per_load[:, None]
        who, where, sizes, prices, _ = transport(costs, self._sizes, bounds.lower, bounds.upper, prices)
        spread, masses, centroids = _centroids(problem.points, self._per_load, who, where, sizes, locations)
        if squared:
            return Model(spread, masses, centroids, prices, spread)

        if problem.cost.covers:
            cost = float(sizes @ costs[who, where])
            return self._covering_model(locations, prices, who, where, cost, masses)

        served, costs = sizes * self._per_load[who], costs / self._per_load[:, None]
        if isinstance(problem.cost, PathCost):
            centres, stiffness = path_centres(
                problem.cost, problem.points[who], locations, where, served, _PATH_STEPS
            )
            paid = costs[who, where]
            return Model(
                float(served @ paid),
                stiffness,
                centres,
                prices,
                float(served @ paid ** (2 / problem.cost.power)),
            )
        cost, stiffness, centres = parabolas(problem, locations, costs, who, where, served)
        return Model(cost, stiffness, centres, prices, spread)

    def _covering_model(
        self, locations: Floats, prices: Floats, who: Integers, where: Integers, cost: float, masses: Floats
    ) -> Model:
        """Coverage is flat but for its edge, so a gradient says little. Each centre is where the facility
        covers most, and the parabola passes through the cost there and the cost here, unless it is too flat.
        """
        problem, labels = self.problem, np.empty(len(self._sizes), np.int64)
        labels[who] = where
        # Round walls a trip to other demand is long, so it is left to escapes, which count its whole cost.
        roam = problem.cost.paths is None or problem.count == 1
        centres, gains, _ = covering_step(problem, locations, labels, prices, roam)
        squares = np.vecdot(centres - locations, centres - locations)
        ranges = problem.cost.ranges(problem.count)
        least = _COVERAGE_HOLD * masses / np.maximum(ranges**2, squares)
        stiffness = np.maximum(gains / np.maximum(squares, (_KINK * ranges) ** 2), least)
        cost += float(np.maximum(stiffness * squares - gains, 0).sum())
        return Model(cost, stiffness, centres, prices, float(ranges.mean()) ** 2 / 2)


class Merger:
    """Makes knots from forecasts. Its grid lasts, so that still demand merges alike on each tick."""

    def __init__(self, most_cells: int) -> None:
        self._most_cells = most_cells
        self._origin, self._width = np.empty(0), 0.0
        self._last: tuple[object, Integers | slice, Problem] | None = None

    def knots(
        self, demands: list[ForecastDemand], times: Floats, setup: Setup, count: int
    ) -> list[Knot | None]:
        """A knot for each demand, or None for one with no weight, under the limits that hold at its time.

        Where all points have the same load the limits are whole numbers of points, as the judge's are.
        """
        knots: list[Knot | None] = []
        width = self._width / _WIDENING
        for demand, time in zip(demands, times.tolist(), strict=True):
            if (problem := self._problem(demand, time * setup.limits.changing, setup, count)) is None:
                knots.append(None)
                continue
            most = _UNMERGED * self._most_cells
            if demand.scatter and len(problem.points) <= most and _can_blur(problem):
                problem, most = _blurred(problem, demand.scatter), 2 * most
            if len(problem.points) > most:
                problem = self._merged(problem, width)
                width = self._width
            knots.append(Knot(problem))
        return knots

    def _problem(self, demand: ForecastDemand, time: float, setup: Setup, count: int) -> Problem | None:
        """The problem of a sample of `demand`. Most forecasts share their weights, and so all but points."""
        last, used = self._last, demand.consumption
        key = time, demand.weights.tobytes(), None if used is None else used.tobytes()
        if last is None or last[0] != key:
            if not demand.weights.any():
                return None
            last = self._last = key, *problem_of(demand, time, setup, count)
        rows, stated = last[1:]
        points = np.array(demand.points[rows], order="C")
        return Problem(points, stated.weights, stated.consumption, stated.bounds, setup.cost)

    def _merged(self, problem: Problem, width: float) -> Problem:
        """The problem on a grid whose cells are at least `width` wide. A width of 0 starts a new grid."""
        points, weights, consumption = problem.points, problem.weights, problem.consumption
        if not width:
            self._origin = points[0].copy()
            width = float(np.ptp(points, axis=0).max()) / self._most_cells**3 or 1.0
        loads = weights if consumption is None else weights * consumption
        points, weights, loads, self._width = _on_grid(
            points, weights, loads, self._origin, width, self._most_cells
        )
        consumption = None if consumption is None else loads / weights
        return Problem(points, weights, consumption, problem.bounds, problem.cost)


def _can_blur(problem: Problem) -> bool:
    """Whether that takes few copies, and the limits mean the same for parts of points as for whole ones.

    Coverage is decided at the edge of each range, which blurring would hide. Round walls it is too slow.
    """
    if problem.points.shape[1] > _MOST_BLURRED_AXES or problem.cost.covers or problem.cost.paths:
        return False
    return not problem.bounds.limited or (problem.consumption is None and not np.ptp(problem.weights))


def _blurred(problem: Problem, scatter: float) -> Problem:
    """The problem with each point divided among 2 d places, `scatter` away along each axis.

    A plan for a few points would otherwise be fitted to just where each of them was forecast to be.
    """
    dimension, consumption = problem.points.shape[1], problem.consumption
    offsets = scatter * np.concatenate([np.eye(dimension), -np.eye(dimension)])
    points, copies = (problem.points[:, None] + offsets).reshape(-1, dimension), 2 * dimension
    consumption = None if consumption is None else consumption.repeat(copies)
    return Problem(points, problem.weights.repeat(copies) / copies, consumption, problem.bounds, problem.cost)


def problem_of(
    demand: ForecastDemand, time: float, setup: Setup, count: int
) -> tuple[Integers | slice, Problem]:
    """The rows of a sample of the demand, and its problem in shares, with limits that can be met."""
    total, consumption = float(demand.weights.sum()), demand.consumption
    rows, shares = sample(demand.weights / total, None, count)
    bounds = setup.limits.loads(count, total, time).divided(total)
    if consumption is not None and not (consumption := consumption[rows]).any():
        consumption, bounds = None, Bounds(np.zeros(count), np.full(count, np.inf))  # no limit matters
    problem = widen_limits(Problem(demand.points[rows], shares, consumption, bounds, setup.cost))[0]
    return rows, in_whole_points(problem) or problem


@compiled
def _squares(points: Floats, locations: Floats, factors: Floats) -> Floats:
    squares = np.empty((len(points), len(locations)))
    for i in range(len(points)):
        for j in range(len(locations)):
            square = 0.0
            for a in range(points.shape[1]):
                square += (points[i, a] - locations[j, a]) ** 2
            squares[i, j] = square * factors[i]
    return squares


@compiled
def _centroids(
    points: Floats, per_load: Floats, who: Integers, where: Integers, sizes: Floats, locations: Floats
) -> tuple[float, Floats, Floats]:
    """The mean squared distance, and the weight and centroid of what each facility serves."""
    spread, masses, centroids = 0.0, np.zeros(len(locations)), np.zeros_like(locations)
    for piece in range(len(who)):
        i, j = who[piece], where[piece]
        weight = sizes[piece] * per_load[i]
        masses[j] += weight
        for a in range(points.shape[1]):
            offset = points[i, a] - locations[j, a]
            centroids[j, a] += weight * offset
            spread += weight * offset**2
    for j in range(len(locations)):
        for a in range(points.shape[1]):
            centroids[j, a] = locations[j, a] + centroids[j, a] / (masses[j] + 1e-300)
    return spread, masses, centroids


@compiled
def _on_grid(
    points: Floats, weights: Floats, loads: Floats, origin: Floats, width: float, most: int
) -> tuple[Floats, Floats, Floats, float]:
    """One point for each occupied cell of a grid, at the centre of its weight, with its weight and load.

    The cells widen from `width` until there are at most `most`; the last result is the width used.
    """
    count, dimension = points.shape
    slots = 1 << int(np.log2(4 * most) + 1)
    keys, cells = np.empty(slots, np.int64), np.empty(slots, np.int64)
    sums = np.empty((most, dimension + 2))
    while True:
        cells[:], sums[:], used = -1, 0.0, 0
        for i in range(count):
            key = 0
            for a in range(dimension):
                key = (key + int(np.floor((points[i, a] - origin[a]) / width + 0.5))) * 6364136223846793005
                # Shifted with its sign, a key would meet its negative, and mirrored cells would merge.
                key ^= (key >> 32) & 0xFFFFFFFF
            slot = key & (slots - 1)
            while cells[slot] >= 0 and keys[slot] != key:
                slot = (slot + 1) & (slots - 1)
            if cells[slot] < 0:
                keys[slot], cells[slot], used = key, used, used + 1
                if used > most:
                    break
            cell = cells[slot]
            for a in range(dimension):
                sums[cell, a] += weights[i] * (points[i, a] - origin[a])
            sums[cell, dimension] += weights[i]
            sums[cell, dimension + 1] += loads[i]
        if used <= most:
            break
        width *= _WIDENING
    merged = np.empty((used, dimension))
    for cell in range(used):
        for a in range(dimension):
            merged[cell, a] = origin[a] + sums[cell, a] / sums[cell, dimension]
    return merged, sums[:used, dimension].copy(), sums[:used, dimension + 1].copy(), width
