"""Numbers as a viewer wants to read them."""

import math

from simtrack.model.frame import Scene

_LONGEST_IN_SECONDS = 300


def number(value: float, digits: int = 3) -> str:
    """About `digits` significant digits, and a dash for what is not defined."""
    if not math.isfinite(value):
        return "–"
    size = abs(value)
    if size >= 1e12 or 0 < size < 1e-3:
        text = f"{value:.{digits - 1}e}"
    elif size >= 1e6:
        text = (
            f"{value / 1e9:#.3g}".rstrip(".") + "G"
            if size >= 1e9
            else f"{value / 1e6:#.3g}".rstrip(".") + "M"
        )
    elif value == round(value):
        text = f"{round(value):,}"
    else:
        text = f"{value:,.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"
    return text.replace("-", "−")


def clock(t: float, duration: float) -> str:
    """A time in a run of this `duration`: seconds in a short run, else hours, minutes and seconds."""
    if duration <= _LONGEST_IN_SECONDS:
        return f"{t:.{max(1, 2 - math.floor(math.log10(duration or 10)))}f} s"
    minutes, seconds = divmod(int(t + 1e-9), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if duration >= 3600 else f"{minutes}:{seconds:02}"
    )


def length(value: float, scene: Scene) -> str:
    """A distance, with its unit where the run has one."""
    if scene.projection is None:
        return f"{value:g}"
    return f"{value / 1000:g} km" if value >= 1000 else f"{value:g} m"


def cost(value: float, scene: Scene) -> str:
    """A cost, with its unit where the run has one."""
    if scene.projection is None or not math.isfinite(value):
        return number(value)
    unit, kilo = ("m²", 1e6) if scene.cost == "squared-distance" else ("m", 1e3)
    return f"{number(value / kilo)} k{unit}" if value >= 0.1 * kilo else f"{number(value)} {unit}"


def round_below(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is not above `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (0.5, 1, 2, 5) if step * power <= value)
