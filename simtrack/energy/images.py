"""The demand as each facility sees it round the walls, in tiles for the compiled pass.

A point's image lies along the first leg of the way, as far off as the whole way is long. Its cost and
gradient are the point's own. If a corner hides the point, the image moves only along that leg, and a step
across the leg turns it about the corner, which adds curvature.
"""

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.costs.path import PathCost
from simtrack.energy.tiles import TILE

# The rows of a tile of images: two of position, two of velocity, and the added curvature.
TURNING = 4
# At a corner the curvature is infinite, so a first leg counts as at least this share of its way.
_SHORTEST_LEG = 0.01
NO_IMAGES = np.empty((0, 1, 1, TILE))


def tiled_images(
    cost: PathCost, points: Floats, velocities: Floats | None, order: Integers, locations: Floats
) -> Floats:
    """(T, M, 5, TILE), for the points in `order`. The last row is (distance / first leg − 1) / distance²."""
    order = np.append(order, np.full(-len(order) % TILE, order[-1]))
    distances, legs, leaving, arriving = (each.take(order, axis=-2) for each in cost.ways(points, locations))
    hidden, rows = legs < distances, np.zeros((TURNING + 1, *distances.shape))
    rows[:2] = locations.T[:, None] + distances * leaving
    if velocities is not None:
        own = velocities[order].T[..., None]
        rows[2:TURNING] = np.where(hidden, (arriving * own).sum(axis=0) * leaving, own)
    legs = np.maximum(legs, _SHORTEST_LEG * distances)
    np.divide(distances - legs, legs * distances**2, out=rows[TURNING], where=hidden)
    return np.ascontiguousarray(rows.reshape(TURNING + 1, -1, TILE, len(locations)).transpose(1, 3, 0, 2))
