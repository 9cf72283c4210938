"""Where a scenario's facilities may be: its domain, land and obstacles, and the start that it states."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from simtrack.barriers.obstacle import clearances
from simtrack.base.arrays import Floats, lengths
from simtrack.base.errors import InputError
from simtrack.base.text import counted
from simtrack.geography.occupancy import read_floor
from simtrack.geography.polygons import stated_polygon
from simtrack.geometry.domain import Domain
from simtrack.geometry.obstacles import Obstacle, Polygon, as_obstacles
from simtrack.geometry.projection import Projection
from simtrack.scenario import schema
from simtrack.scenario.context import Context
from simtrack.scenario.land import WIDEST_FRAME, Land, Place, load_land
from simtrack.scenario.problems import Problems
from simtrack.scenario.scenario import Scenario
from simtrack.scenario.schema import DomainTable
from simtrack.scenario.sources import Sources, content_of, in_metres
from simtrack.world.places import as_metres

# In metres: the least half-width of `Place.action`, and the most that moving demand is expected to travel.
_LEAST_ACTION = 2e3
_MOST_TRAVEL = 2e6
# `Place.action` reaches this many standard deviations from a generated group's centre.
_SPREADS = 4
# On a floor plan with at most this many cells a side, they are a density's cells too.
_FINEST_FLOOR = 200


@dataclass(kw_only=True)
class Geography:
    """All in the plane of the run. `keep_out` holds the obstacles, and the land if facilities keep to water.

    `start` is (M, d) where the scenario lists the positions, and `base` (1, d) where it gives one.
    `sites` (S, d) are the candidates for fixed posts. A density has no weight in `empty`, and by default has
    the `resolution` of the floor plan, if that is not too fine.
    """

    domain: Domain | None = None
    land: tuple[Polygon, ...] = ()
    mapped: Floats | None = None
    obstacles: tuple[Obstacle, ...] = ()
    keep_out: tuple[Obstacle, ...] = ()
    empty: tuple[Obstacle, ...] = ()
    resolution: int | None = None
    start: Floats | None = None
    base: Floats | None = None
    sites: Floats | None = None
    names: tuple[str, ...] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def build_geography(scenario: Scenario, sources: Sources, context: Context, problems: Problems) -> Geography:
    """Read the scenario's polygon files, and check its places against each other."""
    facilities, found = scenario.facilities, Geography()
    metres = partial(as_metres, dimension=context.dimension, projection=context.projection)
    with problems.under():
        found.domain = build_domain(scenario.domain, context.dimension, context.projection)
    walls: tuple[Polygon, ...] = ()
    if scenario.map.occupancy is not None:
        with problems.under("map.occupancy: "):
            walls = _add_floor(Path(scenario.map.occupancy), sources, context, found)
        problems.raise_any()
    with problems.under():
        if isinstance(facilities.start, list):
            found.start = metres("facilities.start", facilities.start)
        if facilities.base is not None:
            found.base = metres("facilities.base", [facilities.base])
        if isinstance(facilities.sites, str):
            with problems.under("facilities.sites: "):
                found.sites = metres(
                    Path(facilities.sites).name, _read_sites(facilities.sites, context, found)
                )
        elif facilities.sites is not None:
            found.sites = metres("facilities.sites", facilities.sites)
    if found.sites is not None and (different := len(np.unique(found.sites, axis=0))) < facilities.count:
        problems.add(
            "facilities.sites", None, f"has {different} different places for {facilities.count} facilities"
        )
    if found.sites is not None and context.ticks and facilities.start not in schema.FIXED_POSTS:
        found.notes.append(
            'facilities.sites are for fixed posts only: start = "best-fixed", or a sizing study'
        )

    def load(key: str, source: str, layer: str | None) -> Land:
        try:
            if context.dimension != 2:
                raise InputError(f"needs 2 dimensions, but the demand has {context.dimension}")
            place = _place(scenario, sources, context, found)
            land = load_land(source, content_of(Path(source), sources.hashes), place, layer)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        found.notes += land.notes
        found.warnings += land.warnings
        return land

    fence: tuple[Polygon, ...] = ()
    if scenario.map.land is not None:
        with problems.under():
            land = load("map.land", scenario.map.land, scenario.map.layer)
            found.land, found.mapped = land.polygons, land.mapped
            if scenario.map.keep_to == "water":
                found.keep_out, fence = land.polygons, land.fence
                if land.dry:
                    raise InputError('map.keep_to = "water": there is no water near the demand')
    for index, table in enumerate(scenario.obstacles):
        with problems.under(f"obstacles.{index}."):
            if table.geojson is None:
                found.obstacles += stated_obstacles(table, context.dimension, context.projection)
            else:
                land = load("geojson", table.geojson, table.layer)
                found.obstacles, fence = found.obstacles + land.polygons, fence or land.fence
    found.obstacles += walls
    found.keep_out = (*fence, *found.keep_out, *found.obstacles)
    if scenario.map.occupancy or scenario.map.distance == "path":
        found.empty = found.keep_out

    if (names := facilities.names) is not None:
        found.names = (*names[: facilities.count], *map(str, range(len(names), facilities.count)))
        if len(names) < facilities.count:
            found.warnings.append(
                f"facilities.names has {counted(len(names), 'name')} for {facilities.count} facilities; "
                "the rest go by their numbers"
            )
    with problems.under():
        _check_room(facilities, found.domain)
    found.warnings += _start_warnings(facilities, found, scenario.map.keep_to)
    found.warnings += _base_warnings(found)
    stated = scenario.map.coordinates
    if sources.tables and stated and (stated == "degrees") != (context.projection is not None):
        problems.add("map.coordinates", stated, "contradicts the demand's file, whose columns decide")
    return found


