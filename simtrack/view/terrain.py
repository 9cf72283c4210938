"""What stands still on a map: water and land, obstacles, and the edge of the domain."""

import math
from functools import lru_cache

import numpy as np
import shapely

from simtrack.base.arrays import Floats
from simtrack.geometry.obstacles import Disc, Polygon
from simtrack.presentation.palette import Color
from simtrack.view import theme
from simtrack.view.canvas import GAP
from simtrack.view.chart import Chart

_DETAIL = 0.7  # pixels by which a simplified outline may leave the true one


def draw_land(chart: Chart) -> None:
    """Water with the land on it. It is drawn again only when the camera has moved."""

    def draw() -> None:
        chart.canvas.fill(chart.box, theme.WATER)
        _draw_polygons(chart, chart.scene.land, theme.LAND, theme.COAST, 0.8)

    view = (*chart.camera.center.tolist(), chart.camera.zoom)
    chart.canvas.keep(chart.box, (chart.scene, view), draw)


def draw_obstacles(chart: Chart) -> None:
    """Each with a white edge while it holds a facility off, and a red one while its clearance is broken."""
    limits = chart.moment.limits
    touched = limits.touched_obstacles()
    polygons = tuple(each for each in limits.obstacles if isinstance(each, Polygon))
    _draw_polygons(chart, polygons, theme.OBSTACLE, theme.FAINT, 1.2)
    for index, obstacle in enumerate(limits.obstacles):
        edge = {None: theme.FAINT, False: theme.BINDING, True: theme.BROKEN}[touched.get(index)]
        if isinstance(obstacle, Disc):
            center, radius = chart.project(obstacle.center), obstacle.radius * chart.camera.zoom
            chart.canvas.circle(center, radius, theme.OBSTACLE)
            chart.canvas.circle(center, radius, edge, 1.8 if index in touched else 1.2)
        elif index in touched:
            _draw_polygons(chart, (obstacle,), None, edge, 1.8)


def draw_domain(chart: Chart) -> None:
    """Its edge, with all that lies outside darkened."""
    if (domain := chart.scene.domain) is None:
        return
    outside = chart.box.inset(-4, -4)
    if domain.polygon is not None:
        inside = _visible_rings(chart, (domain.polygon,))
    else:
        (left, bottom), (right, top) = chart.project(domain.box).clip(outside[:2], outside[2:])
        if chart.scene.dimension == 1:
            top, bottom = outside.top, outside.bottom
        inside = np.array([(left, top), (left, bottom), (right, bottom), (right, top), (left, top), GAP])
    surround = np.vstack([outside.corners, GAP, inside])
    chart.canvas.polygons(surround, theme.GROUND, 0.6 if chart.on_land else 1)
    if len(inside):
        chart.canvas.stroke(inside, theme.MUTED, 1.4)


def _draw_polygons(
    chart: Chart, polygons: tuple[Polygon, ...], fill: Color | None, edge: Color, width: float
) -> None:
    if polygons and len(rings := _visible_rings(chart, polygons)):
        if fill:
            chart.canvas.polygons(rings, fill)
        chart.canvas.stroke(rings, edge, width)


def _visible_rings(chart: Chart, polygons: tuple[Polygon, ...]) -> Floats:
    """The rings that reach into the view, on the screen, with no more corners than can be seen."""
    level = math.floor(math.log2(_DETAIL / (chart.camera.zoom * chart.canvas.scale)))
    corners, counts, bounds = simplified_rings(polygons, level)
    low, high = chart.camera.visible(chart.box)
    seen = ((bounds[:, :2] <= high) & (bounds[:, 2:] >= low)).all(axis=1)
    return chart.project(corners[np.repeat(seen, counts)])


@lru_cache(64)
def simplified_rings(polygons: tuple[Polygon, ...], level: int) -> tuple[Floats, np.ndarray, Floats]:
    """The polygons' rings to within 2 ** `level`, with outlines anticlockwise and holes clockwise.

    Returns all their corners, with a `GAP` after each closed ring, the rows that each ring takes, and each
    ring's (left, bottom, right, top). Rings that are smaller than the tolerance are left out.
    """
    rings = shapely.get_rings(shapely.orient_polygons([each.shape for each in polygons]))
    bounds = shapely.bounds(rings)
    large = (bounds[:, 2:] - bounds[:, :2]).max(axis=1) > 2.0**level
    lines = shapely.simplify(rings[large], 2.0**level, preserve_topology=False)
    counts = shapely.get_num_coordinates(lines)
    return np.insert(shapely.get_coordinates(lines), counts.cumsum(), GAP, axis=0), counts + 1, bounds[large]
