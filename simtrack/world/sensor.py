"""The demand as the controller senses it, and what is within the range of each robot."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from simtrack.base.arrays import Floats, Integers
from simtrack.geometry.grid import Grid
from simtrack.geometry.walls import Walls
from simtrack.model.frame import Demand
from simtrack.world.estimator import Estimator
from simtrack.world.streams import Use, stream

# A point is given up once so long a silence is this unlikely to be missed detections alone.
_GIVE_UP = 1e-4
# Robots that stand together share one search for points, in groups of up to this many.
_GROUP = 16


class Sensor:
    """Adds noise to positions, misses each point with probability `dropout`, and may estimate velocities.

    The cells of `grids` can be missed too, but their places are known exactly.
    Call `observe` once a tick. What it draws depends on the seed and the demand alone.
    """

    def __init__(
        self, *, noise: float, dropout: float, estimated: bool, seed: int, grids: Sequence[Grid] = ()
    ) -> None:
        self._exact_groups = [grid.group for grid in grids]
        self._noise, self._dropout = noise, dropout
        self._errors, self._misses = stream(seed, Use.NOISE), stream(seed, Use.DROPOUT)
        most_unseen = math.ceil(math.log(_GIVE_UP) / math.log(dropout)) if dropout else 0
        self._estimator = Estimator(noise, most_unseen) if estimated else None

    def observe(self, demand: Demand, dt: float) -> Demand:
        """The demand as sensed. A missed point is left out, unless the estimator carries it along."""
        if self._noise:
            errors = self._errors.normal(0, self._noise, demand.positions.shape)
            if self._exact_groups:
                errors[np.isin(demand.groups, self._exact_groups)] = 0
            demand = replace(demand, positions=demand.positions + errors)
        if self._dropout:
            demand = demand.among(np.flatnonzero(self._misses.random(len(demand.ids)) >= self._dropout))
        return self._estimator.update(demand, dt) if self._estimator else demand


def points_in_sight(points: Floats, eyes: Floats, reach: float, walls: Walls | None) -> list[Integers]:
    """For each of `eyes`, the rows of the `points` within `reach` that no `walls` hide, in order."""
    seen = [np.arange(len(points))] * len(eyes)
    if reach < np.inf and len(eyes):
        for group, rows in _groups(eyes, np.arange(len(eyes)), points.T.copy(), seen[0], reach):
            near = cdist(eyes[group], points.take(rows, axis=0), "sqeuclidean") <= reach**2
            for eye, flags in zip(group.tolist(), near, strict=True):
                seen[eye] = rows.compress(flags)
    if walls is not None and len(eyes):
        counts = [len(rows) for rows in seen]
        clear = walls.graph.clear(walls.locate(eyes)[0].repeat(counts, axis=0), points[np.concatenate(seen)])
        seen = [rows[each] for rows, each in zip(seen, np.split(clear, np.cumsum(counts)[:-1]), strict=True)]
    return seen


def pairs_in_sight(positions: Floats, reach: float, walls: Walls | None) -> tuple[Integers, Integers]:
    """The two ends of each line between robots that is within `reach` and clear: both ways, and in order."""
    first, second = KDTree(positions).query_pairs(reach, output_type="ndarray").T
    if walls is not None:
        places = walls.locate(positions)[0]
        ends = places[first], places[second]
        clear = walls.graph.clear(*ends) & walls.graph.clear(*ends[::-1])
        first, second = first[clear], second[clear]
    count = len(positions)
    return np.divmod(np.sort(np.concatenate([first * count + second, second * count + first])), count)


def runs_of(labels: Integers, count: int) -> list[slice]:
    """Where each of `count` labels stands among `labels`, which are in order."""
    return [slice(*ends) for ends in pairwise(np.searchsorted(labels, np.arange(count + 1)).tolist())]


def _groups(
    eyes: Floats, group: Integers, columns: Floats, rows: Integers, reach: float
) -> Iterator[tuple[Integers, Integers]]:
    """The `group` of `eyes` in small parts, each with those `rows` of the points that may be in its `reach`.

    It is halved across its longest side. The points are `columns` (d, N).
    """
    if len(group) <= _GROUP:
        yield group, rows
        return
    axis = np.ptp(eyes[group], axis=0).argmax()
    group, middle, along = group[eyes[group, axis].argsort()], len(group) // 2, columns[axis].take(rows)
    beyond = along - eyes[group[middle], axis]
    yield from _groups(eyes, group[:middle], columns, rows.compress(beyond <= reach), reach)
    yield from _groups(eyes, group[middle:], columns, rows.compress(beyond >= -reach), reach)
