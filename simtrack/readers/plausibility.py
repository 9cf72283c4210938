"""One check of what was read: could things have been in these places at these times?

Each doubt names its cause. The options that might mend it are tried by reading the file again, and the first
that does is given as advice.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.errors import InputError
from simtrack.base.text import counted
from simtrack.readers import names
from simtrack.readers.coordinates import LONLAT
from simtrack.readers.dates import DAY
from simtrack.readers.reading import LoadedRows, Reading, quoted
from simtrack.readers.roles import AMOUNTS, AXES, axes_in
from simtrack.readers.times import UNITS, is_sheet_date
from simtrack.readers.tracks import ALONE, CHECK_COLUMNS, mean_step

_EARTH_RADIUS = 6.371e6
# In metres a second: a car whose milliseconds are read as seconds, a runner, a fast car, beyond any orbit.
_SLOW, _USUAL, _FAST, _IMPOSSIBLE = 0.03, 2, 50, 1e4
_FASTEST_LOGGER = 4e-3  # seconds between fixes
_RING = 8  # an outlier lies this many times as far out as any of the rest,
_FEW = 0.1  # and no more than this share of the rows are outliers
_LEAP = 20  # times the length, and the speed, of a long step
_LONGEST_SPIKE = 5  # fixes in a row, or a fifth of the track
_LONG_WAIT = 1e4  # seconds between rows; a clock that counts from zero is seldom read so rarely
_LONG_GAP = 100  # times the median step; receivers miss some fixes, but not so many in a row
_SAMPLES, _FIXES_AHEAD, _LEAST_FIXES = 2000, 32, 8
_LEAST_STEPS = 5
_GIS_COLUMNS = {"objectid", "fid", "ogcfid"}
_NONE: Any = np.empty(0, int)


@dataclass(frozen=True, eq=False)
class Found:
    """The rows in use, whose numbers are `order`. `numbers` holds columns for every row, by role.

    Events have `times`, as in `Clock`. Fixes also have `objects`, which are places in `names`, and are sorted
    by those. `conflicts` is whose fixes were dropped for having the time of another.
    """

    rows: LoadedRows
    numbers: dict[str, Floats]
    order: Integers
    positions: Floats
    crs: str | None
    times: Floats = field(default_factory=_NONE.copy)
    dated: bool = False
    assumed: float | None = None
    objects: Integers = field(default_factory=_NONE.copy)
    names: NDArray = field(default_factory=_NONE.copy)
    conflicts: Integers = field(default_factory=_NONE.copy)

    @cached_property
    def places(self) -> Floats:
        """The positions, in metres if `crs` is known."""
        if self.crs != LONLAT:
            return self.positions
        lon, lat = np.radians(self.positions).T
        return _EARTH_RADIUS * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]

    @cached_property
    def steps(self) -> tuple[Integers, Floats, Floats]:
        """Each fix that has another after it in its track, and the distance and the time to that one."""
        at = np.flatnonzero(np.diff(self.objects) == 0)
        return at, lengths(self.places[at + 1] - self.places[at]), self.times[at + 1] - self.times[at]

    def speed(self, share: float) -> float:
        """The speed that this share of the moving steps keep within; NaN if they are too few to tell."""
        _, distances, intervals = self.steps
        speeds = (distances / intervals)[distances > 0]
        return _quantile(speeds, share) if len(speeds) >= _LEAST_STEPS else np.nan

    def without(self, faulty: Flags, reason: str) -> "Found":
        """What is left once the `faulty` among these rows are dropped."""
        self.rows.drop(self.marks(faulty), reason)
        each = {name: getattr(self, name) for name in ("order", "positions", "times", "objects")}
        return replace(self, **{name: values[~faulty] for name, values in each.items() if len(values)})

    def marks(self, faulty: Flags) -> Flags:
        """The `faulty` among these rows, marked among all the file's."""
        return np.bincount(self.order[faulty], minlength=len(self.rows.kept)) > 0


