"""A cost of your own. In a scenario: controller.cost = "hills.py:Hills", cost_options = { height = 9 }."""

import numpy as np

import simtrack


class Hills(simtrack.Cost):
    """Squared distance, and more for a facility that stands on the hill."""

    def __init__(self, top=(0, 0), height=4, width=2):
        self.top, self.height, self.width = np.array(top), height, width

    def value(self, points, facilities):
        squares = ((facilities - points[:, None]) ** 2).sum(axis=2)
        return squares + self.height * np.exp(-((facilities - self.top) ** 2).sum(axis=1) / self.width**2)
