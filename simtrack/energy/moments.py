"""What one pass over the demand gives.

With ℓ_ij = d_ij + λ_j c_ij and P_ij = softmax_j(−β ℓ_ij), the pass differentiates

    G(λ, y, t) = −(1/β) Σ_i w_i log Σ_j exp(−β ℓ_ij)

by  ∂G/∂a = Σ w P ∂ℓ/∂a  and  ∂²G/∂a∂b = Σ w P ∂²ℓ/∂a∂b − β cov(∂ℓ/∂a, ∂ℓ/∂b).
Weights that change at the rates ẇ add Σ ẇ P ∂ℓ/∂a to ∂²G/∂a∂t.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from simtrack.base.arrays import Floats, sum_of
from simtrack.base.compiled import compiled

# The rows of `Moments.sums`. Each holds M numbers for the prices, then M·d for the locations.
# The last row is there only when weights change.
GRADIENT, RATE, PULL, MASS, GROWTH = range(5)
# Past this many coordinates a dense G_yy costs more than it gains.
MOST_DENSE_UNKNOWNS = 300


@dataclass(eq=False, slots=True)
class Moments:
    """G and its derivatives at `locations` (M, d), `prices` (M,) and `beta`. Loads are shares.

    `cost` is Σ w P d. `hessian` is the top left corner of G's, over the prices and then the flattened
    locations: (M, M) from a light pass; from a full pass all of it, or its first M rows if G_yy is left out.
    """

    locations: Floats
    prices: Floats
    beta: float
    value: float
    cost: float
    sums: Floats
    hessian: Floats
    _offsets: Floats | None = field(default=None, init=False)

    @property
    def full(self) -> bool:
        """Whether the pass took derivatives in the locations and in time too."""
        return self.hessian.shape[1] > len(self.prices)

    @property
    def loads(self) -> Floats:
        """G_λ, (M,)."""
        return self.sums[GRADIENT, : len(self.prices)]

    @property
    def gradient(self) -> Floats:
        """g = G_y, (M·d,)."""
        return self.sums[GRADIENT, len(self.prices) :]

    @property
    def load_drift(self) -> Floats:
        """G_λt, (M,): how the demand's motion and changing weights alone change the loads."""
        return self.sums[RATE, : len(self.prices)]

    @property
    def gradient_drift(self) -> Floats:
        """G_yt, (M·d,)."""
        return self.sums[RATE, len(self.prices) :]

    @property
    def masses(self) -> Floats:
        """Σ_i w_i P_ij, (M,)."""
        return self.sums[MASS, : len(self.prices)]

    @property
    def stiffness(self) -> Floats:
        """k = Σ_i w_i P_ij s_ij with s = |∂d/∂y| / |y − x|, times `Cost.stiffening`, (M,).

        A facility's centre is y − g / k. For squared distance k is twice the mass, and that is the centroid.
        """
        return self.sums[PULL, : len(self.prices)]

    @property
    def to_centres(self) -> Floats:
        """−g / k, (M, d): from each facility to its centre. It is zero for one that serves nothing."""
        if self._offsets is None:
            self._offsets = _to_centres(self.gradient.reshape(self.locations.shape), self.stiffness)
        return self._offsets

    @property
    def cell_radius(self) -> float:
        """The typical distance from a point to its facility, or the softness of a border if that is more."""
        return float(2 * (abs(self.cost) + 1 / self.beta) / (sum_of(self.stiffness) or 1.0)) ** 0.5

    @property
    def momentum(self) -> Floats:
        """The stiffness times the velocity of each facility's centre, with P held fixed, (M·d,)."""
        momentum = self.sums[PULL, len(self.prices) :]
        return momentum + self._gradient_growth() if len(self.sums) > GROWTH else momentum

    @property
    def moving_drift(self) -> Floats:
        """G_yt, (M·d,), less the part that only rescales g as a cell gains weight, and so moves no centre."""
        drift = self.gradient_drift
        return drift - self._gradient_growth() if len(self.sums) > GROWTH else drift

    def _gradient_growth(self) -> Floats:
        """g k' / k."""
        count, dimension = self.locations.shape
        growth = self.sums[GROWTH, :count] / np.where(self.stiffness > 0, self.stiffness, np.inf)
        return self.gradient * growth.repeat(dimension)

    @property
    def price_matrix(self) -> Floats:
        """S = −G_λλ, (M, M)."""
        count = len(self.prices)
        return -self.hessian[:count, :count]

    @property
    def coupling(self) -> Floats:
        """B = G_λy, (M, M·d)."""
        count = len(self.prices)
        return self.hessian[:count, count:]

    @property
    def location_hessian(self) -> Floats | None:
        """G_yy, (M·d, M·d); None if it was left out."""
        count = len(self.prices)
        return self.hessian[count:, count:] if len(self.hessian) > count else None

    def shifted(self, shifts: Floats) -> "Moments":
        """The moments with a gradient that puts each centre further on by its row of `shifts` (M, d)."""
        sums = self.sums.copy()
        sums[GRADIENT, len(self.prices) :] -= (self.stiffness[:, None] * shifts).ravel()
        return replace(self, sums=sums)

    def repriced(self, prices: Floats) -> "Moments":
        """The moments at `prices` very near these, with G and its gradient moved by Taylor's series."""
        sums = self.sums.copy()
        value = self.value + _reprice(sums[GRADIENT], self.hessian, self.prices, prices)
        return Moments(self.locations, prices, self.beta, value, self.cost, sums, self.hessian)


def hessian_shape(count: int, dimension: int, full: bool) -> tuple[int, int]:
    """How much of the Hessian a pass takes. A large fleet's leaves out G_yy."""
    width = count * (dimension + 1) if full else count
    return (width if count * dimension <= MOST_DENSE_UNKNOWNS else count), width


@compiled
def _to_centres(gradient: Floats, stiffness: Floats) -> Floats:
    offsets, least = np.empty(gradient.shape), 1e-300
    for j in range(len(stiffness)):
        least = max(least, 1e-9 * stiffness[j])
    for j in range(len(stiffness)):
        for axis in range(gradient.shape[1]):
            offsets[j, axis] = -gradient[j, axis] / (stiffness[j] + least)
    return offsets


@compiled
def _reprice(gradient: Floats, hessian: Floats, old: Floats, new: Floats) -> float:
    """Move G's `gradient` from the `old` prices to the `new` ones, and give G's rise, by the trapezoid."""
    rise = 0.0
    for j in range(len(old)):
        rise += (new[j] - old[j]) * gradient[j] / 2
    for j in range(len(old)):
        for a in range(hessian.shape[1]):
            gradient[a] += (new[j] - old[j]) * hessian[j, a]
    for j in range(len(old)):
        rise += (new[j] - old[j]) * gradient[j] / 2
    return rise
