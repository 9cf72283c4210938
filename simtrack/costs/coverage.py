"""d = 1 for a point beyond its facility's range and 0 within it, plus a little distance to break ties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers, as_floats
from simtrack.base.errors import InputError
from simtrack.costs.radial import COVERAGE, Profile, RadialCost

# The half width of the smooth step, as a share of the range: at β = 0, and as β grows without bound.
_WIDEST_EDGE, _NARROWEST_EDGE = 0.5, 0.01


@dataclass(frozen=True, eq=False)
class Coverage(RadialCost):
    """With q = (distance / range)², d = step(q) + `tie_break` (⁴√(1 + q) − 1).

    The second term grows so slowly that far demand cannot outweigh the first. The step is exact while `edge`
    is 0, and otherwise the logistic function of (q − 1) / (2 `edge`). `reach` is one range for all, or (M,).
    """

    noun, covers = "coverage cost", True
    beta = 500.0  # it costs between 0 and 1 in any units
    reach: Floats
    edge: float = 0.0
    tie_break: float = 0.02

    @classmethod
    def within(cls, ranges: Any) -> "Coverage":
        """From the user's `ranges`: one positive number, or one for each facility."""
        if ranges is None:
            raise InputError('cost "coverage" needs a range: how far a facility covers')
        values = as_floats("range", ranges).copy()
        if values.ndim > 1 or not values.size or values.min() <= 0:
            raise InputError(f"range must be above zero, as one number or one per facility, not {ranges!r}")
        return cls(values)

    def at(self, q: Floats) -> Floats:
        return self._step(q) + self.tie_break * (np.sqrt(np.sqrt(1 + q)) - 1)

    def slope(self, q: Floats) -> Floats:
        slopes, step = self.tie_break / 4 * (1 + q) ** -0.75, self._step(q)
        return slopes + step * (1 - step) / (2 * self.edge) if self.edge else slopes

    def in_units(self, squares: Floats, count: int, columns: Integers | slice = slice(None)) -> Floats:
        return squares / self.ranges(count)[columns] ** 2

    def ranges(self, count: int) -> Floats:
        if self.reach.ndim and len(self.reach) != count:
            raise InputError(f"range has {len(self.reach)} values for {count} facilities")
        return np.full(count, self.reach)

    def stiffening(self) -> float:
        return 1 / self.edge

    def profile(self) -> Profile:
        return Profile(COVERAGE, self.edge, self.tie_break, self.stiffening())

    def of(self, facilities: Integers | Sequence[int] | slice) -> "Coverage":
        return replace(self, reach=self.reach[facilities]) if self.reach.ndim else self

    def smoothed(self, beta: float) -> "Coverage":
        return replace(self, edge=_NARROWEST_EDGE + _WIDEST_EDGE / (1 + beta / 10))

    def narrowed(self, share: float) -> "Coverage":
        return replace(self, reach=np.asarray(share * self.reach))

    def tie_broken(self, weight: float) -> "Coverage":
        return replace(self, tie_break=weight)

    def _step(self, q: Floats) -> Floats:
        return (1 + np.tanh((q - 1) / (4 * self.edge))) / 2 if self.edge else (q > 1).astype(np.float64)
