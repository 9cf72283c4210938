"""The kinds of density. Each gives the weight of every cell of a grid, and its rate of change."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import reduce
from math import cos, inf, pi, sin
from typing import Any

import numpy as np
from scipy.special import ndtr

from simtrack.base.arrays import Floats
from simtrack.base.copying import independent
from simtrack.base.errors import InputError, unusable
from simtrack.base.user_calls import as_result, call_user
from simtrack.geometry.grid import Grid
from simtrack.world.group import MovingGroup
from simtrack.world.prediction import Predictor

# A normal tail is cut here, at 1e-57, so that products of tails do not become slow subnormal numbers.
_TAIL_DEVIATIONS = 16
# A function that starts at zero is tried at this many later times before it is refused.
_TRIALS = 101


class Density:
    """A density φ(t, x), integrated over each cell of a grid. This one has `weights` that never change."""

    def __init__(self, weights: Floats) -> None:
        self._now = weights

    def sample(self, tick: int) -> tuple[Floats, Floats | None]:
        """The cells' weights and dw/dt, (N,) each; None for 0. Unchanged weights are the same object."""
        return self._now, None

    def advance(self, tick: int) -> None:
        """Move on to `tick` from the one before."""

    def model(self) -> "Density":
        """What can be asked to `update` and `predict` without disturbing this density."""
        return self

    def update(self, tick: int, horizon: float) -> bool:
        """Take in the present. Returns whether earlier predictions still hold."""
        return True

    def predict(self, tick: int) -> Floats:
        """The cells' weights, (N,), at a tick that has not passed."""
        return self._now


@dataclass(frozen=True, eq=False, kw_only=True)
class Component:
    """One Gaussian, with standard deviations `spread` (d,) about the one point of `center`.

    Its integral is weight × (1 + depth sin(2πt / period + phase)), times a smooth step up that takes `fade`
    seconds from `enter`, and one down that ends at `leave`.
    """

    center: MovingGroup
    spread: Floats
    weight: float
    period: float = inf
    depth: float = 0.0
    phase: float = 0.0
    enter: float = 0.0
    leave: float = inf
    fade: float = 0.0

    def integral(self, t: float) -> tuple[float, float]:
        """The integral over all space while it is present, and its rate of change."""
        angle = 2 * pi * t / self.period + self.phase
        value = self.weight * (1 + self.depth * sin(angle))
        rate = self.weight * self.depth * cos(angle) * 2 * pi / self.period
        for seconds, sign in ((t - self.enter if self.enter else inf, 1), (self.leave - t, -1)):
            if self.fade and seconds < self.fade:
                s = max(seconds / self.fade, 0)
                step, slope = s * s * (3 - 2 * s), sign * 6 * s * (1 - s) / self.fade
                value, rate = value * step, rate * step + value * slope
        return value, rate


class Mixture(Density):
    """A sum of Gaussians. The integral over a cell, and its derivative in time, are exact."""

    _centers: list[Predictor]

    def __init__(self, components: Sequence[Component], grid: Grid, dt: float) -> None:
        self.components, self.dt, self.cells = components, dt, grid.cells
        self._edges = [
            np.linspace(ends[0], ends[1], count + 1)
            for ends, count in zip(grid.box.T, grid.shape, strict=True)
        ]
        super().__init__(np.zeros(len(grid.cells)))

    def sample(self, tick: int) -> tuple[Floats, Floats | None]:
        weights, rates = np.zeros((2, len(self.cells)))
        for component in self.components:
            if (center := component.center.demand(tick)) is None or center.velocities is None:
                continue
            integral, growth = component.integral(tick * self.dt)
            scores = self._scores(component, center.positions[0])
            shares = [_between(z) for z in scores]
            in_cells = self._product(shares)
            weights += integral * in_cells
            rates += growth * in_cells
            for axis in np.flatnonzero(center.velocities[0]):
                flux = np.exp(-(scores[axis] ** 2) / 2) * center.velocities[0, axis] / component.spread[axis]
                inflow = -integral * np.diff(flux) / (2 * pi) ** 0.5
                rates += self._product([*shares[:axis], inflow, *shares[axis + 1 :]])
        self._now = self._now if np.array_equal(weights, self._now) else weights
        return self._now, rates if rates.any() else None

    def advance(self, tick: int) -> None:
        for component in self.components:
            component.center.advance(tick)

    def model(self) -> "Mixture":
        """It predicts each centre from where it is now, as a group of one point."""
        model = copy(self)
        model._centers = [each.center.predictor(1, np.empty(0, np.int64)) for each in self.components]
        return model

    def update(self, tick: int, horizon: float) -> bool:
        self._tick = tick
        for component, predictor in zip(self.components, self._centers, strict=True):
            predictor.update(tick, component.center.latest, horizon)
        return not any(component.center.random for component in self.components)

    def predict(self, tick: int) -> Floats:
        weights = np.zeros(len(self.cells))
        for component, predictor in zip(self.components, self._centers, strict=True):
            if (center := predictor.at((tick - self._tick) * self.dt)) is not None:
                weights += component.integral(tick * self.dt)[0] * self.shares(component, center[0][0])
        return weights

    def shares(self, component: Component, center: Floats) -> Floats:
        """The share of a Gaussian at `center` that is in each cell."""
        return self._product([_between(z) for z in self._scores(component, center)])

    def _scores(self, component: Component, center: Floats) -> list[Floats]:
        axes = zip(self._edges, center, component.spread, strict=True)
        return [((edges - c) / spread).clip(-_TAIL_DEVIATIONS, _TAIL_DEVIATIONS) for edges, c, spread in axes]

    def _product(self, factors: list[Floats]) -> Floats:
        whole = reduce(np.multiply.outer, factors).ravel()
        return whole if len(whole) == len(self.cells) else whole[self.cells]


