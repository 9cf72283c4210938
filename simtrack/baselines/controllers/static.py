"""The fleet that never moves: the baseline that shows what tracking gains."""

import numpy as np

from simtrack.baselines.controllers.rival import Rival
from simtrack.estimation.observation import Observation
from simtrack.model.control import Command
from simtrack.model.placement import Problem


class Static(Rival):
    """Stays at the starting placement."""

    def command(self, problem: Problem, seen: Observation) -> Command:
        return Command(np.zeros_like(seen.positions))
