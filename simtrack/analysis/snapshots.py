"""Who serves what at one moment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simtrack.analysis import ground, maps
from simtrack.analysis.axes import blank, given_or_new, legend_above
from simtrack.analysis.logs import NO_FRAMES, metric, spaced_frames
from simtrack.analysis.style import INK, PAGE_WIDTH, new_map_figure
from simtrack.base.arrays import Flags, Floats, as_number, lengths
from simtrack.base.errors import InputError
from simtrack.costs import reaches
from simtrack.geometry.grid import Grid
from simtrack.geometry.obstacles import Obstacle
from simtrack.geometry.paths import Paths
from simtrack.model.frame import Frame, Scene
from simtrack.presentation.outlines import DistanceMap, field_of_view, joined
from simtrack.presentation.units import Units
from simtrack.runs.reader import Run

_SNAPSHOTS = 6
_KEYS_A_ROW = 7
_LEAST_CONTRAST = 10
# On a map with land, the view may leave out this share of the demand at each edge.
_STRAYS = 0.005


def plot_snapshot(run: Run, ax: Axes | None = None, *, t: float | None = None) -> Axes:
    """The demand in its facilities' colours, at the logged frame nearest to `t`, or else at the last."""
    times = metric(run, "t")
    if not len(times):
        return blank(given_or_new(ax), NO_FRAMES)
    t = times[-1] if t is None else as_number("t", t, zero=True)
    if t > times[-1] + run.scene.dt * run.scene.every:
        raise InputError(f"t is {t:g}, but the log ends at {times[-1]:g}")
    ax, frame = given_or_new(ax), run.frames[int(np.abs(times - t).argmin())]
    legend_above(ax, *_draw(ax, run.scene, frame, _bounds(run.scene, [frame]), _peak(run.scene, [frame])))
    return ax


