"""Lengths, speeds and times as people read them. Logs stay in metres and seconds."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from simtrack.costs import cost_class
from simtrack.model.frame import Scene

NAUTICAL_MILE = 1852.0
KNOT = NAUTICAL_MILE / 3600

_POSIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
# Times are given in the first of these units that they fill five times; else in seconds.
_TIME_UNITS = ((86400.0, "days"), (3600.0, "h"), (60.0, "min"))
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Units:
    """`system` is "metric", "nautical", or None for plane coordinates, which have no unit.

    `epoch` is the POSIX time of t = 0. The `*_unit` methods give a unit's size and name, for an axis.
    """

    system: str | None = None
    epoch: float | None = None

    @classmethod
    def of(cls, scene: Scene) -> "Units":
        """The units of a run. Only a run on the globe has lengths in metres."""
        return cls(scene.units if scene.projection else None, scene.epoch)

    def length_unit(self, metres: float) -> tuple[float, str]:
        """The unit that suits lengths of about `metres`."""
        if self.system is None:
            return 1.0, ""
        if self.system == "nautical" and abs(metres) >= NAUTICAL_MILE / 2:
            return NAUTICAL_MILE, "nmi"
        return (1000.0, "km") if abs(metres) >= 1000 else (1.0, "m")

    def speed_unit(self) -> tuple[float, str]:
        """Knots or metres a second."""
        return {None: (1.0, ""), "nautical": (KNOT, "kn")}.get(self.system, (1.0, "m/s"))

    def cost_unit(self, value: float, cost: str) -> tuple[float, str]:
        """The unit that suits a cost of about `value`. Only a power of the distance has one."""
        return self.power_unit(value, cost_class(cost).power)

    def power_unit(self, value: float, power: float) -> tuple[float, str]:
        """The same for a cost that is this `power` of the distance, or 0 if it is none."""
        if not power:
            return 1.0, ""
        size, name = self.length_unit(abs(value) ** (1 / power))
        return size**power, name and name + "²" * (power == 2)

    def length(self, metres: float) -> str:
        """Such as '5 nmi', '9.26 km' or '0.25'."""
        return _quantity(metres, *self.length_unit(metres))

    def speed(self, metres_a_second: float) -> str:
        """Such as '25 kn' or '12.9 m/s'."""
        return _quantity(metres_a_second, *self.speed_unit())

    def cost(self, value: float, cost: str) -> str:
        """A value of the cost that is named `cost`, such as '101 km²'."""
        return _quantity(value, *self.cost_unit(value, cost))

    def moment(self, t: float) -> datetime | None:
        """The date and time of `t` in UTC, or None if the run has no dates."""
        return None if self.epoch is None else _POSIX_ZERO + timedelta(seconds=self.epoch + t)

    def clock(self, t: float, span: float) -> str:
        """The time `t` in a run of `span` seconds: the time of day if it has dates, else the time gone by."""
        if moment := self.moment(t + 1e-6):
            return f"{_day(moment)} {moment:%H:%M} UTC" if span > 86400 else f"{moment:%H:%M:%S} UTC"
        if span <= 300:
            return f"{t:.{max(1, 2 - math.floor(math.log10(span or 10)))}f} s"
        minutes, seconds = divmod(int(t + 1e-9), 60)
        if span < 3600:
            return f"{minutes}:{seconds:02}"
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"

    def period(self, span: float) -> str | None:
        """When a run of `span` seconds took place, such as '30 Jun 2020, 00:00 to 01:00 UTC'."""
        start, end = self.moment(0), self.moment(span)
        if start is None or end is None:
            return None
        last_day = "" if end.date() == start.date() else f"{_day(end)}, "
        return f"{_day(start)}, {start:%H:%M} to {last_day}{end:%H:%M} UTC"


def time_unit(seconds: float) -> tuple[float, str]:
    """The size and name of the unit that suits times up to `seconds`."""
    return next((unit for unit in _TIME_UNITS if seconds > 5 * unit[0]), (1.0, "s"))


def duration(seconds: float) -> str:
    """Such as '40 s', '60 min' or '12 days'."""
    return _quantity(seconds, *time_unit(seconds))


def number(value: float, digits: int = 3) -> str:
    """About `digits` significant digits with no trailing zeros, and a dash for what is not defined."""
    if not math.isfinite(value):
        return "–"
    if value and not 1e-4 <= abs(value) < 1e9:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{float(mantissa):.{digits}g}×{power_of_ten(int(exponent))}"
    places = max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)
    text = f"{value + 0.0:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def power_of_ten(exponent: int) -> str:
    """Such as '10⁻⁶'."""
    return "10" + str(exponent).translate(_RAISED)


def _quantity(value: float, size: float, name: str) -> str:
    return f"{number(value / size)} {name}".rstrip() if math.isfinite(value) else number(value)


def _day(moment: datetime) -> str:
    return f"{moment.day} {moment:%b} {moment.year}"
