"""The data files of a scenario, parsed once for each content and kept for later runs."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.base.sizes import MAX_FILE_BYTES
from simtrack.geometry.projection import Projection, choose_projection
from simtrack.scenario.groups import FORMAT_KEYS, TIME_KEYS, TRACK_KEYS, Events, FromFile, Points, Tracks
from simtrack.scenario.land import stated_degrees
from simtrack.scenario.paths import side_files
from simtrack.scenario.problems import Problems
from simtrack.scenario.scenario import Scenario

if TYPE_CHECKING:
    from simtrack.readers.demand import EventTable, PointTable, TrackTable

DataTable: TypeAlias = "PointTable | TrackTable | EventTable"

_KEPT_TABLES = 8
# The keys of a [[demand]] table that its reader takes as options.
_READING_KEYS = {*FORMAT_KEYS, *TIME_KEYS, *TRACK_KEYS}


@dataclass(frozen=True, eq=False)
class Sources:
    """The tables by group number, each file's SHA-256 by path, and the map if the tables are in degrees."""

    tables: dict[int, DataTable]
    hashes: dict[Path, str]
    projection: Projection | None
    warnings: list[str]


def read_sources(scenario: Scenario, problems: Problems) -> Sources:
    """Read every table of the demand."""
    hashes: dict[Path, str] = {}
    for path in (part for named in scenario.files for part in (named, *side_files(named))):
        with problems.under():
            hashes[path] = file_hash(path)
    problems.raise_any()
    tables = {}
    for index, group in enumerate(scenario.demand):
        if isinstance(group, FromFile):
            with problems.under(f"demand.{index}: "):
                path, options = Path(group.file), group.model_dump(include=_READING_KEYS, exclude_none=True)
                tables[index] = _read(type(group), path, content_of(path, hashes), json.dumps(options))
    if len({table.crs for table in tables.values()} - {None}) > 1:
        tables = {index: _in_degrees(table) for index, table in tables.items()}
    in_degrees = [index for index, table in tables.items() if table.geographic]
    for index in sorted(tables.keys() - in_degrees) if in_degrees else ():
        problems.add(
            f"demand.{index}",
            None,
            f"has plane coordinates, but demand.{in_degrees[0]} has lat/lon; give it a crs",
        )
    problems.raise_any()
    projection, warning = _map_for(*tables.values()) if in_degrees else (None, None)
    if not tables:
        with problems.under():
            if (degrees := stated_degrees(scenario.map, scenario.places)) is not None:
                projection, warning = choose_projection(degrees)
        problems.raise_any()
    return Sources(tables, hashes, projection, [warning] if warning else [])


def content_of(path: Path, hashes: dict[Path, str]) -> str:
    """The hashes of a file and of its side files, as one text."""
    return "".join(hashes.get(part, "") for part in (path, *side_files(path)))


def file_hash(path: Path) -> str:
    """The SHA-256 of a file that is not too large to use."""
    try:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"{path.name} has {size / 2**30:,.1f} GiB; the most is {MAX_FILE_BYTES >> 30} GiB"
            )
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@lru_cache(_KEPT_TABLES)
def _read(kind: type[FromFile], path: Path, content: str, options: str) -> DataTable:
    """The file whose hash is `content`, read with `options`, which are JSON."""
    from simtrack.readers import read_events, read_points, read_tracks

    readers: dict[type, Any] = {Points: read_points, Tracks: read_tracks, Events: read_events}
    return readers[kind](path, **json.loads(options))


@lru_cache(_KEPT_TABLES)
def _in_degrees(table: Any) -> DataTable:
    """The table in latitude and longitude, if its reference system is known."""
    from simtrack.readers import LONLAT, transform

    if table.crs in (None, LONLAT):
        return table
    note = "positions are converted to latitude and longitude, as the files' reference systems differ"
    degrees = transform(table.positions, table.crs, LONLAT)
    return replace(table, positions=degrees, crs=LONLAT, notes=[*table.notes, note])


@lru_cache(_KEPT_TABLES)
def in_metres(table: Any, projection: Projection | None) -> Floats:
    """A table's positions in the plane of the run."""
    return np.ascontiguousarray(projection.to_metres(table.positions) if projection else table.positions)


@lru_cache(1)
def _map_for(*tables: DataTable) -> tuple[Projection, str | None]:
    return choose_projection(np.concatenate([table.positions for table in tables]))
