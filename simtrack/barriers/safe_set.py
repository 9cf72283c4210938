"""The safe set: all the barriers of one fleet, and those of them that matter on one tick."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from simtrack.barriers.barrier import NOBODY, DistanceBarrier, Linearisation
from simtrack.barriers.domain import WithinDomain
from simtrack.barriers.obstacle import DiscClearance, PolygonClearance
from simtrack.barriers.own import OwnBarrier
from simtrack.barriers.separation import NeighbourSeparation, Separation
from simtrack.base.arrays import Floats, as_amounts, lengths
from simtrack.geometry.obstacles import Disc, Polygon, check_dimension
from simtrack.model.control import Setup

# A value is below zero if it is so by more than this share of its barrier's size.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, slots=True)
class NearBarriers:
    """The barrier functions that the fleet at `positions` could bring to zero soon after time `t`.

    `linear` holds those of `distances` and then those of `own`, each of which comes with its units. With
    `radii` (M,) the facilities are balls, and each value is the least over them.
    """

    t: float
    positions: Floats
    linear: Linearisation
    distances: list[tuple[DistanceBarrier, Linearisation]]
    own: list[tuple[OwnBarrier, Linearisation, Floats]]
    radii: Floats | None = None

    @property
    def gaps(self) -> Floats:
        """The values, without the allowance for doubt about neighbours. Below zero a margin is crossed."""
        if not self.distances or not isinstance(first := self.distances[0][0], NeighbourSeparation):
            return self.linear.values
        return self.linear.values + np.pad(first.errors, (0, len(self.linear.values) - len(first.errors)))

    def after(self, velocity: Floats, dt: float, growth: Floats | None = None) -> Floats:
        """Each value after a step: a lower bound for a distance, and the true value for the user's own.

        The radii grow by `growth` (M,).
        """
        values = self.linear.values + dt * self.linear.slopes(velocity)
        if self.distances and isinstance(first := self.distances[0][0], NeighbourSeparation):
            known = slice(len(first.errors))
            values[known] = self.linear.values[known] + first.least_gains(self.positions, dt * velocity)
        radii = self.radii
        if radii is not None and growth is not None:
            values, radii = values - _widths(self.linear, growth), radii + growth
        start = sum(len(part.values) for _, part in self.distances)
        for barrier, part, units in self.own:
            scaled = _own_values(barrier, part, units, self.t + dt, self.positions + dt * velocity, radii)
            values[start : start + len(scaled)], start = scaled, start + len(scaled)
        return values

    @property
    def crossed(self) -> bool:
        """Whether a gap is below zero."""
        return bool((self.gaps < -ROUNDING * self.linear.sizes).any())

    def worst(self) -> tuple[int, str]:
        """The facility with the least gap, and words for how far inside what that is."""
        row = int(self.gaps.argmin())
        names = [
            barrier.describe(part, k) for barrier, part in self.distances for k in range(len(part.values))
        ]
        names += [f"the margin of {own.name}" for own, _, units in self.own for _ in units.nonzero()[0]]
        return int(self.linear.members[row, 0]), f"{-self.gaps[row]:.3g} inside {names[row]}"


class SafeSet:
    """The barriers that a setup puts on `count` facilities."""

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        check_dimension(setup.obstacles, dimension)
        self.distances: list[DistanceBarrier] = []
        self.own: tuple[OwnBarrier, ...] = ()
        self._margins = np.full(count, setup.margin) if setup.margin else None
        if setup.safety == "none":
            return
        self.own = setup.barriers
        if setup.min_separation is not None:
            separations = as_amounts("min_separation", setup.min_separation, (count,))
            self.distances += [Separation(separations, dimension)] * bool(separations.any())
        if discs := [shape for shape in setup.obstacles if isinstance(shape, Disc)]:
            self.distances.append(DiscClearance(discs, setup.min_clearance, count))
        if polygons := [shape for shape in setup.obstacles if isinstance(shape, Polygon)]:
            self.distances.append(PolygonClearance(polygons, setup.min_clearance))
        if setup.domain is not None:
            self.distances.append(WithinDomain(setup.domain, dimension))

    def near(
        self,
        t: float,
        positions: Floats,
        reach: Floats,
        radii: Floats | None = None,
        neighbours: NeighbourSeparation | None = None,
    ) -> NearBarriers | None:
        """The functions that could reach zero if each facility moved by its `reach` (M,); None for none.

        With `radii` (M,) the facilities are balls. A fleet of one may have `neighbours`.
        """
        if self._margins is not None:
            radii = self._margins if radii is None else radii + self._margins
        barriers = self.distances if neighbours is None else [neighbours, *self.distances]
        farthest = reach if radii is None else reach + radii
        distances = [(each, part) for each in barriers if (part := each.near(positions, farthest))]
        parts, own = [part for _, part in distances], []
        if radii is not None and parts:
            joined = Linearisation.joined(parts)
            widths = _widths(joined, radii)
            parts = [replace(joined, values=joined.values - widths, sizes=joined.sizes + widths)]
        for barrier in (each.for_tick(positions, radii) for each in self.own):
            part, units = barrier.linearised(t, positions, reach)
            if np.any(units):
                if radii is not None:
                    part = replace(part, values=_own_values(barrier, part, units, t, positions, radii))
                parts.append(part)
                own.append((barrier, part, units))
        return (
            NearBarriers(t, positions, Linearisation.joined(parts), distances, own, radii) if parts else None
        )


def _widths(linear: Linearisation, radii: Floats) -> Floats:
    """By how much each distance is less between balls of `radii` (M,) than between their centres."""
    return np.vecdot(lengths(linear.gradients), radii[linear.members])


def _own_values(
    barrier: OwnBarrier, part: Linearisation, units: Floats, t: float, positions: Floats, radii: Floats | None
) -> Floats:
    """The scaled values. For balls, the least on the tangent and at the points farthest down its gradient.

    The tangent is a bound for a convex function, whose lowest point may lie within the ball.
    """

    def scaled(places: Floats) -> Floats:
        if len(values := barrier.value(t, places)) != len(units):
            raise barrier.fault("value", t, "must return as many values on every call")
        return values[units > 0] / units[units > 0]

    if radii is None:
        return scaled(positions)
    values = scaled(positions) - _widths(part, radii)
    for row, (members, gradients) in enumerate(zip(part.members, part.gradients, strict=True)):
        who, slopes, places = members[members != NOBODY], gradients[members != NOBODY], positions.copy()
        places[who] -= slopes * (radii[who] / lengths(slopes))[:, None]
        values[row] = min(values[row], scaled(places)[row])
    if len(positions) > 1 and radii.any():
        # A function such as a minimum over the fleet has no gradient in a facility that is about to matter.
        for direction in _compass(positions.shape[1]):
            values = np.minimum(values, scaled(positions + radii[:, None] * direction))
    return values


@cache
def _compass(dimension: int) -> Floats:
    """Unit vectors both ways along each axis, and along the diagonals between one axis and the next."""
    axes = np.eye(dimension)
    ahead = np.vstack([axes, (axes[:-1] + axes[1:]) / np.sqrt(2), (axes[:-1] - axes[1:]) / np.sqrt(2)])
    return np.vstack([ahead, -ahead])