class Doubt(NamedTuple):
    """A `cause`, and cures: each a condition in words, and the options to set if it holds."""

    cause: str
    cures: Sequence[tuple[str, dict[str, Any]]] = ()
    certain: bool = False  # whether a cure that works is taken unasked


def read_checked(find: Callable[[Reading], Found], path: Path, options: dict[str, Any]) -> Found:
    """What `find` reads under these options, with a warning for each doubt."""

    def read(**changes: Any) -> Found:
        found = find(Reading(path, **options | changes))
        while found.rows.reading.drop_outliers and (outliers := _find_outliers(found)[0]).any():
            found = found.without(outliers, "outlier")
            if len(found.objects):
                found = found.without(np.bincount(found.objects)[found.objects] == 1, ALONE)
        return found

    def mends(check: Callable[[Found], Doubt | None], changes: dict[str, Any]) -> bool:
        try:
            trial = read(**changes)
        except InputError:
            return False
        whole = "drop_outliers" in changes or len(trial.order) >= len(found.order)
        return whole and not check(trial) and not (trial.crs and trial.speed(0.5) > _IMPOSSIBLE)

    found = read()
    for check in (_degrees, _time_digits, _time_unit, _outliers, _no_overlap, _long_gaps, _mixed_up):
        if not (doubt := check(found)):
            continue
        cures = () if path.is_fifo() else doubt.cures  # a pipe can be read only once
        condition, changes = next((cure for cure in cures if mends(check, cure[1])), ("", {}))
        advice = " and ".join(map(found.rows.reading.setting, changes, changes.values()))
        if changes and doubt.certain:
            found = read_checked(find, path, options | changes)
            found.rows.reading.warn(f"{doubt.cause}, so {condition}; set {advice} to confirm this")
            break
        found.rows.reading.warn(doubt.cause + f"; if {condition}, set {advice}" * bool(changes))
        if changes and check in (_time_digits, _time_unit):
            break  # all else would be judged in the wrong units
    return found


