"""The things on a map: demand, facilities, and the frame round them. Positions are (count, 2)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from simtrack.analysis.axes import label_axis
from simtrack.analysis.style import INK, MUTED, colors
from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.text import for_figure
from simtrack.geometry.projection import Projection
from simtrack.presentation.units import Units

MOST_DOTS = 50_000
MOST_NUMBERED = 30
GREY = "#b4b9c2"
_HALO = [withStroke(linewidth=2, foreground="white")]
_LABEL_POINTS = 8.0
_LONGEST_NAME = 16
_AROUND = np.array([(np.cos(a), np.sin(a)) for a in np.radians([45, 135, -45, -135, 90, 0, 180, -90])])


def some_of(count: int, most: int = MOST_DOTS) -> Integers:
    """At most `most` of `count` rows, in a fixed random order so that no group is drawn over the others."""
    return np.random.default_rng(0).choice(count, min(count, most), replace=False)


def flat(positions: Floats, labels: Integers | None = None) -> Floats:
    """The first two coordinates. Positions on a line are given a row for each facility instead."""
    if positions.shape[1] > 1:
        return positions[:, :2]
    return np.column_stack([positions, np.arange(len(positions)) if labels is None else labels])


def bounds_of(*groups: Floats) -> Floats:
    """The corners [[left, bottom], [right, top]] of a box round the positions, never very thin."""
    every = np.concatenate(groups)
    low, high = every.min(axis=0), every.max(axis=0)
    longest = (high - low).max() or max(1e-6 * np.abs(high).max(), 1.0)
    half = np.maximum(high - low, [0.6 * longest, 0.3 * longest]) / 2 + 0.07 * longest
    return (low + high) / 2 + np.array([-half, half])


def shape_of(bounds: Floats) -> float:
    """Height over width."""
    width, height = bounds[1] - bounds[0]
    return float(height / width)


def frame_map(
    ax: Axes, bounds: Floats, names: Sequence[str], projection: Projection | None, units: Units
) -> None:
    """Set the view, at one scale both ways, and name the axes."""
    ax.set(xlim=bounds[:, 0], ylim=bounds[:, 1], aspect="equal")
    ax.spines[:].set_visible(True)
    if projection is not None:
        lon, lat = projection.to_degrees(np.zeros((1, 2)))[0]
        names = (
            f"east of {abs(lon):.2f}°{'WE'[int(lon >= 0)]}",
            f"north of {abs(lat):.2f}°{'SN'[int(lat >= 0)]}",
        )
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=True):
        label_axis(axis, name, units.length_unit, np.ptp(bounds, axis=0).max())


def frame_line(ax: Axes, bounds: Floats, name: str, count: int) -> None:
    """The same for positions on a line, with a row for each facility."""
    ax.set(xlim=bounds[:, 0], ylim=(count - 0.4, -0.6), ylabel="facility")
    ax.locator_params("y", integer=True, min_n_ticks=1)
    label_axis(ax.xaxis, name)


def draw_demand(ax: Axes, points: Floats, labels: Integers | None, weights: Floats | None = None) -> None:
    """Dots in their facilities' colours, or grey with no facility. A dot's area grows with its weight."""
    if not len(points):
        return
    rows = some_of(len(points))
    palette = np.vstack([colors(0 if labels is None else labels.max() + 1), to_rgb(GREY)])
    areas = np.full(len(rows), np.clip(260 * _inches(ax) ** 2 / len(rows), 0.5, 3.5 * _inches(ax)))
    if weights is not None and weights.any():
        areas *= np.clip(weights[rows] / weights.mean(), 0.35, 30)
    shades = palette[-1:] if labels is None else palette[labels[rows]]
    x, y = points[rows].T
    ax.scatter(x, y, s=areas, c=shades, linewidths=0, alpha=0.85, rasterized=len(rows) > 3000)


def cross_out(ax: Axes, points: Floats, uncovered: Flags) -> list[Line2D]:
    """A cross on each uncovered point that `draw_demand` drew. Gives the legend's key, if there is any."""
    if not uncovered.any():
        return []
    rows = some_of(len(points))
    size = np.clip(100 / np.sqrt(len(rows)), 0.7, 2.8)
    ax.plot(*points[rows[uncovered[rows]]].T, "x", color=INK, ms=size, mew=size / 5, rasterized=size < 2)
    return [key("not covered", "x")]


