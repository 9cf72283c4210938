"""From rows in any order to tracks in which time strictly rises, and the signs that they are misread."""

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.text import counted
from simtrack.readers.identity import ALONE, mean_step
from simtrack.readers.reading import Reading, Rows, quoted
from simtrack.readers.roles import unknown

_CHECK = "check the id and the time in columns"
_SAMPLES = 2000
_FIXES_AHEAD = 32
_LEAST_FIXES = 8
_LONG_GAP = 100  # times the median step; receivers miss some fixes, but not so many in a row
REPEATED = "repeated fix"
CONFLICTING = "conflicting fix"


def sort_fixes(rows: Rows, track: Integers, times: Floats, positions: Floats) -> tuple[Integers, Integers]:
    """The numbers of the rows to use, by track and then by time, and of those that conflict with them."""
    order, reading = np.flatnonzero(rows.kept), rows.reading
    order = order[np.argsort(times[order], kind="stable")]
    # NumPy sorts 16-bit keys in linear time.
    keys = track.astype(np.uint16) if track.max() < 2**16 else track
    order = order[np.argsort(keys[order], kind="stable")]
    objects = track[order]
    clashes = (np.diff(objects) == 0) & (np.diff(times[order]) == 0)
    conflicting = order[:0]
    if clashes.any():
        again = np.append(False, clashes)
        conflicting = _settle(order, again, objects, times, positions)
        reading.drop(REPEATED, int(again.sum()) - len(conflicting))
        reading.drop(CONFLICTING, len(conflicting))
        order, objects = order[~again], objects[~again]
    alone = np.bincount(objects)[objects] == 1
    reading.drop(ALONE, int(alone.sum()))
    _check_objects(rows, int((~alone).sum()))
    return order[~alone], conflicting


def _check_objects(rows: Rows, usable: int) -> None:
    """Refuse or warn where the rows do not group into tracks as they should."""
    reading, table, roles = rows.reading, rows.table, rows.roles
    if "id" not in roles:
        if reading.dropped.get(CONFLICTING, 0) > rows.kept.sum() / 10:
            raise unknown(table, reading, "the object, and there are several at a time", "id")
        tell = reading.warn if len(table.names) > len(roles) else reading.note
        tell("no column is named as an id, so all rows are one track; set columns if they are not")
    elif not usable and ALONE in reading.dropped:
        used = rows.mapping(id=roles["id"], time=roles["time"])
        raise reading.error(f"no object has fixes at two times under {used}; {_CHECK}")
    rows.check_yield(usable, harmless=reading.dropped.get(REPEATED, 0))


def _settle(order: Integers, again: Flags, objects: Integers, times: Floats, positions: Floats) -> Integers:
    """Among fixes of one object and time, move to the front of `order` the one that suits the track best.

    That is the nearest to where its neighbours put the object, so the order of the file plays no part.
    Gives the rows that lose, repeats aside.
    """
    clashing = np.flatnonzero(again | np.append(again[1:], False))
    group, rows = np.cumsum(~again[clashing]) - 1, order[clashing]
    first = ~again[clashing]
    differs = (positions[rows] != positions[rows[first]][group]).any(axis=1)
    disputed = np.bincount(group, differs)[group] > 0
    clashing, group, rows, first = clashing[disputed], group[disputed], rows[disputed], first[disputed]
    sound = np.delete(np.arange(len(order)), clashing)
    miss = np.zeros_like(positions[rows])
    if len(sound):
        after = np.searchsorted(sound, clashing)
        ends = sound[np.maximum(after - 1, 0)], sound[np.minimum(after, len(sound) - 1)]
        for end in ends:
            pull = (objects[end] == objects[clashing]) / (np.abs(times[order[end]] - times[rows]) + 1e-9)
            miss += (positions[order[end]] - positions[rows]) * pull[:, None]
    rows = rows[np.lexsort([*positions[rows].T, lengths(miss), group])]
    order[clashing] = rows
    repeats = (np.diff(positions[rows], axis=0) == 0).all(axis=1)
    return rows[1:][~repeats & ~first[1:]]


def doubt_ids(reading: Reading, names: NDArray, objects: Integers, positions: Floats, lost: Integers) -> None:
    """`objects` (F,) and `positions` (F, d) are sorted fixes; `lost` is whose fixes conflicted."""
    counts = np.bincount(objects, minlength=len(names))
    crowded = np.bincount(lost, minlength=len(names)) > np.maximum(counts / 2, _LEAST_FIXES - 1)
    signs = {"is in two places at many of its times": crowded}
    for sign, suspects in (signs | {"leaps back and forth": _zigzagging(objects, positions)}).items():
        if suspects.any():
            name = quoted(names[suspects.argmax()])
            reading.warn(f"track {name} {sign}, as if objects shared an id or the clock restarted; {_CHECK}")


def doubt_gaps(reading: Reading, names: NDArray, track: Integers, times: Floats) -> None:
    """Warn of long gaps if they fill a tenth of the tracks' time, or if one is ten times longer still."""
    within = np.flatnonzero(np.diff(track) == 0)
    steps = times[within + 1] - times[within]
    usual = float(np.quantile(steps[:: len(steps) // 100_000 + 1], 0.5, method="lower"))
    long = steps[steps > _LONG_GAP * usual]
    if len(steps) > 2 and (long.sum() > steps.sum() / 10 or steps.max() > 10 * _LONG_GAP * usual):
        name = quoted(names[track[within[steps.argmax()]]])
        reading.warn(
            f"track {name} has no fix for {steps.max():,.6g} s, where "
            f"{usual:,.3g} s is usual ({counted(len(long), 'such gap')}). It is taken to travel straight on; "
            f"if it is absent then, set {reading.setting('max_gap', float(f'{_LONG_GAP / 3 * usual:.1g}'))}"
        )


def doubt_order(rows: Rows, objects: Integers, times: Floats, positions: Floats) -> None:
    """Warn if the file's own order is mostly that of time, but gives far shorter paths than sorting does."""
    some = np.flatnonzero(rows.kept)[: _SAMPLES * 10]
    written, timed = (some[np.argsort(keys[some], kind="stable")] for keys in (objects, times))
    steps = np.diff(times[written])[np.diff(objects[written]) == 0]
    as_written, as_timed = (mean_step(objects[order], positions[order]) for order in (written, timed))
    if 0 < 1.5 * (steps < 0).sum() < (steps > 0).sum() and as_timed > 1.5 * as_written:
        title = rows.title(rows.roles["time"])
        rows.reading.warn(f"{title} puts the fixes out of the order in which they move; {_CHECK}")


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
