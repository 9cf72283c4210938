"""Formats with typed columns: Parquet, and through GDAL, shapefiles, GeoPackages and the like."""

import json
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

from simtrack.readers.coordinates import LONLAT, axes_of, parse_crs
from simtrack.readers.reading import SAMPLE_ROWS, Cells, Column, Reading, Table, as_column
from simtrack.readers.unpack import check_unpacked

GDAL_SUFFIXES = (".shp", ".gpkg", ".fgb", ".gdb", ".gml", ".mif", ".sqlite", ".dxf")
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SHAPES = "wkb_geometry"


def read_parquet(data: bytes, reading: Reading, most_rows: int) -> Table:
    """The file's columns. A GeoParquet point becomes two more."""
    with reading.refusing("cannot be read as Parquet"):
        file, shapes, crs = _open_parquet(data, reading)
        if not 0 < (count := file.metadata.num_rows) <= most_rows:
            raise reading.error(f"has {count:,} rows; the limit is {most_rows:,}" if count else "has no rows")

        def read(names: list[str]) -> pa.Table:
            # Repeated values take no room in the file, but each takes about eight bytes once read.
            check_unpacked(8 * count * len(names), None, reading)
            return file.read(names, use_threads=False)

        head = pa.Table.from_batches([next(file.iter_batches(SAMPLE_ROWS, use_threads=False))])
        return _as_table(head, read, shapes, crs, reading)


def read_gdal(reading: Reading) -> Table:
    """A layer's fields, and its points as two more columns."""
    table, crs = _gdal_layer(reading, "Point")
    if np.isnan(_coordinates(table[_SHAPES][:SAMPLE_ROWS])).all():
        raise reading.error("holds no points; each row must be one point, with its time in a field")
    return _as_table(table[:SAMPLE_ROWS], table.select, _SHAPES, crs, reading)


def read_shapes(parquet: bytes | None, reading: Reading) -> tuple[Any, str | None]:
    """The geometries of a GeoParquet file, or else of a polygon file for GDAL, and their reference system."""
    with reading.refusing("is damaged"):
        if parquet is None:
            table, crs = _gdal_layer(reading, "Polygon")
            return shapely.from_wkb(table[_SHAPES].to_pylist()), crs
        file, shapes, crs = _open_parquet(parquet, reading)
        return shapely.from_wkb(file.read([shapes])[0].to_pylist() if shapes else []), crs


def _open_parquet(data: bytes, reading: Reading) -> tuple[Any, str | None, str | None]:
    """The file, its column of shapes and their system. No `crs` means WGS 84, and a null one unknown."""
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    size = sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups))
    check_unpacked(size, len(data), reading)
    geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "null"))
    name = geo and geo["primary_column"]
    return file, name, parse_crs(geo["columns"][name].get("crs", LONLAT), reading) if geo else None


def _gdal_layer(reading: Reading, kind: str) -> tuple[pa.Table, str | None]:
    """The layer asked for, or else the first with shapes of this `kind`, and its reference system."""
    try:
        import pyogrio
    except ImportError:
        raise reading.error("this format is read by GDAL; pip install 'simtrack[maps]' adds it") from None
    # Its warnings are about measures and field types, which play no part here.
    with reading.refusing("cannot be read by GDAL"), warnings.catch_warnings(action="ignore"):
        path, tables = _dataset(reading.path.absolute()), []
        layers = {name: shape for name, shape in pyogrio.list_layers(path) if shape}
        if not layers:
            raise reading.error("holds no shapes")
        likely = [name for name in layers if kind in layers[name] or layers[name] == "Unknown"]
        folders = path.lower().endswith(".kml") and not reading.layer  # which GDAL takes for layers
        for name in layers if folders else [reading.choose_layer("layer", list(layers), likely)]:
            meta, table = pyogrio.raw.read_arrow(path, layer=name, columns=None if kind == "Point" else [])
            tables.append(table.rename_columns({meta["geometry_name"] or _SHAPES: _SHAPES}))
        return pa.concat_tables(tables), parse_crs(meta["crs"], reading)


def _dataset(path: Path) -> str:
    """GDAL's name for the file. In an archive it does not look into folders by itself."""
    for member in map(PurePosixPath, zipfile.ZipFile(path).namelist() if zipfile.is_zipfile(path) else []):
        if member.suffix.lower() in (*GDAL_SUFFIXES, ".kml") and not member.name.startswith("."):
            inner = member.parent if member.suffix.lower() == ".shp" else member
            return f"/vsizip/{{{path}}}/{inner}".removesuffix("/.")
    return str(path)


def _as_table(head: pa.Table, read: Callable, shapes: Any, crs: str | None, reading: Reading) -> Table:
    """A table that begins with the rows `head`, and whose whole columns `read` gives by their names."""
    plain = [name for name in head.column_names if name != shapes]
    roles = {axis: index for index, axis in enumerate(axes_of(crs) if shapes else [], len(plain))}

    def texts(table: pa.Table, wanted: Sequence[int]) -> dict[int, Column]:
        points = _coordinates(table[shapes]) if max(wanted) >= len(plain) else []
        return {i: _text(table[plain[i]] if i < len(plain) else points[i - len(plain)]) for i in wanted}

    def load(wanted: Sequence[int]) -> Cells:
        with reading.refusing("is damaged"):
            table = read(list({plain[i] if i < len(plain) else shapes for i in wanted}))
            return Cells(texts(table, wanted), np.arange(1, len(table) + 1))

    with reading.refusing("is damaged"):
        columns = [column.to_pylist() for column in texts(head, range(len(plain) + len(roles))).values()]
    return Table([*plain, *roles], list(map(list, zip(*columns, strict=True))), load, "row", ".", roles, crs)


def _coordinates(column: Column) -> list[Column]:
    """The x and y of each shape that is one point, and NaN for any other."""
    if pa.types.is_struct(column.type):
        return [pc.struct_field(column, axis) for axis in "xy"]
    shapes = shapely.from_wkb(column.to_pylist(), on_invalid="ignore")
    corners = np.where(shapely.get_num_coordinates(shapes) == 1, shapely.bounds(shapes).T[:2], np.nan)
    return [pa.chunked_array([values]) for values in corners]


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
