"""Lloyd's rule on range-limited cells: each robot heads for the centre of the points nearest to it."""

import numpy as np

from simtrack.distributed.controller import LocalController
from simtrack.distributed.neighbourhood import Neighbourhood, SearchSpiral
from simtrack.estimation.observation import usable_gain
from simtrack.model.control import Command, Setup
from simtrack.model.limits import Bounds
from simtrack.model.local import LocalView
from simtrack.model.placement import Problem
from simtrack.placement.descent import centres_of


class LocalLloyd(LocalController):
    """It ignores the load limits. With an empty cell it looks for demand as `local-clf-cbf` does."""

    def __init__(self, setup: Setup, *, gain: float | None = None) -> None:
        super().__init__(setup)
        self._gain = gain
        self._neighbourhood, self._search = Neighbourhood(), SearchSpiral()

    def act(self, view: LocalView) -> tuple[Command, float]:
        setup, position = self.setup, view.position[None]
        (view, peers), cost = self._neighbourhood.near(view, setup), setup.cost.of([view.index])
        own = cost.value(view.points, position)[:, 0]
        others = peers.costs(view.points, setup.cost, setup).min(axis=1, initial=np.inf)
        cell = (own <= others) & (view.weights > 0)
        if cell.any():
            unlimited = Bounds(np.zeros(1), np.full(1, np.inf))
            weights = view.weights[cell]
            problem = Problem(view.points[cell], weights / weights.sum(), None, unlimited, cost)
            target = centres_of(problem, position, np.zeros(len(problem.points), np.int64))[0]
        elif view.weights.any():
            target = view.points[(view.weights * others).argmax()]
        elif any(peers.contents):
            target = peers.positions[np.argmax([paid or 0.0 for paid in peers.contents])]
        else:
            target = self._search.target(view, setup)
        if view.weights.any():
            self._search.stop()
        gain = usable_gain(self._gain or 1 / view.dt, view.dt, 1.0)
        command = Command(gain * (target - position), targets=target[None], gain=gain)
        return command, float(view.weights[cell] @ own[cell])