def _quantile(values: Floats, share: float) -> float:
    some = values[:: len(values) // 100_000 + 1]
    return float(np.quantile(some, share, method="lower")) if len(some) else np.nan


def _degrees(found: Found) -> Doubt | None:
    """Plane coordinates that fit the globe, and crawl, are a speck far off the origin or are from a GIS."""
    rows, plane = found.rows, found.positions[:, :2]
    guessed_3d = axes_in(rows.roles) == AXES[:3] and any(rows.table.names) and "z" not in rows.reading.columns
    if found.crs or len(plane) < 3 or not (axes_in(rows.roles) == AXES[:2] or guessed_3d):
        return None
    low, high = (np.array([end(values) for values in plane.T]) for end in (np.min, np.max))
    width, distance = (high - low).max(), np.abs(np.zeros(2).clip(low, high)).max()
    fine = (plane[:100].round(3) != plane[:100]).any()
    exported = _GIS_COLUMNS & set(map(names.key, rows.table.names)) or rows.reading.path.match("*.shp")
    # If the times are plain numbers, a crawl round the origin is more likely a robot's milliseconds.
    crawls = found.speed(0.9) < _SLOW / 10 and (distance > width or (found.dated and not found.assumed))
    crawls &= (plane[:100] % 1).any()
    if max(-low.min(), high.max()) > 180 or not (crawls or (fine and (exported or 0 < width < distance / 5))):
        return None
    if (np.maximum(-low, high) > 90).all() or np.radians(found.speed(0.5)) * _EARTH_RADIUS > _IMPOSSIBLE:
        return None
    x, y = (rows.table.label(rows.roles[axis]) for axis in "xy")
    others = {role: rows.table.label(rows.roles[role]) for role in AMOUNTS if role in rows.roles}
    others |= {role: column for role, column in rows.reading.columns.items() if role not in AXES}
    cures = [("so", {"columns": {"lon": lon, "lat": lat, **others}}) for lon, lat in ((x, y), (y, x))]
    return Doubt("x and y are read as plane coordinates, but look like degrees", cures)


def _time_digits(found: Found) -> Doubt | None:
    """Numbers that were taken for seconds, but are written as a spreadsheet's dates or as times of day."""
    if found.assumed != 1:
        return None
    times, title = found.times, found.rows.title(found.rows.roles["time"])
    speed = found.speed(0.5) if found.crs else np.nan
    if is_sheet_date(times):
        cures = [("it holds a spreadsheet's dates", {"time_scale": DAY})]
        if speed > _IMPOSSIBLE:
            return Doubt(f"{title} in seconds would imply {speed / 1000:,.0f} km/s", cures, certain=True)
        if (times % 1).any() and not speed < _IMPOSSIBLE / 10:
            return Doubt(f"{title} is read as seconds, but looks like a count of days", cures)
    # A clock such as 115930, 120000 skips the seconds and minutes from 60 to 99.
    in_one_day = times.min() >= 100 and 10_000 <= times.max() < 240_000
    long_enough = np.ptp(times) >= (100 if (times % 100).any() else 4000)
    if in_one_day and long_enough and (times % 100 < 60).all() and (times % 10_000 < 6000).all():
        cause = f"{title} is read as seconds, but looks like times of day"
        return Doubt(cause, [("so", {"time_format": "%H%M%S"})])
    return None


def _time_unit(found: Found) -> Doubt | None:
    """Numbers whose unit was assumed, though the speeds or the spacing speak for another."""
    if not (unit := found.assumed):
        return None
    times, speed, waits = found.times, found.speed(0.9), found.steps[2]
    span, spacing = np.ptp(times), _quantile(waits if len(waits) else np.diff(times), 0.5)
    # A time that looks like a date is off by far more, and things on earth may well be slow.
    slow = speed < _SLOW / (1 if not found.dated else 1000 if found.crs else 10)
    sparse = not (found.dated or speed > _SLOW) and len(times) >= _LEAST_FIXES and spacing > _LONG_WAIT
    scales = {
        s: UNITS[s] for s in UNITS if (slow or sparse) and _FASTEST_LOGGER <= spacing * s / unit < spacing
    }
    if found.crs and found.speed(0.5) > _IMPOSSIBLE:
        scales = {60: "minutes", 3600: "hours", DAY: "days"}
    oddness = {s: abs(np.log(speed * unit / s / _USUAL if speed > 0 else spacing * s)) for s in scales}
    cures = [
        (f"it counts {scales[s]} and lasts {span * s / unit:,.6g} s", {"time_scale": s})
        for s in sorted(scales, key=oddness.__getitem__)
    ]
    title = found.rows.title(found.rows.roles["time"])
    cause = f"{title} is read as {UNITS[unit]}, which makes the run {round(span, 3):,.15g} s long"
    pace = f", at {speed:.2g} {'m/s' if found.crs else 'units a second'}" if speed > 0 else ""
    return Doubt(cause + pace, cures) if cures else None


def _outliers(found: Found) -> Doubt | None:
    """A few rows far from the rest, or else a step that nothing could make."""
    rows, (faulty, fault) = found.rows, _find_outliers(found)
    if faulty.any():
        cause = f"{fault} ({counted(int(faulty.sum()), 'such row')})"
        return Doubt(cause, [("that is an error", {"drop_outliers": True})])
    at, distances, intervals = found.steps
    # Times are often rounded, so a short step says little about speed.
    fast = distances > _IMPOSSIBLE * np.maximum(intervals, 1)
    if found.crs and len(at) >= _LEAST_STEPS and fast.any():
        step = fast.argmax()
        cell = rows.cell(found.marks(np.arange(len(found.order)) == at[step] + 1), rows.roles["time"])
        return Doubt(f"{cell} implies {distances[step] / intervals[step] / 1000:,.0f} km/s; {CHECK_COLUMNS}")
    return None


def _find_outliers(found: Found) -> tuple[Flags, str]:
    """The rows of the first kind of outlier that there is, and what is wrong with the first."""
    rows, places, fault = found.rows, found.places, ""
    if len(found.times) and (faulty := _far(found.times[:, None])).any():
        return faulty, f"{rows.cell(found.marks(faulty), rows.roles['time'])} lies far from the other times"
    if not len(found.objects):
        faulty = _far(places) & (places.shape[1] <= 3)
    elif (faulty := _spikes(found)).any():
        fault = "leaps far off its track"
    else:
        starts = np.flatnonzero(np.diff(found.objects, prepend=-1))
        sizes = np.diff(starts, append=len(places))
        reach = _quantile(lengths(places - places[starts].repeat(sizes, axis=0)), 0.9)
        faulty = _far(places[starts + sizes // 2], reach).repeat(sizes)
    if faulty.any() and not fault:
        distance = _from_middle(places)[faulty].min() / 1000
        fault = f"lies {distance:,.0f} km from the rest" if found.crs else "lies far from the rest"
    return faulty, fault and f"{rows.position(found.marks(faulty), axes_in(rows.roles))} {fault}"


def _from_middle(places: Floats) -> Floats:
    return lengths(places - np.median(places[:: len(places) // 1000 + 1], axis=0))


def _far(places: Floats, least: float = 0) -> Flags:
    """The few of (N, d) places that lie beyond a wide empty ring round the others."""
    distances = _from_middle(places)
    most = max(1, int(_FEW * len(places))) if len(places) >= _LEAST_FIXES else 0
    outer = np.sort(np.partition(distances, -most - 1)[-most - 1 :])
    rings = np.flatnonzero((outer[1:] > _RING * np.maximum(outer[:-1], least)) & (outer[:-1] > 0))
    return distances > (outer[rings[0]] if len(rings) else np.inf)


def _spikes(found: Found) -> Flags:
    """Short runs of fixes that a track leaps to and straight back from, or leaps from at one of its ends."""
    (at, distances, intervals), places = found.steps, found.places
    speed = max(_LEAP * found.speed(0.75), _FAST if found.crs else 0)
    leaps = (distances > _LEAP * _quantile(distances[distances > 0], 0.75)) & (distances > speed * intervals)
    if not leaps.any():
        return np.zeros(len(places), bool)
    leap = np.zeros(len(places) + 1)  # the length of any leap to each fix
    leap[at[leaps] + 1] = distances[leaps]
    cuts = np.flatnonzero((leap > 0) | np.r_[True, np.diff(found.objects) != 0, True])
    start, stop, sizes = cuts[:-1], cuts[1:], np.diff(cuts)
    detour = lengths(places[stop % len(places)] - places[start - 1]) < np.minimum(leap[start], leap[stop]) / 2
    long = sizes > np.maximum(_LONGEST_SPIKE, np.bincount(found.objects)[found.objects[start]] / 5)
    first = (leap[start] == 0) & (leap[stop] > 0) & np.roll(long, -1)
    last = (leap[stop] == 0) & (leap[start] > 0) & np.roll(long, 1)
    # Between two spikes, a sound run is a detour too. It is the nearer to the middle of the data.
    off = _from_middle(places)[start]
    suspects = (detour | first | last) & ~long
    between = np.roll(suspects, 1) & np.roll(suspects, -1)
    between &= off < np.minimum(np.roll(off, 1), np.roll(off, -1))
    return (suspects & ~between).repeat(sizes)


def _no_overlap(found: Found) -> Doubt | None:
    """Tracks that are never there together, or that leave nine tenths of the run empty."""
    starts = np.flatnonzero(np.diff(found.objects, prepend=-1))
    if len(starts) < 2:
        return None
    first, last = found.times[starts], np.maximum.reduceat(found.times, starts)
    waits = np.sort(first)[1:] - np.maximum.accumulate(last[np.argsort(first)])[:-1]
    idle = waits.clip(0).sum() / np.ptp(found.times)
    if idle < 0.9 and (waits <= 0).any():
        return None
    cause = "no tracks overlap in time" if (waits > 0).all() else "few tracks overlap in time"
    cures = [("each has a clock of its own", {"start_together": True})]
    return Doubt(f"{cause}, and {idle:.0%} of the run has no demand", cures)


def _long_gaps(found: Found) -> Doubt | None:
    """Long gaps that fill a tenth of the tracks' time, or one that is ten times longer still."""
    at, _, steps = found.steps
    usual = _quantile(steps, 0.5)
    long = steps[steps > _LONG_GAP * usual]
    if found.rows.reading.max_gap or len(steps) < 3:
        return None
    if long.sum() <= steps.sum() / 10 and steps.max() <= 10 * _LONG_GAP * usual:
        return None
    name, most = quoted(found.names[found.objects[at[steps.argmax()]]]), float(f"{_LONG_GAP / 3 * usual:.1g}")
    # The advice needs no trial: it lies between the usual step and every long one.
    return Doubt(
        f"track {name} has no fix for {steps.max():,.6g} s, where {usual:,.3g} s is usual "
        f"({counted(len(long), 'such gap')}). It is taken to travel straight on; "
        f"if it is absent then, set {found.rows.reading.setting('max_gap', most)}"
    )


def _mixed_up(found: Found) -> Doubt | None:
    """Tracks that are not one object's path in the order in which it went."""
    if not len(objects := found.objects):
        return None
    counts, lost = (np.bincount(each, minlength=len(found.names)) for each in (objects, found.conflicts))
    signs = {
        "is in two places at many of its times": lost > np.maximum(counts / 2, _LEAST_FIXES - 1),
        "leaps back and forth": _zigzagging(objects, found.positions),
    }
    for sign, suspects in signs.items():
        if suspects.any():
            name = quoted(found.names[suspects.argmax()])
            return Doubt(
                f"track {name} {sign}, as if objects shared an id or the clock restarted; {CHECK_COLUMNS}"
            )
    # The file's own order may be mostly that of time, and yet give far shorter paths than sorting does.
    timed = np.flatnonzero(found.order < found.order.min() + 10 * _SAMPLES)
    written = timed[np.lexsort([found.order[timed], objects[timed]])]
    steps = np.diff(found.times[written])[np.diff(objects[written]) == 0]
    as_written, as_timed = (mean_step(objects[order], found.places[order]) for order in (written, timed))
    if 0 < 1.5 * (steps < 0).sum() < (steps > 0).sum() and as_timed > 1.5 * as_written:
        title = found.rows.title(found.rows.roles["time"])
        return Doubt(f"{title} puts the fixes out of the order in which they move; {CHECK_COLUMNS}")
    return None


def _zigzagging(track: Integers, positions: Floats) -> Flags:
    """Which tracks mostly leap away and soon come back, as objects under one id do."""
    here = np.unique(np.random.default_rng(0).integers(0, len(track), 4 * min(len(track), _SAMPLES)))
    here = here[here + 2 < len(track)]
    here = here[track[here + 2] == track[here]]
    if not len(here):
        return np.zeros(0, bool)
    leaps, returns = lengths(positions[here + 1] - positions[here]), np.full(len(here), np.inf)
    for ahead in range(2, _FIXES_AHEAD + 1):
        later = np.minimum(here + ahead, len(track) - 1)
        gaps = np.where(track[later] == track[here], lengths(positions[later] - positions[here]), np.inf)
        returns = np.minimum(returns, gaps)
    # The jitter of an object at rest is no leap.
    odd = (returns < leaps / 10) & (leaps > lengths(np.ptp(positions[here], axis=0)) / 50)
    counts, odds = np.bincount(track[here]), np.bincount(track[here], odd)
    return (odds >= _LEAST_FIXES) & (odds > 0.6 * counts)
