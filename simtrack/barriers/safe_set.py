"""The safe set: all the barriers of one fleet, and those of them that matter on one tick."""

from dataclasses import dataclass

import numpy as np

from simtrack.barriers.barrier import DistanceBarrier, Linearisation
from simtrack.barriers.obstacle import DiscClearance, PolygonClearance
from simtrack.barriers.own import OwnBarrier
from simtrack.barriers.separation import Separation
from simtrack.model.arrays import Floats, as_amounts
from simtrack.model.control import Event, Setup
from simtrack.model.errors import UserCodeError
from simtrack.model.obstacles import Disc, Polygon, check_dimension


@dataclass(frozen=True, eq=False, slots=True)
class NearBarriers:
    """The barrier functions that the fleet at `positions` could bring to zero soon after time `t`.

    `linear` holds those of `distances` and then those of `own`, each of which comes with its units.
    """

    t: float
    positions: Floats
    linear: Linearisation
    distances: list[tuple[DistanceBarrier, Linearisation]]
    own: list[tuple[OwnBarrier, Floats]]

    def after(self, velocity: Floats, dt: float) -> Floats:
        """Each value after a step: a lower bound for a distance, and the true value for the user's own."""
        values = self.linear.values + dt * self.linear.slopes(velocity)
        start = sum(len(part.values) for _, part in self.distances)
        for barrier, units in self.own:
            true = barrier.value(self.t + dt, self.positions + dt * velocity)
            if len(true) != len(units):
                raise UserCodeError(f"{barrier.name}.value must return as many values on every call")
            scaled = true[units > 0] / units[units > 0]
            values[start : start + len(scaled)], start = scaled, start + len(scaled)
        return values

    def worst(self, values: Floats) -> Event:
        """The event that names the least of `values`, which is negative."""
        row = int(values.argmin())
        facility, depth = int(self.linear.members[row, 0]), -values[row]
        names = [
            barrier.describe(part, k) for barrier, part in self.distances for k in range(len(part.values))
        ]
        names += [f"the margin of {own.name}" for own, units in self.own for _ in units.nonzero()[0]]
        return Event("relaxed", f"{depth:.3g} inside {names[row]}; recovering", facility)


class SafeSet:
    """The barriers that a setup puts on `count` facilities."""

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        check_dimension(setup.obstacles, dimension)
        self.distances: list[DistanceBarrier] = []
        self.own: tuple[OwnBarrier, ...] = ()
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

    def near(self, t: float, positions: Floats, reach: Floats) -> NearBarriers | None:
        """The functions that could reach zero if each facility moved by its `reach` (M,); None for none."""
        distances = [(each, part) for each in self.distances if (part := each.near(positions, reach))]
        parts, own = [part for _, part in distances], []
        for barrier in self.own:
            part, units = barrier.linearised(t, positions, reach)
            if np.any(units):
                parts.append(part)
                own.append((barrier, units))
        return NearBarriers(t, positions, Linearisation.joined(parts), distances, own) if parts else None
