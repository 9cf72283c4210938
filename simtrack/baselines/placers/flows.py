"""`clf-cbf-full` and `sgf`: two feedback laws on the whole state, followed at each β.

With v = P' and u = y', the paper's QP (13) is

    minimise    |v|² + |u|² + q δ²
    subject to  F' ≤ −μ F + δ                            Σ_j v_ij = 0
                −α (load − L) ≤ load' ≤ α (C − load)     (1 − 2 P) v ≥ −α P (1 − P)

The step is the adaptive Euler step of Malitsky and Mishchenko.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.programs import FlowVelocity, clf_cbf_velocity, safe_gradient_velocity
from simtrack.baselines.flow.state import LEAST_FRACTION, WholeState, refuse_above
from simtrack.baselines.flow.whole_energy import STIFFNESS, WholeEnergy
from simtrack.baselines.flow.whole_qp import LONGEST_STEP, MOST_UNKNOWNS, WHY_NO_MORE, restored, solve_whole
from simtrack.baselines.placers.annealing import Level, anneal
from simtrack.model.placement import Problem, Search, SoftPlacement
from simtrack.safety.solver import SolverError

# z' at z, given F and its gradient there, and the answer at the step before.
FeedbackLaw = Callable[[WholeEnergy, Floats, float, Floats, FlowVelocity | None], FlowVelocity]

# At this gain the stiffest facility closes its error at the barriers' own rate.
GAIN = 1 / STIFFNESS
_SHORTEST_STEP = 0.05  # in 1 / α
_MOST_STEPS = 1000
_WINDOW = 8  # the steps over which F must fall, or the flow has stalled
# Fractions smaller than their own step oscillate, which keeps F too high. So the last level is settled again
# with the fractions moving ever more gently and a floor under their logarithms, until that gains less than
# `_ENOUGH` of the cost.
_GENTLENESS = (1, 4, 16, 64, 256, 1024)
_ENOUGH = 1e-4


def clf_cbf_full(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal by the paper's CLF-CBF flow, with QP (13) in all N·M unknowns at every step."""
    refuse_above(MOST_UNKNOWNS, "clf-cbf-full", problem, WHY_NO_MORE)
    return anneal(problem, search, partial(follow, clf_cbf_law))


def sgf(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal by the safe gradient flow of Allibhoy and Cortés, solved for the velocity itself."""
    refuse_above(MOST_UNKNOWNS, "sgf", problem, WHY_NO_MORE)
    return anneal(problem, search, partial(follow, safe_gradient_law))


def clf_cbf_law(
    energy: WholeEnergy, z: Floats, value: float, gradient: Floats, last: FlowVelocity | None
) -> FlowVelocity:
    """QP (13) with μ = α = 1. Near rest its gain is q μ F, so q is chosen to make that `GAIN`."""
    fall = energy.height(value)
    slopes = energy.along_rows(z, gradient)
    return clf_cbf_velocity(slopes, fall, GAIN / fall, energy.barriers(z), solve_whole, last)


def safe_gradient_law(
    energy: WholeEnergy, z: Floats, value: float, gradient: Floats, last: FlowVelocity | None
) -> FlowVelocity:
    """The safe gradient flow under the same barriers, at the same gain."""
    return safe_gradient_velocity(energy.along_rows(z, gradient), GAIN, energy.barriers(z), solve_whole, last)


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
