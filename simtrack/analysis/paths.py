"""Where the facilities went, over where the demand was."""

import numpy as np
from matplotlib.axes import Axes

from simtrack.analysis import maps
from simtrack.analysis.axes import blank, given_or_new, label_axis, legend_above
from simtrack.analysis.logs import NO_FRAMES, metric, per_facility, positions, spaced_frames
from simtrack.analysis.series import time_axis
from simtrack.analysis.snapshots import frame_scene
from simtrack.analysis.style import FAINT, colors
from simtrack.model.arrays import Floats
from simtrack.runs.reader import Run

_FRAMES = 60
_DOTS_A_FRAME = 400
_CELLS = 1000
_MOST_VECTORS = 20_000


def plot_paths(run: Run, ax: Axes | None = None) -> Axes:
    """Each facility's path in the first two coordinates. On a line, its position against time."""
    ax, times, scene = given_or_new(ax), metric(run, "t"), run.scene
    if not len(times):
        return blank(ax, NO_FRAMES)
    paths, demand = positions(run), _demand_trace(run)
    failed = per_facility(run, "failed")[-1] > 0
    if scene.dimension == 1:
        paths = np.stack(np.broadcast_arrays(times[:, None], paths[..., 0]), axis=-1)
    ax.scatter(demand[:, 0], demand[:, 1], s=1.5, c=FAINT, linewidths=0, rasterized=True, zorder=0.6)
    width = 1.1 if scene.count <= maps.MOST_NUMBERED else 0.6
    for path, color in zip(paths.swapaxes(0, 1), colors(scene.count), strict=True):
        corners = _thinned(path)
        ax.plot(*corners.T, color=color, linewidth=width, rasterized=len(corners) > _MOST_VECTORS)
        ax.plot(*path[0], "o", color=color, mfc="white", ms=2 + 1.2 * width, mew=0.9, zorder=3)
    maps.draw_facilities(ax, paths[-1], "D", ~failed)
    maps.draw_facilities(ax, paths[-1], "X", failed)
    if scene.dimension == 1:
        for disc in (obstacle.to_dict() for obstacle in scene.obstacles):
            ax.axhspan(*(disc["center"][0] + side * disc["radius"] for side in (-1, 1)), **maps.OBSTACLE_LOOK)
        time_axis(ax)
        ax.margins(x=0.06)
        label_axis(ax.yaxis, "x")
    else:
        frame_scene(ax, scene, maps.bounds_of(paths.min(axis=0), paths.max(axis=0), demand))
    maps.number_facilities(ax, paths[-1])
    keys = [maps.key("start", "o"), maps.key("end", "D")]
    keys += [maps.key("failed", "X")] if failed.any() else []
    keys += [maps.key("demand", "o", FAINT, FAINT)] if len(demand) else []
    legend_above(ax, *keys)
    return ax


def _thinned(path: Floats) -> Floats:
    """Less the steps too small to see. Thinning by time would cut corners, even through obstacles."""
    extent = np.ptp(path, axis=0)
    cells = ((path - path[0]) * _CELLS / np.where(extent > 0, extent, 1)).round()
    kept = np.append(True, np.diff(cells, axis=0).any(axis=1))
    kept[-1] = True
    return path[kept]


def _demand_trace(run: Run) -> Floats:
    """A sample of the demand throughout the run, (count, 2), in the same axes as the paths."""
    parts = []
    for frame in spaced_frames(run, _FRAMES):
        points = frame.demand.positions[maps.some_of(len(frame.labels), _DOTS_A_FRAME), :2]
        parts.append(points if run.scene.dimension > 1 else np.insert(points, 0, frame.t, axis=1))
    return np.concatenate(parts)
