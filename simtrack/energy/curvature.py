"""The shape of the free energy round the facilities: where its minimum lies, and how that moves.

With S⁺ the inverse of S on the facilities whose price is not zero, and r = G_λt less the rate of their
limits:

    H = G_yy + Bᵀ S⁺ B          λ' = S⁺ (B u + r)
    error = H⁻¹ g               u_ff = −H⁻¹ (G_yt + Bᵀ S⁺ r)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from simtrack.base.arrays import Floats, Integers, sum_of
from simtrack.base.compiled import compiled, inlined
from simtrack.base.vectors import dot, eliminate
from simtrack.costs.cost import Cost
from simtrack.energy.moments import Moments

# Eigenvalues are of H scaled by each facility's stiffness, so that 1 is a facility alone with its demand.
TRACKING_FLOOR = 0.1
# Other costs may be flat between the points, where a long step would hop from side to side for ever.
_KINKED_FLOOR = 0.35
# Under a floor this low lie so few eigenvalues that it is quicker to find only those.
_FEW_BELOW = 0.4
_SADDLE = -0.01
_STEEPEST = 1e4
_NUDGE = 0.05
_LEAST_STIFFNESS = 1e-9
# The rows of `sides`, each over the scale. Only what the centres' own motion leaves of the feedforward is
# solved for, so that no floor distorts a common drift.
_ERROR, _BEYOND_CENTRES, _CENTRES = range(3)


@dataclass(eq=False, slots=True)
class Curvature:
    """Vectors are over the flattened locations, (M·d,).

    `metric` is H made positive definite, over `scale` on both sides; None stands for the identity.
    `error` is y less the estimated minimum. At a saddle it holds a nudge downhill, and `saddle` is true.
    `centre_velocity` is what the feedforward would be if no point changed its shares.
    The `binding` facilities keep their loads if their prices move at `response` (λ', u) + `drift`, where λ'
    is the rate of the other prices.
    """

    scale: Floats
    metric: Floats | None
    error: Floats
    feedforward: Floats
    centre_velocity: Floats
    saddle: bool
    binding: Integers
    response: "Floats | Response"
    _drift: Floats

    @property
    def drift(self) -> Floats:
        """S⁺ r, for the `binding` facilities."""
        return self.response.drift if isinstance(self.response, Response) else self._drift

    def price_rates(self, velocity: Floats) -> Floats:
        """The rates (M,) at which the prices keep the binding loads as the facilities move, with no drift."""
        rates = np.zeros(self.response.shape[1] - velocity.size)
        rates[self.binding] = self.response @ np.concatenate([rates, velocity.ravel()])
        return rates


class Response:
    """`Curvature.response`, kept as two factors and found when first used. It suits a large fleet."""

    __array_ufunc__ = None  # so that `array @ response` comes here

    def __init__(self, hessian: Floats, binding: Integers, rate: Floats, ridge: float) -> None:
        self._hessian, self._binding, self._rate, self._ridge = hessian, binding, rate, ridge
        self.shape = len(binding), hessian.shape[1]

    @cached_property
    def drift(self) -> Floats:
        return self._solve(self._rate[self._binding])

    @cached_property
    def _factors(self) -> tuple[Floats, Integers]:
        matrix = -self._hessian[self._binding, : len(self._hessian)].take(self._binding, axis=1)
        matrix.flat[:: len(matrix) + 1] += self._ridge
        return lapack.dgetrf(matrix.T, overwrite_a=True)[:2]  # S is symmetric, and so needs no copy

    def _solve(self, sides: Floats) -> Floats:
        return lapack.dgetrs(*self._factors, sides)[0] if sides.size else sides

    def __matmul__(self, vector: Floats) -> Floats:
        others = vector.copy()
        others[self._binding] = 0
        return self._solve((self._hessian @ others)[self._binding])

    def __rmatmul__(self, left: Floats) -> Floats:
        weights = np.zeros((len(left), len(self._hessian)))
        weights[:, self._binding] = self._solve(left.T).T
        product = weights @ self._hessian
        product[:, self._binding] = 0
        return product


def curvature(moments: Moments, floor: float, limit_rates: Floats | None = None, fixed: int = 0) -> Curvature:
    """From a full pass. Eigenvalues are taken absolute and at least `floor`; the first `fixed` cannot move.

    `limit_rates` (M,) is the rate of change of the limit that each facility is held at.
    """
    (count, dimension), hessian = moments.locations.shape, moments.hessian
    binding = moments.prices.nonzero()[0]
    rate = moments.load_drift if limit_rates is None else moments.load_drift - limit_rates
    # S is singular when groups lie far apart, and along equal prices when every limit binds.
    ridge = 1e-9 * moments.beta * sum_of(moments.loads) ** 2 + 1e-300
    scale, sides = _scaled(moments.stiffness, moments.gradient, moments.momentum, fixed * dimension)
    metric, saddle = None, False
    response: Floats | Response
    if len(hessian) == count:  # without G_yy, each facility is taken as alone with its demand
        response, price_drift = Response(hessian, binding, rate, ridge), rate[:0]
    else:
        solved = _price_response(hessian, binding, rate, ridge)
        response, price_drift = solved[:, :-1], solved[:, -1]
        metric = _metric(hessian, moments.moving_drift, binding, solved, scale, fixed * dimension, sides)
        if not _solve_above_floor(metric, float(floor), sides):
            nudge = _NUDGE * (abs(moments.cost) / count) ** 0.5
            saddle = _raise_to_floor(metric, *_eigenpairs_below(metric, floor), float(floor), nudge, sides)
            _solve_above_floor(metric, 0.0, sides)
    sides /= scale
    error, centres = sides[_ERROR], sides[_CENTRES]
    return Curvature(
        scale,
        metric,
        error,
        centres + sides[_BEYOND_CENTRES],
        centres,
        saddle,
        binding,
        response,
        price_drift,
    )


def tracking_floor(moments: Moments, cost: Cost) -> float:
    """A floor that rises to 1 far from the minimum, where only Lloyd's shorter step can be trusted."""
    least = TRACKING_FLOOR if cost.quadratic else _KINKED_FLOOR
    excess = abs(float(np.vdot(moments.gradient, moments.to_centres))) / 2
    return min(max(3 * (excess / (abs(moments.cost) + 1 / moments.beta)) ** 0.5, least), 1.0)


def _eigenpairs_below(metric: Floats, floor: float) -> tuple[Floats, Floats]:
    """The eigenvalues up to the `floor`, and their vectors as rows."""
    if floor < _FEW_BELOW:
        values, vectors, found, _, _ = lapack.dsyevx(metric, range="V", lower=1, vl=-np.inf, vu=floor)
    else:
        values, vectors, _ = lapack.dsyevd(metric)
        found = values.searchsorted(floor)
    return values[:found], vectors.T[:found]


@compiled
def _scaled(stiffness: Floats, gradient: Floats, momentum: Floats, held: int) -> tuple[Floats, Floats]:
    """The scale √k, and the `sides` for facilities that are each alone. The first `held` unknowns stay."""
    scale, sides, least = np.empty(len(gradient)), np.zeros((3, len(gradient))), 0.0
    for j in range(len(stiffness)):
        least = max(least, _LEAST_STIFFNESS * stiffness[j])
    for a in range(len(scale)):
        scale[a] = np.sqrt(max(stiffness[a * len(stiffness) // len(scale)], least if least else 1.0))
        if a >= held:
            sides[_ERROR, a], sides[_CENTRES, a] = gradient[a] / scale[a], momentum[a] / scale[a]
    return scale, sides


@compiled
def _price_response(hessian: Floats, binding: Integers, rate: Floats, ridge: float) -> Floats:
    """S⁺ times the `binding` rows of the Hessian, less their own columns; and in a last column, S⁺ r."""
    size, width = len(binding), hessian.shape[1]
    system, solved = np.empty((size, size)), np.empty((size, width + 1))
    for k in range(size):
        for a in range(width):
            solved[k, a] = hessian[binding[k], a]
        for m in range(size):
            system[k, m], solved[k, binding[m]] = ridge * (k == m) - solved[k, binding[m]], 0.0
        solved[k, width] = rate[binding[k]]
    eliminate(system, solved)
    return solved


@compiled
def _metric(
    hessian: Floats, drift: Floats, binding: Integers, solved: Floats, scale: Floats, held: int, sides: Floats
) -> Floats:
    """H over the scale. It also fills in the side −(G_yt + Bᵀ S⁺ r) − H × the centres' velocity."""
    size, first = len(scale), np.uint64(len(hessian) - len(scale))
    metric, row = np.zeros((size, size)), np.empty(size + 1)
    for a in range(held):
        metric[a, a] = 1.0
    for a in range(held, size):
        own = first + np.uint64(a)
        for b in range(size):
            row[b] = hessian[own, first + np.uint64(b)]
        row[size] = drift[a]
        for k in range(len(binding)):
            coupling = hessian[binding[k], own]
            if coupling != 0:
                for b in range(size + 1):
                    row[b] += coupling * solved[k, first + np.uint64(b)]
        for b in range(held, size):
            metric[a, b] = row[b] / (scale[a] * scale[b])
        sides[_BEYOND_CENTRES, a] = -row[size] / scale[a] - dot(metric[a], sides[_CENTRES])
    return metric


@compiled
def _solve_above_floor(metric: Floats, floor: float, sides: Floats) -> bool:
    """Multiply the first two `sides` by the inverse, but only if every eigenvalue is above the `floor`."""
    size = len(metric)
    system, columns = np.empty((size, size)), np.empty((size, 2))
    for a in range(size):
        columns[a, 0], columns[a, 1] = sides[0, a], sides[1, a]
    if floor and not eliminate(_lowered(metric, floor, system), np.empty((size, 0))):
        return False
    eliminate(_lowered(metric, 0.0, system), columns)
    for a in range(size):
        sides[0, a], sides[1, a] = columns[a, 0], columns[a, 1]
    return True


@inlined
def _lowered(metric: Floats, by: float, out: Floats) -> Floats:
    """`out`, filled with the `metric` less `by` times the identity."""
    for a in range(len(metric)):
        for b in range(len(metric)):
            out[a, b] = metric[a, b]
        out[a, a] -= by
    return out


@compiled
def _raise_to_floor(
    metric: Floats, values: Floats, vectors: Floats, floor: float, nudge: float, sides: Floats
) -> bool:
    """Make these eigen`values` of the `metric` absolute and at least the `floor`. Says if it is at a saddle.

    The `sides` are changed along the eigen`vectors`, which are rows, so that one solve then serves both.
    """
    saddle = False
    for k in range(len(values)):
        vector, raised = vectors[k], min(max(abs(values[k]), floor), _STEEPEST)
        slope = wanted = dot(sides[_ERROR], vector)
        # Absolute eigenvalues lead away from a saddle, but only once something has tipped the balance.
        downhill = values[k] < _SADDLE and floor < 1
        if downhill and abs(slope) < nudge * raised:
            if abs(slope) <= 1e-6 * nudge * raised:  # rounding must not pick the side
                wanted = 0.0
                for a in range(len(vector)):
                    wanted += np.cos(a * a) * vector[a]
            wanted = np.copysign(nudge * raised, wanted)
        # A floor above the usual one is caution about the error, which the feedforward does not need.
        usual = min(max(abs(values[k]), min(floor, TRACKING_FLOOR)), _STEEPEST)
        more_drift = dot(sides[_BEYOND_CENTRES], vector) * (raised / usual - 1)
        for a in range(len(vector)):
            sides[_ERROR, a] += (wanted - slope) * vector[a]
            sides[_BEYOND_CENTRES, a] += more_drift * vector[a]
            for b in range(len(vector)):
                metric[a, b] += (raised - values[k]) * vector[a] * vector[b]
        saddle |= downhill
    return saddle
