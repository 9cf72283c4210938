"""From a file of any format to a table or to polygons. The content tells the format before the name does."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from simtrack.base import sizes
from simtrack.base.text import counted
from simtrack.readers.columnar import read_gdal, read_parquet, read_shapes
from simtrack.readers.coordinates import LONLAT
from simtrack.readers.delimited import read_delimited, read_workbook
from simtrack.readers.nested import geojson_polygons, read_geojson, read_xml
from simtrack.readers.nmea import SENTENCE, read_nmea
from simtrack.readers.reading import Reading, Table, from_records
from simtrack.readers.unpack import GDAL_SUFFIXES, ZIP, as_utf8, read_bytes

_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[{\[\]])')
_XML = re.compile(rb"\s*<(\?xml|!|(\w+:)?(gpx|kml|html|\w+-export)\b)", re.IGNORECASE)
_TSPLIB = re.compile(rb"(?im)^[ \t]*(NODE_COORD|EDGE_WEIGHT)_SECTION")
_SOLOMON = re.compile(rb"(?im)^[ \t]*CUST\w*\.? *NO\.?[ \t]+XCOORD\.?[ \t]+YCOORD\.?[ \t]+DEMAND(.*)")
_LATITUDE = re.compile(rb"(?i).{0,999}lat")  # in the header of a table that also keeps the NMEA sentences
_LONE_DECIMAL = re.compile(rb"\s*-?\d+,\d+ *\n")
# OR-Library's pmedcap: a problem's number and optimum; its sizes and capacity; then the numbered points.
_PMEDCAP = re.compile(
    rb"(?m)^[ \t]*(\d+)[ \t]+[\d.]+\s*\n[ \t]*(\d+)[ \t]+\d+[ \t]+[\d.]+\s*\n"
    rb"(?=[ \t]*1\s)((?:[ \t]*\d+(?:[ \t]+[-\d.]+){3}[ \t]*$\n*)+)"
)
_HEAD = 2**14
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old or locked Excel workbook; save it as xlsx with no password, or as CSV",
    b"version https://git-lfs": "is a Git LFS pointer, not the data; fetch it with `git lfs pull`",
}
_OTHER_JSON = re.compile(rb'"type": *"Topology"|"esriGeometry')


def _content(reading: Reading, most_rows: int | None = None) -> bytes | None:
    """The file's bytes, unpacked, and as UTF-8 unless they are Parquet or xlsx. None if it is for GDAL."""
    path = reading.path
    mapinfo = path.suffix.lower() == ".tab" and path.with_suffix(".map").exists()
    if mapinfo or (path.suffix.lower() in GDAL_SUFFIXES and path.exists()):
        return None
    data = read_bytes(reading, most_rows)
    for start, cause in _REFUSED.items():
        if data.startswith(start):
            raise reading.error(cause)
    if data.startswith((b"SQLite format 3", ZIP)):
        return data if data.startswith(ZIP) and b"[Content_Types].xml" in data else None
    return data if _is_parquet(data) else as_utf8(data, reading)


def _is_parquet(data: bytes) -> bool:
    """Whether `data` is Parquet, whole or cut short."""
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15")


def open_table(reading: Reading, *, timed: bool) -> Table:
    """The file's table. `timed` says whether a row should be a fix or an event, and not just a point."""
    most_rows, suffix = sizes.MAX_FIXES if timed else sizes.MAX_POINTS, reading.path.suffix.lower()
    data = _content(reading, most_rows)
    if data is None or (_JSON.match(data) and _OTHER_JSON.search(data, 0, 4096)):
        table = read_gdal(reading)
    elif data.startswith(ZIP):
        return read_workbook(data, reading)
    elif _is_parquet(data):
        table = read_parquet(data, reading, most_rows)
    elif _JSON.match(data) or (data and suffix in (".json", ".geojson")):
        table = read_geojson(data, reading, timed)
    elif _XML.match(data) or (data and suffix in (".gpx", ".kml")):
        table = read_xml(data, reading, timed)
    else:
        table = _read_text(data, reading)
    if reading.skip_rows and table.unit != "line":
        raise reading.error(f"{reading.key('skip_rows')} applies only to text tables and workbooks")
    _check_layer(reading)
    return table


def _check_layer(reading: Reading) -> None:
    if reading.layer and not reading.layered:
        raise reading.error(f"has no sheets or layers, so {reading.key('layer')} does not apply")


