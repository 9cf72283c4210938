"""Tracking by optimal transport, after Napolitano and di Bernardo (arXiv 2601.21753).

Positions and cell prices move together: u = k (centre − y) + u_ff, on cells that keep the load limits. Both
halves are taken at their strongest. The prices are solved on every tick, as under an infinite gain on them.
u_ff is the velocity at which the facilities stay on their centres, as the demand, the prices and the other
facilities all move; on points that needs soft cells, which are the tracker's.
"""

from dataclasses import replace

import numpy as np

from simtrack.barriers.capacity import held_rates
from simtrack.baselines.controllers.lloyd import CapacitatedLloyd
from simtrack.energy.curvature import curvature, tracking_floor
from simtrack.energy.prices import solve_prices
from simtrack.energy.temperature import STILL_SHARPNESS, Temperature
from simtrack.estimation.observation import Observation
from simtrack.model.control import Command, Setup
from simtrack.model.placement import Problem
from simtrack.placement.idle import IDLE_SHARE


class TransportTracking(CapacitatedLloyd):
    """Capacitated Lloyd with a feedforward."""

    def __init__(self, setup: Setup, *, gain: float | None = None, beta: float | None = None) -> None:
        super().__init__(setup, gain=gain)
        self._temperature = Temperature(beta, STILL_SHARPNESS)

    def command(self, problem: Problem, seen: Observation) -> Command:
        feedback, positions = super().command(problem, seen), seen.positions
        assert feedback.gain is not None and seen.later is not None
        beta = self.next_beta(problem, seen, feedback.gain)
        moments = solve_prices(self.energy(problem, seen), positions, self.prices, beta).moments
        rates = held_rates(moments, seen.later, seen.dt)
        shape = curvature(moments, tracking_floor(moments, problem.cost), rates)
        # An idle facility is on its way to other demand, and has no cell to anticipate.
        serving = moments.masses[:, None] > IDLE_SHARE
        feedforward = np.where(serving, shape.feedforward.reshape(positions.shape), 0.0)
        return replace(feedback, velocity=feedback.velocity + feedforward, feedforward=feedforward, beta=beta)
