"""From rows in any order to tracks in which time strictly rises."""

import numpy as np

from simtrack.inputs.data.reading import Reading
from simtrack.model.arrays import Flags, Floats, Integers, lengths

REPEATED = "repeated fix"
CONFLICTING = "conflicting fix"
ALONE = "only fix of its object"


def tidy(
    kept: Flags, track: Integers, times: Floats, positions: Floats, reading: Reading
) -> tuple[Integers, Integers]:
    """The numbers of the rows to use, by track and then by time, and of those that conflict with them."""
    order = np.flatnonzero(kept)
    order = order[np.argsort(times[order], kind="stable")]
    # NumPy sorts 16-bit keys in linear time.
    keys = track.astype(np.uint16) if track.max() < 2**16 else track
    order = order[np.argsort(keys[order], kind="stable")]
    objects = track[order]
    again = np.zeros(len(order), bool)
    again[1:] = (np.diff(objects) == 0) & (np.diff(times[order]) == 0)
    conflicting = order[:0]
    if again.any():
        conflicting = _settle_clashes(order, again, objects, times, positions, reading)
        order, objects = order[~again], objects[~again]
    alone = np.bincount(objects)[objects] == 1
    reading.drop(ALONE, int(alone.sum()))
    return order[~alone], conflicting


def _settle_clashes(
    order: Integers, again: Flags, objects: Integers, times: Floats, positions: Floats, reading: Reading
) -> Integers:
    """Among fixes of one object and time, move to the front of `order` the one that suits the track best.

    That is the nearest to where its neighbours put the object, so the order of the file plays no part.
    Gives the rows that lose.
    """
    clashing = np.flatnonzero(again | np.append(again[1:], False))
    group, rows = np.cumsum(~again[clashing]) - 1, order[clashing]
    first = ~again[clashing]
    differs = (positions[rows] != positions[rows[first]][group]).any(axis=1)
    disputed = np.bincount(group, differs)[group] > 0
    reading.drop(REPEATED, int(np.count_nonzero(~disputed & ~first)))
    if not disputed.any():
        return order[:0]
    clashing, group, rows, first = clashing[disputed], group[disputed], rows[disputed], first[disputed]
    sound = np.delete(np.arange(len(order)), clashing)
    miss = np.zeros(len(rows))
    if len(sound):
        after = np.searchsorted(sound, clashing)
        ends = sound[np.maximum(after - 1, 0)], sound[np.minimum(after, len(sound) - 1)]
        pulls = [
            (objects[end] == objects[clashing]) / (np.abs(times[order[end]] - times[rows]) + 1e-9)
            for end in ends
        ]
        offsets = [
            (positions[order[end]] - positions[rows]) * pull[:, None]
            for end, pull in zip(ends, pulls, strict=True)
        ]
        miss = lengths(offsets[0] + offsets[1])
    rows = rows[np.lexsort([*positions[rows].T, miss, group])]
    order[clashing] = rows
    repeats = (np.diff(positions[rows], axis=0) == 0).all(axis=1)
    conflicting = rows[1:][~repeats & ~first[1:]]
    reading.drop(REPEATED, int(np.count_nonzero(repeats & ~first[1:])))
    reading.drop(CONFLICTING, len(conflicting))
    return conflicting
