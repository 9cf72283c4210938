"""Where the facilities went, over where the demand was."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from simtrack.analysis import maps
from simtrack.analysis.axes import blank, given_or_new, label_axis, legend_above, time_axis
from simtrack.analysis.ground import OBSTACLE_LOOK
from simtrack.analysis.logs import NO_FRAMES, metric, positions, spaced_frames
from simtrack.analysis.snapshots import draw_true_ranges, frame_scene, view_of
from simtrack.analysis.style import COLUMN_WIDTH, FAINT, MUTED, colors
from simtrack.base.arrays import Flags, Floats
from simtrack.geometry.obstacles import Obstacle
from simtrack.model.frame import Scene
from simtrack.runs.reader import Run
from simtrack.runs.trace import demand_dots

_FRAMES = 60
_DOTS_A_FRAME = 400
_CELLS = 1000
_MOST_VECTORS = 20_000


def plot_paths(run: Run, ax: Axes | None = None) -> Axes:
    """Each facility's path in the first two coordinates. On a line, its position against time."""
    ax, times, scene = given_or_new(ax), metric(run, "t"), run.scene
    if not len(times):
        return blank(ax, NO_FRAMES)
    dots = [demand_dots(scene, frame, _DOTS_A_FRAME) for frame in spaced_frames(run, _FRAMES)]
    last = run.frames[-1]
    return draw_paths(
        ax, scene, times, positions(run), last.fleet.failed, np.concatenate(dots), last.obstacles
    )


def draw_paths(
    ax: Axes,
    scene: Scene,
    times: Floats,
    paths: Floats,
    failed: Flags,
    demand: Floats,
    edited: Sequence[Obstacle] | None = None,
    sites: Floats | None = None,
) -> Axes:
    """The `paths` (T, M, 2 or 1) over dots of `demand`, the obstacles as `edited` by the end, and `sites`."""
    if scene.dimension == 1:
        paths = np.stack(np.broadcast_arrays(times[:, None], paths[..., 0]), axis=-1)
    large = ax.bbox.width > COLUMN_WIDTH * ax.figure.dpi
    grey = MUTED if scene.land or scene.obstacles else maps.GREY if large else FAINT
    x, y = demand.T
    ax.scatter(x, y, s=1.5 + large, c=grey, alpha=0.5 if large else 1, lw=0, rasterized=True, zorder=0.6)
    width = (1.1 if scene.count <= maps.MOST_NUMBERED else 0.6) + 0.4 * large
    for path, color in zip(paths.swapaxes(0, 1), colors(scene.count), strict=True):
        corners = _thinned(path)
        ax.plot(*corners.T, color=color, linewidth=width, rasterized=len(corners) > _MOST_VECTORS)
        ax.plot(*path[0], "o", color=color, mfc="white", ms=2 + 1.2 * width, mew=0.9, zorder=3)
    maps.draw_facilities(ax, paths[-1], "D", ~failed)
    maps.draw_facilities(ax, paths[-1], "X", failed)
    keys = [maps.key("start", "o"), maps.key("end", "D")] if len(times) > 1 else [maps.key("facility", "D")]
    if scene.dimension == 1:
        for disc in (obstacle.to_dict() for obstacle in (scene.obstacles if edited is None else edited)):
            ax.axhspan(*(disc["center"][0] + side * disc["radius"] for side in (-1, 1)), **OBSTACLE_LOOK)
        time_axis(ax, scene.epoch)
        ax.margins(x=0.06)
        label_axis(ax.yaxis, "x")
    else:
        bounds = view_of(scene, np.vstack([paths.min(axis=0), paths.max(axis=0)]), demand)
        if scene.range is not None and large and scene.count <= maps.MOST_NUMBERED:
            ways = scene.paths(paths[-1], edited)
            label = "range at the end" if len(times) > 1 else "range"
            keys.append(draw_true_ranges(ax, scene, paths[-1], failed, ways, bounds, label))
        if sites is not None:
            keys.append(maps.draw_sites(ax, sites[:, :2]))
        frame_scene(ax, scene, bounds, edited)
    maps.name_facilities(ax, paths[-1], scene.names)
    keys += [maps.key("failed", "X")] if failed.any() else []
    keys += [maps.key("demand", "o", grey, grey)] if len(demand) else []
    legend_above(ax, *keys)
    return ax


def _thinned(path: Floats) -> Floats:
    """The path without steps too small to see. Thinning by time would cut corners through obstacles."""
    extent = np.ptp(path, axis=0)
    cells = ((path - path[0]) * _CELLS / np.where(extent > 0, extent, 1)).round()
    kept = np.append(True, np.diff(cells, axis=0).any(axis=1))
    kept[-1] = True
    return path[kept]
