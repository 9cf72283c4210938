"""Floor plans for tests, and an exact way to measure round their walls that shares no code with simtrack."""

from pathlib import Path

import numpy as np
import shapely
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

MUSEUM = Path(__file__).parents[1] / "scenarios" / "museum.map"
BOX = [[0, 0], [20, 10]]
# Two rooms with a door at the top, and a pillar in the second.
WALLS = [shapely.box(9.8, -1, 10.2, 8), shapely.Polygon([(14, 3), (17, 4), (15, 6.5)])]
OBSTACLES = [{"polygon": shapely.get_coordinates(wall)[:-1].tolist()} for wall in WALLS]
FREE = shapely.box(*np.ravel(BOX)).difference(shapely.union_all(WALLS))


def sees(points, eyes, free=FREE):
    """(N, M): whether the straight line lies in the shapely polygon `free`."""
    ends = np.stack(np.broadcast_arrays(np.asarray(points)[:, None], np.asarray(eyes)[None]), axis=2)
    return shapely.covers(free.buffer(1e-9, join_style="mitre"), shapely.linestrings(ends))


def exact(points, facilities, free=FREE):
    """(N, M), by the shortest paths in the graph of all corners that see each other."""
    corners = np.unique(shapely.get_coordinates(free), axis=0)

    def legs(starts, ends):
        return np.where(sees(starts, ends, free), cdist(starts, ends), np.inf)

    between = shortest_path(legs(corners, corners))
    onward = (between[:, :, None] + legs(corners, facilities)).min(axis=1)
    return np.minimum(legs(points, facilities), (legs(points, corners)[..., None] + onward).min(axis=1))


def scattered(count, seed=0, free=FREE):
    """Random places in `free`."""
    places = np.random.default_rng(seed).uniform(*np.reshape(free.bounds, (2, 2)), (20 * count, 2))
    return places[shapely.contains_xy(free, places)][:count]
