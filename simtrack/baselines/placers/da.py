"""`da`: Rose's deterministic annealing. It ignores the limits."""

import numpy as np

from simtrack.baselines.flow.state import refuse_above
from simtrack.baselines.placers.alternation import MOST_UNKNOWNS, WHY_NO_MORE, alternate
from simtrack.baselines.placers.annealing import Level, anneal
from simtrack.model.placement import Problem, Search, SoftPlacement


def place(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal with no prices."""
    refuse_above(MOST_UNKNOWNS, "da", problem, WHY_NO_MORE)
    return anneal(problem, search, _settle)


def _settle(level: Level) -> bool:
    return alternate(level, level.state, lambda locations: np.zeros(len(locations)))[1]
