"""What the three kinds of deterministic annealing share: Gibbs weights and centroids in turn."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_softmax, softmax

from simtrack.base.arrays import Floats, lengths
from simtrack.baselines.flow.state import WholeState, sizes_at
from simtrack.baselines.placers.annealing import Level
from simtrack.placement.lloyd import lloyd_step

MOST_UNKNOWNS = 5_000_000
WHY_NO_MORE = "every step holds several arrays of that size"
_MOST_STEPS = 1000


def alternate(
    level: Level, state: WholeState, pricing: Callable[[Floats], Floats]
) -> tuple[WholeState, bool]:
    """Settle from `state`. `pricing` gives, for some locations, what each facility charges a unit of load."""
    problem, locations = level.problem, state.locations
    consumption = problem.consumption_matrix()
    who, where = np.divmod(np.arange(consumption.size), problem.count)
    for _ in range(_MOST_STEPS):
        costs = problem.cost.value(problem.points, locations)
        logs = log_softmax(-level.beta * (costs + pricing(locations) * consumption), axis=1)
        # In logarithms, a facility far from everything still has a centroid.
        shares = softmax(logs + np.log(problem.weights)[:, None], axis=0)
        centres = lloyd_step(problem, locations, costs, who, where, shares.ravel())[1]
        state = WholeState(np.exp(logs), centres)
        level.tell(state)
        moved = problem.weights @ state.assignment @ lengths(centres - locations) ** 2
        # Steps shrink long before the error does, where a split is just beginning.
        if moved <= 0.01 * level.tolerance * sizes_at(problem, state).length ** 2:
            return state, True
        locations = centres
    return state, False
