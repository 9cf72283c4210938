"""A user's code, as the manual of release 0.1.0 taught it."""

import numpy as np

import simtrack


def kappa(t, x):
    return 0.1 * x[:, ::-1]


class Chase:
    def __init__(self, setup, gain=2.0):
        self.gain, self.setup, self.new = gain, setup, True

    def step(self, facilities, points, dt, *, velocities=None, weights=None, consumption=None, ids=None):
        setup = self.setup
        bounds = setup.limits.loads(len(facilities), weights.sum(), setup.start_time)
        assert len(bounds.lower) == len(bounds.upper) == len(facilities)
        assert (setup.min_clearance, setup.delay, setup.seed) == (0.1, 0.1, 3)
        assert np.all(setup.max_speed == 2) and np.all(setup.min_separation == 0.5)
        nearest = setup.cost.value(points, facilities).argmin(axis=1)
        targets = facilities.copy()
        for j in set(nearest):
            targets[j] = points[nearest == j].mean(axis=0)
        made = simtrack.Event("made", f"{len(facilities)} facilities, {len(setup.obstacles)} obstacles", None)
        events, self.new = [made] * self.new, False
        return simtrack.Command(self.gain * (targets - facilities), targets=targets, events=events)
