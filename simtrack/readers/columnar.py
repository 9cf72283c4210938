"""Formats with typed columns: Parquet, and through GDAL, shapefiles, GeoPackages and the like."""

import json
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
import shapely

from simtrack.base.sizes import MAX_POINTS
from simtrack.readers.coordinates import LONLAT, as_points, axes_of, parse_crs
from simtrack.readers.reading import SAMPLE_ROWS, Cells, Column, Reading, Table, as_column
from simtrack.readers.roles import axes_in
from simtrack.readers.unpack import GDAL_SUFFIXES, check_unpacked

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_parquet(data: bytes, reading: Reading, most_rows: int) -> Table:
    """The file's columns. The points of GeoParquet become two more."""
    with reading.refusing("cannot be read as Parquet"):
        file, name, shapes, crs = _open_parquet(data, reading, most_rows, "ignore")

        def read(names: list[str]) -> pa.Table:
            # Repeated values take no room in the file, but each takes about eight bytes once read.
            check_unpacked(8 * file.metadata.num_rows * len(names), None, reading)
            return file.read(names, use_threads=False)

        head = pa.Table.from_batches([next(file.iter_batches(SAMPLE_ROWS, use_threads=False))])
        return _as_table(head.drop_columns([name] if name else []), read, shapes, crs, reading)


def read_gdal(reading: Reading) -> Table:
    """A layer's fields, and its points as two more columns."""
    table, shapes, crs = _gdal_layer(reading, "Point")
    return _as_table(table[:SAMPLE_ROWS], table.select, shapes, crs, reading)


def read_shapes(parquet: bytes | None, reading: Reading) -> tuple[Any, str | None]:
    """The geometries of a GeoParquet file, or else of a polygon file for GDAL, and their reference system."""
    with reading.refusing("is damaged"):
        *_, shapes, crs = (
            _open_parquet(parquet, reading, MAX_POINTS, "raise")
            if parquet
            else _gdal_layer(reading, "Polygon")
        )
    return [] if shapes is None else shapes, crs


def _open_parquet(data: bytes, reading: Reading, most_rows: int, invalid: str) -> tuple[Any, Any, Any, Any]:
    """The file, its shapes' column, the shapes and their system. No `crs` is WGS 84, and null unknown."""
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    size = sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups))
    check_unpacked(size, len(data), reading)
    if not 0 < (count := file.metadata.num_rows) <= most_rows:
        raise reading.error(f"has {count:,} rows; the limit is {most_rows:,}" if count else "has no rows")
    if not (geo := json.loads((file.schema_arrow.metadata or {}).get(b"geo", "null"))):
        return file, None, None, None
    about = geo["columns"][name := geo["primary_column"]]
    shapes = _decoded(file.read([name], use_threads=False)[0], about.get("encoding", "WKB").upper(), invalid)
    return file, name, shapes, parse_crs(about.get("crs", LONLAT), reading)


def _decoded(column: Column, encoding: str, invalid: str) -> Any:
    """Shapes from well-known binary, or from GeoArrow's nested lists of coordinates."""
    if encoding == "WKB":
        return shapely.from_wkb(column.to_pylist(), on_invalid=invalid)
    values, offsets = column.drop_null().combine_chunks(), list[Any]()
    values = getattr(values, "storage", values)
    while pa.types.is_list(values.type) or pa.types.is_large_list(values.type):
        offsets.insert(0, np.asarray(values.offsets))
        values = values.values
    if pa.types.is_struct(values.type):
        corners = np.column_stack([values.field(axis) for axis in "xy"])
    else:
        corners = np.asarray(values.flatten()).reshape(len(values), -1)[:, :2].copy()
    shapes, kind = np.full(len(column), None), shapely.GeometryType[encoding]
    shapes[np.asarray(column.is_valid())] = shapely.from_ragged_array(kind, corners, offsets or None)
    return shapes


