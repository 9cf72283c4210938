"""What stands still on a map: water and land, obstacles, and the edge of the domain."""

import math
from functools import lru_cache

import numpy as np
import shapely

from simtrack.base.arrays import Floats
from simtrack.geometry.obstacles import Disc, Polygon
from simtrack.presentation.outlines import joined
from simtrack.presentation.palette import Color
from simtrack.view import theme
from simtrack.view.canvas import GAP
from simtrack.view.chart import Chart

_DETAIL = 0.7  # pixels by which a simplified outline may leave the true one
_LABEL_ROOM = 26
_TOUCH_RADII = 3.5  # how far along a wall a touch is shown, in radii of a marker


def draw_land(chart: Chart) -> None:
    """Water with the land on it. It is drawn again only when the camera has moved."""

    def draw() -> None:
        chart.canvas.fill(chart.box, theme.WATER)
        _draw_polygons(chart, chart.scene.land, theme.LAND, theme.COAST, 0.8)
        if chart.scene.mapped is not None:
            _draw_unmapped(chart, chart.project(chart.scene.mapped))

    view = (*chart.camera.center.tolist(), chart.camera.zoom)
    chart.canvas.keep(chart.box, (chart.scene, view), draw)


def _draw_unmapped(chart: Chart, ring: Floats) -> None:
    """Blank out all that lies beyond the `ring` on the screen, and name it where there is most room."""
    view = chart.box.inset(-4, -4)
    blank = shapely.box(*view).difference(shapely.Polygon(ring))
    if blank.is_empty:
        return
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(blank)))
    outlines = joined([shapely.get_coordinates(each) for each in rings])
    chart.canvas.polygons(outlines, theme.GROUND)
    chart.canvas.stroke(outlines, theme.RULE, 1.2)
    if (room := shapely.maximum_inscribed_circle(blank, 1)).length > _LABEL_ROOM:
        chart.canvas.text("no map", room.coords[0], theme.FAINT, 11, align=0.5)


def draw_obstacles(chart: Chart) -> None:
    """Each with a white edge where it holds a facility off, and a red one where its clearance is broken."""
    limits, canvas, zoom = chart.moment.limits, chart.canvas, chart.camera.zoom
    polygons = tuple(each for each in limits.obstacles if isinstance(each, Polygon))
    _draw_polygons(chart, polygons, theme.OBSTACLE, theme.FAINT, 1.2)
    for disc in (each for each in limits.obstacles if isinstance(each, Disc)):
        canvas.circle(chart.project(disc.center), disc.radius * zoom, theme.OBSTACLE)
        canvas.circle(chart.project(disc.center), disc.radius * zoom, theme.FAINT, 1.2)
    for index, facility, broken in sorted(limits.touches(), key=lambda touch: touch[2]):
        obstacle, color = limits.obstacles[index], theme.BROKEN if broken else theme.BINDING
        if isinstance(obstacle, Disc):
            canvas.circle(chart.project(obstacle.center), obstacle.radius * zoom, color, 1.8)
        else:  # only nearby, since one polygon may be all the walls of a building
            place = chart.moment.facilities[[facility]]
            reach = abs(obstacle.distance(place)[0]) + _TOUCH_RADII * chart.radius / zoom
            edge = shapely.clip_by_rect(obstacle.shape.boundary, *(place[0] - reach), *(place[0] + reach))
            lines = [shapely.get_coordinates(line) for line in shapely.get_parts(edge)]
            canvas.stroke(chart.project(joined(lines)), color, 1.8)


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
    chart: Chart, polygons: tuple[Polygon, ...], fill: Color, edge: Color, width: float
) -> None:
    if polygons and len(rings := _visible_rings(chart, polygons)):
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