def _read_text(data: bytes, reading: Reading) -> Table:
    # Whoever counts lines or columns means the text as it stands.
    if reading.skip_rows is None and not any(str(name).isdigit() for name in reading.columns.values()):
        if _TSPLIB.search(data, 0, _HEAD):
            with reading.refusing("is not a valid TSPLIB or VRPLIB instance"):
                return _read_tsplib(re.sub("#.*", "", data.decode().upper()), reading)
        if SENTENCE.search(data, 0, _HEAD) and not reading.columns and not _LATITUDE.match(data):
            return read_nmea(data, reading)
        if (found := _PMEDCAP.search(data, 0, _HEAD)) and len(data[: found.start()].split()) < 2:
            return _read_pmedcap(data, reading)
        if header := _SOLOMON.search(data, 0, _HEAD):
            reading.skip_rows = data.count(b"\n", 0, header.start())
            data = data.replace(header[0], b"id x y demand" + re.sub(rb"\s+(TIME|DATE)", b"", header[1]), 1)
    lone = reading.decimal == "," and _LONE_DECIMAL.match(data)
    return read_delimited(data, reading, ["\t"]) if lone else read_delimited(data, reading)


def _read_pmedcap(data: bytes, reading: Reading) -> Table:
    """The points and demands of one problem in OR-Library's capacitated p-median format."""
    problems = {number.decode(): (int(size), rows) for number, size, rows in _PMEDCAP.findall(data)}
    size, text = problems[reading.choose_layer("problem", list(problems), list(problems))]
    rows = np.reshape(text.decode().split(), (-1, 4)).tolist()
    if len(rows) != size:
        reading.warn(f"lists {len(rows):,} points, but says that it has {size:,}")
    return from_records(
        [dict(zip(("id", "x", "y", "demand"), row, strict=True)) for row in rows], "point", "xy"
    )


def _read_tsplib(text: str, reading: Reading) -> Table:
    """The nodes of a TSPLIB or VRPLIB instance, with their demands. `text` is in capitals."""
    keys = dict(re.findall(r"(?m)^[ \t]*([A-Z_]+)[ \t]*:[ \t]*(\S+)", text))
    sections = re.findall(r"([A-Z_]+)_SECTION[ \t:]*\n((?:[ \t]*(?:[-+\d].*)?(?:\n|\Z))*)", text)
    parts = {name: [row for line in lines.split("\n") if (row := line.split())] for name, lines in sections}
    nodes = parts.get("NODE_COORD") or parts.get("DISPLAY_DATA")
    if not nodes:
        raise reading.error("is an instance with no coordinates, and distances alone place nothing")
    geographic = keys.get("EDGE_WEIGHT_TYPE") == "GEO"
    demands = {row[0]: row[1] for row in parts.get("DEMAND", [])}
    axes = ["lat", "lon"] if geographic else list("xyz"[: max(2, len(nodes[0]) - 1)])
    demands = demands and {row[0]: "0" for row in parts.get("DEPOT", [])} | demands
    records = []
    for node, *position in nodes:
        if geographic:  # 38.24 is 38° 24′
            position = [str(int(value) + (value - int(value)) / 0.6) for value in map(float, position)]
        demand = {"demand": demands.get(node, "")} if demands else {}
        records.append({"id": node, **dict(zip(axes, position, strict=False)), **demand})
    if keys.get("DIMENSION", str(len(nodes))) != str(len(nodes)):
        reading.warn(f"lists {len(nodes):,} nodes, but its DIMENSION is {keys['DIMENSION'][:20]}")
    reading.note("a TSPLIB instance; only its nodes and their demands are used")
    return from_records(records, "node", axes)


@dataclass(frozen=True, eq=False)
class Polygons:
    """A file's polygons as they are written, valid or not, and their reference system if it is known."""

    shapes: list[shapely.Polygon]
    crs: str | None
    stated: bool  # false where the system is only GeoJSON's default
    warnings: list[str]


def read_polygons(path: str | Path, *, layer: str | None = None) -> Polygons:
    """The polygons of a file, or of one of its layers."""
    reading, stated = Reading(Path(path), layer=layer), True
    data = _content(reading)
    if data == b"":
        raise reading.error("is empty")
    if data and (_JSON.match(data) or reading.path.match("*json")) and not _OTHER_JSON.search(data, 0, 4096):
        (shapes, crs), stated = geojson_polygons(data, reading), b'"crs"' in data
    else:
        shapes, crs = read_shapes(data if data and _is_parquet(data) else None, reading)
    _check_layer(reading)
    parts = shapely.get_parts(shapely.get_parts(np.array(shapes, object)))  # collections hold multipolygons
    parts = parts[~shapely.is_empty(parts)]
    polygons = shapely.force_2d(parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON])
    if not len(polygons):
        raise reading.error("holds no polygons" + (f", but a {parts[0].geom_type}" if len(parts) else ""))
    if others := len(parts) - len(polygons):
        reading.warn(f"only its polygons are used, not its {counted(others, 'other shape')}")
    if not np.isfinite(corners := shapely.get_coordinates(polygons)).all():
        raise reading.error("has a corner that is not finite")
    if crs == LONLAT and (np.abs(corners) > (361, 91)).any():
        crs = None  # GeoJSON is also written in plane coordinates, with no word of it
    return Polygons(list(polygons), crs, stated and crs is not None, reading.warnings)
