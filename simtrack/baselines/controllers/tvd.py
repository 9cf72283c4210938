"""Coverage of a time-varying density. Both laws ignore the load limits.

With J = ∂centre/∂y and b = k (centre − y) + ∂centre/∂t, the centralised law is u = (I − J)⁻¹ b and the
one-hop law is u = (I + J) b. ∂centre/∂t comes from the points' velocities and their weights' rates.
On points J needs soft cells, which are the tracker's with every price zero.
"""

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.baselines.controllers.rival import Rival
from simtrack.energy.curvature import Curvature, curvature, tracking_floor
from simtrack.estimation.observation import Observation, usable_gain
from simtrack.model.control import Command
from simtrack.model.placement import Problem
from simtrack.placement.idle import rescue_targets


class Centralised(Rival):
    """I − J is G_yy over the stiffness, kept invertible just as the tracker keeps H."""

    def command(self, problem: Problem, seen: Observation) -> Command:
        positions, gain = seen.positions, usable_gain(self.gain, seen.dt, 1.0)
        beta = self.next_beta(problem, seen, gain)
        moments = self.energy(problem, seen).evaluate(positions, self.prices, beta)
        shape = curvature(moments, tracking_floor(moments, problem.cost))
        error, feedforward = (
            self.law(shape, part).reshape(positions.shape) for part in (shape.error, shape.feedforward)
        )
        idle, places = rescue_targets(problem, moments)
        error[idle], feedforward[idle] = positions[idle] - places, 0
        loads = moments.loads * seen.total_weight
        return Command(
            feedforward - gain * error,
            loads,
            feedforward=feedforward,
            targets=positions - error,
            beta=beta,
            gain=gain,
        )

    def law(self, shape: Curvature, centralised: Floats) -> Floats:
        """This law's part of the command, from the centralised law's."""
        return centralised


class OneHop(Centralised):
    """(I + J) b is (I − J²) times the centralised command."""

    def law(self, shape: Curvature, centralised: Floats) -> Floats:
        if shape.metric is None:
            return centralised
        values, vectors = np.linalg.eigh(shape.metric)
        damping = 1 - (1 - np.minimum(values, 1)) ** 2
        return vectors @ (damping * (vectors.T @ (shape.scale * centralised))) / shape.scale
