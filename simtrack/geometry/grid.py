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

    def __deepcopy__(self, memo: dict) -> "Grid":
        return self

    @property
    def sides(self) -> Floats:
        """A cell's size along each axis, (d,)."""
        return (self.box[1] - self.box[0]) / self.shape

    def rows(self, ids: Integers) -> slice:
        """Where the grid's cells are among some rising `ids`."""
        return slice(*ids.searchsorted([self.first_id, self.first_id + len(self.cells)]).tolist())

    def spread(self, ids: Integers, values: Floats) -> Floats:
        """The `values` of some rising `ids` as one for each of `cells`, with 0 for any that is missing."""
        rows, found = self.rows(ids), np.zeros(len(self.cells))
        found[ids[rows] - self.first_id] = values[rows]
        return found

    def centers(self) -> Floats:
        """The centre of each of `cells`, (N, d)."""
        return self.box[0] + (np.column_stack(np.unravel_index(self.cells, self.shape)) + 0.5) * self.sides
