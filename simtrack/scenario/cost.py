"""A scenario's cost. One of the user's own is made only when a run begins."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

from simtrack.base.errors import UserCode, unusable
from simtrack.base.user_calls import part_name
from simtrack.costs import as_cost
from simtrack.costs.cost import Cost


def made_cost(reference: str, options: Mapping[str, Any], load: Callable[[str], Any]) -> Cost:
    """An object of the class that "file.py:Class" names."""
    factory, name = load(reference), part_name(reference)
    with UserCode(f"{name} could not be made:", factory):
        cost = factory(**deepcopy(options))
    if not isinstance(cost, Cost):
        raise unusable(factory, f"{name} must derive from simtrack.Cost")
    return as_cost(cost)
