"""Points, events and tracks: a file's usable rows, each with a position, and maybe a weight and a time."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from simtrack.base import sizes
from simtrack.base.arrays import Flags, Floats, Integers
from simtrack.readers import names
from simtrack.readers.coordinates import LONLAT, checked_positions, hemisphere_columns, read_positions
from simtrack.readers.formats import open_table
from simtrack.readers.plausibility import Found, read_checked
from simtrack.readers.reading import FILTERED, LoadedRows, Reading, Table, flags
from simtrack.readers.reshape import as_long, with_joined_times, with_point_columns, with_pose, with_trips
from simtrack.readers.roles import AMOUNTS, AXES, axes_in, free_keys, stated_roles, unknown, with_usual
from simtrack.readers.times import Clock, holds_numbers, read_times, swap_time, with_time
from simtrack.readers.tracks import id_candidates, read_ids, read_objects, sort_fixes
from simtrack.readers.type_inference import read_numbers
from simtrack.readers.where import parse_where

_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|totale|sum|summe|gesamt|somme):?\s*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Located:
    """The N usable rows of a file."""

    positions: Floats  # (N, d); [lon, lat] if `geographic`
    crs: str | None  # of `positions`: LONLAT, a projected system in true metres, or None if unknown
    weights: Floats | None  # (N,)
    consumption: Floats | None  # (N,)
    notes: list[str]  # what was chosen or assumed
    dropped: dict[str, int]  # the number of rows left out for each reason
    warnings: list[str]  # doubts, to be shown even where the notes are not

    @property
    def geographic(self) -> bool:
        """Whether the positions are degrees."""
        return self.crs == LONLAT


def _load_rows(table: Table, roles: dict[str, int], others: Iterable[int], reading: Reading) -> LoadedRows:
    """The columns in `roles` and `others`, less the rows that `where` or the file itself rules out."""
    filtered, meets = ([], None) if reading.where is None else parse_where(reading.where, table, reading)
    keys = {key: column for column, key in free_keys(table, {}).items()}
    visible = [keys["visible"]] if {"visible", "locationlat"} <= keys.keys() else []  # Movebank's mark
    rows = LoadedRows(
        table, roles | hemisphere_columns(table, roles), [*others, *visible, *filtered], reading
    )
    for column in visible:
        rows.drop(flags(pc.equal(pc.utf8_lower(rows.columns[column]), "false")), "marked as an outlier")
    if meets:
        rows.drop(~meets(rows), FILTERED)
        if not rows.kept.any():
            raise reading.error(f"no row meets the filter where; see {rows.cell(~rows.kept, filtered[0])}")
    return rows


def _read_values(rows: LoadedRows, *more: str) -> tuple[dict[str, Floats], Floats]:
    """The numbers of the coordinates, the amounts and `more` roles, and the positions, for every row."""
    roles = [*axes_in(rows.roles), *AMOUNTS, *names.BOX, "fraction", "fix", *more]
    numbers = read_numbers(rows, {role: column for role, column in rows.roles.items() if role in roles})
    _drop_totals(rows, numbers)
    positions = read_positions(rows, numbers)
    for role in (role for role in AMOUNTS if role in numbers):
        rows.drop(np.isnan(numbers[role]), f"no {role}")
        if (negative := (numbers[role] < 0) & rows.kept).any():
            raise rows.reading.error(f"{rows.cell(negative, rows.roles[role])} is a negative {role}")
    return numbers, positions


def _located(found: Found) -> dict[str, Any]:
    """The fields of `Located`."""
    rows, roles, reading = found.rows, found.rows.roles, found.rows.reading
    shown = ", ".join(f"{role} = {rows.table.label(roles[role])!r}" for role in roles if role not in AXES[4:])
    reading.note(f"columns: {shown}" + f", and more up to x{found.positions.shape[1]}" * ("x5" in roles))
    weights, consumption = (found.numbers[role][found.order] if role in roles else None for role in AMOUNTS)
    told = {"notes": reading.notes, "dropped": reading.dropped, "warnings": reading.warnings}
    return dict(told, positions=found.positions, crs=found.crs, weights=weights, consumption=consumption)


@dataclass(frozen=True, eq=False)
class PointTable(Located):
    """Points. `kept` marks them among the rows of `table`."""

    table: pd.DataFrame  # every row and column, as text as it was written
    kept: Flags
    coordinate_names: list[str]  # the d columns of `table` that hold the positions
    ids: NDArray | None  # (N,), all different: integers if all are, else text


def read_points(path: str | Path, **options: Any) -> PointTable:
    """Read a file with a row a point. The options are those of `Reading`."""
    found = read_checked(_find_points, Path(path), options)
    rows, titles = found.rows, _titles(found.rows)
    return PointTable(
        **_located(found),
        table=pd.DataFrame({title: rows.columns[column].to_pandas() for column, title in titles.items()}),
        kept=rows.kept,
        coordinate_names=[titles[rows.roles[axis]] for axis in axes_in(rows.roles)],
        ids=_ids(rows),
    )


def _find_points(reading: Reading) -> Found:
    table = with_pose(with_point_columns(open_table(reading, timed=False), reading), reading)
    roles = with_usual(table, stated_roles(table, ["id"], reading), reading, any_numbers=True)
    rows = _load_rows(table, roles, range(len(table.names)), reading)
    if len(rows.kept) > sizes.MAX_POINTS:
        raise reading.error(f"has {len(rows.kept):,} rows; the limit is {sizes.MAX_POINTS:,}")
    numbers, positions = _read_values(rows)
    rows.check_yield(len(order := np.flatnonzero(rows.kept)))
    return Found(rows, numbers, order, *checked_positions(rows, positions[order], ...))


def _drop_totals(rows: LoadedRows, numbers: Mapping[str, Floats]) -> None:
    """A last row called Total is no point, if it adds up. It may be a filling station if it does not."""
    named = any(_TOTAL.fullmatch(cells[-1].as_py()) for cells in rows.columns.values())
    if len(rows.kept) < 3 or "time" in rows.roles or not named:
        return
    with np.errstate(all="ignore"):
        if any(np.isclose(np.nansum(column[:-1]), column[-1], rtol=1e-3) for column in numbers.values()):
            rows.drop(np.arange(len(rows.kept)) == len(rows.kept) - 1, "row of totals")


def _ids(rows: LoadedRows) -> NDArray | None:
    """The stated id column, or else one called id, if it tells all points apart."""
    named = (column for column, name in enumerate(rows.table.names) if names.key(name) == "id")
    column = rows.roles.get("id", next(named, None))
    if column is None:
        return None
    ids = read_ids(rows, column)
    index = ids.place[rows.kept]
    if index.min() >= 0 and np.bincount(index).max() == 1:
        return ids.names[index]
    tell = rows.reading.warn if "id" in rows.roles else rows.reading.note
    tell(f"{rows.title(column)} has gaps or repeats, so the points are numbered from 0 instead")
    return None


def _titles(rows: LoadedRows) -> dict[int, str]:
    """A name of its own for each column, but none for one that only a trailing separator made."""
    played = {column: role for role, column in rows.roles.items()}
    titles, taken = {}, set()
    for column, name in enumerate(rows.table.names):
        if name or column in played or pc.any(pc.match_substring_regex(rows.columns[column], r"\S")).as_py():
            title = name or played.get(column, f"column {column}")
            while title in taken:
                title += f" ({column})"
            titles[column] = title
            taken.add(title)
    return titles


@dataclass(frozen=True, eq=False)
class EventTable(Located):
    """Events, in order of time."""

    times: Floats  # (N,) seconds, since 1970 UTC if `dated`
    dated: bool


@dataclass(frozen=True, eq=False)
class TrackTable(EventTable):
    """Fixes, sorted by track and then by strictly rising time. Every track has two or more."""

    track: Integers  # (N,), counting from 0
    names: NDArray  # each track's id in the file: integers if all are, else text


def read_events(path: str | Path, **options: Any) -> EventTable:
    """Read a file with a row an event. Rows that are alike are separate events."""
    found = read_checked(_find_events, Path(path), options)
    return EventTable(**_located(found), times=found.times, dated=found.dated)


def read_tracks(path: str | Path, **options: Any) -> TrackTable:
    """Read a file with a row a fix."""
    found = read_checked(_find_tracks, Path(path), options)
    starts, times = np.diff(found.objects, prepend=-1) != 0, found.times
    titles = found.names[found.objects[starts]]
    return TrackTable(
        **_located(found), times=times, dated=found.dated, track=np.cumsum(starts) - 1, names=titles
    )


def _find_events(reading: Reading) -> Found:
    rows, numbers, positions, (times, dated, assumed), _ = _read_timed(reading, tracks=False)
    rows.check_yield(len(order := np.flatnonzero(rows.kept)))
    order = order[np.argsort(times[order], kind="stable")]
    return Found(
        rows, numbers, order, *checked_positions(rows, positions[order], ...), times[order], dated, assumed
    )


def _find_tracks(reading: Reading) -> Found:
    rows, numbers, positions, (times, dated, assumed), ranks = _read_timed(reading, tracks=True)
    ids = read_objects(rows, ranks, times, positions)
    order, conflicting = sort_fixes(rows, ids.place, times, positions)
    objects, times = ids.place[order], times[order]
    if reading.start_together:
        times = times - times[np.searchsorted(objects, objects)] + times.min()
    places, crs = checked_positions(rows, positions.take(order, axis=0), np.diff(objects) == 0)
    return Found(
        rows, numbers, order, places, crs, times, dated, assumed, objects, ids.names, ids.place[conflicting]
    )


def _read_timed(reading: Reading, tracks: bool) -> tuple[LoadedRows, dict, Floats, Clock, dict[int, int]]:
    """The rows, their numbers by role, their positions and times, and the possible ids."""
    table = with_pose(with_point_columns(open_table(reading, timed=True), reading), reading)
    table = as_long(with_trips(table, reading), reading) if tracks else table
    stated = stated_roles(table, ["id"] * tracks + ["time", "date", *names.TIME_PARTS], reading)
    if "fix" in table.roles:
        stated = {role: table.roles[role] for role in ("id", "fix")} | stated
    elif reading.interval:
        reading.warn("interval has no effect, as no column holds lists of positions")
    table, stated = with_joined_times(table, stated, reading)
    if not any(table.names) and not (
        (axes_in(stated) or "left" in stated) and stated.keys() & {"time", "date"}
    ):
        raise unknown(table, reading, "the fixes", "time", *["id"] * tracks, "x", "y")
    roles, rivals = with_time(table, with_usual(table, stated, reading, any_numbers=False), reading)
    ranks = id_candidates(table, roles) if tracks and "id" not in roles else {}
    rows = _load_rows(table, roles, [*ranks, *rivals], reading)
    numeric = reading.time_format is None and holds_numbers(rows.columns[roles["time"]])
    numbers, positions = _read_values(rows, *["time"] * numeric)
    # Events make no path, so only their times are compared.
    if rivals and swap_time(rows, rivals, [roles["id"]] if "id" in roles else [*ranks], positions * tracks):
        numbers = {role: values for role, values in numbers.items() if role not in ("time", "fraction")}
        if holds_numbers(rows.columns[rows.roles["time"]]):
            numbers |= read_numbers(rows, {"time": rows.roles["time"]})
    return rows, numbers, positions, read_times(rows, numbers), ranks
