"""Fields on the map: a density of demand as a heat map, and wind or current as a flow."""

from functools import lru_cache

import numpy as np

from simtrack.base.arrays import Floats, Integers, lengths
from simtrack.geometry.grid import Grid
from simtrack.model.frame import Demand
from simtrack.view import theme
from simtrack.view.camera import plane
from simtrack.view.canvas import packed
from simtrack.view.chart import GOLDEN, LINE_SPREAD, Chart
from simtrack.view.feeds import beat

_INKS = np.array([packed(color) for color in theme.heat_ramp(256)], np.uint32)
# The ramp ends no lower than this many times the mean density, so that a uniform one is not glaring.
_LEAST_CONTRAST = 3
_STREAK = 26  # layout units, at the highest speed
_STREAK_BEATS = 1.6
_STREAK_OPACITIES = (0.15, 0.35, 0.55)


def draw_density(chart: Chart, peak: float) -> float:
    """Draw the sum of the densities, on a scale up to their highest value or `peak`, and return that top."""
    canvas, grids = chart.canvas, chart.scene.grids
    tables = [density_table(grid, chart.moment.frame.demand) for grid in grids]
    peak = max(peak, *(max(table.max(), _LEAST_CONTRAST * table.mean()) for table in tables))
    corners = chart.project(np.concatenate([grid.box for grid in grids]))
    spread = [0, LINE_SPREAD * (chart.scene.dimension == 1)]
    rect = canvas.rect(chart.box.overlap(corners.min(axis=0) - spread, corners.max(axis=0) + spread))
    rect = rect.clip(canvas.surface.get_clip())
    if not (peak and rect.width and rect.height):
        return peak
    across = (np.arange(rect.left, rect.right) + 0.5) / canvas.scale
    down = (np.arange(rect.top, rect.bottom) + 0.5) / canvas.scale
    heat = np.zeros((rect.height, rect.width), np.float32)
    for grid, table in zip(grids, tables, strict=True):
        (left, bottom), (right, top) = chart.project(grid.box) + np.c_[[1, -1]] * spread
        columns = _interpolation((across - left) / (right - left), table.shape[0])
        rows = _interpolation((down - bottom) / (top - bottom), table.shape[1])
        heat += rows @ (table.T * (255 / peak)).astype(np.float32) @ columns.T
    inks = _INKS.take(heat.astype(np.intp), mode="clip")
    shown = canvas.pixels[rect.top : rect.bottom, rect.left : rect.right]
    if chart.on_land:  # the brighter of each channel, so that the coast shows where the density is low
        np.maximum(shown.view(np.uint8), inks.view(np.uint8), out=shown.view(np.uint8))
    else:
        shown[:] = inks
    return peak


def density_table(grid: Grid, demand: Demand) -> Floats:
    """Weight per unit area in each of the grid's (x, y) cells, summed over any further axes.

    A cell outside the domain repeats the nearest one inside, so that the picture does not fade at the edge.
    """
    start, stop = demand.ids.searchsorted([grid.first_id, grid.first_id + len(grid.cells)])
    weights = np.zeros(len(grid.cells))
    weights[demand.ids[start:stop] - grid.first_id] = demand.weights[start:stop]
    sides = (*grid.shape, 1)[:2]
    area = np.prod(grid.sides[:2])
    columns = grid.cells // int(np.prod(grid.shape[2:]))
    return np.bincount(columns, weights, np.prod(sides))[_nearest_inside(grid)].reshape(sides) / area


def draw_drift(chart: Chart) -> None:
    """Short arrows that slide along the wind or current, the longer the faster, and fade in and out."""
    if (drift := chart.moment.frame.drift) is None or not len(drift):
        return
    velocities = plane(drift[:, 1]) * [1, -1]
    speeds = lengths(velocities)
    if not speeds.max() > 0:
        return
    steps = velocities * (_STREAK / speeds.max())
    stagger = np.arange(len(drift)) ** 2 * GOLDEN
    phases = (chart.moment.clock / (_STREAK_BEATS * beat(chart.scene)) + stagger) % 1
    tips = chart.project(drift[:, 0]) + steps * (2 * phases[:, None] - 0.5)
    barbs = 0.12 * steps[:, ::-1] * [1, -1]
    necks, gaps = tips - 0.22 * steps, np.full_like(tips, np.nan)
    arrows = np.stack([tips - steps, tips, gaps, necks + barbs, tips, necks - barbs, gaps], axis=1)
    shades = (np.sin(np.pi * phases) * 0.999 * len(_STREAK_OPACITIES)).astype(int)
    for shade, opacity in enumerate(_STREAK_OPACITIES):
        if len(chosen := arrows[(shades == shade) & (speeds > 0)]):
            chart.canvas.stroke(chosen.reshape(-1, 2), theme.DRIFT, 1.1, opacity)


@lru_cache(16)
def _nearest_inside(grid: Grid) -> Integers:
    """For each (x, y) cell, the flat index of the nearest that is in the domain."""
    sides = (*grid.shape, 1)[:2]
    outside = np.ones(sides, bool)
    outside.flat[grid.cells // int(np.prod(grid.shape[2:]))] = False
    if not outside.any():
        return np.arange(outside.size)
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(outside, return_distances=False, return_indices=True)
    return np.ravel_multi_index(tuple(nearest), sides).ravel()


def _interpolation(shares: Floats, cells: int) -> np.ndarray:
    """The (len(shares), cells) matrix that interpolates linearly between cell centres along one axis."""
    places = np.clip(shares * cells - 0.5, 0, cells - 1)
    weights = np.maximum(1 - np.abs(places[:, None] - np.arange(cells)), 0)
    return (weights * (np.abs(shares - 0.5) <= 0.5)[:, None]).astype(np.float32)
