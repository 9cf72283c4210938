"""Recorded demand that would mislead a score: tracks that never move, lie on land, or end with the file."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from simtrack.base.arrays import Floats, Integers, lengths
from simtrack.geometry.obstacles import Polygon
from simtrack.geometry.projection import Projection
from simtrack.model.frame import Scene
from simtrack.presentation.units import number
from simtrack.scenario.groups import Tracks
from simtrack.scenario.scenario import Scenario
from simtrack.scenario.sources import Sources, in_metres

# A doubt is raised once it touches this share of a file's tracks or rows, and at least this many.
_NOTABLE_SHARE, _NOTABLE_COUNT = 0.2, 5
# A track never moves if it stays within this share of the data's width and, on a map, these metres.
_STILL_SHARE, _STILL_METRES = 0.005, 100.0
# A track was still reporting at the end if the file ends within this many of its usual gaps.
_GAPS_OVERDUE = 2
_MOST_TESTED = 2000


def recording_warnings(scenario: Scenario, sources: Sources, scene: Scene, epoch: float) -> Iterator[str]:
    """The doubts about each file of the demand. `epoch` is the time in the files at which the run starts."""
    for index, table in sources.tables.items():
        group, doubts = scenario.demand[index], []
        if isinstance(group, Tracks) and scene.duration:
            end = min(scene.duration, group.leave or np.inf)
            doubts += [_still(table, scene.projection), _cut_off(table, epoch, end, scene.dt)]
        if scene.land and scene.keep_to == "water":
            doubts.append(_on_land(table, scene.projection, scene.land))
        yield from (f"{Path(group.file).name}: {doubt}" for doubt in doubts if doubt)


def recording_notes(scenario: Scenario, sources: Sources, scene: Scene, epoch: float) -> Iterator[str]:
    """The tracks that a file's start leaves out, as its end does with time reversed."""
    table: Any
    for index, table in sources.tables.items():
        if isinstance(group := scenario.demand[index], Tracks) and scene.duration and not group.enter:
            first, last = _ends(table)
            if found := _missing(
                epoch - table.times[last], epoch - table.times[first], last - first, 0, scene.dt
            ):
                yield (
                    f"{Path(group.file).name}: time 0 lacks {found[0]} tracks, which have yet to report; "
                    f"in a study, warm_up = {-found[1]:.10g} keeps that out of the scores"
                )


@lru_cache(8)
def _still(table: Any, projection: Projection | None) -> str | None:
    positions, (first, _) = in_metres(table, projection), _ends(table)
    extents = lengths(np.maximum.reduceat(positions, first) - np.minimum.reduceat(positions, first))
    reach = min(_STILL_SHARE * np.ptp(positions, axis=0).max(), _STILL_METRES if projection else np.inf)
    still = extents <= reach
    # Stations whose weights change are meant to stand still.
    if not _notable(still) or (still.all() and table.weights is not None):
        return None
    return (
        f"{still.mean():.0%} of the {len(still):,} tracks never move more than {number(reach, 2)}"
        f"{' m' * bool(projection)}, and count as demand like the rest; to leave out moored ships, set "
        'where = "SOG > 0.5" or the like'
    )


def _cut_off(table: Any, epoch: float, end: float, dt: float) -> str | None:
    """A track ends at its last fix, so those that report seldom are gone before the file ends."""
    first, last = _ends(table)
    if not (found := _missing(table.times[first] - epoch, table.times[last] - epoch, last - first, end, dt)):
        return None
    return (
        f"the run's end lacks {found[0]} tracks, only because the file ends before their next fix; "
        f"time.duration = {found[1]:.10g} keeps that out of the scores"
    )


def _missing(starts: Floats, stops: Floats, gaps: Integers, t: float, dt: float) -> tuple[str, float] | None:
    """How many of the tracks that outlast the file are gone by `t`, and the last tick that has nearly all."""
    reporting = stops + _GAPS_OVERDUE * (stops - starts) / gaps >= stops.max()
    lost = (stops < t - dt)[reporting | (stops >= t - dt)]
    if t > stops.max() + dt or not _notable(lost):
        return None
    safe = np.quantile(stops[reporting], _NOTABLE_SHARE / 2, method="lower") // dt * dt
    return f"{lost.sum():,} of {len(lost):,}", float(safe)


@lru_cache(8)
def _on_land(table: Any, projection: Projection | None, land: tuple[Polygon, ...]) -> str | None:
    """A track counts by its middle fix."""
    places: Floats = in_metres(table, projection)
    if tracks := hasattr(table, "track"):
        places = places[np.add(*_ends(table)) // 2]
    points = shapely.points(places[:: len(places) // _MOST_TESTED + 1])
    dry = np.zeros(len(points), bool)
    dry[shapely.STRtree(points).query([part.shape for part in land], "contains")[1]] = True
    if not _notable(dry):
        return None
    return (
        f"{dry.mean():.0%} of the {'tracks' if tracks else 'rows'} lie on the map's land, where no facility "
        "may go; if they are afloat, the coastline lacks their docks or rivers"
    )


def _ends(tracks: Any) -> tuple[Integers, Integers]:
    """The rows of each track's first and last fix."""
    first = np.flatnonzero(np.diff(tracks.track, prepend=-1))
    return first, np.append(first[1:], len(tracks.track)) - 1


def _notable(flags: np.ndarray) -> bool:
    return bool(flags.sum() >= max(_NOTABLE_SHARE * len(flags), _NOTABLE_COUNT))
