"""What every cost answers. The defaults suit any smooth cost."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.geometry.paths import Paths

# The step of a finite difference: a share of the typical distance, and at least one of the coordinates' size.
_STEP, _LEAST_STEP = 1e-5, 1e-10


class Cost(ABC):
    """The cost d_ij of serving point i of `points` (N, d) from facility j of `facilities` (M, d).

    A cost of your own defines `value`, and may define `gradient`. Nothing else of it is used. It is called
    with any points and any places, so d_ij may depend only on where that point and that facility are.
    """

    # What reports call it.
    noun: str = "cost"
    # It is the distance to this power, and has that unit; 0 if it is no power of the distance.
    power: int = 0
    # It depends on the distance alone and rises with it, so it is a `RadialCost`.
    radial: bool = False
    # It is exactly |x − y|², so a cell's centre is its centroid and its borders are straight.
    quadratic: bool = False
    # It is a step at each facility's range, so its gradient says little and its mean is the share missed.
    covers: bool = False
    # The β that suits all demand, if the cost has a scale of its own.
    beta: float | None = None
    # The ways round the walls along which it measures distance, if it is a `PathCost`.
    paths: Paths | None = None

    @abstractmethod
    def value(self, points: Floats, facilities: Floats) -> Floats:
        """d_ij, (N, M)."""

    def gradient(self, points: Floats, facilities: Floats) -> Floats:
        """∂d_ij/∂y_j, (N, M, d). By default, central differences of `value`."""
        offsets = np.abs(facilities - points[:, None])
        size = np.abs(facilities).max(initial=0)
        step = max(_STEP * offsets.sum() / max(offsets.size, 1), _LEAST_STEP * size) or _STEP
        slopes = np.empty(offsets.shape)
        for axis, shift in enumerate(step * np.eye(facilities.shape[1])):
            ahead, behind = facilities + shift, facilities - shift
            rise = self.value(points, ahead) - self.value(points, behind)
            slopes[..., axis] = rise / (ahead - behind)[:, axis]
        return slopes

    def paid(self, points: Floats, facilities: Floats, labels: Integers) -> Floats:
        """The cost of each point, (N,), when point i goes to facility `labels[i]`."""
        return self.value(points, facilities)[np.arange(len(labels)), labels]

    def ranges(self, count: int) -> Floats:
        """How far each of `count` facilities covers, (M,). It is all that a cost tells them apart by."""
        return np.full(count, np.inf)

    def stiffening(self) -> float:
        """The factor by which a step to a cell's centre must be shortened, where the cost has an edge."""
        return 1.0

    def profile(self) -> tuple[int, float, float, float]:
        """A radial cost as the compiled pass takes it: see `radial.Profile`."""
        raise NotImplementedError

    def of(self, facilities: Integers | Sequence[int] | slice) -> "Cost":
        """The cost for some of the facilities, in the order given."""
        return self

    def smoothed(self, beta: float) -> "Cost":
        """The twice differentiable cost that the free energy at `beta` is made of."""
        return self

    def narrowed(self, share: float) -> "Cost":
        """The cost with `share` of each range."""
        return self

    def tie_broken(self, weight: float) -> "Cost":
        """The cost with this weight on the distance that breaks its ties. With 0 it is what is scored."""
        return self
