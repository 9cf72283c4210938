"""Where a facility can stand, and how long it needs to get there."""

from dataclasses import replace

import numpy as np

from simtrack.barriers.rows import BUFFER
from simtrack.base.arrays import Floats, Integers, lengths
from simtrack.dynamics import dynamics_for
from simtrack.geometry.obstacles import Disc
from simtrack.geometry.routing import shared_router
from simtrack.model.control import Setup


class Ways:
    """The shortest ways for the `count` vehicles of `setup`.

    `room` is how far from a place one may be held by noise, a drift, a neighbour or a barrier's buffer.
    `setting_off` (M,) are the seconds that a trip may lose to the delay, and to turning round and braking.
    """

    def __init__(self, setup: Setup, count: int, dimension: int, dt: float) -> None:
        self.dynamics = dynamics_for(setup, count, dimension)
        setup = replace(setup, margin=setup.margin + self.dynamics.margin(dt))
        separation = 0.0 if setup.min_separation is None else float(np.max(setup.min_separation))
        extents = [
            each.radius if isinstance(each, Disc) else np.ptp(each.outline, axis=0).max()
            for each in setup.obstacles
        ]
        size = max([*extents, 0.0 if setup.domain is None else np.ptp(setup.domain.box, axis=0).max()])
        self.speeds, at_rest = self.dynamics.max_speed, self.dynamics.at_rest(np.zeros((count, dimension)))
        self.setting_off = setup.delay + 2 * self.dynamics.reversal_time(at_rest)
        self.room = 2 * (separation + setup.margin + BUFFER * (size + setup.min_clearance))
        self._router, self._box, domain = None, None, setup.domain
        if dimension == 2 and (setup.obstacles or (domain and domain.polygon)):
            clearance = setup.min_clearance + setup.margin
            self._router = shared_router(tuple(setup.obstacles), clearance, domain, setup.margin)
        elif domain is not None:
            self._box = domain.box + np.array([[setup.margin], [-setup.margin]])

    def freed(self, places: Floats) -> Floats:
        """Each of (K, d) places, or else the nearest at which a facility may stand."""
        if self._router is not None:
            return self._router.freed(places)
        return places if self._box is None else places.clip(*self._box)

    def lengths(self, starts: Floats, ends: Floats) -> Floats:
        """(S, E): the length of the way from each start to each end, once freed; infinite for none."""
        if self._router is None:
            return lengths(starts[:, None] - self.freed(ends))
        return self._router.way_lengths(starts, ends)

    def seconds(self, facilities: Integers, starts: Floats, ends: Floats) -> Floats:
        """The same as times at top speed, for the `facilities` that are at `starts`."""
        return self.lengths(starts, ends) / self.speeds[facilities, None]