def draw_facilities(ax: Axes, positions: Floats, marker: str = "D", which: Flags | None = None) -> None:
    """Markers in the facilities' colours: all, or those that `which` picks."""
    which = np.ones(len(positions), bool) if which is None else which
    area = np.clip(7 * _inches(ax), 14, 30) * (1 if len(positions) <= MOST_NUMBERED else 0.5)
    area *= 1 if marker == "D" else 1.6
    shades = colors(len(positions))[which]
    x, y = positions[which].T
    markers = ax.scatter(x, y, s=area, c=shades, marker=marker, edgecolors=INK, lw=0.7)
    markers.set(zorder=4, path_effects=_HALO)


def draw_sites(ax: Axes, sites: Floats) -> Line2D:
    """A small open square at each candidate site. Gives the legend's key."""
    drawn = sites[some_of(len(sites))]
    size = 3.5 if len(sites) <= 300 else 1.5
    ax.plot(
        *drawn.T, "s", ms=size, mfc="none", mec=INK, mew=0.4, alpha=0.7, zorder=2, scalex=False, scaley=False
    )
    return Line2D([], [], ls="", marker="s", ms=3.5, mfc="none", mec=INK, mew=0.4, label="candidate site")


def draw_ranges(
    ax: Axes,
    positions: Floats,
    radii: Floats | float,
    which: Iterable[int],
    label: str = "range",
    dashes: str = "-",
) -> Line2D:
    """A circle round the facilities that `which` lists, in their colours. Gives the legend's key."""
    shades, radii = colors(len(positions)), np.broadcast_to(radii, len(positions))
    for j in which:
        circle = Circle(positions[j], radii[j], fill=False, color=shades[j], lw=0.5, ls=dashes, alpha=0.7)
        ax.add_patch(circle)
    return Line2D([], [], color=MUTED, lw=0.5, ls=dashes, label=label)


def draw_outlines(
    ax: Axes, outlines: Mapping[Any, Floats], count: int, label: str, dashes: str = "-"
) -> Line2D:
    """A line for each of some facilities, out of `count`, in its colour. Gives the legend's key."""
    for j, outline in outlines.items():
        ax.plot(*outline.T, color=colors(count)[j], lw=0.7, ls=dashes)
    return Line2D([], [], color=MUTED, lw=0.7, ls=dashes, label=label)


def name_facilities(
    ax: Axes, positions: Floats, names: Sequence[str] | None, most: int = MOST_NUMBERED
) -> None:
    """Each facility's name or number, on the side where there is most room. The view must be set by now."""
    if len(positions) > most:
        return
    spots = ax.transData.transform(positions) * 72 / ax.figure.dpi
    if ax.get_aspect() == 1:  # the box has yet to shrink to this aspect
        scales = 72 * np.asarray(ax.bbox.size) / ax.figure.dpi / np.abs(ax.viewLim.size)
        spots = positions * scales.min()
    taken = list(spots)
    for number, (position, spot) in enumerate(zip(positions, spots, strict=True)):
        name = facility_label(names, number)
        offsets = _AROUND * (_LABEL_POINTS + np.array([2.0 * (len(name) - 1), 0]))
        room = lengths((spot + offsets)[:, None] - np.delete(taken, number, 0)).min(axis=1, initial=np.inf)
        offset = offsets[np.minimum(room, 1.5 * _LABEL_POINTS).argmax()]
        taken.append(spot + offset)
        label = ax.annotate(name, position, offset, textcoords="offset points", path_effects=_HALO)
        label.set(ha="center", va="center_baseline", size="small", color=INK, zorder=5, in_layout=False)


def facility_label(names: Sequence[str] | None, number: int) -> str:
    """A facility's name, cut short for a figure, or else its number."""
    name = names[number] if names and names[number] else str(number)
    return for_figure(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")


def key(label: str, marker: str, face: str = "white", edge: str = INK) -> Line2D:
    """A legend entry for a marker that comes in many colours."""
    return Line2D([], [], linestyle="", marker=marker, ms=4.5, mfc=face, mec=edge, mew=0.7, label=label)


def _inches(ax: Axes) -> float:
    return ax.bbox.width / ax.figure.dpi
