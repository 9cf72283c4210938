"""What `simtrack place` reads, and what it says about it."""

import re
from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, axis_names, lengths
from simtrack.base.errors import InputError
from simtrack.base.text import counted
from simtrack.cli.messages import say, warn
from simtrack.geometry.projection import Projection, choose_projection
from simtrack.readers import PointTable, read_points, transform
from simtrack.readers.roles import GLOBE

_READING_FLAGS = ("skip_rows", "decimal", "where", "crs", "layer", "encoding", "drop_outliers")
# A fixed facility gets a warning this many widths of the demand away from it.
_FAR = 3


@dataclass(frozen=True, eq=False)
class PlaceJob:
    """`points` (N, d) and `fixed` (F, d) are in the plane of the solve: metres, if there is a `projection`.

    `fixed_as_read` holds the same facilities in the table's own coordinates.
    """

    name: str
    table: PointTable
    count: int
    points: Floats
    weights: Floats
    fixed: Floats
    fixed_as_read: Floats
    projection: Projection | None


def read_job(arguments: Namespace) -> PlaceJob:
    """Read the points and the fixed facilities, and say what was chosen and dropped."""
    columns = _columns(arguments.columns)
    options = {key: getattr(arguments, key, None) for key in _READING_FLAGS}
    table = read_points(arguments.points, columns=columns, style="command", **options)
    name, points = Path(arguments.points).name, table.positions
    weights = np.ones(len(points)) if table.weights is None else table.weights
    total = "" if table.weights is None else f", total weight {weights.sum():,.10g}"
    say(f"{name}: {counted(len(points), 'point')} in {_space(table)}{total}")
    _print_notes(table)

    fixed = as_read = points[:0]
    if arguments.fixed is not None:
        fixed = as_read = _fixed(arguments.fixed, table, columns, options)
    if len(fixed) > arguments.count:
        raise InputError(
            f"--fixed has {len(fixed)} facilities, but -k, which includes them, is {arguments.count}"
        )
    projection = None
    if table.geographic:
        projection, warning = choose_projection(points)
        points, fixed = projection.to_metres(points), projection.to_metres(fixed)
        say(f"  x and y are metres on the map {projection.definition}")
        if warning:
            warn(warning)
    if len(fixed):
        _warn_if_far(fixed, points)
    return PlaceJob(name, table, arguments.count, points, weights, fixed, as_read, projection)


def _columns(texts: list[str]) -> dict[str, str]:
    """From ROLE=COLUMN lists. A comma starts a pair only if a role follows, so names may hold one."""
    roles: dict[str, str] = {}
    for pair in (pair for text in texts for pair in re.split(r",(?=\s*\w+\s*=)", text.strip(", "))):
        role, _, column = (part.strip() for part in pair.partition("="))
        if not column:
            raise InputError(f"--columns takes pairs, as in x=east,y=north,weight=demand, not {pair!r}")
        if roles.setdefault(role.lower(), column) != column:
            raise InputError(f"--columns gives {role} twice")
    return roles


def _fixed(path: str, points: PointTable, stated: dict[str, str], options: dict[str, Any]) -> Floats:
    table = _fixed_table(path, points, stated, options["decimal"], options["crs"])
    if table.dropped:
        reasons = ", ".join(f"{count:,} × {reason}" for reason, count in table.dropped.items())
        raise InputError(f"--fixed {path}: every row must be a facility, but some cannot be read: {reasons}")
    if _space(table) != _space(points) and not (table.crs and points.crs):
        raise InputError(f"--fixed {path} is in {_space(table)}, but the points are in {_space(points)}")
    say(f"{Path(path).name}: {len(table.positions):,} fixed")
    for warning in table.warnings:
        if not re.search("every (weight|consumption) is 1", warning):  # facilities have neither
            warn(warning)
    differs = table.crs and points.crs and table.crs != points.crs
    return transform(table.positions, str(table.crs), str(points.crs)) if differs else table.positions


def _warn_if_far(fixed: Floats, points: Floats) -> None:
    """Swapped axes or other units put a fixed facility far from all demand."""
    low, high = points.min(axis=0), points.max(axis=0)
    gaps, width = lengths(fixed - fixed.clip(low, high)), lengths(high - low)
    if width > 0 and (gaps > _FAR * width).any():
        warn(
            f"fixed facility {gaps.argmax()} lies {gaps.max() / width:,.0f} times the points' width "
            "from them; check its columns and units"
        )


def _fixed_table(
    path: str, points: PointTable, stated: dict, decimal: str | None, crs: str | None
) -> PointTable:
    """The fixed facilities. Columns are sought as the points', then as in facilities.csv, then by guess."""
    # A file on the globe says itself where it lies. One with bare x and y lies in the system of --crs.
    for system in dict.fromkeys([None, crs]) if points.crs and (crs or not stated) else ():
        with suppress(InputError):
            table = read_points(path, decimal=decimal, crs=system, style="command")
            if table.crs and (points.geographic or system or not table.warnings):
                return table
    roles = GLOBE if points.geographic else axis_names(points.positions.shape[1])
    namings = points.coordinate_names, roles, [stated.get(role, role) for role in roles]
    for names in dict.fromkeys(map(tuple, namings)):
        for mark in dict.fromkeys([decimal, None]):
            with suppress(InputError):
                columns = dict(zip(roles, names, strict=True))
                return read_points(path, columns=columns, decimal=mark, style="command")
    try:
        return read_points(path, decimal=decimal, style="command")
    except InputError as error:
        cause = re.sub(r"; set --columns.*", f"; call them {', '.join(roles)}", str(error))
        raise InputError(f"--fixed {cause}") from None


def _print_notes(table: PointTable) -> None:
    for note in table.notes:
        say(f"  {note}")
    for reason, count in table.dropped.items():
        say(f"  dropped {counted(count, 'row')}: {reason}")
    for warning in table.warnings:
        warn(warning)


def _space(table: PointTable) -> str:
    return "lat/lon" if table.geographic else counted(table.positions.shape[1], "dimension")
