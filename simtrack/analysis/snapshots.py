"""Who serves what at one moment."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from simtrack.analysis import maps
from simtrack.analysis.axes import blank, given_or_new, legend_above
from simtrack.analysis.logs import NO_FRAMES, metric, spaced_frames
from simtrack.analysis.style import INK, MUTED, PAGE_WIDTH, colors, new_map_figure
from simtrack.model.arrays import Floats, as_number, lengths
from simtrack.model.errors import InputError
from simtrack.model.frame import Frame, Scene
from simtrack.runs.reader import Run

_SNAPSHOTS = 6


def plot_snapshot(run: Run, ax: Axes | None = None, *, t: float | None = None) -> Axes:
    """The demand in its facilities' colours, at the logged frame nearest to `t`, or else at the last."""
    times = metric(run, "t")
    if not len(times):
        return blank(given_or_new(ax), NO_FRAMES)
    t = times[-1] if t is None else as_number("t", t, zero=True)
    if t > times[-1] + run.scene.dt * run.scene.every:
        raise InputError(f"t is {t:g}, but the log ends at {times[-1]:g}")
    ax, frame = given_or_new(ax), run.frames[int(np.abs(times - t).argmin())]
    legend_above(ax, *_draw(ax, run.scene, frame, _bounds([frame])))
    return ax


def snapshots_figure(run: Run) -> Figure:
    """Up to six moments from the first frame to the last, in one view and at page width."""
    frames = list(spaced_frames(run, _SNAPSHOTS))
    bounds = _bounds(frames)
    shape = maps.shape_of(bounds) if run.scene.dimension > 1 else 0.5
    columns = min(len(frames), 2 if shape < 0.7 else 3)
    rows = -(-len(frames) // columns)
    height = rows * (min(shape * (PAGE_WIDTH - 0.7) / columns, 3.2) + 0.25) + 0.6
    figure = new_map_figure(height, PAGE_WIDTH)
    keys: dict[object, Artist] = {}
    for index, frame in enumerate(frames):
        ax = figure.add_subplot(rows, columns, index + 1)
        extra = _draw(ax, run.scene, frame, bounds)
        keys |= {handle.get_label(): handle for handle in (*extra, *ax.get_legend_handles_labels()[0])}
        ax.set_title(f"$t$ = {frame.t:,.6g} s")
        ax.label_outer(remove_inner_ticks=True)
    figure.legend(handles=list(keys.values()), loc="outside upper right", ncols=len(keys))
    return figure


def frame_scene(ax: Axes, scene: Scene, bounds: Floats) -> None:
    """Draw the obstacles, set the view and name the axes."""
    maps.draw_obstacles(ax, scene.obstacles)
    if scene.dimension == 1:
        maps.frame_line(ax, bounds, "x", scene.count)
    else:
        more = f", the first 2 of {scene.dimension} dimensions" if scene.dimension > 2 else ""
        maps.frame_map(ax, bounds, (f"x{more and ' and y'}{more}", "y"), scene.projection)


def _bounds(frames: list[Frame]) -> Floats:
    groups = [group for frame in frames for group in (frame.demand.positions, frame.fleet.positions)]
    return maps.bounds_of(*(maps.flat(group, np.zeros(len(group), int)) for group in groups))


def _draw(ax: Axes, scene: Scene, frame: Frame, bounds: Floats) -> list[Line2D]:
    """Draw a frame, and give the legend's keys."""
    fleet, labels = frame.fleet, frame.labels
    points, facilities = maps.flat(frame.demand.positions, labels), maps.flat(fleet.positions)
    keys = [maps.key("facility", "D")] + ([maps.key("failed", "X")] if fleet.failed.any() else [])
    maps.draw_demand(ax, points, labels, frame.demand.weights)
    if scene.range is not None:
        if scene.dimension > 1 and scene.count <= maps.MOST_NUMBERED:
            for j in np.flatnonzero(~fleet.failed):
                color = colors(scene.count)[j]
                ax.add_patch(
                    Circle(facilities[j], scene.range[j], fill=False, color=color, lw=0.5, alpha=0.7)
                )
            keys.append(Line2D([], [], color=MUTED, linewidth=0.5, label="range"))
        far = (lengths(frame.demand.positions - fleet.positions[labels]) > scene.range[labels]) | (labels < 0)
        if far.any():
            rows = maps.some_of(len(points))
            size = np.clip(100 / np.sqrt(len(rows)), 0.7, 2.8)
            ax.plot(*points[rows[far[rows]]].T, "x", color=INK, ms=size, mew=size / 5, rasterized=size < 2)
            keys.append(maps.key("not covered", "x"))
    maps.draw_facilities(ax, facilities, "D", ~fleet.failed)
    maps.draw_facilities(ax, facilities, "X", fleet.failed)
    frame_scene(ax, scene, bounds)
    if scene.dimension > 1:
        maps.number_facilities(ax, facilities)
    return keys
