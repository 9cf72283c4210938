"""Where a fleet can go, and how soon: its vehicles' limits, separation, obstacles and the domain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simtrack.base.arrays import Floats, as_amounts, lengths
from simtrack.model.control import Setup
from simtrack.model.vehicle import State
from simtrack.planning import paths
from simtrack.safety.routes import router_of

# However fast a facility is, the tracker needs about this many ticks to bring it somewhere.
_SETTLING_TICKS = 2.5
# The mean time lost in turning toward a new goal, as an angle.
_TURN = 0.3
# A way up to this many times the straight line gains from its first step.
_SLIGHT = 1.5


class Scales(NamedTuple):
    """A scene's own units: the cell `radius`, and the `crossing`, the seconds needed to cover it."""

    radius: float
    crossing: float


@dataclass(frozen=True, eq=False, slots=True)
class Detours:
    """The shortest ways, as polylines, to those places of a path that lie behind an obstacle."""

    ways: dict[tuple[int, int], Floats]
    too_far: list[tuple[int, int]]

    def straightened(self, places: Floats, pulls: Floats, weaken: bool) -> tuple[Floats, Floats]:
        """Each hidden place moved onto the first leg of its way, as far off as the whole way is long.

        If cost goes by straight lines, `weaken` its pull, so that arriving gains what it truly does. One that
        is `too_far` pulls no more, since setting off round an obstacle gains nothing by itself.
        """
        places, pulls = places.copy(), pulls.copy()
        for index, way in self.ways.items():
            legs = lengths(way[1:] - way[:-1])
            straight, whole = lengths(way[-1] - way[0]), legs.sum()
            places[index] = way[0] + (way[1] - way[0]) * (whole / (legs[0] or 1.0))
            pulls[index] *= (straight / whole) ** 2 if weaken else 1
        for index in self.too_far:
            pulls[index] = 0
        return places, pulls

    def bent(self, path: Floats) -> Floats:
        """The reverse: a path among straightened places, laid along the ways."""
        path = path.copy()
        for index, way in self.ways.items():
            along = np.append(0, lengths(np.diff(way, axis=0)).cumsum())
            gone = lengths(path[index] - way[0])
            path[index] = [np.interp(gone, along, column) for column in way.T]
        return path


class Mobility:
    """The limits on the motion of `count` facilities. `work` counts the effort spent on routing."""

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        def each(name: str, value: object, default: float) -> Floats:
            return np.full(count, default) if value is None else as_amounts(name, value, (count,)).copy()

        self.speeds = each("max_speed", setup.max_speed, np.inf)
        separation = None if setup.safety == "none" else setup.min_separation
        self.separations = each("min_separation", separation, 0.0)
        self.separations += 2 * setup.margin * self.separations.any()
        turn_rate = setup.vehicle.max_turn_rate if dimension == 2 else None
        self.turn_rates = each("max_turn_rate", turn_rate, np.inf)
        self.accelerations = each("max_acceleration", setup.vehicle.max_acceleration, np.inf)
        moving, limits = self.speeds > 0, (self.speeds, self.turn_rates, self.accelerations)
        self._typical = [float(limit[moving].mean()) for limit in limits] if moving.any() else None
        self._separated = bool(self.separations.any())
        self.router = router_of(setup, dimension)
        self._box = None if setup.domain is None else setup.domain.box
        self.work = 0.0

    def crossing_time(self, distance: float, dt: float) -> float:
        """The seconds that a typical facility needs to set off and cover `distance`."""
        if self._typical is None:
            return _SETTLING_TICKS * dt
        speed, turn_rate, acceleration = self._typical
        going = max(distance / speed, (2 * distance / acceleration) ** 0.5)
        return _SETTLING_TICKS * dt + going + _TURN / turn_rate

    def allowed(self, start: Floats, layouts: Floats, masses: Floats, seconds: float) -> Floats:
        """Near each of `layouts` (K, M, d), one where the fleet may stand. `masses` (K, M) resist a move.

        No way round an obstacle may take over `seconds`.
        """
        if self.router is None:
            layouts = self._freed(start, layouts)
        else:
            self.work += 100_000 + 2000 * layouts.size
            layouts = self.router.reachable(*self._trips(start, layouts, seconds)).reshape(layouts.shape)
        if not self._separated:
            return layouts
        apart, moved = paths.separated(start, layouts, masses, self.separations)
        return self._freed(start, apart) if moved else layouts

    def apart(self, start: Floats, layout: Floats, masses: Floats) -> Floats:
        """`layout` (M, d) with close pairs pushed apart. `masses` (M,) resist the push."""
        return paths.separated(start, layout[None], masses[None], self.separations)[0][0]

    def detours(self, start: Floats, layouts: Floats, seconds: float) -> Detours | None:
        """The ways from `start` to the hidden places of `layouts`; None if all are in plain sight."""
        if self.router is None:
            return None
        starts, ends, longest = self._trips(start, layouts, seconds)
        hidden = np.flatnonzero(~self.router.clear(starts, ends))
        self.work += 100_000 + 2000 * len(ends) + 50_000 * len(hidden)
        if not len(hidden):
            return None
        found = self.router.paths(starts[hidden], ends[hidden], longest[hidden])
        ways = {divmod(row, len(start)): way for row, way in zip(hidden.tolist(), found, strict=True)}
        too_far = [index for index, way in ways.items() if len(way) == 1]
        return Detours({index: way for index, way in ways.items() if len(way) > 2}, too_far)

    def followed(self, fleet: State, path: Floats, spans: Floats, masses: Floats) -> Floats:
        """Where the fleet gets to if it heads for each layout of `path` in turn."""
        start, limits = fleet.positions, (self.separations, self.speeds, self.turn_rates, self.accelerations)
        return self._freed(
            start, paths.followed(start, path, spans, masses, *limits, fleet.headings, fleet.velocities)
        )

    def _trips(self, start: Floats, layouts: Floats, seconds: float) -> tuple[Floats, Floats, Floats]:
        """The start, end and longest useful way for each place of `layouts`.

        That is what the facility can cover in `seconds`, or a slightly bent way.
        """
        longest = np.maximum(self.speeds * seconds, _SLIGHT * lengths(layouts - start))
        return np.broadcast_to(start, layouts.shape).reshape(-1, 2), layouts.reshape(-1, 2), longest.ravel()

    def _freed(self, start: Floats, layouts: Floats) -> Floats:
        if self._box is not None:
            layouts = layouts.clip(*self._box)
        if self.router is None:
            return layouts
        self.work += 80_000 + 500 * layouts.size
        return self.router.freed(layouts.reshape(-1, 2), start).reshape(layouts.shape)
