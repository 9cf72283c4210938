"""A blur over the cells of a grid that does not pass through walls."""

from functools import lru_cache

import numpy as np
from scipy.linalg import solveh_banded

from simtrack.base.arrays import Flags, Floats, Integers
from simtrack.geometry.grid import Grid
from simtrack.geometry.walls import Walls

# Steps of diffusion along each axis. The second one rounds corners.
_PASSES = 2


def blurred(grid: Grid, walls: Walls | None, columns: Floats, width: float) -> Floats:
    """`columns` (N, K) after diffusion that spreads each cell by the standard deviation `width`.

    Each step is implicit and along one axis, so its cost does not depend on the width.
    """
    columns = columns.copy()
    for (order, joined), side in [*zip(chains(grid, walls), grid.sides, strict=True)] * _PASSES:
        if joined.any():
            flow = np.append(joined * (width / side) ** 2 / (2 * _PASSES), 0)
            bands = np.array([1 + flow + np.roll(flow, 1), -flow])
            columns[order] = solveh_banded(bands, columns[order], lower=True, check_finite=False)
    return columns


@lru_cache(8)
def chains(grid: Grid, walls: Walls | None) -> list[tuple[Integers, Flags]]:
    """For each axis, the cells in rows along it, (N,), and whether each is an open neighbour of the next."""
    indices, centres = np.array(np.unravel_index(grid.cells, grid.shape)), grid.centers()
    found = []
    for axis, step in enumerate(np.eye(len(indices), dtype=int)):
        order = np.lexsort([indices[axis], *np.delete(indices, axis, axis=0)])
        joined = (step == np.diff(indices[:, order]).T).all(axis=1)
        if walls is not None:
            joined &= walls.graph.clear(centres[order[:-1]], centres[order[1:]])
        found.append((order, joined))
    return found
