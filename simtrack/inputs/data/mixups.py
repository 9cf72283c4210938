"""Signs that a track is really several objects, or several stretches of one clock."""

import numpy as np
from numpy.typing import NDArray

from simtrack.inputs.data.reading import Reading, quoted
from simtrack.model.arrays import Floats, Integers, lengths
from simtrack.model.text import counted

_SAMPLES = 2000
_FIXES_AHEAD = 32
_LEAST_FIXES = 8
_LONG_GAP = 100  # times the median step; receivers miss some fixes, but not so many in a row


def doubt_mixups(
    reading: Reading, names: NDArray, objects: Integers, positions: Floats, conflicting: Integers
) -> None:
    """`objects` (F,) and `positions` (F, d) are sorted fixes; `conflicting` is whose fixes lost."""
    for suspect, sign in (
        (_crowded(objects, conflicting), "is in two places at many of its times"),
        (_zigzagging(objects, positions), "leaps back and forth"),
    ):
        if suspect is not None:
            reading.warn(
                f"track {quoted(names[suspect])} {sign}, as if objects shared an id or the clock restarted; "
                f"check the id and the time in {reading.key('columns')}"
            )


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


def _zigzagging(track: Integers, positions: Floats) -> int | None:
    """A track that mostly leaps away and soon comes back, as objects under one id do."""
    here = np.unique(np.random.default_rng(0).integers(0, len(track), 4 * min(len(track), _SAMPLES)))
    here = here[here + 2 < len(track)]
    here = here[track[here + 2] == track[here]]
    if not len(here):
        return None
    leaps, returns = lengths(positions[here + 1] - positions[here]), np.full(len(here), np.inf)
    for ahead in range(2, _FIXES_AHEAD + 1):
        later = np.minimum(here + ahead, len(track) - 1)
        gaps = np.where(track[later] == track[here], lengths(positions[later] - positions[here]), np.inf)
        returns = np.minimum(returns, gaps)
    # The jitter of an object at rest is no leap.
    odd = (returns < leaps / 10) & (leaps > lengths(np.ptp(positions[here], axis=0)) / 50)
    counts, odds = np.bincount(track[here]), np.bincount(track[here], odd)
    suspects = np.flatnonzero((odds >= _LEAST_FIXES) & (odds > 0.6 * counts))
    return int(suspects[0]) if len(suspects) else None


def _crowded(objects: Integers, conflicting: Integers) -> int | None:
    """An object that is in two places at many of its times."""
    counts = np.bincount(objects)
    conflicts = np.bincount(conflicting, minlength=len(counts))
    suspects = np.flatnonzero((conflicts >= _LEAST_FIXES) & (conflicts > counts / 2))
    return int(suspects[0]) if len(suspects) else None
