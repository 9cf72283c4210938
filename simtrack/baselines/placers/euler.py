"""Follow a feedback law at one β, by the adaptive Euler step of Malitsky and Mishchenko."""

import numpy as np

from simtrack.baselines.flow.programs import FlowVelocity
from simtrack.baselines.flow.state import LEAST_FRACTION, WholeState
from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.baselines.flow.whole_qp import GAIN, LONGEST_STEP, FeedbackLaw, restored
from simtrack.baselines.placers.annealing import Level
from simtrack.safety.solver import SolverError

_SHORTEST_STEP = 0.05  # in 1 / α
_MOST_STEPS = 1000
_WINDOW = 8  # the steps over which F must fall, or the flow has stalled
# Fractions smaller than their own step oscillate, which keeps F too high. So the last level is settled again
# with the fractions moving ever more gently and a floor under their logarithms, until that gains less than
# `_ENOUGH` of the cost.
_GENTLENESS = (1, 4, 16, 64, 256, 1024)
_ENOUGH = 1e-4


def follow(law: FeedbackLaw, level: Level) -> bool:
    """Settle the level. False means that the steps ran out, or that a QP could not be solved."""
    state, before = level.state, np.inf
    try:
        for gentleness in _GENTLENESS:
            energy = WholeEnergy(level.problem, level.beta, state, gentleness)
            floor = LEAST_FRACTION if gentleness == 1 else energy.stable_floor(GAIN)
            state, stalled = _until_stalled(law, energy, floor, state, level)
            if (within := restored(energy, state)) is not state:
                level.tell(state := within)
            value = energy.evaluate(energy.pack(state))[0]
            if not (stalled and level.last) or before / energy.unit - value <= _ENOUGH * energy.typical:
                return stalled
            before = value * energy.unit
    except SolverError:
        return False
    return False


def _until_stalled(
    law: FeedbackLaw, energy: WholeEnergy, floor: float, state: WholeState, level: Level
) -> tuple[WholeState, bool]:
    z, values = energy.pack(state), []
    velocity: FlowVelocity | None = None
    dt, growth, moved = LONGEST_STEP, np.inf, 0.0
    for _ in range(_MOST_STEPS):
        value, gradient = energy.evaluate(z, floor)
        values.append(value)
        if len(values) > _WINDOW:
            fallen = min(values[:-_WINDOW]) - min(values[-_WINDOW:])
            if fallen <= _WINDOW * level.tolerance * energy.typical:
                return state, True
        last, velocity = velocity, law(energy, z, value, gradient, velocity)
        if last is not None:
            turned = float(np.linalg.norm(velocity.u - last.u))
            wanted = min(np.sqrt(1 + growth) * dt, moved / (2 * turned) if turned else np.inf)
            allowed = min(max(wanted, _SHORTEST_STEP), LONGEST_STEP)
            dt, growth = allowed, allowed / dt
        u = energy.on_edges(z, velocity)
        step = min(dt, LONGEST_STEP * energy.longest_step(z, u)) * u
        state, moved = energy.unpack(z + step), float(np.linalg.norm(step))
        level.tell(state)
        z = energy.pack(state)
    return state, False
