"""Positions written in one column as POINT (x y), as databases and open-data portals export them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pyarrow.compute as pc

from simtrack.inputs.data import names
from simtrack.inputs.data.reading import Reading, quoted
from simtrack.inputs.data.spelling import readings
from simtrack.inputs.data.table import Cells, Table

_POINT = re.compile(
    r"(?i)^\s*(?:SRID=\d+;)?POINT ?Z?M? ?\(\s*(?P<x>[-+.\de]+) +(?P<y>[-+.\de]+)[ )]", re.ASCII
)


def with_point_columns(table: Table, reading: Reading) -> Table:
    """The table with two more columns, if its only position is one column of points."""
    keys = set(map(names.key, table.names))
    if table.geometry or any(keys & names.RANKS[axis].keys() for axis in ("x", "lon")):
        return table
    width = len(table.names)
    sources = [column for column in range(width) if any(_POINT.match(row[column]) for row in table.sample)]
    if len(sources) != 1:
        return table
    source = sources[0]
    pairs = [
        list(point.groups()) if (point := _POINT.match(row[source])) else ["", ""] for row in table.sample
    ]
    sizes = [[abs(readings(text)[0]) for text in pair] for pair in pairs]
    axes = ["x", "y"] if any(x > 180 or y > 90 for x, y in sizes) else ["lon", "lat"]
    if axes[0] == "lon":
        plane = reading.mapping(x="lon", y="lat")
        reading.warn(f"the points in {quoted(table.label(source))} are read as degrees; if not, set {plane}")

    def load(wanted: Sequence[int]) -> Cells:
        cells = table.load(sorted({source, *(column for column in wanted if column < width)}))
        points = pc.extract_regex(cells.columns[source], _POINT.pattern)
        added = {width + n: pc.struct_field(points, n).fill_null("") for n in (0, 1)}
        return replace(cells, columns=cells.columns | added)

    sample = [row + pair for row, pair in zip(table.sample, pairs, strict=True)]
    geometry = {axis: column for column, axis in enumerate(axes, width)}
    return replace(table, names=table.names + axes, sample=sample, load=load, geometry=geometry)
