"""Recorded tracks."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from simtrack.inputs.data import fixes, values
from simtrack.inputs.data.axes import with_position
from simtrack.inputs.data.companions import drop_outliers, find_companions
from simtrack.inputs.data.formats import open_table
from simtrack.inputs.data.identity import Identities, choose_id, id_candidates, read_ids
from simtrack.inputs.data.mixups import doubt_mixups
from simtrack.inputs.data.numbers import read_numbers
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.roles import axes_in, guess, report_roles, stated_roles, unknown, with_amounts
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.table import Table
from simtrack.inputs.data.times import drop_timeless, holds_numbers, read_dates, scale_numbers
from simtrack.model.arrays import Floats, Integers, as_number


@dataclass(frozen=True, eq=False)
class TrackTable:
    """F fixes, sorted by track and then by strictly rising time. Every track has two or more."""

    track: Integers  # (F,), counting from 0
    names: NDArray  # each track's id in the file: integers if all are, else text
    times: Floats  # (F,) seconds, since 1970 UTC if `dated`
    dated: bool
    positions: Floats  # (F, d); [lon, lat] if `geographic`
    geographic: bool
    weights: Floats | None  # (F,)
    consumption: Floats | None  # (F,)
    notes: list[str]  # what was chosen or assumed
    dropped: dict[str, int]  # the number of rows left out for each reason
    warnings: list[str]  # doubts, to be shown even where the notes are not


def read_tracks(
    path: str | Path,
    *,
    columns: Mapping[str, str | int] | None = None,
    skip_rows: int | None = None,
    decimal: str | None = None,
    time_scale: float = 1.0,
    time_format: str | None = None,
) -> TrackTable:
    """Read a file with a row a fix. `time_scale` is the seconds in one unit of a numeric time column."""
    reading, columns, time_scale = Reading(Path(path)), columns or {}, as_number("time_scale", time_scale)
    table = open_table(reading, columns, skip_rows, decimal, tracks=True)
    roles = _roles(table, columns, reading)
    ranks = {} if "id" in roles else id_candidates(table, roles)
    companions = find_companions(table, roles, reading)
    roles.pop("date", None)
    rows = Rows(table, [*roles.values(), *ranks, *companions.values()], reading)
    drop_outliers(rows, companions)

    numeric_time = time_format is None and holds_numbers(rows.columns[roles["time"]])
    numeric = {role: c for role, c in roles.items() if role != "id" and (role != "time" or numeric_time)}
    numbers = read_numbers(rows, numeric, decimal)
    if "z" not in columns:
        roles = values.without_patchy_height(rows, roles, numbers)
    positions = values.read_positions(rows, roles, numbers, companions)
    if numeric_time:
        times, dated = scale_numbers(rows, roles["time"], companions, numbers["time"], time_scale)
    else:
        times, dated = read_dates(rows, roles["time"], companions, time_format)
        if time_scale != 1:
            reading.warn(f"time_scale is not applied, as {rows.title(roles['time'])} is not a plain number")
    drop_timeless(rows, roles["time"], times, dated)
    weights, consumption = values.read_amounts(rows, roles, numbers)
    roles, ids = _objects(rows, roles, ranks, times, positions)
    report_roles(table, roles, reading)

    order, conflicting = fixes.tidy(rows.kept, ids.index, times, positions, reading)
    _check_objects(rows, roles, len(order))
    objects = ids.index[order]
    starts = np.diff(objects, prepend=-1) != 0
    times, positions = times[order], positions.take(order, axis=0)
    values.doubt_degrees(rows, roles, positions)
    doubt_mixups(reading, ids.names, objects, positions, ids.index[conflicting])
    return TrackTable(
        track=np.cumsum(starts) - 1,
        names=ids.names[objects[starts]],
        times=times,
        dated=dated,
        positions=positions,
        geographic="lat" in roles,
        weights=None if weights is None else weights[order],
        consumption=None if consumption is None else consumption[order],
        notes=reading.notes,
        dropped=reading.dropped,
        warnings=reading.warnings,
    )


def _roles(table: Table, columns: Mapping[str, str | int], reading: Reading) -> dict[str, int]:
    """Every role but an id that is not stated, which takes the values to decide."""
    stated = stated_roles(table, columns, ["id", "time", "date"], reading)
    if not any(table.names) and not (axes_in(stated) and "time" in stated):
        raise unknown(table, reading, "the fixes", "time", "id", "x", "y")
    roles = with_position(table, stated, reading, any_numbers=False)
    time = roles["time"] if "time" in roles else guess(table, "time", roles, reading)
    if time is None:
        raise unknown(table, reading, "the time", "time")
    return with_amounts(table, roles | {"time": time}, reading, guessing=not axes_in(stated))


def _objects(
    rows: Rows, roles: dict[str, int], ranks: dict[int, int], times: Floats, positions: Floats
) -> tuple[dict[str, int], Identities]:
    """The roles with the id, if there is one, and each row's object. Rows with none are dropped."""
    chosen = (
        (roles["id"], read_ids(rows, roles["id"]))
        if "id" in roles
        else choose_id(rows, ranks, times, positions)
    )
    if chosen is None:
        return roles, Identities(np.zeros(1, np.int64), np.zeros(len(rows.kept), np.int64))
    column, ids = chosen
    rows.drop(ids.index < 0, "no id")
    if ids.names.dtype == object:
        # A stray row, such as one of totals, must not turn the other ids into text.
        rows.drop(np.bincount(ids.index[rows.kept], minlength=len(ids.names))[ids.index] == 1, fixes.ALONE)
        ids = read_ids(rows, column) if fixes.ALONE in rows.reading.dropped else ids
    return roles | {"id": column}, ids


def _check_objects(rows: Rows, roles: Mapping[str, int], usable: int) -> None:
    """Refuse or warn where the rows do not group into tracks as they should."""
    reading, table = rows.reading, rows.table
    if "id" not in roles:
        if reading.dropped.get(fixes.CONFLICTING, 0) > rows.kept.sum() / 10:
            raise unknown(table, reading, "the object, and there are several at a time", "id")
        tell = reading.warn if len(table.names) > len(roles) else reading.note
        tell("no column is named as an id, so all rows are one track; set columns if they are not")
    elif not usable and fixes.ALONE in reading.dropped:
        raise reading.error(
            f"no object has fixes at two times; check that {rows.title(roles['id'])} is the id "
            f"and {rows.title(roles['time'])} the time, and set {reading.key('columns')} if not"
        )
    rows.check_yield(usable, harmless=reading.dropped.get(fixes.REPEATED, 0))
