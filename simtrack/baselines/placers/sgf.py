"""`sgf`: the safe gradient flow of Allibhoy and Cortés, solved for the velocity itself."""

from functools import partial

from simtrack.baselines.flow.state import refuse_above
from simtrack.baselines.flow.whole_qp import MOST_UNKNOWNS, WHY_NO_MORE, safe_gradient_law
from simtrack.baselines.placers.annealing import anneal
from simtrack.baselines.placers.euler import follow
from simtrack.model.placement import Problem, Search, SoftPlacement


def place(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal by the safe gradient flow."""
    refuse_above(MOST_UNKNOWNS, "sgf", problem, WHY_NO_MORE)
    return anneal(problem, search, partial(follow, safe_gradient_law))
