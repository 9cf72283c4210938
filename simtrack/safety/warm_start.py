"""The tick's QP under the speed limits alone.

That is the whole answer on most ticks, so OSQP starts from it, and the speed polytopes are turned toward it.
"""

import numpy as np

from simtrack.base.arrays import Floats, capped
from simtrack.base.compiled import compiled
from simtrack.base.vectors import dot
from simtrack.safety.qp import MANY_UNKNOWNS, Objective

_MOST_SWEEPS = 200


def warm_start(objective: Objective, max_speed: Floats) -> Floats:
    """The velocity (M, d) that solves the QP if no other row binds."""
    nominal, metric = objective.nominal_velocity, objective.metric
    allowed = capped(nominal, max_speed)
    if allowed is nominal:
        return allowed
    if metric is None:
        # A small QP is solved by OSQP in any case.
        return _uncoupled(objective, max_speed) if nominal.size > MANY_UNKNOWNS else allowed
    return _descend(nominal, objective.error, objective.gain, objective.scale, metric, max_speed)


def _uncoupled(objective: Objective, max_speed: Floats) -> Floats:
    """The answer for a diagonal H, in which only the CLF row ties the facilities together.

    With its multiplier μ, each velocity is the nominal one less μ r / n, cut to its limit, and μ = g·x / n.
    """
    from scipy.optimize import brentq

    nominal, error = objective.nominal_velocity, objective.error
    gradient = objective.scale**2 * error.ravel()
    norm = float(np.sqrt(gradient @ error.ravel()))

    def velocity(multiplier: float) -> Floats:
        return capped(nominal - multiplier / norm * error, max_speed)

    def excess(multiplier: float) -> float:
        return float(gradient @ (velocity(multiplier) - nominal).ravel()) / norm - multiplier

    if not objective.gain * norm:
        return capped(nominal, max_speed)
    # The slack cannot be negative, and the excess falls at least as fast as μ rises.
    least, first = -objective.gain * norm, excess(0.0)
    low, high = (0.0, 2 * first) if first > 0 else (least, 0.0)
    if excess(low) <= 0:
        return velocity(low)
    return velocity(brentq(excess, low, high, xtol=1e-9 * abs(least)))


@compiled
def _descend(
    nominal: Floats, error: Floats, gain: float, scale: Floats, metric: Floats, max_speed: Floats
) -> Floats:
    """The velocity (M, d). Arguments are the fields of `qp.Objective`, with its nominal velocity.

    With δ put in, the objective is xᵀ (H + g gᵀ / n²) x in x = u − nominal.
    """
    count, dimension = nominal.shape
    size = count * dimension
    scaled, slope = np.empty(size), np.empty(size)
    for a in range(size):
        scaled[a] = scale[a] * error[a // dimension, a % dimension]
    for a in range(size):
        slope[a] = dot(metric[a], scaled)
    squared_norm = dot(slope, scaled)
    coupling = 1 / squared_norm if gain * squared_norm > 0 else 0.0
    hessian, steepest = np.empty((size, size)), np.zeros(count)
    for a in range(size):
        j, row_sum = a // dimension, 0.0
        for b in range(size):
            hessian[a, b] = (metric[a, b] + coupling * slope[a] * slope[b]) * scale[a] * scale[b]
        for b in range(j * dimension, (j + 1) * dimension):
            row_sum += abs(hessian[a, b])
        steepest[j] = max(steepest[j], row_sum)
    velocity, gradient, trial = nominal.copy(), np.zeros(size), np.empty(dimension)
    for _ in range(_MOST_SWEEPS):
        moved, fastest = 0.0, 0.0
        for j in range(count):
            speed = 0.0
            for axis in range(dimension):
                trial[axis] = velocity[j, axis] - gradient[j * dimension + axis] / steepest[j]
                speed += trial[axis] ** 2
            shrink = max_speed[j] / np.sqrt(speed) if speed > max_speed[j] ** 2 else 1.0
            for axis in range(dimension):
                change = shrink * trial[axis] - velocity[j, axis]
                velocity[j, axis] += change
                moved, fastest = max(moved, abs(change)), max(fastest, abs(velocity[j, axis]))
                row = hessian[j * dimension + axis]
                for b in range(size):
                    gradient[b] += change * row[b]
        if moved <= 1e-8 * fastest:
            break
    return velocity