def _add_floor(path: Path, sources: Sources, context: Context, found: Geography) -> tuple[Polygon, ...]:
    """Take the domain from a floor plan, and give its walls. A domain that is stated keeps a part of it."""
    if context.dimension != 2 or context.projection is not None:
        raise InputError("needs demand in a plane: 2 dimensions, and no lat/lon")
    floor = read_floor(path, content_of(path, sources.hashes))
    if found.domain is None:
        found.domain = floor.domain
        found.resolution = max(floor.shape) if max(floor.shape) <= _FINEST_FLOOR else None
    elif not floor.domain.shape.buffer(1e-6 * floor.side).covers(found.domain.shape):
        raise InputError(f"[domain] reaches beyond {path.name}, which spans {floor.domain.box.tolist()}")
    cells = f"{floor.shape[0]:,} × {floor.shape[1]:,} cells of {floor.side:g}"
    found.notes.append(f"{path.name}: {cells}, with {counted(len(floor.walls), 'separate wall')}")
    return floor.walls


def build_domain(table: DomainTable | None, dimension: int, projection: Projection | None) -> Domain | None:
    """The domain in the plane of the run. On a map, a box lies between two meridians and two parallels."""
    if table is None:
        return None
    key = "domain.polygon" if table.box is None else "domain.box"
    if table.dimension != dimension:
        raise InputError(f"{key}: has {table.dimension} dimensions, but the demand has {dimension}")
    rings = [table.polygon or [], *(table.holes or ())]
    if table.box is not None:
        as_metres(key, table.box, dimension, projection)
        box = np.array(table.box, float)
        # As in GeoJSON, a box whose west side has the larger longitude spans the 180° meridian.
        if projection is not None and box[0, 0] > 0 > box[1, 0]:
            box[1, 0] += 360
        if (box[0] >= box[1]).any():
            raise InputError(f"{key} = {table.box}: the first corner must be below the second on every axis")
        if projection is None:
            return Domain(box)
        (west, south), (east, north) = box.tolist()
        rings = [[[west, south], [east, south], [east, north], [west, north]]]
    polygon = stated_polygon(key, rings, projection)
    return Domain(np.reshape(polygon.shape.bounds, (2, 2)), polygon)


def stated_obstacles(
    table: schema.Shape, dimension: int, projection: Projection | None
) -> tuple[Obstacle, ...]:
    """The disc or the polygon of a table that names no file. `load_land` reads those that do."""
    if table.center is not None:
        return as_obstacles([(as_metres("center", [table.center], dimension, projection)[0], table.radius)])
    if dimension != 2:
        raise InputError(f"polygon: needs 2 dimensions, but the demand has {dimension}")
    return (stated_polygon("polygon", [table.polygon, *(table.holes or ())], projection),)


def _read_sites(path: str, context: Context, found: Geography) -> Floats:
    """The positions in a file, as the scenario would state them. What the reader doubts goes to `found`."""
    from simtrack.readers import LONLAT, read_points, transform

    table, name = read_points(path), Path(path).name
    for reason, count in table.dropped.items():
        raise InputError(f"every row of {name} must be a site, but {count:,} cannot be read: {reason}")
    found.warnings += [doubt for doubt in table.warnings if not re.search(r"every \w+ is 1", doubt)]
    system = LONLAT if context.projection else context.crs
    if table.crs and system:
        return transform(table.positions, table.crs, system)
    if table.geographic or context.projection:
        has, needs = ("lat/lon", "x and y") if table.geographic else ("x and y", "lat/lon")
        raise InputError(f"{name} has {has}, but the demand has {needs}")
    return table.positions


