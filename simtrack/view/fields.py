"""Fields on the map: a density, its belief and its age as heat maps, and wind or current as a flow."""

from functools import lru_cache

import numpy as np

from simtrack.base.arrays import Floats, Integers, lengths
from simtrack.geometry.grid import Grid
from simtrack.view import theme, words
from simtrack.view.camera import plane
from simtrack.view.canvas import packed
from simtrack.view.chart import GOLDEN, LINE_SPREAD, Chart
from simtrack.view.feeds import beat

_INKS = np.array([packed(color) for color in theme.heat_ramp(256)], np.uint32)
_AGE_INKS = np.array([packed(theme.mix(theme.GROUND, theme.AGED, k / 255)) for k in range(256)], np.uint32)
_HATCH = 6  # layout units between its lines
# The ramp ends no lower than this many times the mean density, so that a uniform one is not glaring.
_LEAST_CONTRAST = 3
_STREAK = 26  # layout units, at the highest speed
_STREAK_BEATS = 1.6
_STREAK_OPACITIES = (0.15, 0.35, 0.55)


def draw_density(chart: Chart, peak: float) -> float:
    """Draw the sum of the densities, on a scale up to their highest value or `peak`, and return that top."""
    demand = chart.moment.frame.demand
    tables = _densities(
        chart, np.concatenate([grid.spread(demand.ids, demand.weights) for grid in chart.scene.grids])
    )
    _draw_heat(chart, tables, peak := max(peak, _top(tables)), _INKS)
    return peak


def draw_belief(chart: Chart, peak: float) -> str:
    """Draw the believed densities on the true ones' scale, hatched where nobody has sensed. Gives a title."""
    frame = chart.moment.frame
    assert frame.belief is not None
    tables = _densities(chart, frame.belief[0])
    _draw_heat(chart, tables, peak if peak and frame.ages is None else _top(tables), _INKS)
    shown, unexplored = _raster(chart, _tables(chart, 1 - frame.belief[1]))
    rows, columns = np.ogrid[: shown.shape[0], : shown.shape[1]]
    shown[(unexplored > 0.5) & ((rows + columns) % round(_HATCH * chart.canvas.scale) == 0)] = packed(
        theme.FAINT
    )
    return "belief, hatched where unexplored"


def draw_ages(chart: Chart) -> str:
    """Draw the time since each cell was visited, up to a few times the mean. Gives a title."""
    frame = chart.moment.frame
    assert frame.ages is not None
    top = float(min(frame.ages.max(), _LEAST_CONTRAST * frame.ages.mean()))
    _draw_heat(chart, _tables(chart, frame.ages), top, _AGE_INKS)
    return f"age, brightest from {words.number(top)} s"


def _top(tables: list[Floats]) -> float:
    return float(max(max(table.max(), _LEAST_CONTRAST * table.mean()) for table in tables))


def _draw_heat(chart: Chart, tables: list[Floats], peak: float, ramp: np.ndarray) -> None:
    if not peak:
        return
    shown, heat = _raster(chart, [table * (255 / peak) for table in tables])
    inks = ramp.take(heat.astype(np.intp), mode="clip")
    if chart.on_land:  # the brighter of each channel, so that the coast shows where the density is low
        np.maximum(shown.view(np.uint8), inks.view(np.uint8), out=shown.view(np.uint8))
    else:
        shown[:] = inks


def _raster(chart: Chart, tables: list[Floats]) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that the grids cover, and the sum of their `tables` at each."""
    canvas, grids = chart.canvas, chart.scene.grids
    corners = chart.project(np.concatenate([grid.box for grid in grids]))
    spread = [0, LINE_SPREAD * (chart.scene.dimension == 1)]
    rect = canvas.rect(chart.box.overlap(corners.min(axis=0) - spread, corners.max(axis=0) + spread))
    rect = rect.clip(canvas.surface.get_clip())
    across = (np.arange(rect.left, rect.right) + 0.5) / canvas.scale
    down = (np.arange(rect.top, rect.bottom) + 0.5) / canvas.scale
    heat = np.zeros((rect.height, rect.width), np.float32)
    for grid, table in zip(grids, tables, strict=True):
        (left, bottom), (right, top) = chart.project(grid.box) + np.c_[[1, -1]] * spread
        columns = _interpolation((across - left) / (right - left), table.shape[0])
        rows = _interpolation((down - bottom) / (top - bottom), table.shape[1])
        heat += rows @ table.T.astype(np.float32) @ columns.T
    return canvas.pixels[rect.top : rect.bottom, rect.left : rect.right], heat


def _densities(chart: Chart, weights: Floats) -> list[Floats]:
    """Each grid's weight per unit area in its (x, y) cells, summed over any further axes."""
    sizes = (np.prod(grid.shape[2:]) / np.prod(grid.sides[:2]) for grid in chart.scene.grids)
    return [table * size for table, size in zip(_tables(chart, weights), sizes, strict=True)]


def _tables(chart: Chart, values: Floats) -> list[Floats]:
    """The `values` of all cells as an (x, y) table for each grid, averaged over any further axes.

    A cell outside the domain repeats the nearest one inside, so that the picture does not fade at the edge.
    """
    grids, tables = chart.scene.grids, []
    for grid, own in zip(grids, np.split(values, np.cumsum([len(g.cells) for g in grids])), strict=False):
        sides, depth = (*grid.shape, 1)[:2], int(np.prod(grid.shape[2:]))
        sums = np.bincount(grid.cells // depth, own, np.prod(sides))
        tables.append(sums[_nearest_inside(grid)].reshape(sides) / depth)
    return tables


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
