"""A user's code, as the manual of release 131c5be taught it."""

import numpy as np

import simtrack


def phi(t, x):
    return 0.01 * np.exp(-(x**2).sum(axis=1) / (9 + t))


class Storm(simtrack.Barrier):
    def __init__(self, radius):
        self.radius = radius

    def value(self, t, facilities):
        return np.linalg.norm(facilities - [-30 + t, 0], axis=1) - self.radius


class Flock(simtrack.LocalController):
    def act(self, view):
        heard = [message.content for message in view.inbox]
        goal = np.mean([*view.points, *heard, view.position], axis=0)
        return goal - view.position, goal


class Ahead:
    def __init__(self, setup):
        self.kept = []

    def reconfigure(self, setup, kept):
        self.kept = kept

    def step(
        self, facilities, points, dt, *, forecast, headings, facility_velocities, weight_rates, **demand
    ):
        goal = forecast(1.0)[0].mean(axis=0)
        return simtrack.Command(goal - facilities, metrics={"kept": len(self.kept)})
