"""`clf-cbf-full`: the paper's method, with QP (13) in all N·M unknowns at every step."""

from functools import partial

from simtrack.baselines.flow.state import refuse_above
from simtrack.baselines.flow.whole_qp import MOST_UNKNOWNS, WHY_NO_MORE, clf_cbf_law
from simtrack.baselines.placers.annealing import anneal
from simtrack.baselines.placers.euler import follow
from simtrack.model.placement import Problem, Search, SoftPlacement


def place(problem: Problem, search: Search) -> SoftPlacement:
    """Anneal by the CLF-CBF flow."""
    refuse_above(MOST_UNKNOWNS, "clf-cbf-full", problem, WHY_NO_MORE)
    return anneal(problem, search, partial(follow, clf_cbf_law))
