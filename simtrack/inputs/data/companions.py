"""Columns that play no role of their own, but change the meaning of one that does."""

import re
from collections.abc import Mapping

import pyarrow.compute as pc

from simtrack.inputs.data import names
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.table import MISSING, Table, flags

CLOCK = re.compile(r"\d+:\d\d")
HEMISPHERES = {"lat": "NS", "lon": "EW"}


def find_companions(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """Those that the table has of: the hemisphere of `lat` and of `lon`, `date`, `clock` and `visible`."""
    free = {
        column: names.key(name) for column, name in enumerate(table.names) if column not in roles.values()
    }
    written = {column: {row[column].strip() for row in table.sample} - MISSING for column in free}
    found = {}
    for axis, letters in HEMISPHERES.items():
        beside = roles[axis] + 1 if axis in roles else -1
        if written.get(beside) and written[beside] <= set(letters):
            found[axis] = beside
    for column, key in free.items():
        if key == "date" or (
            "date" not in found and names.words(table.names[column])[-1:] in (["date"], ["datum"])
        ):
            found["date"] = column
        if key in names.CLOCKS and written[column] and all(map(CLOCK.match, written[column])):
            found.setdefault("clock", column)
        if key == "visible" and "locationlat" in map(names.key, table.names):
            found["visible"] = column  # where Movebank marks its outliers
    return found


def drop_outliers(rows: Rows, companions: Mapping[str, int]) -> None:
    """Leave out the rows that the file itself marks as wrong."""
    if "visible" in companions:
        hidden = pc.equal(pc.utf8_lower(rows.columns[companions["visible"]]), "false")
        rows.drop(flags(hidden), "marked as an outlier")
