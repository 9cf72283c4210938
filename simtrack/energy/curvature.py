"""The shape of the free energy round the facilities: where its minimum lies, and how that moves.

With S⁺ the inverse of S on the facilities whose price is not zero, and r = G_λt less the rate of their
limits:

    H = G_yy + Bᵀ S⁺ B          λ' = S⁺ (B u + r)
    error = H⁻¹ g               u_ff = −H⁻¹ (G_yt + Bᵀ S⁺ r)
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from simtrack.base.arrays import Floats, Integers
from simtrack.costs.cost import Cost
from simtrack.energy.moments import Moments

# Eigenvalues are of H scaled by each facility's stiffness, so that 1 is a facility alone with its demand.
TRACKING_FLOOR = 0.1
# Other costs may be flat between the points, where a long step would hop from side to side for ever.
_KINKED_FLOOR = 0.35
_SADDLE = -0.01
_STEEPEST = 1e4
_NUDGE = 0.05
_LEAST_STIFFNESS = 1e-9


@dataclass(frozen=True, eq=False, slots=True)
class Curvature:
    """Vectors are over the flattened locations, (M·d,).

    `metric` is H made positive definite, over `scale` on both sides; None stands for the identity.
    `error` is y less the estimated minimum. At a saddle it holds a nudge downhill, and `saddle` is true.
    The `binding` facilities keep their loads if their prices move at `response` (λ', u) + `drift`, where λ'
    is the rate of the other prices.
    """

    scale: Floats
    metric: Floats | None
    error: Floats
    feedforward: Floats
    saddle: bool
    binding: Integers
    response: "Floats | Response"
    drift: Floats

    def price_rates(self, velocity: Floats) -> Floats:
        """The rates (M,) at which the prices keep the binding loads as the facilities move, with no drift."""
        rates = np.zeros(self.response.shape[1] - velocity.size)
        rates[self.binding] = self.response @ np.concatenate([rates, velocity.ravel()])
        return rates


class Response:
    """The matrix S⁻¹ `rows` for a symmetric S, kept as two factors. For a large fleet that is far cheaper."""

    __array_ufunc__ = None  # so that `array @ response` comes here

    def __init__(self, matrix: Floats, rows: Floats) -> None:
        self._factors, self._rows, self.shape = lapack.dgetrf(matrix)[:2], rows, rows.shape

    def solve(self, sides: Floats) -> Floats:
        """S⁻¹ `sides`."""
        return lapack.dgetrs(*self._factors, sides)[0] if sides.size else sides

    def __matmul__(self, vector: Floats) -> Floats:
        return self.solve(self._rows @ vector)

    def __rmatmul__(self, left: Floats) -> Floats:
        return self.solve(left.T).T @ self._rows


def curvature(moments: Moments, floor: float, limit_rates: Floats | None = None, fixed: int = 0) -> Curvature:
    """From a full pass. Eigenvalues are taken absolute and at least `floor`; the first `fixed` cannot move.

    `limit_rates` (M,) is the rate of change of the limit that each facility is held at.
    """
    count, dimension = moments.locations.shape
    hessian, drift = moments.location_hessian, moments.gradient_drift - moments.gradient_growth
    binding = moments.prices.nonzero()[0]
    response: Floats | Response = np.empty((0, count * (dimension + 1)))
    price_drift = np.empty(0)
    if len(binding):
        rows = moments.hessian[binding]
        rate = moments.load_drift if limit_rates is None else moments.load_drift - limit_rates
        matrix, coupling = -rows[:, binding], rows[:, count:]
        rows[:, binding] = 0
        # S is singular when groups lie far apart, and along equal prices when every limit binds.
        matrix.flat[:: len(binding) + 1] += 1e-9 * moments.beta * moments.loads.sum() ** 2 + 1e-300
        if hessian is None:
            response = Response(matrix, rows)
            price_drift = response.solve(rate[binding])
        else:
            solved = lapack.dgesv(matrix, np.concatenate([rows, rate[binding, None]], axis=1))[2]
            response, price_drift = solved[:, :-1], solved[:, -1]
            through_prices = coupling.T @ solved[:, count:]
            hessian, drift = hessian + through_prices[:, :-1], drift + through_prices[:, -1]

    stiffness = moments.stiffness
    scale = np.sqrt(np.maximum(stiffness, _LEAST_STIFFNESS * stiffness.max() or 1.0)).repeat(dimension)
    # Without G_yy, each facility is taken as alone with its demand.
    sides = np.array([moments.gradient, moments.momentum]) / scale
    sides[:, : fixed * dimension] = 0
    metric, saddle = None, False
    if hessian is not None:
        metric = hessian / scale / scale[:, None]
        if fixed:
            metric[: fixed * dimension] = metric[:, : fixed * dimension] = 0
            metric[range(fixed * dimension), range(fixed * dimension)] = 1
        # Only what the centroids' motion leaves is solved for, so that no floor distorts a common drift.
        centroids = sides[1].copy()
        sides[1] = -drift / scale - metric @ centroids
        sides[1, : fixed * dimension] = 0
        metric, sides, saddle = _solve(metric, sides, floor, _NUDGE * np.sqrt(abs(moments.cost) / count))
        sides[1] += centroids
    error, feedforward = sides / scale
    return Curvature(scale, metric, error, feedforward, saddle, binding, response, price_drift)


def tracking_floor(moments: Moments, cost: Cost) -> float:
    """A floor that rises to 1 far from the minimum, where only Lloyd's shorter step can be trusted."""
    least = TRACKING_FLOOR if cost.quadratic else _KINKED_FLOOR
    pulls = moments.gradient.reshape(moments.locations.shape)
    excess = np.vecdot(pulls, pulls) @ (1 / (moments.stiffness + 1e-300)) / 2
    return min(max(3 * (excess / (abs(moments.cost) + 1 / moments.beta)) ** 0.5, least), 1.0)


def _solve(metric: Floats, sides: Floats, floor: float, nudge: float) -> tuple[Floats, Floats, bool]:
    """The metric made positive definite, its inverse times each of `sides`, and whether it was a saddle."""
    lowered = metric.copy()
    lowered.flat[:: len(metric) + 1] -= floor
    if lapack.dpotrf(lowered.T, overwrite_a=True, clean=False)[1] == 0:
        return metric, lapack.dposv(metric, sides.T)[1].T, False
    values, vectors, _ = lapack.dsyevd(metric)
    sizes = np.clip(np.abs(values), floor, _STEEPEST)
    # A floor above the usual one is caution about the error, which the feedforward does not need.
    along = sides @ vectors / [sizes, np.clip(np.abs(values), min(floor, TRACKING_FLOOR), _STEEPEST)]
    saddle = bool(values[0] < _SADDLE) and floor < 1
    if saddle:
        # Absolute eigenvalues lead away from a saddle, but only once something has tipped the balance.
        level = (values < _SADDLE) & (np.abs(along[0]) < nudge)
        tipped = np.abs(along[0]) > 1e-6 * nudge
        either_way = np.cos(np.arange(len(metric)) ** 2) @ vectors  # rounding must not pick the side
        along[0, level] = np.copysign(nudge, np.where(tipped, along[0], either_way)[level])
    return (vectors * sizes) @ vectors.T, along @ vectors.T, saddle
