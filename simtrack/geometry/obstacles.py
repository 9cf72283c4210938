"""Places that facilities must keep out of. Demand may lie inside them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from threading import Lock
from typing import Any, TypeAlias

import numpy as np

from simtrack.base.arrays import Flags, Floats, as_floats, as_number, as_positions, lengths
from simtrack.base.errors import InputError

# A polygon with more corners than this is taken to be part of a coast, and not drawn by hand.
_FEW_CORNERS = 32

_PREPARED = Lock()


@dataclass(frozen=True, eq=False)
class Disc:
    """A round obstacle; a ball in more than two dimensions."""

    center: Floats
    radius: float

    def distance(self, positions: Floats) -> Floats:
        """Distance from each of (M, d) positions to the surface, negative inside."""
        return lengths(positions - self.center) - self.radius

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `as_obstacles` reads back."""
        return {"center": self.center.tolist(), "radius": self.radius}


@dataclass(frozen=True, eq=False)
class Wreck(Disc):
    """A failed facility. Routes avoid the disc, and each survivor keeps its own of `separations` (M,)."""

    separations: Floats


@dataclass(frozen=True, eq=False)
class Polygon:
    """A polygon in the plane, convex or not, with optional holes. Rings are (corners, 2)."""

    outline: Floats
    holes: tuple[Floats, ...] = ()

    @classmethod
    def of(cls, shape: Any) -> "Polygon":
        """From a valid shapely polygon."""
        import shapely

        outline, *holes = (shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(shape))
        polygon = cls(outline, tuple(holes))
        vars(polygon)["shape"] = shape
        return polygon

    def __deepcopy__(self, memo: dict) -> "Polygon":
        """It never changes, and what is built from it is cached by its identity."""
        return self

    @cached_property
    def shape(self) -> Any:
        """The shapely polygon."""
        import shapely

        return shapely.Polygon(self.outline, self.holes)

    def distance(self, positions: Floats) -> Floats:
        """Distance from each of (M, 2) positions to the boundary, negative inside."""
        import shapely

        distances = shapely.distance(self.shape.boundary, shapely.points(positions))
        return np.where(contains(self.shape, positions), -distances, distances)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `as_obstacles` reads back."""
        return {"polygon": self.outline.tolist(), "holes": [hole.tolist() for hole in self.holes]}


Obstacle: TypeAlias = Disc | Polygon


def as_obstacles(obstacles: Iterable[Any]) -> tuple[Obstacle, ...]:
    """Obstacles from mappings as in a scenario, (center, radius) pairs or shapely polygons."""
    if not isinstance(obstacles, Iterable) or isinstance(obstacles, Mapping | str):
        raise InputError("obstacles must be a list of obstacles")
    return tuple(part for index, item in enumerate(obstacles) for part in _parts(f"obstacles[{index}]", item))


def check_dimension(obstacles: Iterable[Obstacle], dimension: int) -> None:
    """Refuse obstacles that do not live in the facilities' space."""
    for index, obstacle in enumerate(obstacles):
        own = len(obstacle.center) if isinstance(obstacle, Disc) else 2
        if own != dimension:
            raise InputError(f"obstacles[{index}] has {own} dimensions, but the facilities have {dimension}")


def contains(shape: Any, points: Floats, closed: bool = False) -> Flags:
    """Which of (N, 2) points lie in a shapely `shape`, or, if it is `closed`, on its boundary."""
    import shapely

    # Shapes are cached for all threads, and GEOS lets only one thread at a time use a prepared one.
    with _PREPARED:
        shapely.prepare(shape)
        return (shapely.intersects_xy if closed else shapely.contains_xy)(shape, points)


def polygons_in(shapes: Any) -> Any:
    """An array of the shapely polygons among and within `shapes`, without lines, points or empty ones."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(np.array(shapes, object)))
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]


def merged(shapes: Sequence[Any]) -> Any:
    """The union of valid shapely polygons. Only those that meet are overlaid, as most islands lie apart."""
    import shapely

    parts = polygons_in(shapes)
    # Two parts whose boxes meet are tested against the index of the larger.
    corners = shapely.get_num_coordinates(parts)
    pairs = shapely.STRtree(parts).query(parts)
    pairs = pairs[:, (pairs[0] != pairs[1]) & (corners[pairs[0]] >= corners[pairs[1]])]
    shapely.prepare(parts[pairs[0]])
    meeting = np.isin(range(len(parts)), pairs[:, shapely.intersects(*parts[pairs])])
    return shapely.MultiPolygon([*polygons_in([shapely.union_all(parts[meeting])]), *parts[~meeting]])


@lru_cache(8)
def split_off_coast(obstacles: tuple[Obstacle, ...]) -> tuple[tuple[Polygon, ...], tuple[Obstacle, ...]]:
    """The polygons up to the last that has many corners, and all other obstacles.

    Wrecks and obstacles drawn during a run join the second part, so what is built from the first is kept.
    """
    polygons = [shape for shape in obstacles if isinstance(shape, Polygon)]
    end = max((k + 1 for k, shape in enumerate(polygons) if len(shape.outline) > _FEW_CORNERS), default=0)
    discs = [shape for shape in obstacles if isinstance(shape, Disc)]
    return tuple(polygons[:end]), (*polygons[end:], *discs)


def _parts(name: str, item: Any) -> list[Obstacle]:
    if isinstance(item, Disc | Polygon):
        return [item]
    if hasattr(item, "geoms"):
        return [part for shape in item.geoms for part in _parts(name, shape)]
    if hasattr(item, "exterior"):
        rings = [np.array(ring.coords)[:-1, :2] for ring in (item.exterior, *item.interiors)]
        return [_polygon(name, rings[0], rings[1:])]
    if isinstance(item, Mapping) and set(item) - {"holes"} == {"polygon"}:
        return [_polygon(name, item["polygon"], item.get("holes", ()))]
    if isinstance(item, Mapping) and set(item) == {"center", "radius"}:
        item = (item["center"], item["radius"])
    if isinstance(item, tuple | list) and len(item) == 2:
        disc = Disc(as_floats(f"{name}.center", item[0]).ravel(), as_number(f"{name}.radius", item[1]))
        if disc.radius < 1e-10 * np.abs(disc.center).max(initial=0):
            raise InputError(f"{name}.radius {disc.radius:g} is lost in rounding so far from the origin")
        return [disc]
    raise InputError(f"{name} must have a center and a radius, or a polygon")


def _polygon(name: str, outline: Any, holes: Iterable[Any]) -> Polygon:
    import shapely

    rings = [as_positions(f"{name}.polygon", ring, 2) for ring in (outline, *holes)]
    if min(map(len, rings)) < 3:
        raise InputError(f"{name}.polygon needs at least 3 corners")
    polygon = Polygon(rings[0], tuple(rings[1:]))
    if not polygon.shape.is_valid:
        raise InputError(f"{name}.polygon is not a simple shape: {shapely.is_valid_reason(polygon.shape)}")
    return polygon