def _gdal_layer(reading: Reading, kind: str) -> tuple[pa.Table, Any, str | None]:
    """The fields, shapes and system of the layer asked for, or else of the first with shapes of this kind."""
    try:
        import pyogrio
    except ImportError:
        raise reading.error("this format is read by GDAL; pip install 'simtrack[maps]' adds it") from None
    # Its warnings are about measures and field types, which play no part here.
    with reading.refusing("cannot be read by GDAL"), warnings.catch_warnings(action="ignore"):
        layers: dict[str, tuple[str, str, str]] = {}
        for member, path in _datasets(reading.path.absolute()).items():
            for name, shape in pyogrio.list_layers(path):
                if shape:
                    layers[f"{member}:{name}" if name in layers else name] = path, name, shape
        if not layers:
            raise reading.error("holds no shapes")
        for wanted in (kind, "Polygon"):
            if likely := [name for name in layers if re.search(f"{wanted}|Unknown", layers[name][2])]:
                break
        folders = path.lower().endswith(".kml") and not reading.layer  # which GDAL takes for layers
        options: dict[str, Any] = {"columns": None if kind == "Point" else [], "encoding": reading.encoding}
        shapes = []
        for name in layers if folders else [reading.choose_layer("layer", list(layers), likely)]:
            meta, _, found, values = pyogrio.raw.read(*layers[name][:2], datetime_as_string=True, **options)
            shapes += list(shapely.from_wkb(found, on_invalid="ignore" if kind == "Point" else "raise"))

        def text(value: Any) -> str | None:
            # Where a shapefile declares no encoding, pyogrio gives each byte as a character.
            raw = meta["encoding"] == "ISO-8859-1" and not reading.encoding
            return (
                None if value is None else reading.decode(str(value).encode("latin-1")) if raw else str(value)
            )

        columns = [
            pa.array(map(text, each), pa.string()) if each.dtype == object else each for each in values
        ]
        return pa.table(columns, list(map(text, meta["fields"]))), shapes, parse_crs(meta["crs"], reading)


def _datasets(path: Path) -> dict[str, str]:
    """GDAL's name for the file, or for each data set in an archive, by its place there."""
    names = zipfile.ZipFile(path).namelist() if zipfile.is_zipfile(path) else []
    members = (part for name in map(PurePosixPath, names) for part in (name, name.parent))
    usable = (m for m in members if m.suffix.lower() in (*GDAL_SUFFIXES, ".kml") and m.name[0] != ".")
    # pyogrio takes ! and ; for parts of an address, unless the path is one of GDAL's own.
    whole = "/vsisubfile/0," * bool(re.search("[!;]", str(path))) + str(path)
    return {str(member): f"/vsizip/{{{path}}}/{member}" for member in usable} or {"": whole}


def _as_table(head: pa.Table, read: Callable, shapes: Any, crs: str | None, reading: Reading) -> Table:
    """A table that begins with the rows `head`, and whose whole columns `read` gives by their names."""
    plain = head.column_names
    points = np.empty((0, 0)) if shapes is None else as_points(shapes, crs, reading).T
    axes = {n: _text(pa.chunked_array([values])) for n, values in enumerate(points, len(plain))}
    if axes and np.isnan(points).all() and not axes_in(reading.columns):
        raise reading.error(
            "holds no points; each row must be one point or polygon, with its time in a field"
        )

    def load(wanted: Sequence[int]) -> Cells:
        with reading.refusing("is damaged"):
            table = read([plain[n] for n in wanted if n not in axes])
            columns = {n: axes[n] if n in axes else _text(table[plain[n]]) for n in wanted}
        return Cells(columns, np.arange(1, len(columns[wanted[0]]) + 1))

    with reading.refusing("is damaged"):
        first = [column[:SAMPLE_ROWS].to_pylist() for column in (*map(_text, head.columns), *axes.values())]
    roles = dict(zip(axes_of(crs), axes, strict=False))
    return Table([*plain, *roles], list(map(list, zip(*first, strict=True))), load, "row", ".", roles, crs)


def _text(column: Column) -> Column:
    kind = column.type
    if pa.types.is_duration(kind):
        column = pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), _PER_SECOND[kind.unit])
    if pa.types.is_timestamp(kind) and kind.tz:
        # By way of plain UTC, which needs no database of zones.
        plain = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return pc.binary_join_element_wise(plain, "Z", "").fill_null("")
    try:
        text = column.cast(pa.string()).fill_null("")
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return as_column("" if value is None else str(value) for value in column.to_pylist())
    text.validate(full=True)
    return text
