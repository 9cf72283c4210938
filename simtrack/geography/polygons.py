"""Polygons from a scenario or a file, brought into the plane of the run: repaired, clipped and projected.

An edge is straight in the coordinates that it was stated in, so one along a parallel is a curve on the run's
map. Long edges are therefore split before they are projected.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely

from simtrack.base.arrays import Floats, lengths
from simtrack.base.errors import InputError
from simtrack.geometry.obstacles import Polygon, as_obstacles, merged, polygons_in
from simtrack.geometry.projection import Projection
from simtrack.world.places import as_metres

# A projected edge strays from the true curve by at most this share of the map's width, or half a metre.
_STRAY = 1e-6
_LEAST_STRAY_METRES = 0.5
# A box is carried into another reference system by a grid of this many points a side.
_GRID = 33
# An edge that spans more than this share of all longitudes is meant to go the short way round.
_CROSSING = 0.75


def stated_polygon(key: str, rings: Sequence[Any], projection: Projection | None) -> Polygon:
    """The polygon that the scenario gives under `key`, as an outline and its holes."""
    plane = [as_metres(key, ring, 2, projection) for ring in rings]
    if projection is not None:
        width = np.ptp(plane[0], axis=0).max()
        for index, ring in enumerate(np.array([*ring, ring[0]], float) for ring in rings):
            ring = _unwrapped(ring, 360)
            plane[index] = _curves(ring, np.zeros(len(ring), int), projection.to_metres, width)[0][:-1]
    try:
        (polygon,) = as_obstacles([{"polygon": plane[0], "holes": plane[1:]}])
    except InputError as error:
        raise InputError(str(error).replace("obstacles[0].polygon", key)) from None
    assert isinstance(polygon, Polygon)
    return polygon


def repaired(shapes: Any) -> Any:
    """Valid shapely polygons that cover `shapes`. Where a ring crosses itself, all that it winds round."""
    shapes = np.array(shapes, object)
    valid = shapely.is_valid(shapes)
    mended = []
    for shape in shapes[~valid]:
        # The default method would flood what a ring winds round twice.
        rings = shapely.polygons(shapely.get_rings(shape))
        outline, *holes = shapely.make_valid(rings, method="structure", keep_collapsed=False)
        mended.append(outline.difference(shapely.union_all(holes)) if holes else outline)
    return polygons_in([*shapes[valid], *mended])


def footprint(frame: Floats, plane: str, crs: str) -> Any:
    """A shapely shape in `crs` that covers the box `frame`, (2, 2) in the system `plane`.

    Longitudes run on past 180° where the frame does.
    """
    from simtrack.readers import transform

    grid = np.stack(np.meshgrid(*np.linspace(frame[0], frame[1], _GRID).T), axis=-1).reshape(-1, 2)
    points, turn = transform(grid, plane, crs), _full_turn(crs)
    if not (known := np.isfinite(points).all(axis=1)).any():
        return shapely.Polygon()
    lon, lat = points[len(points) // 2]
    points = points[known]
    if turn:
        points[:, 0] = lon + (points[:, 0] - lon + turn / 2) % turn - turn / 2
    slack = np.ptp(points, axis=0) / _GRID
    low, high = points.min(axis=0) - slack, points.max(axis=0) + slack
    if not turn:
        return shapely.box(*low, *high)
    poles = transform(np.array([[lon, -turn / 4], [lon, turn / 4]]), crs, plane)
    south, north = ((frame[0] <= poles) & (poles <= frame[1])).all(axis=1)
    low[1] = -turn / 4 if south else max(low[1], -turn / 4)
    high[1] = turn / 4 if north else min(high[1], turn / 4)
    if not (south or north or high[0] - low[0] > turn):
        return shapely.box(*low, *high)
    # The point opposite the map's middle has no place on it, and land round it would turn inside out.
    gap, pole = turn / 36, np.copysign(turn / 4, -lat)
    far = [
        shapely.box(x - gap, -lat + np.copysign(gap, lat), x + gap, pole)
        for x in (lon - turn / 2, lon + turn / 2)
    ]
    return shapely.box(lon - turn / 2, low[1], lon + turn / 2, high[1]).difference(shapely.union_all(far))


def projected(shapes: Any, crs: str, plane: str, frame: Floats) -> Any:
    """What lies within the box `frame` of the shapely polygons `shapes`, carried from `crs` to `plane`."""
    from simtrack.readers import transform

    area, turn, pieces = footprint(frame, plane, crs), _full_turn(crs), []
    shapes, (west, _, east, _) = np.array(shapes, object), shapely.bounds(shapes).T
    for k in np.flatnonzero(east - west > _CROSSING * turn) if turn else ():
        outline, *holes = (_unwrapped(np.array(ring.coords), turn) for ring in shapely.get_rings(shapes[k]))
        for hole in holes:
            hole[:, 0] -= turn * np.floor((hole[:, 0].mean() - outline[:, 0].min()) / turn)
        shapes[k] = shapely.Polygon(outline, holes)
    tree = shapely.STRtree(shapes)
    for shift in (-turn, 0, turn) if turn else (0,):
        near = tree.geometries[np.sort(tree.query(_shifted(area, -shift)))]
        pieces += [*clipped(repaired(_shifted(near, shift)), area)]
    if not pieces:
        return np.empty(0, object)
    # Joined first, as two sides of a shared border would be split differently and leave slivers.
    rings, part = shapely.get_rings(shapely.get_parts(merged(pieces)), return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    width = np.ptp(frame, axis=0).max()
    corners, ring = _curves(corners, ring, lambda rows: transform(rows, crs, plane), width)
    flat = shapely.polygons(shapely.linearrings(corners, indices=ring), indices=part)
    return clipped(repaired(flat), shapely.box(*frame.ravel()))


def clipped(shapes: Any, area: Any) -> Any:
    """The parts of valid shapely polygons within `area`."""
    shapely.prepare(area)
    inside = shapely.contains_properly(area, shapes)
    return polygons_in([*shapes[inside], *shapely.intersection(shapes[~inside], area)])


def _unwrapped(ring: Floats, turn: float) -> Floats:
    """A closed ring with each edge from 179° to −179° taken the short way, unless it circles the globe."""
    unwrapped = np.column_stack([np.unwrap(ring[:, 0], _CROSSING * turn, period=turn), ring[:, 1]])
    if abs(unwrapped[-1, 0] - ring[0, 0]) > turn / 2:
        return ring
    unwrapped[-1] = ring[0]
    return unwrapped if shapely.Polygon(unwrapped).area > 0 else ring


def _shifted(shapes: Any, east: float) -> Any:
    return shapely.transform(shapes, lambda rows: rows + np.array([east, 0])) if east else shapes


def _full_turn(crs: str) -> float:
    """360 in a system of degrees, 400 in one of grads, and 0 in a projected one."""
    import pyproj

    system = pyproj.CRS(crs)
    return round(2 * np.pi / system.axis_info[0].unit_conversion_factor, 6) if system.is_geographic else 0


def _curves(
    corners: Floats, ring: Any, project: Callable[[Floats], Floats], width: float
) -> tuple[Floats, Any]:
    """Closed rings projected, with each edge split as finely as its curve needs; and each corner's ring."""
    following = np.arange(len(ring)) + (np.diff(ring, append=-1) == 0)
    spans, starts = corners[following] - corners, project(corners)
    if not np.isfinite(starts).all():
        raise InputError("has corners that its reference system cannot place on the globe")
    chords, strays = starts[following] - starts, np.zeros(len(corners))
    sizes = lengths(chords)
    # Only a long edge can bend both ways, and so pass through its chord at the first third.
    for share, rows in ((1 / 3, slice(None)), (2 / 3, np.flatnonzero(sizes > width / 100))):
        off = project(corners[rows] + share * spans[rows]) - starts[rows]
        aside = np.abs(chords[rows, 0] * off[:, 1] - chords[rows, 1] * off[:, 0])
        # An edge right round a pole has no chord.
        stray = np.divide(aside, sizes[rows], out=lengths(off), where=sizes[rows] > lengths(off))
        strays[rows] = np.maximum(strays[rows], stray)
    # An arc strays most at its middle, 9/8 as far as at a third; and n pieces stray 1/n² as far.
    counts = np.ceil(np.sqrt(9 / 8 * strays / max(_STRAY * width, _LEAST_STRAY_METRES))).astype(int).clip(1)
    edge = np.repeat(np.arange(len(corners)), counts)
    shares = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]) / counts[edge]
    places, added = starts[edge], shares > 0
    if added.any():
        places[added] = project(corners[edge[added]] + shares[added, None] * spans[edge[added]])
    return places, ring[edge]
