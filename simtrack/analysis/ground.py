"""What lies under the fleet on a map: water and land, the domain, obstacles and densities."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from shapely.plotting import patch_from_polygon

from simtrack.analysis.style import INK, MUTED
from simtrack.base.arrays import Floats
from simtrack.base.text import for_figure
from simtrack.geometry.domain import Domain
from simtrack.geometry.grid import Grid
from simtrack.geometry.obstacles import Disc, Obstacle, Polygon
from simtrack.model.frame import Frame

WATER, LAND, SHORE = "#dcecf7", "#f1e9d2", "#a39a7e"
OBSTACLE_LOOK: dict[str, Any] = {"fc": "#8b919c", "ec": INK, "lw": 0.4, "alpha": 0.6, "label": "obstacle"}
_HEAT = LinearSegmentedColormap.from_list("heat", ["#ffd76600", "#ffd766b0", "#f08a3ce0", "#b5305af0"])
# A coast is drawn to this share of the view's width.
_FINEST = 3e-4


def draw_land(ax: Axes, land: Sequence[Polygon], mapped: Floats | None, bounds: Floats) -> None:
    """Water, with as much of the land as lies in the view. All is blank beyond the ring `mapped` (K, 2)."""
    if not land:
        return
    if mapped is None:
        ax.set_facecolor(WATER)
    else:
        ax.add_artist(patch_from_polygon(shapely.Polygon(mapped), fc=WATER, lw=0, zorder=0.1))
    size = np.ptp(bounds, axis=0).max()
    (left, bottom), (right, top) = bounds + size / 20 * np.array([[-1], [1]])
    seen = shapely.clip_by_rect([part.shape for part in land], left, bottom, right, top)
    parts = shapely.get_parts(shapely.simplify(seen, _FINEST * size))
    if areas := [part for part in parts if part.area > 0]:
        ax.add_artist(patch_from_polygon(shapely.MultiPolygon(areas), fc=LAND, ec=SHORE, lw=0.35, zorder=0.2))


def give_credit(ax: Axes, credit: str | None) -> None:
    """Name the source of the land, if it asks for that, in a corner of the map."""
    if credit:
        look: dict[str, Any] = {"ha": "right", "size": "xx-small", "color": MUTED, "in_layout": False}
        ax.text(0.99, 0.012, for_figure(f"Coast: {credit}"), transform=ax.transAxes, **look)


def draw_domain(ax: Axes, domain: Domain | None) -> None:
    """The edge of the domain, in its first two dimensions."""
    look: dict[str, Any] = {"lw": 0.9, "label": "domain", "zorder": 1.5}
    if domain is None:
        return
    if domain.box.shape[1] == 1:
        ax.vlines(domain.box[:, 0], 0, 1, INK, transform=ax.get_xaxis_transform(), **look)
        return
    edge = shapely.box(*domain.box[:, :2].ravel()) if domain.polygon is None else domain.polygon.shape
    ax.add_patch(patch_from_polygon(edge, fill=False, ec=INK, **look))


def draw_obstacles(ax: Axes, obstacles: Iterable[Obstacle]) -> None:
    """Grey shapes. A ball shows as its outline, and on a line as a band."""
    for obstacle in obstacles:
        if not isinstance(obstacle, Disc):
            patch = ax.add_patch(patch_from_polygon(obstacle.shape))
        elif len(obstacle.center) == 1:
            patch = ax.axvspan(*(obstacle.center + np.array([-1, 1]) * obstacle.radius))
        else:
            patch = ax.add_patch(Circle(tuple(obstacle.center[:2]), obstacle.radius))
        patch.set(**OBSTACLE_LOOK)


def on_grid(grid: Grid, frame: Frame, values: np.ndarray, missing: float) -> np.ndarray:
    """The `values` (N,) of a frame's points in the shape of the grid, and `missing` where it has no point."""
    own = frame.demand.groups == grid.group
    cells = np.full(grid.shape, missing, dtype=float)
    cells.flat[grid.cells[frame.demand.ids[own] - grid.first_id]] = values[own]
    return cells


def densities(grids: Sequence[Grid], frame: Frame) -> list[Floats]:
    """Each grid's weight for a unit of area, over its first two axes."""
    weights = [on_grid(grid, frame, frame.demand.weights, 0) for grid in grids]
    return [
        each.reshape(*grid.shape[:2], -1).sum(axis=2) / np.prod(grid.sides[:2])
        for grid, each in zip(grids, weights, strict=True)
    ]


def draw_densities(ax: Axes, grids: Sequence[Grid], frame: Frame, peak: float) -> list[Any]:
    """A heat map that is darkest at `peak`, and the borders of the facilities' cells. Gives the keys."""
    borders = []
    for grid, density in zip(grids, densities(grids, frame), strict=True):
        look: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "zorder": 0.4}
        look["extent"] = grid.box.T.ravel()[:4]
        ax.imshow(density.T, _HEAT, PowerNorm(0.6, 0, peak or 1), **look)
        if len(grid.shape) == 2:
            borders += cell_borders(grid, on_grid(grid, frame, frame.labels, -1)).tolist()
    ax.add_collection(LineCollection(borders, colors=INK, lw=0.45, capstyle="projecting"), autolim=False)
    keys: list[Any] = [Patch(color=_HEAT(0.6), lw=0, label="density")] if grids else []
    return keys + ([Line2D([], [], color=INK, lw=0.45, label="cell border")] if borders else [])


def cell_borders(grid: Grid, labels: np.ndarray) -> Floats:
    """The sides (count, 2, 2) between neighbouring squares of a plane grid that have different facilities."""
    sides = []
    for across, along in np.eye(2, dtype=int), np.eye(2, dtype=int)[::-1]:
        first, second = labels[: -across[0] or None, : -across[1] or None], labels[across[0] :, across[1] :]
        starts = np.argwhere((first != second) & (first >= 0) & (second >= 0)) + across
        sides.append(np.stack([starts, starts + along], axis=1))
    return grid.box[0] + np.concatenate(sides) * grid.sides
