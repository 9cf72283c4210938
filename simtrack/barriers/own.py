"""A barrier of the user's own: checked, and seen as the working facilities see it."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from simtrack.barriers.barrier import NOBODY, Barrier, Linearisation, distinct_directions, fleet_extent
from simtrack.base.arrays import Flags, Floats
from simtrack.base.errors import InputError, UserCodeError, unusable
from simtrack.base.user_calls import as_result, call_user

# A step aside, as a share of the fleet's extent.
_NUDGE = 1e-3


class OwnBarrier(Barrier):
    """Calls `barrier` with copies, and names it in any error.

    It is always called with the whole fleet: `fleet` (M, d) holds the places of those flagged `failed`.
    """

    # False for one that a controller makes for itself, and which is no margin of the fleet's.
    stated = True
    _frozen = False

    def __init__(
        self, barrier: Any, fleet: Floats | None = None, failed: Flags | None = None, name: str = ""
    ) -> None:
        self._barrier, self._fleet, self._failed = barrier, fleet, failed
        self.name = name or type(barrier).__name__

    def without(self, failed: Flags, fleet: Floats) -> "OwnBarrier":
        """The barrier on the facilities that have not failed."""
        return OwnBarrier(self._barrier, fleet, failed)

    def per_robot(self) -> "OwnBarrier":
        """The barrier as local controllers call it: with one facility at a time."""
        return _PerRobot(self._barrier, name=self.name)

    def frozen(self) -> "OwnBarrier":
        """The barrier as it is at time 0, for ever."""
        frozen = copy(self)
        frozen._frozen = True
        return frozen

    def for_tick(self, facilities: Floats, radii: Floats | None) -> "OwnBarrier":
        """The functions to keep in a tick that starts here. Each row must mean one thing all through it."""
        return self

    def value(self, t: float, facilities: Floats) -> Floats:
        values = self._call("value", t, facilities)
        if values.ndim > 1:
            raise self.fault("value", t, f"must return shape (K,), not {values.shape}")
        return values.ravel()

    def jacobian(self, t: float, facilities: Floats) -> Floats:
        slopes, shape = self._call("jacobian", t, facilities), self._whole(facilities).shape
        if slopes.shape[-2:] != shape or slopes.ndim > 3:
            raise self.fault(
                "jacobian", t, f"must return shape (K, {shape[0]}, {shape[1]}), not {slopes.shape}"
            )
        slopes = slopes.reshape(-1, *shape)
        return slopes if self._failed is None else slopes[:, ~self._failed]

    def rate(self, t: float, facilities: Floats) -> Floats:
        return self._call("rate", t, facilities).ravel() * (not self._frozen)

    def fault(self, method: str, t: float, text: str) -> UserCodeError:
        """The error for an unusable result of one of the user's methods."""
        return unusable(getattr(self._barrier, method), f"{self.name}.{method} at t = {t:g}: {text}")

    def linearised(self, t: float, facilities: Floats, reach: Floats) -> tuple[Linearisation, Floats]:
        """The functions that a facility can change, and each one's unit: |∂h/∂y|, or 0 if left out."""
        values, slopes, rates = (each(t, facilities) for each in (self.value, self.jacobian, self.rate))
        for name, result in (("jacobian", slopes), ("rate", rates)):
            if len(result) != len(values):
                raise self.fault(name, t, f"has {len(result)} rows, but value has {len(values)}")
        if (stuck := (values < 0) & ~slopes.any(axis=(1, 2))).any():
            # At the very centre of a zone every way leads out, and the gradient just beside it picks one.
            nudge = _NUDGE * fleet_extent(facilities) * distinct_directions(*facilities.shape)
            slopes[stuck] = self.jacobian(t, facilities + nudge)[stuck]
        units = np.sqrt((slopes**2).sum(axis=(1, 2)))
        # With no gradient a function has no row, but a long step could still cross it, so it is checked.
        flat = (units == 0) & (values > 0)
        units, rates = np.where(flat, 1.0, units), np.where(flat, 0.0, rates)
        kept = units > 0
        slopes, unit = slopes[kept], units[kept]
        depends = slopes.any(axis=2)
        order = np.argsort(~depends, axis=1, kind="stable")[:, : depends.sum(axis=1).max(initial=1)]
        members = np.where(np.take_along_axis(depends, order, axis=1), order, NOBODY)
        gradients = np.take_along_axis(slopes, order[..., None], axis=1) / unit[:, None, None]
        sizes, neither = np.where(flat[kept], 0.0, reach.max()), np.zeros(len(unit), bool)
        if (crossed := values[kept] < 0).any():
            # The reach shrinks as a fleet at rest recovers, which would then never quite end.
            sizes[crossed] = max(reach.max(), fleet_extent(facilities))
        near = Linearisation(
            members, gradients, values[kept] / unit, rates[kept] / unit, sizes, neither, neither
        )
        return near, units

    def _whole(self, facilities: Floats) -> Floats:
        if self._fleet is None or self._failed is None:
            return facilities.copy()
        fleet = self._fleet.copy()
        fleet[~self._failed] = facilities
        return fleet

    def _call(self, method: str, t: float, facilities: Floats) -> Floats:
        t = 0.0 if self._frozen else t
        function, check = getattr(self._barrier, method), partial(as_result, "its result")
        return call_user(f"{self.name}.{method} at t = {t:g}", check, function, t, self._whole(facilities))


class _PerRobot(OwnBarrier):
    def without(self, failed: Flags, fleet: Floats) -> OwnBarrier:
        return self

    def value(self, t: float, facilities: Floats) -> Floats:
        return np.concatenate([OwnBarrier.value(self, t, each) for each in facilities[:, None]])

    def jacobian(self, t: float, facilities: Floats) -> Floats:
        own = zip(facilities[:, None], np.eye(len(facilities))[..., None], strict=True)
        return np.concatenate([OwnBarrier.jacobian(self, t, each) * column for each, column in own])

    def rate(self, t: float, facilities: Floats) -> Floats:
        return np.concatenate([OwnBarrier.rate(self, t, each) for each in facilities[:, None]])


def as_barriers(barriers: Any) -> tuple[OwnBarrier, ...]:
    """The user's list of barriers, each wrapped."""
    if not isinstance(barriers, list | tuple):
        raise InputError("barriers must be a list of simtrack.Barrier objects")
    for index, barrier in enumerate(barriers):
        if not isinstance(barrier, Barrier):
            found = f"the class {barrier.__name__}" if isinstance(barrier, type) else type(barrier).__name__
            raise InputError(
                f"barriers[{index}] must be an object derived from simtrack.Barrier, not {found}"
            )
    return tuple(each if isinstance(each, OwnBarrier) else OwnBarrier(each) for each in barriers)
