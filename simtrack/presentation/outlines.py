"""The outlines of cells, ranges and fields of view among walls, as lines (K, 2) in the plane of the run."""

from functools import lru_cache
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats
from simtrack.geometry.paths import Paths
from simtrack.geometry.walls import Walls

# Distances are sampled at about this many places in view, and at most this many for all facilities together.
_PLACES, _MOST_PAIRS = 9_000, 150_000
_RAYS, _HALVINGS = 240, 9


class DistanceMap:
    """The distances from `facilities` along `paths`, on a lattice over the `view`, (2, 2)."""

    def __init__(self, paths: Paths, facilities: Floats, view: Floats) -> None:
        places = min(_PLACES, _MOST_PAIRS / len(facilities))
        # The lattice is fixed in the plane, so its places are still known when the view has moved a little.
        self.step = 2 ** (np.round(np.log2(np.ptp(view, axis=0).prod() / places)) / 2)
        ends = np.append(np.floor(view[0] / self.step), np.ceil(view[1] / self.step))
        self._lattice, self._by_wall = _lattice(paths, self.step, *ends.tolist())
        found = paths.distances(self._lattice.reshape(-1, 2), facilities)
        self._distances = found.T.reshape(-1, *self._by_wall.shape)

    def range(self, facility: int, reach: float) -> list[Floats]:
        """The lines at the distance `reach` from one facility. They end at the walls."""
        return self._contours(self._distances[facility], True).lines(reach)

    def cells(self, offsets: Floats) -> list[tuple[list[Floats], list[Floats]]]:
        """For each facility, the rings round its cell, and its borders with other cells.

        Its cell is where its squared distance plus its row of `offsets` is least.
        """
        scores = self._distances**2 + offsets[:, None, None]
        if len(scores) == 1:
            return [([], [])]
        least, second = np.partition(scores, 1, axis=0)[:2]
        cells = []
        for own in scores:
            lag = own - np.where(own == least, second, least)
            areas = zip(*self._contours(lag, False).filled(-np.inf, 0), strict=True)
            rings = [ring for corners, starts in areas for ring in np.split(corners, starts[1:-1])]
            cells.append((rings, self._contours(lag, True).lines(0)))
        return cells

    def _contours(self, values: Floats, off_walls: bool) -> Any:
        from contourpy import contour_generator

        values = np.ma.masked_array(values, self._by_wall) if off_walls else values
        return contour_generator(self._lattice[..., 0], self._lattice[..., 1], values, line_type="Separate")


def field_of_view(walls: Walls, eye: Floats, reach: float) -> Floats:
    """The closed line round all that `eye` sees within `reach`."""
    angles = np.linspace(0, 2 * np.pi, _RAYS + 1)
    rays = reach * np.column_stack([np.cos(angles), np.sin(angles)])
    starts, seen = walls.locate(eye[None])[0].repeat(len(rays), axis=0), np.zeros((len(rays), 1))
    for share in 0.5 ** np.arange(1, _HALVINGS + 1):
        seen += share * walls.graph.clear(starts, starts + (seen + share) * rays)[:, None]
    return starts + seen * rays


def joined(lines: list[Floats]) -> Floats:
    """The lines as one, with a row of NaN after each."""
    return np.vstack([np.empty((0, 2)), *(part for line in lines for part in (line, [[np.nan] * 2]))])


@lru_cache(4)
def _lattice(paths: Paths, step: float, *ends: float) -> tuple[Floats, Flags]:
    """The places (rows, columns, 2), and which are so near a wall that it may lie between two of them."""
    left, bottom, right, top = ends
    lattice = step * np.stack(np.meshgrid(np.arange(left, right + 1), np.arange(bottom, top + 1)), axis=-1)
    places = lattice.reshape(-1, 2)
    by_wall = paths.reached(places)[1] | (paths.walls.boundary.nearest(places)[2] < step / 2)
    return lattice, by_wall.reshape(lattice.shape[:2])