def _place(scenario: Scenario, sources: Sources, context: Context, found: Geography) -> Place:
    """The boxes round the demand and round the fleet's reach. The seed and the fleet's size play no part."""
    points = [in_metres(table, context.projection) for table in sources.tables.values()]
    points += [places for places in (found.start, found.base, found.sites) if places is not None]
    if found.domain is not None:
        points.append(found.domain.box)
    for group in scenario.demand:
        if (spread := getattr(group, "spread", None)) is not None:
            center = getattr(group, "center", None)
            middle = (
                np.zeros((1, 2)) if center is None else as_metres("center", [center], 2, context.projection)
            )
            points.append(middle + _SPREADS * np.max(spread) * np.array([[-1], [1]]))
    points = points or [np.zeros((1, 2))]  # a density with no domain, which is refused
    low = np.min([p.min(axis=0) for p in points], axis=0)
    high = np.max([p.max(axis=0) for p in points], axis=0)
    plane = context.projection.definition if context.projection else context.crs
    width = max(*(high - low), 2 * _LEAST_ACTION if plane else 0) or 1.0
    # Rounded outward, so that a start a little outside the data asks for the same land.
    step = 2.0 ** np.floor(np.log2(width / 4))
    action = np.array([np.floor(low / step - 0.5), np.ceil(high / step + 0.5)]) * step
    margin = np.ptp(action, axis=0).max()
    if found.domain is None and any(getattr(group, "motion", None) for group in scenario.demand):
        speed = np.max(scenario.facilities.max_speed or np.inf)
        margin = max(margin, min(speed * max(context.ticks, 1) * context.dt, _MOST_TRAVEL))
    frame = action + np.array([[-margin], [margin]])
    if context.projection:
        action = action.clip(-0.99 * WIDEST_FRAME, 0.99 * WIDEST_FRAME)
        frame = frame.clip(-WIDEST_FRAME, WIDEST_FRAME)
    action_box, frame_box = (tuple(box.ravel().tolist()) for box in (action, frame))
    on_globe = context.projection is not None
    return Place(plane, on_globe, action_box, frame_box, scenario.facilities.min_clearance)


def _check_room(facilities: schema.Facilities, domain: Domain | None) -> None:
    """Refuse a fleet that no packing could fit into the domain."""
    count, separation = facilities.count, np.min(facilities.min_separation or 0)
    if domain is None or not separation or count <= (most := domain.most_apart(separation)):
        return
    raise InputError(
        f"domain: is too small for {count} facilities with min_separation = {separation:g}; "
        f"no more than {most} could fit"
    )


def _base_warnings(found: Geography) -> Iterator[str]:
    if found.base is None:
        return
    if found.domain is not None and found.domain.distance(found.base)[0] < 0:
        yield "facilities.base is outside the domain; the fleet starts at the nearest place within it"
    elif found.keep_out and clearances(found.keep_out, found.base)[0] < 0:
        where = "in an obstacle" if clearances(found.obstacles, found.base)[0] < 0 else "on land"
        yield f"facilities.base is {where}; the fleet starts at the nearest place that leads to the demand"


def _start_warnings(facilities: schema.Facilities, found: Geography, keep_to: str) -> Iterator[str]:
    """What is unsafe about a listed start. The run then begins by recovering."""
    if (start := found.start) is None:
        return
    faults = {}
    if found.domain is not None:
        faults["outside the domain"] = found.domain.distance(start) < 0
    land = found.land if keep_to == "water" else ()
    kinds = [("on land", "land", land), ("in an obstacle", "an obstacle", found.obstacles)]
    for inside, near, shapes in kinds:
        if shapes:
            gaps = clearances(shapes, start)
            faults[inside] = gaps < 0
            faults[f"within min_clearance of {near}"] = (gaps >= 0) & (gaps < facilities.min_clearance)
    own = np.broadcast_to(facilities.min_separation or 0, len(start))
    close = [
        (lengths(start - place) < np.maximum(own, own[j])).sum() > (own[j] > 0)
        for j, place in enumerate(start)
    ]
    faults["closer together than min_separation"] = np.array(close)
    for fault, flags in faults.items():
        if len(who := np.flatnonzero(flags)):
            listed = ", ".join(map(str, who[:8])) + ", ..." * (len(who) > 8)
            yield f"facilities.start puts {'facility' if len(who) == 1 else 'facilities'} {listed} {fault}"
