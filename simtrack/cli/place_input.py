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
from simtrack.base.text import counted, from_csv
from simtrack.cli.messages import say, warn
from simtrack.geometry.projection import Projection, choose_projection
from simtrack.presentation.units import Units
from simtrack.readers import PointTable, read_points, transform
from simtrack.readers.names import words
from simtrack.readers.roles import GLOBE

_READING_FLAGS = ("skip_rows", "decimal", "where", "crs", "layer", "encoding", "drop_outliers")
# A fixed facility or a set of sites gets a warning this many widths of the demand away from it.
_FAR = 3
_CHECK_FAR = "times the points' width from them; check its columns and units"


@dataclass(frozen=True, eq=False)
class PlaceJob:
    """`points` (N, d) and `fixed` (F, d) are in the plane of the solve: metres, if there is a `projection`.

    `fixed_as_read` holds the same facilities in the table's own coordinates. So does `sites_as_read` for
    the candidate `sites` (S, d), if there are any, which are the rows that `site_table` kept.
    `fixed_names` (F,) and `site_names` (S,) are blank where a file has none. `doubts` were given as warnings.
    """

    name: str
    table: PointTable
    count: int
    points: Floats
    weights: Floats
    fixed: Floats
    fixed_as_read: Floats
    projection: Projection | None
    sites: Floats | None
    sites_as_read: Floats
    site_table: PointTable
    fixed_names: list[str]
    site_names: list[str]
    units: Units
    doubts: list[str]


def read_job(arguments: Namespace) -> PlaceJob:
    """Read the points, the fixed facilities and the sites, and say what was chosen and dropped."""
    columns = _columns(arguments.columns)
    options = {key: getattr(arguments, key, None) for key in _READING_FLAGS}
    table = read_points(arguments.points, columns=columns, style="command", **options)
    name, points = Path(arguments.points).name, table.positions
    weights = np.ones(len(points)) if table.weights is None else table.weights
    total = "" if table.weights is None else f", total weight {weights.sum():,.10g}"
    say(f"{name}: {counted(len(points), 'point')} in {_space(table)}{total}")
    _print_notes(table)

    fixed = as_read = points[:0]
    fixed_names, doubts = [], []
    if arguments.fixed is not None:
        fixed_table, fixed = _places("--fixed", arguments.fixed, table, columns, options)
        as_read, fixed_names = fixed, _names(fixed_table)
        say(f"{Path(arguments.fixed).name}: {len(fixed):,} fixed")
    site_table, sites = table, points[:0]
    if arguments.sites is not None:
        if Path(arguments.sites).resolve() == Path(arguments.points).resolve():
            sites = points  # read with the same flags
        else:
            site_table, sites = _places("--sites", arguments.sites, table, columns, options)
        say(f"{Path(arguments.sites).name}: {counted(len(sites), 'candidate site')}")
    if len(fixed) > arguments.count:
        raise InputError(
            f"--fixed has {len(fixed)} facilities, but -k, which includes them, is {arguments.count}"
        )
    projection, sites_as_read = None, sites
    if table.geographic:
        projection, warning = choose_projection(points)
        points, fixed, sites = map(projection.to_metres, (points, fixed, sites))
        say(f"  x and y are metres on the map {projection.definition}")
        doubts += [warning] if warning else []
    if (far := _widths_away(fixed, points)).max(initial=0) > _FAR:
        doubts.append(f"fixed facility {far.argmax()} lies {far.max():,.0f} {_CHECK_FAR}")
    if len(sites) and (nearest := _widths_away(sites, points).min()) > _FAR:
        doubts.append(f"the nearest of --sites lies {nearest:,.0f} {_CHECK_FAR}")
    for doubt in doubts:
        warn(doubt)
    return PlaceJob(
        name=name,
        table=table,
        count=arguments.count,
        points=points,
        weights=weights,
        fixed=fixed,
        fixed_as_read=as_read,
        projection=projection,
        sites=None if arguments.sites is None else sites,
        sites_as_read=sites_as_read,
        site_table=site_table,
        fixed_names=fixed_names,
        site_names=[] if arguments.sites is None else _names(site_table),
        units=Units(getattr(arguments, "units", "metric") if projection else None),
        doubts=[*table.warnings, *doubts],
    )


def _names(places: PointTable) -> list[str]:
    """Each place's name: from a column with that word in its title, or the first that tells them apart."""
    table = places.table[places.kept].drop(columns=places.coordinate_names).fillna("")
    titled = sorted((title for title in table if "name" in words(title)), key=lambda title: len(words(title)))
    # Numbers are amounts, or the numbering of an earlier answer.
    distinct = (
        title
        for title, cells in table.items()
        if cells.is_unique and (words(title) == ["id"] or not cells.str.fullmatch(r"[-+\d\s.,eE]*").all())
    )
    title = titled[0] if titled else next(distinct, None)
    return [""] * len(table) if title is None else [from_csv(cell.strip()) for cell in table[title]]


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


def _places(
    flag: str, path: str, points: PointTable, stated: dict[str, str], options: dict[str, Any]
) -> tuple[PointTable, Floats]:
    """A table of places for facilities, and its positions in the coordinates of the `points`."""
    table = _places_table(flag, path, points, stated, options["decimal"], options["crs"])
    if table.dropped:
        reasons = ", ".join(f"{count:,} × {reason}" for reason, count in table.dropped.items())
        noun = "facility" if flag == "--fixed" else "site"
        raise InputError(f"{flag} {path}: every row must be a {noun}, but some cannot be read: {reasons}")
    if _space(table) != _space(points) and not (table.crs and points.crs):
        raise InputError(f"{flag} {path} is in {_space(table)}, but the points are in {_space(points)}")
    for warning in table.warnings:
        if not re.search("every (weight|consumption) is 1", warning):  # facilities have neither
            warn(warning)
    differs = table.crs and points.crs and table.crs != points.crs
    return table, transform(table.positions, str(table.crs), str(points.crs)) if differs else table.positions


def _widths_away(places: Floats, points: Floats) -> Floats:
    """How far each place is from the box round the points. Swapped axes or other units make it large."""
    low, high = points.min(axis=0), points.max(axis=0)
    return lengths(places - places.clip(low, high)) / (lengths(high - low) or np.inf)


def _places_table(
    flag: str, path: str, points: PointTable, stated: dict, decimal: str | None, crs: str | None
) -> PointTable:
    """Columns are sought as the points', then as in facilities.csv, then by guess."""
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
        raise InputError(f"{flag} {cause}") from None


def _print_notes(table: PointTable) -> None:
    for note in table.notes:
        say(f"  {note}")
    for reason, count in table.dropped.items():
        say(f"  dropped {counted(count, 'row')}: {reason}")
    for warning in table.warnings:
        warn(warning)


def _space(table: PointTable) -> str:
    return "lat/lon" if table.geographic else counted(table.positions.shape[1], "dimension")
