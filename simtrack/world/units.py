"""Quantities with a unit, such as "25 kn", as numbers in metres, seconds and radians."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

# A number, then names joined by / or *, each with a small power. Pint is given the names alone, so that
# it never evaluates arithmetic.
_NAME = r"(?:(?i:nautical miles?)|[A-Za-zµμ_]{1,30}|°)(?:(?:\^|\*\*)-?[1-3]|[²³])?"
_QUANTITY = re.compile(
    rf"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:1?/\s*)?{_NAME}(?:\s*[/*]\s*{_NAME}){{0,3}})\s*"
)
# As navigators write them. To pint, nm is a nanometre, kt a kilotonne and kN a kilonewton.
_ALIASES = {
    **dict.fromkeys(("nm", "nmi"), "nautical_mile"),
    **dict.fromkeys(("kn", "kt", "kts"), "knot"),
    **dict.fromkeys(("kmh", "kph"), "kilometer_per_hour"),
    "°": "degree",
}


@dataclass(frozen=True)
class Quantity:
    """A kind of quantity: its name in messages, the unit that it is kept in, and a value as an example."""

    name: str
    unit: str
    example: str

    def convert(self, value: Any) -> Any:
        """Text as a number in `unit`. Any other value is left as it is."""
        if not isinstance(value, str):
            return value
        needed = f'{self.name}, such as "{self.example}"'
        if not (found := _QUANTITY.fullmatch(value)):
            raise ValueError(f"must be a number, or {needed}")
        if (known := _in_root_units(found[2])) is None:
            raise ValueError(f"the unit {found[2]!r} is not known; give {needed}")
        (factor, root), (own_factor, own_root) = known, _in_root_units(self.unit)
        if root != own_root:
            given = next((kind.name for kind in QUANTITIES if _in_root_units(kind.unit)[1] == root), None)
            raise ValueError(f"is {given}, but must be {needed}" if given else f"must be {needed}")
        # Fifteen digits, so that "0.1 km" is exactly 100.
        return float(f"{float(found[1]) * factor / own_factor:.15g}")


QUANTITIES = LENGTH, TIME, SPEED, ACCELERATION, ANGLE, TURN_RATE, RATE = (
    Quantity("a length", "m", "5 km"),
    Quantity("a time", "s", "30 min"),
    Quantity("a speed", "m/s", "25 kn"),
    Quantity("an acceleration", "m/s^2", "3 m/s^2"),
    Quantity("an angle", "rad", "90 deg"),
    Quantity("a turn rate", "rad/s", "20 deg/s"),
    Quantity("a rate", "1/s", "2 /min"),
)


def plain_number(text: str) -> float | None:
    """A quantity of any kind in metres, seconds and radians, or None if the text is not one."""
    found = _QUANTITY.fullmatch(text)
    known = _in_root_units(found[2]) if found else None
    return float(found[1]) * known[0] if found and known else None


@cache
def _in_root_units(unit: str) -> Any:
    """The factor to pint's root units, which keep the radian, and those units. None if unknown."""
    import pint

    unit = re.sub("(?i)nautical miles?", "nmi", unit)
    spelled = re.sub(r"[A-Za-z_]+|°", lambda name: _ALIASES.get(name[0].lower(), name[0]), unit)
    try:
        return _registry().get_root_units(_registry().parse_units(re.sub("^/", "1/", spelled)))
    except (pint.PintError, ValueError):
        return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
