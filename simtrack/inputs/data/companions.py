"""Columns that play no role of their own, but change the meaning of one that does."""

import re
from collections.abc import Mapping

import pyarrow.compute as pc

from simtrack.inputs.data import names
from simtrack.inputs.data.reading import Reading, quoted
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.table import MISSING, Table, flags

CLOCK = re.compile(r"\d+:\d\d")
HEMISPHERES = {"lat": "NS", "lon": "EW"}


def find_companions(table: Table, roles: Mapping[str, int], reading: Reading) -> dict[str, int]:
    """Those that the table has of: the hemisphere of `lat` and of `lon`, `date`, `clock` and `visible`."""
    free = {
        column: names.key(name) for column, name in enumerate(table.names) if column not in roles.values()
    }
    written = {column: {row[column].strip() for row in table.sample} - MISSING for column in free}
    found = {}
    for axis, letters in HEMISPHERES.items():
        named = [column for column, key in free.items() if key in (letters.lower(), axis + "hemisphere")]
        for column in [*named, roles[axis] + 1] if axis in roles else ():
            if written.get(column) and written[column] <= set(letters):
                found[axis] = column
    if "time" in roles and (date := _date_column(table, roles, reading)) is not None:
        found["date"] = date
    for column, key in free.items():
        if key in names.CLOCKS and written[column] and all(map(CLOCK.match, written[column])):
            found.setdefault("clock", column)
        if key == "visible" and "locationlat" in map(names.key, table.names):
            found["visible"] = column  # where Movebank marks its outliers
    return found


def _date_column(table: Table, roles: Mapping[str, int], reading: Reading) -> int | None:
    """The date that goes with the time column: LMT_Date with LMT_Time. Refuses to guess where it matters."""
    if "date" in roles:
        return roles["date"]
    words = {column: names.words(name) for column, name in enumerate(table.names)}
    free = [column for column in words if column not in roles.values()]
    own = set(words[roles["time"]]) - names.CLOCKS
    paired = [c for c in free if set(words[c]) - own in ({"date"}, {"datum"}) and own < set(words[c])]
    plain = [column for column in free if names.key(table.names[column]) in ("date", "datum")]
    dates = paired or plain or [column for column in free if words[column][-1:] in (["date"], ["datum"])]
    if len(dates) > 1 and any(CLOCK.match(row[roles["time"]].strip()) for row in table.sample):
        rivals = " or ".join(quoted(table.label(column)) for column in dates[:4])
        example = reading.mapping(date=table.label(dates[0]))
        raise reading.error(f"the date of the times may be {rivals}; set {example} or the like")
    return dates[0] if dates else None


def drop_outliers(rows: Rows, companions: Mapping[str, int]) -> None:
    """Leave out the rows that the file itself marks as wrong."""
    if "visible" in companions:
        hidden = pc.equal(pc.utf8_lower(rows.columns[companions["visible"]]), "false")
        rows.drop(flags(hidden), "marked as an outlier")
