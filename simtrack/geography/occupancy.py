"""Floor plans as occupancy grids: ROS maps and MovingAI maps, and the walls that they hold."""

import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats, as_floats, as_number
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError
from simtrack.geometry.domain import Domain
from simtrack.geometry.obstacles import Polygon, merged

ROS_ENDINGS = ".yaml", ".yml"
_MOST_CELLS = 2**26
_MOST_CORNERS = 100_000
_MOST_YAML_BYTES = 2**16
_FREE, _BLOCKED = b".GS", b"@OTW"
# Cells that touch at a corner are joined over this share of their side.
_JOINT = 0.01


@dataclass(frozen=True, eq=False)
class Floor:
    """The `walls` and the `domain` of a grid of `shape` (columns, rows) cells, each `side` wide."""

    walls: tuple[Polygon, ...]
    domain: Domain
    shape: tuple[int, int]
    side: float


@lru_cache(4)
def read_floor(path: Path, content: str = "") -> Floor:
    """The floor of a file whose hash is `content`. A cell that is not known to be free is a wall."""
    import shapely

    try:
        if path.suffix.lower() not in (*ROS_ENDINGS, ".map"):
            raise InputError("must be the .yaml file of a ROS map, or a MovingAI .map")
        free, side, (x, y, yaw) = _moving_ai(path) if path.suffix.lower() == ".map" else _ros(path)
        if not free.any():
            raise InputError("has no free cell")
        walls = _walls(~free[::-1].T)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    turn = side * np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    shape = free.shape[1], free.shape[0]
    outline, *walls = shapely.transform([shapely.box(0, 0, *shape), *walls], lambda at: at @ turn + (x, y))
    domain = Domain(np.reshape(outline.bounds, (2, 2)), Polygon.of(outline) if yaw else None)
    return Floor(tuple(map(Polygon.of, walls)), domain, shape, side)


def ros_image(path: Path) -> Path:
    """The picture that a ROS map names."""
    if not isinstance(name := _ros_keys(path)["image"], str) or not name.isprintable():
        raise InputError("image must be the name of a picture")
    return path.parent / name


def _ros_keys(path: Path) -> dict[str, Any]:
    import yaml

    try:
        if path.stat().st_size > _MOST_YAML_BYTES:
            raise InputError("is too long for a ROS map, which only names its picture")
        # With this loader every value is text, so that 5e-2 is read as the number that it is to ROS.
        keys = yaml.load(path.read_bytes(), yaml.BaseLoader)
    except (OSError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"cannot be read as YAML: {' '.join(str(error).split())[:200]}") from None
    for key in ("image", "resolution", "origin"):
        if not isinstance(keys, dict) or key not in keys:
            raise InputError(f"has no {key}; a ROS map needs image, resolution and origin")
    return keys


def _ros(path: Path) -> tuple[Flags, float, Floats]:
    """The free pixels from the top row down, their side, and the lower left corner's x, y and yaw."""
    keys = {"negate": "0", "free_thresh": "0.196", "occupied_thresh": "0.65", "mode": "trinary"}
    keys |= _ros_keys(path)
    for key in ("resolution", "origin", "negate", "free_thresh", "occupied_thresh", "mode"):
        values = keys[key] if key == "origin" and isinstance(keys[key], list) else [keys[key]]
        if not all(isinstance(value, str) for value in values):
            raise InputError(f"{key} must be {'[x, y, yaw]' if key == 'origin' else 'one value'}")
    side, origin = as_number("resolution", keys["resolution"]), as_floats("origin", keys["origin"])
    if origin.shape not in ((2,), (3,)):
        raise InputError("origin must be [x, y, yaw]")
    if not 1e-9 * max(np.abs(origin[:2]).max(), 1) < side < 1e9:
        raise InputError(f"resolution = {side:g} is no size for a pixel at this origin")
    free, occupied = (as_number(key, keys[key]) for key in ("free_thresh", "occupied_thresh"))
    if not free <= occupied <= 1:
        raise InputError("needs free_thresh ≤ occupied_thresh ≤ 1")
    mode = one_of("mode", keys["mode"], ("trinary", "scale", "raw"))
    negate = one_of("negate", keys["negate"].lower(), ("0", "1", "false", "true")) in ("1", "true")
    greys, opaque = _greys(ros_image(path))
    levels = np.arange(256)
    is_free = (levels / 100 if mode == "raw" else levels / 255 if negate else 1 - levels / 255) < free
    # ROS saves unknown cells as 205, and may then write a free_thresh that takes that grey in.
    is_free[255 - 205 if negate else 205] &= mode != "trinary"
    return is_free[greys] & opaque, side, np.append(origin, 0)[:3]


