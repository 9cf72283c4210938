"""A table in a Parquet or GeoParquet file."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from simtrack.inputs.data.crs import LONLAT, axes_of, parse_crs
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.table import SAMPLE_ROWS, Cells, Column, Table, as_column
from simtrack.inputs.data.unpack import check_unpacked

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_parquet(data: bytes, reading: Reading, most_rows: int) -> Table:
    """The file's columns. A GeoParquet point becomes two more."""
    with _refusing_damage(reading):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        count, stored = file.metadata.num_rows, file.schema_arrow.names
        size = sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups))
        shapes, crs = _geometry_column(file, reading)
        axes = axes_of(crs) if shapes else []
    if count > most_rows:
        raise reading.error(f"has {count:,} rows; the limit is {most_rows:,}")
    if count <= 0:
        raise reading.error("has no rows of data")
    check_unpacked(size, len(data), reading)
    plain = [name for name in stored if name != shapes]
    names = [*plain, *axes]

    def texts(table: pa.Table, wanted: Sequence[int]) -> dict[int, Column]:
        points = _coordinates(table[shapes]) if max(wanted) >= len(plain) else []
        return {i: _text(table[plain[i]] if i < len(plain) else points[i - len(plain)]) for i in wanted}

    def load(wanted: Sequence[int]) -> Cells:
        # Repeated values take no room in the file, but each takes about eight bytes once read.
        check_unpacked(8 * count * len(wanted), None, reading)
        with _refusing_damage(reading):
            table = file.read(
                list({plain[i] if i < len(plain) else shapes for i in wanted}), use_threads=False
            )
            return Cells(texts(table, wanted), np.arange(1, len(table) + 1))

    with _refusing_damage(reading):
        head = pa.Table.from_batches([next(file.iter_batches(SAMPLE_ROWS, use_threads=False))])
        columns = [column.to_pylist() for column in texts(head, range(len(names))).values()]
    geometry = {axis: index for index, axis in enumerate(axes, len(plain))}
    return Table(names, list(map(list, zip(*columns, strict=True))), load, "row", ".", geometry, crs)


def parquet_shapes(data: bytes, reading: Reading) -> tuple[Any, str | None]:
    """The geometries of a GeoParquet file, and their reference system."""
    import shapely

    with _refusing_damage(reading):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        column, crs = _geometry_column(file, reading)
        return shapely.from_wkb(file.read([column])[0].to_pylist() if column else []), crs


def _geometry_column(file: Any, reading: Reading) -> tuple[Any, str | None]:
    """Its name and reference system. With no `crs` that is WGS 84, but a null one is unknown."""
    geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "null"))
    name = geo and geo["primary_column"]
    return name, parse_crs(geo["columns"][name].get("crs", LONLAT), reading) if geo else None


def _refusing_damage(reading: Reading) -> Any:
    return reading.refusing("cannot be read as Parquet")


def _coordinates(shapes: Column) -> list[Column]:
    if pa.types.is_struct(shapes.type):
        return [pc.struct_field(shapes, axis) for axis in "xy"]
    import shapely

    points = shapely.from_wkb(shapes.to_pylist())
    return [pa.chunked_array([axis(points)]) for axis in (shapely.get_x, shapely.get_y)]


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
