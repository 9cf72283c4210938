"""What every plot does to its axes: units, legends, and saying why there is nothing to draw."""

import math
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import FuncFormatter

from simtrack.analysis.style import MUTED

_BLANK = "blank"
_LETTER_WIDTH = 0.53  # of the font's size
_LEGEND_KEY_LETTERS = 7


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


def unit_for(largest: float, metres: int = 0) -> tuple[float, str]:
    """A unit in which numbers up to `largest` are short, and its name. `metres` is their power of metres."""
    if metres:
        kilo = int(largest >= 2000.0**metres)
        return 1000.0 ** (metres * kilo), "k" * kilo + ("m²" if metres == 2 else "m")
    if largest == 0 or 1e-3 <= largest < 1e5:
        return 1.0, ""
    power = 3 * math.floor(math.log10(largest) / 3)
    return 10.0**power, rf"$\times 10^{{{power}}}$"


def label_axis(axis: Axis, name: str, metres: int = 0, span: float | None = None) -> None:
    """Name an axis once it is drawn on, in a unit that suits its `span`.

    Only the tick labels are scaled, so the data keep the log's units.
    """
    low, high = axis.get_view_interval()
    unit, unit_name = unit_for(span or abs(high - low), metres)
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value / unit)))
    axis.set_label_text(f"{name} ({unit_name})" if unit_name else name)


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
