"""Follow a feedback law at one β, by the adaptive Euler step of Malitsky and Mishchenko."""

from collections.abc import Callable

import numpy as np

from simtrack.baselines.flow.programs import Velocity
from simtrack.baselines.flow.state import State
from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.baselines.flow.whole_qp import LONGEST_STEP, Law, restored
from simtrack.control.solver import SolverError

_SHORTEST_STEP = 0.05  # in 1 / α
_MOST_STEPS = 1000
_WINDOW = 8


def follow(
    law: Law, energy: WholeEnergy, state: State, tolerance: float, tell: Callable[[State], None]
) -> bool:
    """Step from `state`, telling each new one, until F falls by under `tolerance` of the cost a step.

    False means that it did not get there: the steps ran out, or a QP could not be solved.
    """
    try:
        return _follow(law, energy, state, tolerance, tell)
    except SolverError:
        return False


def _follow(
    law: Law, energy: WholeEnergy, state: State, tolerance: float, tell: Callable[[State], None]
) -> bool:
    z, values = energy.pack(state), []
    velocity: Velocity | None = None
    dt, growth, moved = LONGEST_STEP, np.inf, 0.0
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
            longer = min(max(wanted, _SHORTEST_STEP), LONGEST_STEP)
            dt, growth = longer, longer / dt
        u = energy.on_edges(z, velocity)
        step = min(dt, LONGEST_STEP * energy.longest_step(z, u)) * u
        state, moved = energy.unpack(z + step), float(np.linalg.norm(step))
        tell(state)
        z = energy.pack(state)
    return False
