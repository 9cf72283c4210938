"""Numbers and names as a viewer wants to read them."""

import math
from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.costs import cost_class
from simtrack.model.frame import Scene
from simtrack.presentation.units import Units


@dataclass(frozen=True)
class Headline:
    """The figure that a run is shown by: "cost", the share "covered", or a distance on a map."""

    name: str
    units: Units

    @classmethod
    def of(cls, scene: Scene) -> "Headline":
        """The cost, unless it is coverage or has a unit: nobody has a feeling for a mean of km²."""
        units, cost = Units.of(scene), cost_class(scene.cost)
        if cost.covers:
            return cls("covered", units)
        if units.system is None or not cost.power:
            return cls("cost", units)
        return cls("RMS distance" if cost.power == 2 else "mean distance", units)

    def values(self, history: Floats) -> Floats:
        """The figure for each row of a history."""
        if self.name == "covered":
            return history[:, 2]
        return np.sqrt(history[:, 1]) if self.name == "RMS distance" else history[:, 1]

    def text(self, value: float) -> str:
        """One value, with its unit."""
        if self.name == "covered":
            return percent(value)
        return length(value, self.units)

    def axis_top(self, largest: float) -> float:
        """A round value above `largest`, which seldom changes as `largest` creeps up."""
        if self.name == "covered" or largest <= 1e-300:
            return 1.0
        size = self.units.length_unit(largest)[0]
        return size * round_above(largest / size)


def number(value: float, digits: int = 3) -> str:
    """About `digits` significant digits, or a dash. Trailing zeros stay, so a changing figure is steady."""
    if not math.isfinite(value):
        return "–"
    size = abs(value)
    if size >= 1e12 or 0 < size < 1e-3:
        text = f"{value:.{digits - 1}e}"
    elif size >= 1e6:
        unit, letter = (1e9, "G") if size >= 1e9 else (1e6, "M")
        text = f"{value / unit:#.3g}".rstrip(".") + letter
    elif abs(value - round(value)) <= 1e-12 * size:
        text = f"{round(value):,}"
    else:
        text = f"{value:,.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"
    return text.replace("-", "−")


def length(value: float, units: Units) -> str:
    """A `number`, with its unit where the run has one."""
    size, unit = units.length_unit(value)
    return f"{number(value / size)} {unit * math.isfinite(value)}".rstrip()


def percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{math.floor(100 * share + 1e-9)}%" if math.isfinite(share) else "–"


def facility_name(scene: Scene, facility: int) -> str:
    """Its own name, or such as 'facility 3'."""
    return scene.names[facility] if scene.names else f"facility {facility}"


def place_name(scene: Scene, position: Floats, decimals: int) -> str:
    """Such as '40.66°N 74.05°W' on a map; else the first few coordinates."""
    if scene.projection is None:
        return ",  ".join(map(number, position[:4]))
    lon, lat = scene.projection.to_degrees(position[None, :2])[0]
    return f"{abs(lat):.{decimals}f}°{'NS'[int(lat < 0)]} {abs(lon):.{decimals}f}°{'EW'[int(lon < 0)]}"


def round_above(value: float) -> float:
    """A round number a little above `value`."""
    step = round_below(1.05 * value / 2)
    return step * math.ceil(1.05 * value / step)


def round_below(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is not above `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (0.5, 1, 2, 5) if step * power <= value)
