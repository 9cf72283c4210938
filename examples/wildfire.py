"""A fire that spreads, and that the fleet puts out. In a scenario: [[demand]] model = "wildfire.py:Fire"."""

import numpy as np
from scipy.spatial.distance import cdist

import simtrack


class Fire(simtrack.DemandModel):
    def __init__(self, setup, flames=40, spread=0.2, reach=1.0, most=500):
        self.random, self.spread, self.reach = np.random.default_rng(setup.seed), spread, reach
        self.flames, self.most = self.random.normal(0, 3, (flames, 2)), most

    def demand(self, t):
        return self.flames

    def advance(self, t, dt, facilities):
        """Each flame lights `spread` others a second. Those within `reach` of a facility go out."""
        parents = self.flames[self.random.random(len(self.flames)) < self.spread * dt]
        flames = np.vstack([self.flames, self.random.normal(parents, 0.5)])[: self.most]
        self.flames = flames[(cdist(flames, facilities) > self.reach).all(axis=1)]


if __name__ == "__main__":
    scenario = {
        "time": {"duration": 10, "dt": 0.1},
        "demand": [{"model": f"{__file__}:Fire", "options": {"reach": 1.5}}],
        "facilities": {"count": 4, "max_speed": 3},
    }
    for frame in simtrack.Simulation(scenario, overrides={"log.every": 20}).frames():
        print(f"t = {frame.t:g}: {len(frame.demand.ids)} flames")
