"""A no-go zone that drifts across the scene. In a scenario: [[barriers]] kind = "no_go_zone.py:Storm"."""

import numpy as np

import simtrack


class Storm(simtrack.Barrier):
    def __init__(self, start=(-8, 0), velocity=(1, 0), radius=2):
        self.start, self.velocity, self.radius = np.array(start), np.array(velocity), radius

    def value(self, t, facilities):
        return np.linalg.norm(facilities - (self.start + t * self.velocity), axis=1) - self.radius
