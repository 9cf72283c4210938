"""A way out for facilities that are already across a barrier."""

import numpy as np

from simtrack.control.barriers import Barriers
from simtrack.model.arrays import Floats, lengths

# The speed polytope holds a ball of this radius, over √(d − 1).
_INSCRIBED = np.cos(np.pi / 12)


def way_out(barriers: Barriers, wanted: Floats, touching: np.ndarray, max_speed: Floats) -> Floats:
    """A velocity (M, d) that raises each h at about its `wanted` rate, as far as all can be raised at once.

    It is the push of the crossed barriers, projected so that it lowers none that is `touching`, then slowed
    until it keeps to the speed limits and to the other barriers. Zero if there is no way out.
    """
    from scipy.optimize import nnls

    count, dimension = len(max_speed), barriers.normals.shape[1]
    pace = np.ones(count) if np.isinf(max_speed).all() else max_speed / (max_speed.max() or 1.0)
    jacobian = barriers.jacobian(touching.nonzero()[0], count) * pace.repeat(dimension)
    asked = np.maximum(wanted, 0)
    push = jacobian.T @ (asked[touching] / asked.max())
    push += jacobian.T @ nnls(jacobian.T, -push, maxiter=30 * len(jacobian))[0]
    velocity = push.reshape(count, dimension) * pace[:, None]
    rates = barriers.rates(velocity)
    opening = rates[asked > 0]
    if opening @ opening < 1e-16:
        return np.zeros_like(velocity)
    speeds, closing = lengths(velocity), ~touching & (rates < 0)
    room = max_speed[speeds > 0] * _INSCRIBED / np.sqrt(max(dimension - 1, 1)) / speeds[speeds > 0]
    enough = asked[asked > 0] @ opening / (opening @ opening)
    return velocity * min(enough, room.min(), (wanted[closing] / rates[closing]).min(initial=np.inf))
