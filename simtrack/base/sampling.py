"""A few weighted points that stand for many."""

import numpy as np

from simtrack.base.arrays import Floats, Integers

# 2⁶⁴ over the golden ratio. Its multiples fill the range evenly, so a draw follows no pattern in the ids.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def sample_rows(weights: Floats, ids: Integers | None, most: int) -> tuple[Integers | slice, Floats]:
    """The rows of about `most` points or fewer, and weights above 0 for them with the same total.

    A point's chance is in proportion to its weight. It is drawn by a hash of its id, so the sample lasts.
    """
    if len(weights) <= most and weights.all():
        return slice(None), weights
    total = weights.sum()
    least = total / most if len(weights) > most else 0.0
    ids = np.arange(len(weights)) if ids is None else ids
    draws = (ids.astype(np.uint64) * _GOLDEN) * (least / 2.0**64)
    rows = np.flatnonzero(weights > draws)
    if not len(rows):
        rows = np.flatnonzero(weights)
    kept = np.maximum(weights[rows], least)
    return rows, kept * (total / (kept.sum() or 1.0))
