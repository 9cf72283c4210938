"""Polygons from GeoJSON, GeoParquet or any file that GDAL reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from simtrack.inputs.data import gdal
from simtrack.inputs.data.crs import LONLAT
from simtrack.inputs.data.encoding import as_utf8
from simtrack.inputs.data.formats import JSON
from simtrack.inputs.data.geojson import geojson_polygons
from simtrack.inputs.data.parquet import parquet_shapes
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.unpack import read_bytes
from simtrack.model.arrays import Floats
from simtrack.model.text import counted


@dataclass(frozen=True, eq=False)
class Polygons:
    """A file's polygons as they are written, valid or not, and their reference system if it is known."""

    shapes: list[shapely.Polygon]
    crs: str | None
    stated: bool  # false where the system is only GeoJSON's default
    warnings: list[str]

    def __iter__(self) -> Iterator[list[Floats]]:
        """Each polygon as rings of (corners, 2): the outline, then its holes."""
        return ([np.array(ring.coords)[:-1] for ring in shapely.get_rings(shape)] for shape in self.shapes)


def read_polygons(
    path: str | Path, *, bounds: tuple[float, float, float, float] | None = None, layer: str | None = None
) -> Polygons:
    """The polygons of a file, or those whose box meets `bounds`: west, south, east and north in degrees."""
    reading = Reading(Path(path), layer=layer)
    data = b"" if gdal.has_suffix(reading.path) else read_bytes(reading)
    stated = True
    if data.startswith(b"PAR1"):
        shapes, crs = parquet_shapes(data, reading)
    elif reading.path.suffix.lower().endswith("json") or JSON.match(data[:4096].translate(None, _NOT_JSON)):
        shapes, crs = geojson_polygons(data := as_utf8(data, reading), reading)
        stated = b'"crs"' in data
    else:
        shapes, crs = gdal.read_shapes(reading)
    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    parts = parts[~shapely.is_empty(parts)]
    polygons = shapely.force_2d(parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON])
    if not len(polygons):
        raise reading.error("holds no polygons" + (f", but a {parts[0].geom_type}" if len(parts) else ""))
    if len(polygons) < len(parts):
        reading.warn(
            f"only its polygons are used, not its {counted(len(parts) - len(polygons), 'other shape')}"
        )
    corners = shapely.get_coordinates(polygons)
    if not np.isfinite(corners).all():
        raise reading.error("has a corner that is not finite")
    if crs == LONLAT and (np.abs(corners) > (361, 91)).any():
        crs = None  # GeoJSON is also written in plane coordinates, with no word of it
    if bounds and crs:
        polygons = polygons[_meeting(shapely.bounds(polygons), bounds, crs)]
    return Polygons(list(polygons), crs, stated and crs is not None, reading.warnings)


_NOT_JSON = b"\0\xef\xbb\xbf\xfe\xff"  # byte-order marks, and the padding of UTF-16


def _meeting(boxes: Floats, bounds: tuple[float, float, float, float], crs: str) -> Floats:
    """Which of (N, 4) boxes in `crs` meet `bounds` in degrees."""
    if crs != LONLAT:
        import pyproj

        # The boxes go to degrees, since `bounds` may reach beyond where the file's system is defined.
        to_degrees = pyproj.Transformer.from_crs(crs, LONLAT, always_xy=True)
        boxes = np.array([to_degrees.transform_bounds(*box) for box in boxes])
    (west, south, east, north), (left, low, right, high) = bounds, boxes.T
    width, widths = east - west + 360 * (east < west), right - left + 360 * (right < left)
    return (
        (((left - west) % 360 <= width) | ((west - left) % 360 <= widths)) & (low <= north) & (high >= south)
    )
