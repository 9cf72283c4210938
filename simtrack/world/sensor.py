"""The demand as the controller senses it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simtrack.geometry.grid import Grid
from simtrack.model.frame import Demand
from simtrack.world.estimator import Estimator
from simtrack.world.streams import Use, stream

# A point is given up once so long a silence is this unlikely to be missed detections alone.
_GIVE_UP = 1e-4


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
