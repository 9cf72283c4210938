"""Follow a feedback law at one β, by the adaptive Euler step of Malitsky and Mishchenko."""

from collections.abc import Callable

import numpy as np

from simtrack.baselines.flow.state import State
from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.baselines.flow.whole_qp import Law, restored

# In units of 1 / α. A step above 1 would carry a load past its limit.
_SHORTEST_STEP, _LONGEST_STEP = 0.05, 0.9
_MOST_STEPS = 1000
_WINDOW = 8


def follow(
    law: Law, energy: WholeEnergy, state: State, tolerance: float, tell: Callable[[State], None]
) -> bool:
    """Step from `state`, telling each new one. True once F falls by under `tolerance` of the cost a step."""
    z, velocity, values = energy.pack(state), None, []
    dt, growth, moved = _LONGEST_STEP, np.inf, 0.0
    for _ in range(_MOST_STEPS):
        value, gradient = energy.evaluate(z)
        values.append(value)
        if len(values) > _WINDOW:
            fallen = min(values[:-_WINDOW]) - min(values[-_WINDOW:])
            if fallen <= _WINDOW * tolerance * energy.typical:
                if (within := restored(energy, state)) is not state:
                    tell(within)
                return True
        last, velocity = velocity, law(energy, z, value, gradient, velocity)
        if last is not None:
            turned = float(np.linalg.norm(velocity.u - last.u))
            wanted = min(np.sqrt(1 + growth) * dt, moved / (2 * turned) if turned else np.inf)
            longer = min(max(wanted, _SHORTEST_STEP), _LONGEST_STEP)
            dt, growth = longer, longer / dt
        step = min(dt, _LONGEST_STEP * energy.longest_step(z, velocity.u)) * velocity.u
        state, moved = energy.unpack(z + step), float(np.linalg.norm(step))
        tell(state)
        z = energy.pack(state)
    return False
