"""The cells on which a density is sampled."""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Grid:
    """The demand group `group` is a density, sampled at the centres of equal cells that tile `box` (2, d).

    `shape` counts the cells along each axis. `cells` (N,) are the rising flat indices, in C order, of those
    in the domain. The point with id `first_id + k` stands in `cells[k]`, and weighs that cell's integral.
    """

    group: int
    first_id: int
    box: Floats
    shape: tuple[int, ...]
    cells: Integers

    @property
    def sides(self) -> Floats:
        """A cell's size along each axis, (d,)."""
        return (self.box[1] - self.box[0]) / self.shape

    def centers(self) -> Floats:
        """The centre of each of `cells`, (N, d)."""
        return self.box[0] + (np.column_stack(np.unravel_index(self.cells, self.shape)) + 0.5) * self.sides
