"""What every plot does to its axes: units, legends, and saying why there is nothing to draw."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    Locator,
    LogLocator,
    MaxNLocator,
    MultipleLocator,
    NullLocator,
)

from simtrack.analysis.style import MUTED
from simtrack.presentation.units import Units, power_of_ten, time_unit

# A size in the log's units, and a name.
Unit = tuple[float, str]

_BLANK = "blank"
_LETTER_WIDTH = 0.53  # of the font's size
_LEGEND_KEY_LETTERS = 7
# In sizes of the font: the width of a digit, the gap between two ticks' labels, and the height of one.
_DIGIT_WIDTH, _LABEL_GAP, _LABEL_HEIGHT = 0.64, 0.7, 1.4
# A view that is narrower than this share of its values shows only their rounding errors.
_NARROWEST_VIEW = 1e-6
_MOST_TIMES = 5
_DAY = 86400
_CLOCK_STEPS = (
    *(unit * n for unit in (1, 60) for n in (1, 2, 5, 10, 15, 30)),
    *(3600 * n for n in (1, 2, 3, 6, 12)),
)


def given_or_new(ax: Axes | None) -> Axes:
    """A new figure is pyplot's, so that notebooks and `plt.show()` display it."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def blank(ax: Axes, reason: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", color=MUTED, wrap=True, gid=_BLANK)
    return ax


def why_blank(ax: Axes) -> str | None:
    """The reason given to `blank`, if any."""
    return next((text.get_text() for text in ax.texts if text.get_gid() == _BLANK), None)


def unit_for(largest: float) -> Unit:
    """A power of a thousand in which plain numbers up to `largest` are short, and its name."""
    if largest == 0 or 1e-3 <= largest < 1e5:
        return 1.0, ""
    power = 3 * math.floor(math.log10(largest) / 3)
    return 10.0**power, f"×{power_of_ten(power)}"


def label_axis(
    axis: Axis,
    name: str,
    unit_of: Callable[[float], Unit] = unit_for,
    span: float | None = None,
    ticks: Any = "auto",
) -> None:
    """Name an axis once it is drawn on, in the unit that `unit_of` gives for its `span`.

    Only the ticks are scaled, so the data keep the log's units.
    """
    if span is None:
        low, high = axis.get_view_interval()
        if abs(high - low) < _NARROWEST_VIEW * abs(high):
            axis.axes.set(**{f"{axis.axis_name}lim": high + abs(high) * np.array([-0.01, 0.01])})  # type: ignore[attr-defined]
        span, largest = float(np.ptp(axis.get_view_interval())), max(abs(low), abs(high))
    else:
        largest = span
    size, unit = unit_of(span)
    power, times = unit_for(largest / size) if unit_for(span / size)[1] else (1.0, "")
    set_ticks(axis, _RoundIn(size * power, ticks), lambda value: tick_text(value / size / power))
    axis.set_label_text(f"{name} ({f'{times} {unit}'.strip()})" if times or unit else name)


def log_ticks(axis: Axis, size: float = 1.0) -> None:
    """Label a logarithmic axis once it is drawn on, in units of `size`. Under two decades get more ticks."""
    low, high = np.array(axis.get_view_interval()) / size
    steps = (1,) if high > 100 * low else (1, 2, 5) if high > 5 * low else None
    if steps is None:
        ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        ticks = np.asarray(LogLocator(subs=steps, numticks=8).tick_values(low, high))
    plain = low >= 1e-4 and high < 1e6

    def spell(value: float) -> str:
        mantissa, exponent = f"{value / size:.5e}".split("e")
        powered = f"{float(mantissa):g}×".removeprefix("1×") + power_of_ten(int(exponent))
        return tick_text(value / size) if plain else powered

    set_ticks(axis, FixedLocator((ticks * size).tolist()), spell)


def set_ticks(axis: Axis, locator: Locator, spell: Callable[[float], str]) -> None:
    """Label as many of the locator's ticks as fit without touching, however wide the axis comes to be."""
    locator.set_axis(axis)
    axis.set_major_locator(_Apart(locator, spell))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: spell(value)))


def time_axis(ax: Axes, epoch: float | None = None) -> None:
    """Make x the time, from the first frame to the last: the time of day if t = 0 has an `epoch`."""
    ax.margins(x=0.01)
    span = float(np.ptp(ax.get_xlim()))
    if epoch is None or span < _MOST_TIMES:
        label_axis(ax.xaxis, "time", time_unit, ticks=_MOST_TIMES + 1)
        return
    least = span / _MOST_TIMES
    step = next((step for step in _CLOCK_STEPS if step >= least), _DAY * math.ceil(least / _DAY))
    form = "%d %b" if step >= _DAY else "%H:%M" if step >= 60 else "%H:%M:%S"
    units = Units(epoch=epoch)
    set_ticks(ax.xaxis, MultipleLocator(step, -epoch % step), lambda t: f"{units.moment(t + 1e-3):{form}}")
    ax.set_xlabel("date (UTC)" if step >= _DAY else "time (UTC)")


class _Apart(Locator):
    """Those ticks of another locator whose labels have room, from the one nearest 0 outward."""

    def __init__(self, locator: Locator, spell: Callable[[float], str]) -> None:
        self._locator, self._spell = locator, spell

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        slack = 1e-9 * (high - low)
        ticks = np.sort([tick for tick in self._locator() if low - slack <= tick <= high + slack])
        if len(ticks) < 2:
            return ticks
        upright = axis.axis_name == "y"
        ends, places = (axis.get_transform().transform(np.array(each)) for each in ([low, high], ticks))
        places = places / np.ptp(ends) * axis.axes.bbox.size[int(upright)] * 72 / axis.axes.figure.dpi
        widest = _DIGIT_WIDTH * max(len(self._spell(tick)) for tick in ticks) + _LABEL_GAP
        room = axis.majorTicks[0].label1.get_fontsize() * (_LABEL_HEIGHT if upright else widest)
        kept = [int(np.abs(ticks).argmin())]
        for index in (*range(kept[0] + 1, len(ticks)), *range(kept[0] - 1, -1, -1)):
            if np.abs(places[kept] - places[index]).min() >= room:
                kept.append(index)
        return ticks[sorted(kept)]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._locator.nonsingular(v0, v1)


class _RoundIn(MaxNLocator):
    """Ticks at round multiples of a unit of this `size`."""

    def __init__(self, size: float, ticks: Any) -> None:
        super().__init__(ticks, steps=[1, 2, 5, 10])
        self._size = size

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return np.asarray(super().tick_values(vmin / self._size, vmax / self._size)) * self._size


def tick_text(value: float) -> str:
    """A tick's value without its rounding noise."""
    return f"{round(value, 10) + 0.0:,.12g}".replace("-", "−")


def legend_above(ax: Axes, *extra: Any) -> None:
    """Each label once, above the axes, where it hides no data."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True)) | {handle.get_label(): handle for handle in extra}
    if not entries:
        return
    size = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
    room = 72 * ax.bbox.width / ax.figure.dpi / (_LETTER_WIDTH * size)
    widths = [len(label) + _LEGEND_KEY_LETTERS for label in entries]
    columns = len(widths) if sum(widths) <= room else max(int(room // max(widths)), 1)
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    ax.legend(entries.values(), entries, ncols=columns, frameon=False, **place)
