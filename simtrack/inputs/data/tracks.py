"""Rows with a time: the fixes of recorded tracks, and events."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simtrack.inputs.data import fixes, values
from simtrack.inputs.data.axes import with_position
from simtrack.inputs.data.companions import find_companions
from simtrack.inputs.data.formats import open_table
from simtrack.inputs.data.identity import Identities, choose_id, id_candidates, read_ids
from simtrack.inputs.data.located import Located, load_rows, located_fields
from simtrack.inputs.data.mixups import doubt_gaps, doubt_mixups
from simtrack.inputs.data.numbers import read_numbers
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.roles import axes_in, guess, stated_roles, unknown, with_amounts
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.times import drop_timeless, holds_numbers, read_dates, scale_numbers
from simtrack.model.arrays import Floats, Integers, as_number


@dataclass(frozen=True, eq=False)
class EventTable(Located):
    """Events, in order of time."""

    times: Floats  # (N,) seconds, since 1970 UTC if `dated`
    dated: bool


@dataclass(frozen=True, eq=False)
class TrackTable(Located):
    """Fixes, sorted by track and then by strictly rising time. Every track has two or more."""

    times: Floats  # (N,) seconds, since 1970 UTC if `dated`
    dated: bool
    track: Integers  # (N,), counting from 0
    names: NDArray  # each track's id in the file: integers if all are, else text


def read_events(path: str | Path, **options: Any) -> EventTable:
    """Read a file with a row an event. Rows that are alike are separate events."""
    rows, roles, numbers, positions, times, dated, _ = _read_timed(Reading(Path(path), **options), ids=False)
    order = np.flatnonzero(rows.kept)
    rows.check_yield(len(order))
    order = order[np.argsort(times[order], kind="stable")]
    return EventTable(
        **located_fields(rows, roles, numbers, positions, order), times=times[order], dated=dated
    )


def read_tracks(path: str | Path, *, max_gap: float | None = None, **options: Any) -> TrackTable:
    """Read a file with a row a fix. Without a `max_gap`, long gaps get a warning."""
    reading = Reading(Path(path), **options)
    rows, roles, numbers, positions, times, dated, ranks = _read_timed(reading, ids=True)
    roles, ids = _objects(rows, roles, ranks, times, positions)
    order, conflicting = fixes.tidy(rows.kept, ids.index, times, positions, reading)
    _check_objects(rows, roles, len(order))
    objects = ids.index[order]
    starts = np.diff(objects, prepend=-1) != 0
    table = TrackTable(
        **located_fields(rows, roles, numbers, positions, order),
        times=times[order],
        dated=dated,
        track=np.cumsum(starts) - 1,
        names=ids.names[objects[starts]],
    )
    doubt_mixups(reading, ids.names, objects, table.positions, ids.index[conflicting])
    if max_gap is None:
        doubt_gaps(reading, table.names, table.track, table.times)
    return table


def _read_timed(
    reading: Reading, *, ids: bool
) -> tuple[Rows, dict[str, int], dict[str, Floats], Floats, Floats, bool, dict[int, int]]:
    """The rows, roles, numbers, positions and times, whether those are dated, and the possible ids."""
    time_scale, time_format = as_number("time_scale", reading.time_scale), reading.time_format
    table = open_table(reading, tracks=True)
    stated = stated_roles(table, ["id"] * ids + ["time", "date"], reading)
    if not any(table.names) and not (axes_in(stated) and "time" in stated):
        raise unknown(table, reading, "the fixes", "time", *["id"] * ids, "x", "y")
    roles = with_position(table, stated, reading, any_numbers=False)
    time = roles["time"] if "time" in roles else guess(table, "time", roles, reading)
    if time is None:
        raise unknown(table, reading, "the time", "time")
    roles = with_amounts(table, roles | {"time": time}, reading, guessing=not axes_in(stated))
    ranks = id_candidates(table, roles) if ids and "id" not in roles else {}
    companions = find_companions(table, roles, reading)
    roles.pop("date", None)
    rows = load_rows(table, [*roles.values(), *ranks], companions, reading)

    numeric_time = time_format is None and holds_numbers(rows.columns[time])
    numeric = {role: c for role, c in roles.items() if role != "id" and (role != "time" or numeric_time)}
    numbers = read_numbers(rows, numeric)
    if "z" not in stated:
        roles = values.without_patchy_height(rows, roles, numbers)
    positions = values.read_positions(rows, roles, numbers, companions)
    if numeric_time:
        times, dated = scale_numbers(rows, time, companions, numbers["time"], time_scale)
    else:
        times, dated = read_dates(rows, time, companions, time_format)
        if time_scale != 1:
            reading.warn(f"time_scale is not applied, as {rows.title(time)} is not a plain number")
    drop_timeless(rows, time, times, dated)
    values.check_amounts(rows, roles, numbers)
    return rows, roles, numbers, positions, times, dated, ranks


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
