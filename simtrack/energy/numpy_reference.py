"""The pass over the demand in plain NumPy: the kernel's reference, and the way for what it does not cover.

That is a user's own cost, and a consumption that depends on the facility.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag

from simtrack.base.arrays import Floats, lengths
from simtrack.costs import distances
from simtrack.energy.moments import GRADIENT, GROWTH, MASS, PULL, RATE, Moments, hessian_shape
from simtrack.model.placement import Problem

_NUMBERS_AT_ONCE = 2**20
_DIFFERENCE_STEP = 1e-6


def sweep(
    problem: Problem,
    velocities: Floats | None,
    locations: Floats,
    prices: Floats,
    beta: float,
    full: bool,
    weight_rates: Floats | None = None,
) -> Moments:
    """The sums that `Moments` describes. Second derivatives of the cost are differences of its gradient."""
    count, dimension = locations.shape
    height, width = hessian_shape(count, dimension, full)
    owners = np.concatenate([np.arange(count), np.repeat(np.arange(count), dimension)])
    sums, hessian = np.zeros((GROWTH + (weight_rates is not None), len(owners))), np.zeros((height, width))
    smooth, value, cost = problem.cost.smoothed(beta), 0.0, 0.0
    for rows in slices(len(problem.points), len(owners)):
        x, w, c = problem.points[rows], problem.weights[rows], problem.consumption_matrix()[rows]
        d, slopes = smooth.value(x, locations), smooth.gradient(x, locations)
        P, soft_minimum = _softmax(d + prices * c, beta)
        served = w[:, None] * P
        features = np.hstack([c, slopes.reshape(len(x), -1)])
        weighted = served[:, owners] * features
        far = distances(x, locations, smooth.paths)
        firmness = smooth.stiffening() * P * lengths(slopes) / np.where(far > 0, far, np.inf)
        pull = w[:, None] * firmness
        value += float(w @ soft_minimum)
        cost += (served * d).sum()
        sums[GRADIENT, :width] += weighted[:, :width].sum(axis=0)
        sums[MASS, :count] += served.sum(axis=0)
        sums[PULL, :count] += pull.sum(axis=0)

        same = owners[:height, None] == owners[:width]
        left = weighted[:, :height].T
        hessian -= beta * (same * (left @ features[:, :width]) - left @ (P[:, owners] * features)[:, :width])
        step = _DIFFERENCE_STEP * (far.min(axis=1).mean() or 1.0)
        if height > count:
            bends = [
                smooth.gradient(x, locations + shift) - smooth.gradient(x, locations - shift)
                for shift in step * np.eye(dimension)
            ]
            own = np.einsum("ij,aijb->jab", served, bends) / (2 * step)
            hessian[count:, count:] += block_diag(*(own + own.transpose(0, 2, 1)) / 2)
        if full and velocities is not None and (kappa := velocities[rows]).any():
            moment = step / np.abs(kappa).max()
            ahead, behind = x + moment * kappa, x - moment * kappa
            d_t = (smooth.value(ahead, locations) - smooth.value(behind, locations)) / (2 * moment)
            slopes_t = (smooth.gradient(ahead, locations) - smooth.gradient(behind, locations)) / (2 * moment)
            centred = d_t - (P * d_t).sum(axis=1, keepdims=True)
            sums[RATE] -= beta * (weighted * centred[:, owners]).sum(axis=0)
            sums[RATE, count:] += np.einsum("ij,ija->ja", served, slopes_t).ravel()
            sums[PULL, count:] += (pull.T @ kappa).ravel()
        if full and weight_rates is not None:
            change = weight_rates[rows] @ (P[:, owners] * features)
            sums[RATE] += change
            sums[PULL, count:] -= change[count:]
            sums[GROWTH, :count] += weight_rates[rows] @ firmness
    return Moments(locations, prices, beta, float(value), float(cost), sums, hessian)


def assignment(problem: Problem, locations: Floats, prices: Floats, beta: float) -> Floats:
    """The fractional assignment P, (N, M)."""
    costs = problem.cost.smoothed(beta).value(problem.points, locations)
    return _softmax(costs + prices * problem.consumption_matrix(), beta)[0]


def slices(count: int, width: int) -> Iterator[slice]:
    """Runs of `count` rows, short enough that `width` numbers for each take little memory."""
    size = max(_NUMBERS_AT_ONCE // width, 1)
    return (slice(start, start + size) for start in range(0, count, size))


def _softmax(scores: Floats, beta: float) -> tuple[Floats, Floats]:
    least = scores.min(axis=1)
    odds = np.exp(-beta * (scores - least[:, None]))
    total = odds.sum(axis=1)
    return odds / total[:, None], least - np.log(total) / beta
