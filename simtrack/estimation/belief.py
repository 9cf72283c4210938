"""What is believed of a density, from nothing but the samples of it that were sensed: see docs/fields.md."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Floats, Integers
from simtrack.estimation.blur import blurred, chains
from simtrack.geometry.grid import Grid
from simtrack.geometry.walls import Walls
from simtrack.model.control import BeliefKind, Setup
from simtrack.model.frame import Demand

# What is kept of a cell: its `value`, the mean of `count` samples; the `time` of the last of them; its
# `stamp`, the last time that a sample was news; and when it was last `visited`, if it goes stale.
SAMPLE = np.dtype([(name, float) for name in ("value", "count", "time", "stamp", "visited")])

# The prior counts as this share of a neighbourhood that is wholly sampled.
_PRIOR = 0.05
# The blur's width, as a share of the field's correlation length.
_WIDTH = 0.35
# A difference is real from this many standard errors on.
_SIGNIFICANT = 3.0
# The share of what is known of the noise that outlasts a review.
_NOISE_MEMORY = 0.9
# The weight that an unseen cell is given while every sample is zero.
_TRACE = 1e-30
# A review comes each time that a facility can cross this share of its range, but within these many ticks.
_REVIEW, _REVIEW_TICKS = 0.25, (2, 10)


class FieldMap:
    """The `samples` of one grid, and from them each cell's believed weight and its `uncertainty`, 0 to 1.

    A cell's fade θ is the relative change that the field has shown, wherever it was watched, since that cell
    was sampled. The sample then counts as exp(−θ² / 2) of a fresh one.
    """

    def __init__(self, grid: Grid, inferred: bool, noisy: bool) -> None:
        self.grid, self._inferred, self._noisy = grid, inferred, noisy
        count = len(grid.cells)
        self.samples = np.zeros(count, SAMPLE)
        self.samples["stamp"] = -inf
        self.weights, self.uncertainty, self._fades = np.zeros(count), np.ones(count), np.zeros(count)
        # Since the last review: each cell's number of samples, their sum, their squares, and the last time.
        self._batch = np.zeros((4, count))
        self._scatter, self._fade_rate = np.zeros(2), 0.0
        self._consumption, self._stale = np.ones(count), False

    @property
    def noise(self) -> float:
        """The variance of one sample, from the scatter among those of the same cell."""
        return max(float(self._scatter[0] / (self._scatter[1] or 1.0)), 0.0)

    def sample(self, t: float, sensed: Demand) -> None:
        """Take in the cells that are `sensed` now. An exact value is believed at once."""
        cells, values = sensed.ids - self.grid.first_id, sensed.weights
        earlier = self._batch[:3, cells] * self._noisy
        self._batch[:3, cells], self._batch[3, cells] = earlier + values ** np.c_[:3], t
        self.weights, self.uncertainty = self.weights.copy(), self.uncertainty.copy()
        self.uncertainty[cells] = 0
        if not self._noisy:
            self.weights[cells] = values
        if len(cells) and sensed.consumption[0] != self._consumption[0]:
            self._consumption = np.full(len(self.weights), sensed.consumption[0])
        if sensed.ages is not None and not np.isnan(sensed.ages).all():
            self.samples["visited"][cells], self._stale = t - sensed.ages, True

    def merge(self, t: float, cells: Integers, samples: NDArray) -> Integers:
        """Take in another's `samples` of some `cells` where they are newer. Gives the rows that were."""
        rows = np.flatnonzero(samples["stamp"] > self.samples["stamp"][cells])
        cells, samples = cells[rows], samples[rows]
        samples["visited"] = np.maximum(samples["visited"], self.samples["visited"][cells])
        self.samples[cells], self._fades[cells] = samples, self._fade_rate * (t - samples["time"])
        return rows

    def review(self, t: float, period: float, walls: Walls | None) -> None:
        """Join the samples of the last `period` to the older ones, and infer the rest of the field."""
        cells = self._batch[0].nonzero()[0]
        counts, sums, squares, times = self._batch[:, cells]
        self._batch[:, cells], old, values = 0, self.samples[cells], sums / counts
        self._scatter = _NOISE_MEMORY * self._scatter + [(squares - sums * values).sum(), (counts - 1).sum()]
        change = self._change(old, values, counts, period / np.maximum(times - old["time"], period))
        self._fades += change
        self._fade_rate += (change / period - self._fade_rate) * period / (t + period)
        if noise := self.noise:
            # A Kalman step, in which the old value has grown less certain by as much as it has faded.
            drift = -np.expm1(-(self._fades[cells] ** 2)) * (values**2 + old["value"] ** 2) / 2
            kept = old["count"] / (1 + old["count"] * drift / noise)
            values, counts = (sums + kept * old["value"]) / (counts + kept), counts + kept
        news = (old["count"] == 0) | (values != old["value"]) | (self._fades[cells] > 0) | self._stale
        old["value"], old["count"], old["time"] = values, counts, times
        old["stamp"][news] = t
        self.samples[cells], self._fades[cells] = old, 0
        if self._inferred:
            self._infer(walls)
        else:
            self.weights, self.uncertainty = self.samples["value"].clip(0), 1.0 * (self.samples["count"] == 0)

    def demand(self, t: float, sensed: Demand) -> Demand:
        """Every cell, as believed. Rates of change are known only for those that are `sensed` exactly."""
        rates = None
        if sensed.weight_rates is not None and not self._noisy:
            rates = np.zeros(len(self.weights))
            rates[sensed.ids - self.grid.first_id] = sensed.weight_rates
        ages = t - self.samples["visited"] if self._stale else None
        known: dict[str, Any] = {"weight_rates": rates, "uncertainty": self.uncertainty, "ages": ages}
        return replace(empty_cells(self.grid), weights=self.weights, consumption=self._consumption, **known)

    def _change(self, old: NDArray, values: Floats, counts: Floats, shares: Floats) -> float:
        """The field's relative change in a period, which is `shares` of the time between these samples."""
        if not (again := old["count"] > 0).any():
            return 0.0
        old, values, shares = old[again], values[again], shares[again] ** 2
        chance = shares * self.noise * (1 / counts[again] + 1 / old["count"])
        excess = shares @ (values - old["value"]) ** 2 - chance.sum()
        excess -= _SIGNIFICANT * np.sqrt(2 * chance @ chance)
        # A change in the faint tail of a peak is small beside the field as a whole.
        everywhere = np.mean(self.samples["value"][self.samples["count"] > 0] ** 2)
        power = max((values @ values + old["value"] @ old["value"]) / 2, everywhere * len(values))
        return float(np.sqrt(excess / power)) if excess > 0 < power else 0.0

    def _infer(self, walls: Walls | None) -> None:
        """A normalised convolution: the blur of the samples over the blur of their trust, plus a prior."""
        values, counts = self.samples["value"], self.samples["count"]
        trust, errors = np.exp(-(self._fades**2) / 2) * (counts > 0), self.noise / np.maximum(counts, 1)
        # The prior spreads out that part of the likely total which trusted samples do not account for.
        total = values.sum() * len(values) / max(np.count_nonzero(counts), 1)
        mean = max((total - trust @ values) / max((1 - trust).sum(), 1), self.noise**0.5, _TRACE)
        width = _WIDTH * self._correlation_length(walls, trust, errors)
        sums, support = blurred(self.grid, walls, np.column_stack([trust * values, trust]), width).T
        if self.noise:
            # Where the field is faint beside the noise, a cell is taken to be like its neighbours.
            local = sums.clip(0) / (support + _TRACE)
            values = local + (values - local) * local**2 / (local**2 + _SIGNIFICANT**2 * errors)
        unknown = _PRIOR / (support + _PRIOR)
        self.weights = (trust * values + (1 - trust) * unknown * (sums / _PRIOR + mean)).clip(0)
        self.uncertainty = (1 - trust) * unknown

    def _correlation_length(self, walls: Walls | None, trust: Floats, errors: Floats) -> float:
        """The samples' standard deviation over their root mean square slope, both less the noise."""
        values, grid = self.samples["value"], self.grid
        slopes = pairs = 0.0
        for (order, joined), side in zip(chains(grid, walls), grid.sides, strict=True):
            both = joined * trust[order[1:]] * trust[order[:-1]]
            slopes += both @ (np.diff(values[order]) ** 2 - 2 * errors[order[1:]]) / side**2
            pairs += both.sum()
        total, longest = trust.sum() + _TRACE, np.ptp(grid.box, axis=0).max() / 2
        variance = trust @ ((values - trust @ values / total) ** 2 - errors) / total
        length = np.sqrt(variance * pairs / slopes) if variance > 0 < slopes else grid.sides.max()
        return float(min(max(length, grid.sides.max()), longest))


