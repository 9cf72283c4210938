"""A density as a group: a point at rest in each cell of a grid, whose weight changes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats, Integers, totals, weighted_sums
from simtrack.geometry.grid import Grid
from simtrack.model.frame import Demand
from simtrack.world.clock import last_tick
from simtrack.world.densities import Density
from simtrack.world.group import Group, Members
from simtrack.world.prediction import Prediction

# A prediction is interpolated between ticks that are at most this share of the time ahead apart.
_SPACING = 1 / 16


class DensityGroup(Group):
    """The cells of `grid`, present during the ticks of `stay`, with the weights that `density` gives."""

    def __init__(self, density: Density, grid: Grid, consumption: float, stay: range, dt: float) -> None:
        count = len(grid.cells)
        super().__init__(grid.group, range(grid.first_id, grid.first_id + count), stay, dt)
        self._density, self._grid, self._consumption = density, grid, consumption
        self._centers, self._rest = grid.centers(), np.zeros((count, len(grid.shape)))
        self._members = Members(
            np.zeros(count), np.full(count, consumption), np.array(self.ids), np.full(count, grid.group)
        )

    def demand(self, tick: int) -> Demand | None:
        if tick not in self._stay:
            return None
        weights, rates = self._density.sample(tick)
        if weights is not self._members.weights:
            self._members = replace(self._members, weights=weights, ids=self._members.ids.view())
        return self._members.at(self._centers, self._rest, rates)

    def advance(self, tick: int, facilities: Floats | None = None) -> None:
        if tick in self._stay:
            self._density.advance(tick)

    def thinner(self, most_points: int) -> Callable[[Demand], Demand]:
        """Merges neighbouring cells."""
        return _Blocks(self._grid, most_points, self._consumption)

    def predictor(self, most_points: int, removed: Integers) -> "_DensityPredictor":
        """A predictor that evaluates the stated density ahead of time."""
        kept = np.flatnonzero(~np.isin(self._members.ids, removed))
        blocks = _Blocks(self._grid, most_points, self._consumption)
        return _DensityPredictor(self._density.model(), blocks, kept, self._stay, self._dt)


class _Blocks:
    """Merges the cells into at most `most` square blocks, each a point at its centre of mass."""

    def __init__(self, grid: Grid, most: int, consumption: float) -> None:
        self._first_id, self._cells = grid.first_id, grid.centers()
        indices, side = np.unravel_index(grid.cells, grid.shape), 1
        self._block = np.arange(len(grid.cells))
        while self._block.max() >= most:
            side += 1
            corners = np.ravel_multi_index([index // side for index in indices], grid.shape)
            self._block = np.unique(corners, return_inverse=True)[1]
        sizes = np.bincount(self._block)
        self._middles = weighted_sums(self._block, self._cells, 1 / sizes[self._block])
        self._offsets = self._cells - self._middles[self._block]
        self._consumption, self._group = np.full(len(sizes), consumption), grid.group

    def __call__(self, demand: Demand) -> Demand:
        if len(demand.ids) <= len(self._middles):
            return demand
        points, weights, consumption = self.sample(self.moments(demand.ids - self._first_id, demand.weights))
        numbers = np.arange(len(weights))
        return Demand(points, 0 * points, weights, consumption, numbers, np.full_like(numbers, self._group))

    def moments(self, cells: Integers, weights: Floats) -> Floats:
        """Each block's mass, and its first moments about its middle, as (B, 1 + d)."""
        block, count = self._block[cells], len(self._middles)
        first = weighted_sums(block, self._offsets.take(cells, axis=0), weights, count)
        return np.column_stack([totals(block, weights, count), first])

    def sample(self, moments: Floats) -> Prediction:
        """The blocks with these moments, as points."""
        masses = moments[:, :1]
        centers = self._middles + moments[:, 1:] / np.where(masses > 0, masses, 1)
        return centers, masses.flatten(), self._consumption


class _DensityPredictor:
    """Interpolates between predictions at round ticks, so that each of those serves many calls."""

    def __init__(self, model: Density, blocks: _Blocks, kept: Integers, stay: range, dt: float) -> None:
        self._model, self._blocks, self._kept, self._stay, self._dt = model, blocks, kept, stay, dt
        self._tick = 0
        self._known: dict[int, Floats] = {}

    def update(self, tick: int, sensed: Demand, horizon: float) -> None:
        self._tick = tick
        holds = self._model.update(tick, horizon)
        self._known = {when: moments for when, moments in self._known.items() if holds and when >= tick}

    def at(self, seconds_ahead: float) -> Prediction | None:
        ahead = seconds_ahead / self._dt
        tick = self._tick + last_tick(seconds_ahead, self._dt)
        if tick not in self._stay:
            return None
        stride = 1 << max(int(ahead * _SPACING).bit_length() - 1, 0)
        first = max(tick - tick % stride, self._stay.start)
        second = min(tick - tick % stride + stride, self._stay.stop - 1)
        moments = self._moments(first)
        if second > first and (share := (self._tick + ahead - first) / (second - first)) > 1e-6:
            moments = moments + min(share, 1) * (self._moments(second) - moments)
        return self._blocks.sample(moments)

    def _moments(self, tick: int) -> Floats:
        if tick not in self._known:
            self._known[tick] = self._blocks.moments(self._kept, self._model.predict(tick)[self._kept])
        return self._known[tick]
