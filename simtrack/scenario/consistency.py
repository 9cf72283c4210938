"""Checks that span several tables of a scenario."""

from typing import TYPE_CHECKING

import numpy as np

from simtrack import methods
from simtrack.base.choices import suggestion
from simtrack.base.user_calls import split_reference
from simtrack.costs import cost_class
from simtrack.model.limits import LIMIT_PAIRS
from simtrack.scenario.problems import Problems
from simtrack.scenario.schema import LOAD_LIMITS, LimitChange

if TYPE_CHECKING:
    from simtrack.scenario.scenario import Scenario


def check_consistency(scenario: "Scenario", problems: Problems) -> None:
    """Note every way in which the tables contradict each other."""
    _check_facilities(scenario, problems)
    _check_events(scenario, problems)
    _check_controllers(scenario, problems)


def _check_facilities(scenario: "Scenario", problems: Problems) -> None:
    facilities = scenario.facilities
    for low, high in LIMIT_PAIRS:
        least, most = getattr(facilities, low), getattr(facilities, high)
        if least is not None and most is not None and np.greater(least, most).any():
            problems.add(f"facilities.{low}", least, f"is above {high} = {most}")
    if cost_class(scenario.controller.cost).covers and facilities.range is None:
        problems.add("controller.cost", "coverage", "needs facilities.range, how far a facility covers")


def _check_events(scenario: "Scenario", problems: Problems) -> None:
    count = scenario.facilities.count
    for table in ("failures", "limit_changes", "edits"):
        for index, event in enumerate(getattr(scenario, table)):
            if (facility := getattr(event, "facility", None)) is not None and facility >= count:
                problems.add(f"{table}.{index}.facility", facility, f"facilities are 0 to {count - 1}")
    changes = {f"limit_changes.{index}": change for index, change in enumerate(scenario.limit_changes)}
    changes |= {f"edits.{i}": edit for i, edit in enumerate(scenario.edits) if isinstance(edit, LimitChange)}
    for prefix, change in changes.items():
        for name in LOAD_LIMITS:
            key, value = f"{prefix}.{name}", getattr(change, name)
            if isinstance(value, list) and change.facility is not None:
                problems.add(key, value, "must be one number, as it is for one facility")
            elif isinstance(value, list) and len(value) != count:
                problems.add(key, value, f"has {len(value)} values for {count} facilities")


def _check_controllers(scenario: "Scenario", problems: Problems) -> None:
    contenders = scenario.study.controllers
    kinds = {f"study.controllers.{index}": each.kind for index, each in enumerate(contenders)}
    for key, kind in ({"controller.kind": scenario.controller.kind} | kinds).items():
        if scenario.time.duration != 0 and kind not in methods.CONTROLLERS and not split_reference(kind):
            problems.add(key, kind, "only places facilities, so it needs time.duration = 0")
    names = [each.name for each in contenders]
    for name in sorted({name for name in names if names.count(name) > 1}):
        problems.add("study.controllers", name, "appears twice; give each entry its own name")
    reference = scenario.study.reference
    if names and reference is not None and reference not in names:
        problems.add(
            "study.reference", reference, f"is not among the controllers; {suggestion(reference, names)}"
        )