class Belief:
    """Turns what is sensed into what a controller is told. It has `maps` unless its `kind` is "none"."""

    def __init__(self, kind: BeliefKind, grids: Sequence[Grid], noisy: bool, setup: Setup, dt: float) -> None:
        self.kind = kind
        self.maps = [] if kind == "none" else [FieldMap(grid, kind == "inferred", noisy) for grid in grids]
        speed = 0.0 if setup.max_speed is None else float(np.max(setup.max_speed))
        ticks = _REVIEW * setup.sensing_range / (speed * dt) if speed else 0
        self._every, self._dt, self._ticks = round(np.clip(ticks, *_REVIEW_TICKS)), dt, 0
        # Whether the last tick had a review, and whether all that is sensed is told as it is.
        self.reviewed, self.plain = False, not (self.maps or noisy)

    def told(self, t: float, sensed: Demand, walls: Walls | None) -> Demand:
        """The `sensed` points, with every cell of each map in place of the few in sight. Call once a tick."""
        self.reviewed, self._ticks = self._ticks % self._every == 0, self._ticks + 1
        if not self.maps:
            return sensed if self.plain else replace(sensed, weights=sensed.weights.clip(0))
        parts, done = [], 0
        for each in self.maps:
            rows = each.grid.rows(sensed.ids)
            each.sample(t, cells := sensed.among(rows))
            if self.reviewed:
                each.review(t, self._every * self._dt, walls)
            parts += [sensed.among(slice(done, rows.start)), each.demand(t, cells)]
            done = rows.stop
        return Demand.joined([*parts, sensed.among(slice(done, None))])


@lru_cache(8)
def empty_cells(grid: Grid) -> Demand:
    """A grid's cells, with no weight."""
    centres, count = grid.centers(), len(grid.cells)
    ids, groups = grid.first_id + np.arange(count), np.full(count, grid.group)
    return Demand(centres, np.zeros_like(centres), np.zeros(count), np.ones(count), ids, groups)