def _between(z: Floats) -> Floats:
    """The normal probability between neighbouring scores, from the nearer tail so that no digits are lost."""
    tails = ndtr(-np.abs(z))
    return np.where((z[:-1] < 0) & (z[1:] > 0), 1 - tails[:-1] - tails[1:], np.abs(np.diff(tails)))


class UserDensity(Density):
    """The user's φ(t, x) at the cells' centres, times `scale`. It is called once a tick, one tick ahead.

    It is called only for the ticks of `stay`, and holds its last value after them.
    """

    def __init__(self, function: Any, name: str, grid: Grid, scale: float, stay: range, dt: float) -> None:
        self._function, self._name, self._scale, self._stay, self._dt = function, name, scale, stay, dt
        self._x = grid.centers()
        self._tick = stay.start
        self._before: Floats | None = None
        super().__init__(self.predict(stay.start))
        self._next = self._following()
        later = np.unique(np.linspace(stay.start, stay.stop - 1, _TRIALS).astype(int)).tolist()
        if scale and not self._now.any() and not any(map(np.any, map(self.model().predict, later))):
            raise unusable(
                function, f"{name} is zero on every cell of the domain, at each of {len(later)} times tried"
            )

    def sample(self, tick: int) -> tuple[Floats, Floats | None]:
        if self._before is self._now or (self._next is self._now and self._tick + 1 in self._stay):
            return self._now, None
        if self._before is None or self._tick + 1 not in self._stay:
            return self._now, (self._next - (self._now if self._before is None else self._before)) / self._dt
        # The central difference, limited by the one-sided ones so that a jump has no rate.
        behind, ahead = self._now - self._before, self._next - self._now
        limit = 2 * np.minimum(np.abs(behind), np.abs(ahead)) * (np.sign(behind) == np.sign(ahead))
        return self._now, ((behind + ahead) / 2).clip(-limit, limit) / self._dt

    def advance(self, tick: int) -> None:
        if tick > self._stay.start:
            self._tick, self._before, self._now = tick, self._now, self._next
            self._next = self._following()

    def model(self) -> "UserDensity":
        return independent(self)

    def predict(self, tick: int) -> Floats:
        t = min(max(tick, self._stay.start), self._stay.stop - 1) * self._dt
        return call_user(f"{self._name} at t = {t:g}", self._weights, self._function, t, self._x.copy())

    def _weights(self, result: Any) -> Floats:
        values = as_result("densities", result, (len(self._x),), ())
        if values.min() < 0:
            place = ", ".join(f"{c:g}" for c in self._x[values.argmin()])
            raise InputError(f"is {values.min():g} at x = [{place}]; a density must not be negative")
        return np.full(len(self._x), self._scale) * values

    def _following(self) -> Floats:
        if self._tick + 1 not in self._stay:
            return self._now
        weights = self.predict(self._tick + 1)
        return self._now if np.array_equal(weights, self._now) else weights
