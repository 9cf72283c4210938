"""Figures at the size they have in print. Nothing here uses pyplot or leaves a matplotlib setting changed."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib.rcsetup
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simtrack.base.arrays import Floats
from simtrack.presentation.palette import facility_colors
from simtrack.runs.files import publish

# Inches: one column and both columns of a two-column paper.
COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.16
DOTS_PER_INCH = 300
_TALLEST_MAP = 5.8
INK, MUTED, FAINT, ALARM = "#1d2330", "#6b7280", "#dcdfe4", "#c8102e"

_SETTINGS: dict[str, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.titlesize": 8,
    "figure.labelsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.title_fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.1,
    "lines.linewidth": 1.1,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=[INK, *np.divide(facility_colors(9), 255).tolist()]),
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 5),
    "grid.color": FAINT,
    "grid.linewidth": 0.5,
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.minor.size": 1.5 for axis in "xy"},
    "agg.path.chunksize": 10_000,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}


@contextmanager
def paper_style() -> Iterator[None]:
    """Make, draw and save figures inside this. It sets the user's own matplotlibrc aside until it ends."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says as much as a warning for each.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def new_figure(height: float = 2.2, width: float = COLUMN_WIDTH) -> Figure:
    """An empty figure that lays itself out. Sizes are in inches."""
    return Figure((width, height), layout="constrained")


def new_map_figure(height: float, width: float) -> Figure:
    """The same for axes of fixed aspect, whose labels the plain layout can push over the edge."""
    return Figure((width, height), layout="compressed")


def wide_map(draw: Callable[[Axes], Axes]) -> Figure:
    """A figure of page width for the map that `draw` makes, as tall as its view needs."""
    figure = new_map_figure(_TALLEST_MAP, PAGE_WIDTH)
    ax = draw(figure.add_subplot())
    shape = ax.get_data_ratio() if ax.get_aspect() == 1 else 0.4
    figure.set_figheight(min(shape * (PAGE_WIDTH - 0.6) + 0.75, _TALLEST_MAP))
    return figure


def save_figure(figure: Figure, stem: Path) -> bytes:
    """Write STEM.pdf and STEM.png, the same bytes for the same figure, and return the PNG for a page."""
    png = png_of(figure)
    stem.parent.mkdir(parents=True, exist_ok=True)
    publish(stem.with_name(f"{stem.name}.png"), png)
    figure.set_layout_engine(None)  # laid out once, so that the two files agree
    figure.savefig(pdf := BytesIO(), format="pdf", dpi=DOTS_PER_INCH, metadata={"CreationDate": None})
    publish(stem.with_name(f"{stem.name}.pdf"), pdf.getvalue())
    return png


def png_of(figure: Figure) -> bytes:
    """The figure at print resolution."""
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH)
    return buffer.getvalue()


def colors(count: int) -> Floats:
    """The palette as matplotlib takes it, (count, 3)."""
    return np.reshape(facility_colors(count), (count, 3)) / 255
