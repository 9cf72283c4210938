"""What a group of the demand is, and the group whose points move by laws."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.copying import independent
from simtrack.base.errors import InputError
from simtrack.model.frame import Demand
from simtrack.world.motions.law import Law, has_run_away, shifted
from simtrack.world.prediction import LawPredictor, Predictor, Thinner, VelocityPredictor


@dataclass(frozen=True, eq=False)
class Members:
    """The (N,) arrays of a `Demand`, which are reused from tick to tick while they do not change."""

    weights: Floats
    consumption: Floats
    ids: Integers
    groups: Integers

    def at(self, positions: Floats, velocities: Floats, weight_rates: Floats | None = None) -> Demand:
        """These points in one state of motion."""
        return Demand(
            positions, velocities, self.weights, self.consumption, self.ids, self.groups, weight_rates
        )


class Group:
    """The [[demand]] table `number`, which owns the point `ids` and is present during the ticks of `stay`.

    While its members and their weights stay the same, its `Demand` may keep the same `ids` object.
    """

    # Whether it sees the fleet.
    reacts = False

    def __init__(self, number: int, ids: range, stay: range, dt: float) -> None:
        self.number, self.ids, self._stay, self._dt = number, ids, stay, dt

    def demand(self, tick: int) -> Demand | None:
        """The points at `tick`, or None while there are none."""
        raise NotImplementedError

    def advance(self, tick: int, facilities: Floats | None = None) -> None:
        """Move on to `tick` from the one before, at which the working facilities were at (K, d)."""

    def thinner(self, most_points: int) -> Callable[[Demand], Demand]:
        """What reduces its points to about `most_points` at most, with the same total weight and load."""
        return Thinner(most_points)

    def predictor(self, most_points: int, removed: Integers) -> Predictor:
        """A predictor of about as many points, none `removed`. It knows no future noise, fix or event."""
        return VelocityPredictor(self._stay, self._dt, most_points)


class MovingGroup(Group):
    """Points that are all present during the ticks of `stay`, and start at `positions` (N, d).

    Where those are random, `typical` is another draw of them, for forecasts made before the group enters.
    `latest` is what `demand` last gave, and `random` says whether the motion has noise.
    """

    def __init__(
        self,
        members: Members,
        positions: Floats,
        law: Law,
        stay: range,
        dt: float,
        typical: Floats | None = None,
    ) -> None:
        super().__init__(members.groups[0], range(members.ids[0], members.ids[-1] + 1), stay, dt)
        self._members, self._law = members, law
        self._positions = law.place(positions)
        self._typical = self._positions if typical is None else law.place(typical)
        self._rest = self._uniform = np.zeros(positions.shape)
        self.latest = members.at(self._typical, self._rest)
        self.random = law.memory > 0
        law.begin(stay.start * dt, self._positions)

    def demand(self, tick: int) -> Demand | None:
        if tick not in self._stay:
            return None
        velocities = self._law.velocity(tick * self._dt, self._positions)
        if velocities.ndim == 1:
            # One velocity for all: the array is reused while it stays the same.
            if velocities.tolist() != self._uniform[0].tolist():
                self._uniform = shifted(self._rest, velocities)
            velocities = self._uniform
        self.latest = self._members.at(self._positions, velocities)
        return self.latest

    def advance(self, tick: int, facilities: Floats | None = None) -> None:
        if tick in self._stay and tick > self._stay.start:
            with np.errstate(over="ignore", invalid="ignore"):
                self._positions = self._law.move((tick - 1) * self._dt, self._dt, self._positions)
            if self._law.depends_on_position and has_run_away(self._positions):
                raise InputError(
                    f"demand.{self.number}.motion: the points ran off to infinity by t = {tick * self._dt:g}"
                )
            self._law.begin(tick * self._dt, self._positions)

    def predictor(self, most_points: int, removed: Integers) -> LawPredictor:
        at_entry = replace(self._members.at(self._typical, self._rest), velocities=None)
        return LawPredictor(independent(self._law), at_entry, self._stay, self._dt, most_points)
