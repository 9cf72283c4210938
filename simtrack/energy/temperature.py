"""The inverse temperature β. It has units, so a default is stated as β × cost, the *sharpness*."""

import math

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.model.placement import Problem

# On still demand the minimum should be near that of the whole cells.
STILL_SHARPNESS = 14.0
# On moving demand it jumps as points cross a border, and wider borders average more of them.
_MOVING_SHARPNESS = 4.0
# A border is wide enough if it holds about this many points.
_POINTS_A_BORDER = 35
_MOST_POINTS = 256
# With about as many spots as facilities the cost vanishes, and β would grow without bound. Otherwise only
# rounding sets a floor. Both are shares of the cost of serving all from one place.
_LEAST_COST = 1e-4
LEAST_RESOLVED = 1e-10
# β rests until it is this far off, as a logarithm, and then follows at this share of the gain.
_DEAD_BAND = 0.05
_FOLLOWING = 0.1
# Measuring the β to head for is slow, so it is done once in this share of β's time constant.
_MEASURING = 0.25


def spread(problem: Problem) -> float:
    """The mean cost of serving all the demand from its centre."""
    centre = problem.weights @ problem.points / problem.weights.sum()
    costs = problem.cost.of([0]).value(problem.points, centre[None])[:, 0]
    return abs(float(np.average(costs, weights=problem.weights)))


def moving_sharpness(problem: Problem) -> float:
    """The default sharpness while the demand moves."""
    weights = problem.weights[:: len(problem.weights) // _MOST_POINTS + 1]
    # Unequal weights average as fewer equal ones would.
    count = len(problem.weights) * weights.sum() ** 2 / (len(weights) * np.vdot(weights, weights) or 1.0)
    # Cells merge below a sharpness of d / 2, and plain distance needs twice as much for borders as narrow.
    least = _MOVING_SHARPNESS * max(problem.points.shape[1] / 2, 1) * 2 / (problem.cost.power or 2)
    return min(max(least, float(count) / (problem.count * _POINTS_A_BORDER)), STILL_SHARPNESS)


def tracking_beta(problem: Problem, locations: Floats, sharpness: float) -> float | None:
    """The β that suits these locations; None when the demand sets no scale, being all on one spot."""
    if problem.cost.beta is not None:
        return problem.cost.beta
    rows = slice(None, None, len(problem.points) // _MOST_POINTS + 1)
    points, weights = problem.points[rows], problem.weights[rows]
    if not weights.any():
        points, weights = problem.points, problem.weights
    total = weights.sum()
    costs = problem.cost.value(points, np.concatenate([locations, [weights @ points / total]]))
    widest = abs(weights @ costs[:, -1]) / total
    nearest = abs(weights @ costs[:, :-1].min(axis=1)) / total
    if widest == 0 or _all_alike(points[weights > 0]):
        return None
    if nearest < _LEAST_COST * widest:
        few = len(np.unique(costs[weights > 0, -1])) <= 2 * len(locations)
        nearest = max(nearest, (_LEAST_COST if few else LEAST_RESOLVED) * widest)
    return float(sharpness / min(nearest, widest))


def resting_beta(problem: Problem, locations: Floats) -> float:
    """The β with which a tracker would start at these locations, if the demand is still."""
    return _wanted_beta(None, problem, locations, STILL_SHARPNESS)


def _wanted_beta(beta: float | None, problem: Problem, locations: Floats, sharpness: float) -> float:
    """The β to head for, from the present one if there is any."""
    wanted = tracking_beta(problem, locations, sharpness)
    if beta is not None:
        return beta if wanted is None or (wanted > beta and len(problem.points) <= problem.count) else wanted
    if wanted is not None:
        return wanted
    spot = problem.points[[problem.weights.argmax()]]
    arrived = _all_alike(np.vstack([spot, locations]))
    farthest = 0.0 if arrived else problem.cost.value(spot, locations).max()
    return sharpness / (abs(float(farthest)) or 1.0)


def _followed(beta: float, wanted: float, gain_step: float) -> float:
    off = math.log(wanted / beta)
    return beta * math.exp(_FOLLOWING * gain_step * math.copysign(max(abs(off) - _DEAD_BAND, 0.0), off))


class Temperature:
    """The tracker's β. Unless it is `fixed`, it keeps the `sharpness`, or else the default for the demand."""

    def __init__(self, fixed: float | None, sharpness: float | None) -> None:
        self._fixed, self._sharpness = fixed, sharpness
        self._beta: float | None = None
        self._wanted = self._rest = 0.0

    def beta(self, problem: Problem, locations: Floats, still: bool, gain_step: float) -> float:
        """This tick's β. `gain_step` is the gain times dt."""
        if self._fixed:
            return self._fixed
        self._rest -= gain_step
        if self._beta is None or self._rest <= 0:
            sharpness = self._sharpness or (STILL_SHARPNESS if still else moving_sharpness(problem))
            self._wanted = _wanted_beta(self._beta, problem, locations, sharpness)
            self._rest = _MEASURING / _FOLLOWING
        self._beta = _followed(self._beta or self._wanted, self._wanted, gain_step)
        return self._beta


def _all_alike(positions: Floats) -> bool:
    """Whether the positions differ by no more than their rounding does."""
    return bool(np.abs(positions - positions[0]).max() <= 1e-11 * np.abs(positions[0]).max())
