"""What a barrier is: functions h(t, y) of the fleet's positions that must stay at zero or above."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers

NOBODY = -1
# Central differences step by this share of a coordinate's size, near the cube root of the rounding error.
_STEP = 1e-6


@dataclass(frozen=True, eq=False, slots=True)
class Linearisation:
    """K barrier functions to first order, each scaled to a length.

    Function k depends on the facilities `members[k]`, (K, P) and padded with `NOBODY`, and has the
    `gradients` (K, P, d) in their positions. `rates` is ∂h/∂t, and `sizes` the scale of each value.
    `pairs` flags the separations of two facilities, and `solid` the clearances from an obstacle.
    """

    members: Integers
    gradients: Floats
    values: Floats
    rates: Floats
    sizes: Floats
    pairs: Flags
    solid: Flags

    @classmethod
    def of_distances(
        cls, first: Integers, second: Integers | None, normals: Floats, values: Floats, sizes: Floats
    ) -> "Linearisation":
        """Distances from the facilities `first` to `second`, or to obstacles. `normals` point at `first`."""
        members, gradients = np.full((len(first), 2), NOBODY), np.zeros((len(first), 2, normals.shape[1]))
        members[:, 0], gradients[:, 0] = first, normals
        if second is not None:
            members[:, 1], gradients[:, 1] = second, -normals
        pairs = np.full(len(first), second is not None)
        return cls(members, gradients, values, np.zeros(len(first)), sizes, pairs, ~pairs)

    @classmethod
    def joined(cls, parts: Sequence["Linearisation"]) -> "Linearisation":
        """The functions of all the parts, in order."""
        if len(parts) == 1:
            return parts[0]
        ends, width = np.cumsum([len(part.values) for part in parts]), max(p.members.shape[1] for p in parts)
        members = np.full((ends[-1], width), NOBODY)
        gradients = np.zeros((ends[-1], width, parts[0].gradients.shape[2]))
        for part, end in zip(parts, ends, strict=True):
            block = slice(end - len(part.values), end), slice(part.members.shape[1])
            members[block], gradients[block] = part.members, part.gradients
        rest = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)[2:])
        return cls(members, gradients, *rest)

    def slopes(self, velocity: Floats) -> Floats:
        """∂h/∂y · velocity, (K,), for a `velocity` (M, d)."""
        return np.einsum("kpd,kpd->k", self.gradients, velocity[self.members])

    def jacobian(self, rows: Integers, count: int) -> Floats:
        """∂h/∂y of some of the functions, (rows, M·d), for a fleet of `count`."""
        matrix = np.zeros((len(rows), count + 1, self.gradients.shape[2]))
        matrix[np.arange(len(rows))[:, None], self.members[rows]] = self.gradients[rows]
        return matrix[:, :count].reshape(len(rows), -1)

    def involved(self, rows: Flags, count: int) -> Flags:
        """Which of `count` facilities the flagged functions depend on."""
        flags = np.zeros(count + 1, bool)
        flags[self.members[rows]] = True
        return flags[:count]


class Barrier:
    """A control barrier function (CBF): the fleet is safe where every value is at least 0.

    Derive from it and write `value`. The derivatives are taken by finite differences unless you write them.
    """

    def value(self, t: float, facilities: Floats) -> Floats:
        """h, (K,), at time `t` for facilities at (M, d)."""
        raise NotImplementedError(f"{type(self).__name__} must define value(t, facilities)")

    def jacobian(self, t: float, facilities: Floats) -> Floats:
        """∂h/∂y, (K, M, d)."""
        step = _STEP * fleet_extent(facilities)
        shifts = step * np.eye(facilities.size).reshape(-1, *facilities.shape)
        slopes = [
            np.ravel(self.value(t, facilities + shift)) - np.ravel(self.value(t, facilities - shift))
            for shift in shifts
        ]
        return np.transpose(slopes).reshape(-1, *facilities.shape) / (2 * step)

    def rate(self, t: float, facilities: Floats) -> Floats:
        """∂h/∂t, (K,). The difference looks ahead only, so that h need not be defined before time 0."""
        step = _STEP * max(abs(t), 1.0)
        now, next_, last = (np.ravel(self.value(t + k * step, facilities)) for k in range(3))
        return (4 * (next_ - now) - (last - now)) / (2 * step)


class DistanceBarrier(Barrier):
    """h = distance − margin, to convex things that stand still or to other facilities.

    Such an h lies above its tangent, so a velocity with h + dt h' ≥ 0 is safe for the whole tick.
    """

    def near(self, facilities: Floats, reach: Floats) -> Linearisation | None:
        """The functions that could reach zero if each facility moved by its `reach` (M,); None for none."""
        raise NotImplementedError

    def describe(self, near: Linearisation, row: int) -> str:
        """What the function `row` keeps its facility out of, for an event."""
        return "an obstacle's margin"

    def value(self, t: float, facilities: Floats) -> Floats:
        near = self.near(facilities, np.full(len(facilities), np.inf))
        return np.empty(0) if near is None else near.values

    def jacobian(self, t: float, facilities: Floats) -> Floats:
        near = self.near(facilities, np.full(len(facilities), np.inf))
        if near is None:
            return np.empty((0, *facilities.shape))
        return near.jacobian(np.arange(len(near.values)), len(facilities)).reshape(-1, *facilities.shape)

    def rate(self, t: float, facilities: Floats) -> Floats:
        return np.zeros_like(self.value(t, facilities))


def fleet_extent(facilities: Floats) -> float:
    """A length for the fleet. Far from the origin, as on a map grid, its coordinates would overstate that."""
    return float(max(np.ptp(facilities, axis=0).max(), 1e-3 * np.abs(facilities).max())) or 1.0


def distinct_directions(count: int, dimension: int) -> Floats:
    """A different vector for each facility, (M, d), along which those on one spot can all part at once."""
    turns = 2.4 * np.arange(count)[:, None] * (np.arange(dimension) // 2 + 1)
    return np.cos(turns + np.pi / 2 * np.arange(dimension)) * (1 + np.arange(count)[:, None] / count)
