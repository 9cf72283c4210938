"""From seconds to ticks."""

import math

# Times this close to a tick, in ticks, are on it: 3 × 0.1 is not 0.3, and dates are good to a microsecond.
TOLERANCE = 1e-4


def first_tick(t: float, dt: float) -> int:
    """The first tick at or after `t`."""
    return math.ceil(t / dt - TOLERANCE)


def last_tick(t: float, dt: float) -> int:
    """The last tick at or before `t`."""
    return math.floor(t / dt + TOLERANCE)
