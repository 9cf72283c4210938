"""Quantities with a unit, such as "25 kn", as numbers in metres, seconds and radians."""

import re
from dataclasses import dataclass, field
from difflib import get_close_matches
from math import pi
from typing import Any

_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?+)\s*((?:[^\W\d]|°|1?/)[\w°/*^ -]{0,80})"
)
# From the ways to write a compound unit to the one that is listed: m*s**-2 and m per s² are both m/s^2.
_SPELLINGS = {
    r"\s*([/*])\s*": r"\1",
    "[ _]per[ _]": "/",
    r"\*\*": "^",
    "²|[ _]squared": "^2",
    r"(?:^|\*)(\w+)\^-(\d)": r"/\1^\2",
    r"\^1$|^1(?=/)": "",
    r"/(\w+)/\1$": r"/\1^2",
    "(?i)nautical[ _]miles?": "nmi",
    "μ": "µ",
}
# Case matters elsewhere, as in mm and Mm.
_IN_ANY_CASE = re.compile(r"(?i)\b(nmi?|kn|kts?|km?ph|kmh|mph)\b")


def _listed(sizes: dict[str, float]) -> dict[str, float]:
    """Each name with its size. A name that ends in + may take a plural s."""
    names = {name: size for text, size in sizes.items() for name in text.split()}
    return {name.replace("+", end): size for name, size in names.items() for end in ("", "s")}


def _per(above: dict[str, float], power: int = 1) -> dict[str, float]:
    """Each unit over each unit of time to this power."""
    end = f"^{power}" * (power > 1)
    return {f"{a}/{t}{end}": size / time**power for a, size in above.items() for t, time in _TIMES.items()}


_LENGTHS = _listed(
    {
        "m meter+ metre+": 1,
        "km+ kilometer+ kilometre+": 1e3,
        "hm hectometer+ hectometre+": 100,
        "dm decimeter+ decimetre+": 0.1,
        "cm+ centimeter+ centimetre+": 0.01,
        "mm millimeter+ millimetre+": 1e-3,
        "µm um micron+ micrometer+ micrometre+": 1e-6,
        "nanometer+ nanometre+": 1e-9,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "survey_foot": 1200 / 3937,
        "yd+ yard+": 0.9144,
        "fathom+": 1.8288 / (1 - 2e-6),  # six survey feet
        "furlong+": 201.168 / (1 - 2e-6),
        "mi mile+": 1609.344,
        "nm nmi": 1852,
    }
)
_TIMES = _listed(
    {
        "s sec+ second+": 1,
        "ms msec+ millisecond+": 1e-3,
        "µs us usec+ microsecond+": 1e-6,
        "ns nanosecond+": 1e-9,
        "min+ minute+": 60,
        "h hr+ hour+": 3600,
        "d day+": 86400,
        "week+": 7 * 86400,
        "fortnight+": 14 * 86400,
        "month+": 365.25 * 86400 / 12,
        "yr+ year+": 365.25 * 86400,
    }
)
_ANGLES = _listed(
    {
        "rad+ radian+": 1,
        "mrad milliradian+": 1e-3,
        "° deg+ degree+": pi / 180,
        "arcmin+ arcminute+": pi / 180 / 60,
        "arcsec+ arcsecond+": pi / 180 / 3600,
        "gon grad+": pi / 200,
        "turn+ revolution+ cycle+": 2 * pi,
    }
)
_SPEEDS = _listed(
    {"kn kt+ knot+": 1852 / 3600, "kmh kph kmph": 1 / 3.6, "mph": 0.44704, "mps": 1, "fps": 0.3048}
)
_GRAVITY = _listed({"g0 g_0 g_n gravity standard_gravity": 9.80665})
_ACCELERATIONS = _per(_LENGTHS, 2) | _per(_SPEEDS | {"km/h": 1 / 3.6, "m/s": 1}) | _GRAVITY


@dataclass(frozen=True)
class Quantity:
    """A kind of quantity: its name in messages, a value as an example, and the size of each of its units."""

    name: str
    example: str
    units: dict[str, float] = field(compare=False, repr=False)

    def fits(self, value: Any) -> bool:
        """Whether the value is text with a unit of this kind."""
        return isinstance(value, str) and (_split(value) or (0, ""))[1] in self.units

    def convert(self, value: Any) -> Any:
        """Text as a number in metres, seconds and radians. Any other value is left as it is."""
        if not isinstance(value, str):
            return value
        needed = f'{self.name}, such as "{self.example}"'
        if not (found := _split(value)):
            raise ValueError(f"must be a number, or {needed}")
        number, unit = found
        if unit in self.units:
            return float(f"{number * self.units[unit]:.15g}")  # so that "0.1 km" is exactly 100
        if other := next((kind for kind in QUANTITIES if unit in kind.units), None):
            raise ValueError(f"is {other.name}, but must be {needed}")
        nearest = get_close_matches(unit.lower(), self.units, 1, 0)[0]
        raise ValueError(f"must be {needed}; the unit {unit!r} is not known, and the nearest is {nearest!r}")


QUANTITIES = LENGTH, TIME, SPEED, ACCELERATION, ANGLE, TURN_RATE, RATE = (
    Quantity("a length", "5 km", _LENGTHS),
    Quantity("a time", "30 min", _TIMES),
    Quantity("a speed", "25 kn", _SPEEDS | _per(_LENGTHS)),
    Quantity("an acceleration", "3 m/s^2", _ACCELERATIONS),
    Quantity("an angle", "90 deg", _ANGLES),
    Quantity("a turn rate", "20 deg/s", _per(_ANGLES) | {"rpm": pi / 30, "rps": 2 * pi}),
    Quantity("a rate", "2 /min", _per({"": 1}) | {"Hz": 1, "hertz": 1, "mHz": 1e-3, "kHz": 1e3}),
)


def plain_number(text: str) -> float | None:
    """A quantity of any kind in metres, seconds and radians, or None if the text is not one."""
    number, unit = _split(text) or (0, "")
    return next((number * kind.units[unit] for kind in QUANTITIES if unit in kind.units), None)


def _split(text: str) -> tuple[float, str] | None:
    """The number, and the unit as it would be listed."""
    if not (found := _QUANTITY.fullmatch(text.strip())):
        return None
    unit = _IN_ANY_CASE.sub(lambda name: name[0].lower(), found[2])
    for spelling, listed in _SPELLINGS.items():
        unit = re.sub(spelling, listed, unit)
    return float(found[1]), unit
