"""From rows in any order to tracks in which time strictly rises."""

import re

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.readers.identity import ALONE
from simtrack.readers.reading import LoadedRows
from simtrack.readers.roles import free_keys, unknown
from simtrack.readers.type_inference import counts_rows, is_amount

CHECK_COLUMNS = "check the id and the time in columns"
REPEATED = "repeated fix"
CONFLICTING = "conflicting fix"


def sort_fixes(
    rows: LoadedRows, track: Integers, times: Floats, positions: Floats
) -> tuple[Integers, Integers]:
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


def _check_objects(rows: LoadedRows, usable: int) -> None:
    """Refuse or warn where the rows do not group into tracks as they should."""
    reading, table, roles = rows.reading, rows.table, rows.roles
    if "id" not in roles:
        if reading.dropped.get(CONFLICTING, 0) > rows.kept.sum() / 10:
            raise unknown(table, reading, "the object, and there are several at a time", "id")
        tell = (
            reading.warn
            if any(_may_name(table.written(c)) for c in free_keys(table, roles))
            else reading.note
        )
        tell("no column is named as an id, so all rows are one track; set columns if they are not")
    elif not usable and ALONE in reading.dropped:
        used = rows.mapping(id=roles["id"], time=roles["time"])
        raise reading.error(f"no object has fixes at two times under {used}; {CHECK_COLUMNS}")
    rows.check_yield(usable, harmless=reading.dropped.get(REPEATED, 0))


def _may_name(cells: list[str]) -> bool:
    """Whether cells could be ids: they differ, and are neither measurements nor a count of the rows."""
    measured = any(is_amount(cell) and re.search(r"[.,]\d*[1-9]|\d{16}", cell) for cell in cells)
    return len(set(cells)) > 1 and not measured and not (len(cells) > 2 and counts_rows(cells))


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