def _greys(path: Path) -> tuple[np.ndarray, Any]:
    """Each pixel's mean colour from 0 to 255, and whether it is opaque."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            _check_size(*image.size)
            if image.mode[0] == "I":
                return (np.asarray(image) >> 8).clip(0, 255), True
            if image.mode == "L":
                return np.asarray(image), True
            pixels = np.asarray(image.convert("RGBA"))
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"its picture has more than {_MOST_CELLS:,} pixels; crop it") from None
    except (OSError, ValueError, SyntaxError) as error:
        reason = getattr(error, "strerror", None) or "it is cut short, or is no PGM or PNG"
        raise InputError(f"its picture {path.name} cannot be read: {reason}") from None
    return pixels[..., :3].sum(axis=2, dtype=np.uint16) // 3, pixels[..., 3] == 255


def _moving_ai(path: Path) -> tuple[Flags, float, Floats]:
    """As `_ros`."""
    with path.open("rb") as file:
        start = file.read(200)
        header = re.match(rb"(?is)(.*?)\bmap[ \t]*[\r\n]", start)
        sizes = dict(re.findall(rb"(height|width)\s+(\d+)", header[1].lower())) if header else {}
        if header is None or len(sizes) < 2:
            raise InputError("must begin with the lines type, height, width and map, as a MovingAI map does")
        height, width = int(sizes[b"height"]), int(sizes[b"width"])
        _check_size(width, height)
        rows = (start[header.end() :] + file.read(2 * _MOST_CELLS)).split(maxsplit=height)
    if len(rows) != height:
        raise InputError(
            f"its height is {height}, but it has {len(rows) if len(rows) < height else 'more'} rows"
        )
    for number, row in enumerate(rows, 1):
        if strange := row.translate(None, _FREE + _BLOCKED):
            raise InputError(f"row {number} holds {chr(strange[0])!r}; cells are . G S (free) or @ O T W")
        if len(row) != width:
            raise InputError(f"its width is {width}, but row {number} has {len(row)} cells")
    cells = np.frombuffer(b"".join(rows), np.uint8).reshape(height, width)
    return np.isin(range(256), list(_FREE))[cells], 1.0, np.zeros(3)


def _check_size(width: int, height: int) -> None:
    if max(width, 1) * height > _MOST_CELLS:
        raise InputError(f"has {width:,} × {height:,} cells, and the most is {_MOST_CELLS:,}; crop it")


def _walls(blocked: Flags) -> Any:
    """The `blocked` cells, indexed by x and y, as shapely polygons in units of a cell."""
    import shapely

    padded = np.pad(blocked, 1).view(np.int8)
    # At each crossing of the grid's lines: ±1 for a corner, and ±2 where two cells touch at their corners.
    bends = np.diff(np.diff(padded, axis=0), axis=1)
    if (count := np.count_nonzero(bends)) > _MOST_CORNERS:
        raise InputError(
            f"its walls have {count:,} corners, and the most is {_MOST_CORNERS:,}; crop or clean it"
        )
    edges = []
    for axis in (0, 1):
        # Along each line of the grid, an edge runs from a corner to the next if it has a wall on one side.
        line, along = np.nonzero(bends.T if axis else bends)
        sides = padded.T if axis else padded
        first = np.flatnonzero(sides[line, along + 1] != sides[line + 1, along + 1])
        ends = np.column_stack([line, along])[np.column_stack([first, first + 1])]
        edges.append(ends[..., ::-1] if axis else ends)
    faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(np.concatenate(edges))))
    inner = shapely.get_coordinates(shapely.point_on_surface(faces)).astype(int)
    diamond = _JOINT * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    joints = shapely.polygons(np.argwhere(np.abs(bends) == 2)[:, None] + diamond)
    return shapely.get_parts(merged([*faces[blocked[tuple(inner.T)]], *joints]))
