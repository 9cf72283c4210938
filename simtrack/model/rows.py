"""Linear constraints of the tick's quadratic program (QP).

Most rows are far from binding on most ticks. So a constraint hands over a row only when a candidate velocity
breaks it, and the QP is solved again until none is broken, which gives the answer of the QP with them all.
"""

from dataclasses import dataclass
from typing import Protocol

from simtrack.base.arrays import Floats


@dataclass(frozen=True, eq=False, slots=True)
class Rows:
    """lower ≤ on_velocity u + on_prices z ≤ upper, for the flattened velocity u and the price rates z."""

    on_velocity: Floats
    lower: Floats
    upper: Floats
    on_prices: Floats | None = None


class Constraint(Protocol):
    """One kind of row, for one tick."""

    def restart(self) -> None:
        """Forget the rows taken so far."""

    def rows(self, velocity: Floats, z: Floats) -> Rows | None:
        """All the rows taken so far, if `velocity` (M, d) and `z` call for a new one; else None."""