def snapshots_figure(run: Run) -> Figure:
    """Up to six moments from the first frame to the last, in one view and at page width."""
    frames = list(spaced_frames(run, _SNAPSHOTS))
    bounds, peak = _bounds(run.scene, frames), _peak(run.scene, frames)
    shape = maps.shape_of(bounds) if run.scene.dimension > 1 else 0.5
    columns = min(len(frames), 2 if shape < 0.7 else 3)
    rows = -(-len(frames) // columns)
    height = rows * (min(shape * (PAGE_WIDTH - 0.7) / columns, 3.2) + 0.25) + 0.6
    figure = new_map_figure(height, PAGE_WIDTH)
    keys: dict[object, Artist] = {}
    for index, frame in enumerate(frames):
        ax = figure.add_subplot(rows, columns, index + 1)
        credited = run.scene if index == len(frames) - 1 else replace(run.scene, land_credit=None)
        extra = _draw(ax, credited, frame, bounds, peak)
        keys |= {handle.get_label(): handle for handle in (*extra, *ax.get_legend_handles_labels()[0])}
        ax.set_title(Units.of(run.scene).clock(frame.t, run.scene.duration))
        ax.label_outer(remove_inner_ticks=True)
    figure.legend(handles=list(keys.values()), loc="outside upper right", ncols=min(len(keys), _KEYS_A_ROW))
    return figure


def view_of(scene: Scene, facilities: Floats, demand: Floats) -> Floats:
    """The corners of a view of the domain, the `facilities` and the `demand`, both (count, 2)."""
    if scene.land and len(demand):
        demand = np.quantile(demand, [_STRAYS, 1 - _STRAYS], axis=0)
    domain = [] if scene.domain is None else [maps.flat(scene.domain.box, np.zeros(2, int))]
    return maps.bounds_of(facilities, demand, *domain)


def frame_scene(ax: Axes, scene: Scene, bounds: Floats, edited: Sequence[Obstacle] | None) -> None:
    """Draw the land, the domain and the obstacles, which may have been `edited`, and set the view."""
    ground.draw_land(ax, scene.land, scene.mapped, bounds)
    ground.give_credit(ax, scene.land_credit)
    ground.draw_domain(ax, scene.domain)
    ground.draw_obstacles(ax, scene.obstacles if edited is None else edited)
    if scene.dimension == 1:
        maps.frame_line(ax, bounds, "x", scene.count)
    else:
        name = f"x and y, the first 2 of {scene.dimension} dimensions" if scene.dimension > 2 else "x"
        maps.frame_map(ax, bounds, (name, "y"), scene.projection, Units.of(scene))


def draw_true_ranges(
    ax: Axes, scene: Scene, positions: Floats, failed: Flags, paths: Paths | None, bounds: Floats, label: str
) -> Line2D:
    """The working facilities' ranges, which bend round the walls along `paths`. Gives the legend's key."""
    assert scene.range is not None
    working = np.flatnonzero(~failed)
    if paths is not None and scene.range.min() > 2 * (found := DistanceMap(paths, positions, bounds)).step:
        outlines = {j: joined(found.range(j, scene.range[j])) for j in working.tolist()}
        return maps.draw_outlines(ax, outlines, scene.count, label)
    return maps.draw_ranges(ax, positions[:, :2], scene.range, working, label)


def _bounds(scene: Scene, frames: list[Frame]) -> Floats:
    facilities = np.concatenate([frame.fleet.positions for frame in frames])
    demand = np.concatenate([frame.demand.positions for frame in frames])
    return view_of(scene, *(maps.flat(group, np.zeros(len(group), int)) for group in (facilities, demand)))


def _heat_grids(scene: Scene) -> tuple[Grid, ...]:
    """The densities that are drawn as heat. On a line their cells are dots, sized by weight."""
    return scene.grids if scene.dimension > 1 else ()


def _peak(scene: Scene, frames: list[Frame]) -> float:
    """The highest density in any of the frames, or more if a uniform one would hide what is drawn on it."""
    tables = [each for frame in frames for each in ground.densities(_heat_grids(scene), frame)]
    return max((max(each.max(), _LEAST_CONTRAST * each.mean()) for each in tables), default=0)


def _draw(ax: Axes, scene: Scene, frame: Frame, bounds: Floats, peak: float) -> list[Artist]:
    """Draw a frame, and give the legend's keys."""
    fleet, demand, grids = frame.fleet, frame.demand, _heat_grids(scene)
    dots = ~np.isin(demand.groups, [grid.group for grid in grids])
    labels, positions = frame.labels[dots], demand.positions[dots]
    points, facilities = maps.flat(positions, labels), maps.flat(fleet.positions)
    keys: list[Artist] = [maps.key("facility", "D")]
    keys += [maps.key("failed", "X")] if fleet.failed.any() else []
    keys += ground.draw_densities(ax, grids, frame, peak) if grids else []
    maps.draw_demand(ax, points, labels, demand.weights[dots])
    if scene.dimension > 1 and scene.count <= maps.MOST_NUMBERED:
        keys += _draw_reach(ax, scene, frame, bounds)
    if scene.range is not None:
        paths = scene.paths(fleet.positions, frame.obstacles)
        far = reaches(positions, fleet.positions, paths, labels) > scene.range[labels]
        far |= labels < 0
        keys += maps.cross_out(ax, points, far)
    maps.draw_facilities(ax, facilities, "D", ~fleet.failed)
    maps.draw_facilities(ax, facilities, "X", fleet.failed)
    frame_scene(ax, scene, bounds, frame.obstacles)
    if scene.dimension > 1:
        maps.name_facilities(ax, facilities, scene.names)
    return keys


def _draw_reach(ax: Axes, scene: Scene, frame: Frame, bounds: Floats) -> list[Artist]:
    """The working facilities' ranges and radio links. Gives their keys."""
    working, positions = np.flatnonzero(~frame.fleet.absent), frame.fleet.positions
    keys: list[Artist] = []
    if scene.range is not None:
        paths = scene.paths(positions, frame.obstacles)
        keys.append(draw_true_ranges(ax, scene, positions, frame.fleet.absent, paths, bounds, "range"))
    if (walls := scene.walls(frame, scene.sensing_sight)) is not None:
        reach = scene.sensing_range or float(lengths(np.ptp(bounds, axis=0)))
        outlines = {j: field_of_view(walls, positions[j], reach) for j in working}
        keys.append(maps.draw_outlines(ax, outlines, scene.count, "in sight", ":"))
    elif scene.sensing_range is not None:
        keys.append(
            maps.draw_ranges(ax, positions[:, :2], scene.sensing_range, working, "sensing range", ":")
        )
    if scene.radio_range is not None or scene.radio_sight:
        links = positions[scene.links(frame)]
        lines = LineCollection(list(links[..., :2]), colors=INK, lw=0.4, ls="--", label="radio link")
        ax.add_collection(lines)
    return keys
