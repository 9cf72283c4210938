"""What a motion law is, and how it is integrated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import expm1, inf
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from simtrack.base.arrays import LARGEST_VALUE, Floats
from simtrack.base.errors import InputError
from simtrack.geometry.projection import Projection
from simtrack.world.places import as_metres
from simtrack.world.section import Section

# Seconds in which a group with default settings moves by its own size, and goes once round.
DEFAULT_CROSSING = 5.0
DEFAULT_PERIOD = 60.0


@dataclass(frozen=True, eq=False)
class Entry:
    """A group as it enters at time `t`: its (N, d) positions, and what its laws may draw on."""

    positions: Floats
    center: Floats
    t: float
    dt: float
    random: np.random.Generator
    projection: Projection | None
    load: Callable[[str], Any]
    # The size, where one point stands for a whole Gaussian.
    spread: float | None = None

    @property
    def dimension(self) -> int:
        return len(self.center)

    @cached_property
    def size(self) -> float:
        """The standard deviation of a coordinate; 1 for a group on one spot."""
        if self.spread is not None:
            return self.spread
        if not np.ptp(self.positions, axis=0).any():
            return 1.0
        return float(np.sqrt(self.positions.var(axis=0).mean()))

    def vector(self, key: str, values: Sequence[float]) -> Floats:
        """The setting `key` as a (d,) vector."""
        if len(values) != self.dimension:
            raise InputError(f"{key} = {list(values)}: needs {self.dimension} numbers, as the demand has")
        return np.array(values, dtype=float)

    def places(self, key: str, rows: Sequence[Sequence[float]]) -> Floats:
        """The setting `key` as positions, projected if the scenario is in degrees."""
        return as_metres(key, rows, self.dimension, self.projection)

    def require_plane(self, kind: str) -> None:
        """Refuse a line, for a law that turns in the first two axes."""
        if self.dimension < 2:
            raise InputError(f"kind = {kind!r}: needs at least 2 dimensions, but the demand has 1")


class Law:
    """A velocity field x' = κ(t, x) for one group. Positions x are (N, d)."""

    # Whether, within a tick, κ changes with x. Where no law's does, their steps simply add.
    depends_on_position = True
    # Whether it must be given the whole group, because the points may act on each other.
    coupled = False
    # Seconds in which the random part of the velocity falls to 1/e; 0 if there is none.
    memory = 0.0
    # The longest step, in seconds, at which the law is stable.
    longest_step = inf

    def expected(self, t: float, x: Floats, velocities: Floats | None) -> "Law":
        """The predictable part of the law, for any points seen at x with `velocities`, or yet to be seen.

        It takes steps of any length up to its `longest_step`, and draws no random numbers.
        """
        return self

    def place(self, x: Floats) -> Floats:
        """Where the group really starts."""
        return x

    def begin(self, t: float, x: Floats) -> None:
        """Called once at the start of each tick, for a law that has a state."""

    def velocity(self, t: float, x: Floats) -> Floats:
        """κ as (N, d), or as (d,) when it is the same for all."""
        raise NotImplementedError

    def move(self, t: float, dt: float, x: Floats) -> Floats:
        """The positions at t + dt. Unless a law knows better, by the classical Runge–Kutta step."""
        first = self.velocity(t, x)
        second = self.velocity(t + dt / 2, x + dt / 2 * first)
        third = self.velocity(t + dt / 2, x + dt / 2 * second)
        fourth = self.velocity(t + dt, x + dt * third)
        return x + dt / 6 * (first + 2 * (second + third) + fourth)


class Steered(Law):
    """Points with velocities of their own, (N, d), whose acceleration `begin` sets for one tick."""

    depends_on_position = False
    since: float
    velocities: Floats
    accelerations: Floats

    def velocity(self, t: float, x: Floats) -> Floats:
        return self.velocities if t == self.since else self.velocities + (t - self.since) * self.accelerations

    def move(self, t: float, dt: float, x: Floats) -> Floats:
        return x + dt * self.velocity(t + dt / 2, x)


class Sum(Law):
    """Several laws at once. With none, the group is at rest."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = laws
        self.depends_on_position = any(law.depends_on_position for law in laws)
        self.coupled = any(law.coupled for law in laws)
        self.memory = max((law.memory for law in laws), default=0.0)
        self.longest_step = min((law.longest_step for law in laws), default=inf)

    def expected(self, t: float, x: Floats, velocities: Floats | None) -> Law:
        if velocities is not None and any(isinstance(law, Steered) for law in self.laws):
            fields = Sum([law for law in self.laws if not isinstance(law, Steered)])
            velocities = velocities - fields.velocity(t, x)
        return Sum([law.expected(t, x, velocities) for law in self.laws])

    def place(self, x: Floats) -> Floats:
        for law in self.laws:
            x = law.place(x)
        return x

    def begin(self, t: float, x: Floats) -> None:
        for law in self.laws:
            law.begin(t, x)

    def velocity(self, t: float, x: Floats) -> Floats:
        if len(self.laws) == 1:
            return self.laws[0].velocity(t, x)
        parts = [law.velocity(t, x) for law in self.laws] or [np.zeros(x.shape[1])]
        return sum(parts[1:], parts[0])

    def move(self, t: float, dt: float, x: Floats) -> Floats:
        if self.depends_on_position and len(self.laws) > 1:
            return super().move(t, dt, x)
        for law in self.laws:
            x = law.move(t, dt, x)
        return x


class Motion(Section):
    """A law's keys in a scenario."""

    kind: Annotated[str, AfterValidator(str.lower)]

    def law(self, entry: Entry) -> Law:
        """The law for one group. An InputError starts with the key at fault."""
        raise NotImplementedError


def fading_time(seconds: float, memory: float) -> float:
    """∫ exp(−s / memory) ds over `seconds`: the distance that a fading velocity of 1 covers."""
    return -memory * expm1(-seconds / memory) if memory else 0.0


def has_run_away(x: Floats) -> bool:
    """Whether a position is too large to square, or NaN."""
    return x.size > 0 and not max(x.item(x.argmax()), -x.item(x.argmin())) < LARGEST_VALUE**0.5


def shifted(x: Floats, offset: Floats) -> Floats:
    """x + offset for a (d,) offset. NumPy adds complex numbers much faster than rows of two."""
    if len(offset) == 2 and x.flags.c_contiguous:
        return (x.view(np.complex128) + complex(*offset.tolist())).view(np.float64)
    return x + offset
