"""Load limits: as the user states them, and as shares at one moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers
from simtrack.base.errors import InputError

PerFacility: TypeAlias = float | Sequence[float] | Floats
Limit: TypeAlias = PerFacility | Callable[[float], PerFacility] | None

LIMIT_PAIRS = (("min_load", "max_load"), ("min_share", "max_share"))


@dataclass(frozen=True)
class Bounds:
    """Each facility's least and greatest load, (M,) each. No limit is 0 below and infinity above."""

    lower: Floats
    upper: Floats

    def violation(self, loads: Floats) -> float:
        """The largest amount by which a load lies outside its limits."""
        return max(float(np.maximum(self.lower - loads, loads - self.upper).max(initial=0.0)), 0.0)

    def widened(self, overload: float) -> "Bounds":
        """The limits min × (1 − overload) and max × (1 + overload)."""
        return Bounds(self.lower * max(1 - overload, 0.0), self.upper * (1 + overload))

    def divided(self, unit: float) -> "Bounds":
        """The same limits counted in `unit`s; dividing loads by the total weight gives shares."""
        return Bounds(self.lower / unit, self.upper / unit)

    @cached_property
    def extremes(self) -> tuple[float, float, float]:
        """The fleet's least and greatest load, and the overload at which no limits cross each other."""
        crossed = self.lower > self.upper
        lower, upper = self.lower[crossed], self.upper[crossed]
        overload = ((lower - upper) / (lower + upper)).max(initial=0.0)
        return float(self.lower.sum()), float(self.upper.sum()), float(overload)

    @cached_property
    def limited(self) -> bool:
        """Whether any facility has a limit."""
        return bool(self.lower.any() or np.isfinite(self.upper).any())


@dataclass(frozen=True)
class Limits:
    """Limits as stated. Each is one number, one per facility, or a function of time that gives either.

    Where a load and a share are both given, the tighter holds.
    """

    min_load: Limit = None
    max_load: Limit = None
    min_share: Limit = None
    max_share: Limit = None

    def __post_init__(self) -> None:
        for field in fields(self):
            limit = getattr(self, field.name)
            if limit is not None and not callable(limit):
                object.__setattr__(self, field.name, _checked(field.name, limit))
        for low, high in LIMIT_PAIRS:
            least, most = getattr(self, low), getattr(self, high)
            if isinstance(least, np.ndarray) and isinstance(most, np.ndarray):
                comparable = least.size == most.size or 1 in (least.size, most.size)
                if comparable and (least > most).any():
                    raise InputError(f"{low} {least.tolist()} is above {high} {most.tolist()}")

    @cached_property
    def changing(self) -> bool:
        """Whether any limit is a function of time."""
        return any(map(callable, (self.min_load, self.max_load, self.min_share, self.max_share)))

    def loads(self, count: int, total_weight: float, t: float = 0.0) -> Bounds:
        """The limits of `count` facilities at time `t`, in the demand's weight units."""
        lower, upper = np.zeros(count), np.full(count, np.inf)
        for name, unit in (("min_load", 1.0), ("min_share", total_weight)):
            if (limit := getattr(self, name)) is not None:
                lower = np.maximum(lower, _at(name, limit, count, t) * unit)
        for name, unit in (("max_load", 1.0), ("max_share", total_weight)):
            if (limit := getattr(self, name)) is not None and unit > 0:
                upper = np.minimum(upper, _at(name, limit, count, t) * unit)
        return Bounds(lower, upper)

    def stated(self, facility: int, count: int, t: float) -> list[float]:
        """The `min_load`, `max_load`, `min_share` and `max_share` of one of `count` facilities at `t`."""
        absent = {"min_load": 0.0, "max_load": np.inf, "min_share": 0.0, "max_share": np.inf}
        limits = {
            name: none if (each := getattr(self, name)) is None else each for name, none in absent.items()
        }
        return [_selected(name, each, np.array([facility]), count, t).item() for name, each in limits.items()]

    def of(self, facilities: Integers, count: int) -> "Limits":
        """The limits of some of `count` facilities."""
        chosen: dict[str, Limit] = {}
        for field in fields(self):
            if (limit := getattr(self, field.name)) is not None:
                selection = partial(_selected, field.name, limit, facilities, count)
                chosen[field.name] = selection if callable(limit) else selection(0.0)
        return Limits(**chosen)

    def within(self, shares: Limit, excused: Flags) -> "Limits":
        """The same with no share above `shares`, and no least load for the `excused` facilities."""

        def lesser(name: str, most: Limit) -> Limit:
            if (limit := getattr(self, name)) is None:
                return most if name == "max_share" else None
            least = partial(_lesser, name, limit, most, len(excused))
            return least if callable(limit) or callable(most) else least(0.0)

        floor = np.where(excused, 0.0, np.inf)
        return Limits(
            lesser("min_load", floor), self.max_load, lesser("min_share", floor), lesser("max_share", shares)
        )


def _lesser(name: str, limit: Limit, most: Limit, count: int, t: float) -> Floats:
    return np.minimum(_at(name, limit, count, t), _at("max_share", most, count, t))


def _checked(name: str, limit: PerFacility) -> Floats:
    try:
        values = np.array(limit, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of numbers, not {limit!r}") from None
    if values.ndim > 1 or not (values >= 0).all() or (name.startswith("min") and np.isinf(values).any()):
        raise InputError(f"{name} must be zero or more, as one number or one per facility, not {limit!r}")
    return values


def _selected(name: str, limit: Limit, facilities: Integers, count: int, t: float) -> Floats:
    return np.broadcast_to(_at(name, limit, count, t), count)[facilities]


def _at(name: str, limit: Limit, count: int, t: float) -> Floats:
    values = _checked(name, limit(t)) if callable(limit) else np.asarray(limit)
    if values.ndim and len(values) != count:
        raise InputError(f"{name} has {len(values)} values for {count} facilities")
    return values
