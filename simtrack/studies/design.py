"""The axes of a study, read from [study] and checked: controllers, seeds and swept settings."""

import json
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import PurePath
from typing import Any

from simtrack.inputs.problems import Problems
from simtrack.inputs.scenario import Scenario
from simtrack.model.choices import suggestion

MAX_RUNS = 1_000_000
KIND = "controller.kind"
_OPTIONS = "controller.options"


@dataclass(frozen=True)
class Design:
    """Every controller meets every seed in every case, a case being one value for each swept key.

    `controllers` maps names to their overrides. A sweep of `seed` or `controller.kind` is taken as a list of
    seeds or controllers; `kind_swept` recalls the latter, whose column the tables still owe.
    """

    controllers: dict[str, dict[str, Any]]
    seeds: list[int]
    sweep: dict[str, list[Any]]
    reference: str
    kind_swept: bool

    @property
    def cases(self) -> list[dict[str, Any]]:
        """In the order of the tables: the last key changes fastest."""
        return [dict(zip(self.sweep, values, strict=True)) for values in product(*self.sweep.values())]

    def overrides(self, controller: str, case: dict[str, Any]) -> dict[str, Any]:
        """What turns a case's scenario into this controller's. Swept options join its own."""
        swept = {key: value for key, value in case.items() if key.startswith(f"{_OPTIONS}.")}
        return self.controllers[controller] | {
            key: value for key, value in swept.items() if not self.fixes(controller, key)
        }

    def fixes(self, controller: str, key: str) -> bool:
        """Whether a controller's own entry sets a key, which then wins over the sweep."""
        own = self.controllers[controller]
        if key.startswith(f"{_OPTIONS}."):
            return key.split(".")[2] in own.get(_OPTIONS, {})
        return key in own


def read_design(scenario: Scenario) -> Design:
    """Raises InputError for axes that contradict each other. Swept values are not tried here."""
    study, problems = scenario.study, Problems(scenario.source)
    sweep = dict(study.sweep)
    for key, values in sweep.items():
        _check_distinct(f"study.sweep.{key}", values, problems)
        if key.partition(".")[0] == "study":
            problems.add(f"study.sweep.{key}", None, "[study] describes the whole study, and cannot be swept")
    if "controller" in sweep:
        problems.add("study.sweep.controller", None, "list the controllers in study.controllers instead")

    seeds = sweep.pop("seed", study.seeds)
    if isinstance(seeds, int):
        seeds = list(range(scenario.seed, scenario.seed + seeds))
    elif "seed" not in study.sweep:
        _check_distinct("study.seeds", seeds, problems)
    elif "seeds" in study.model_fields_set or not all(type(seed) is int and seed >= 0 for seed in seeds):
        problems.add("study.sweep.seed", None, "list the seeds, as whole numbers, in study.seeds instead")

    controllers = {each.name: each.overrides for each in study.controllers}
    if KIND in sweep and controllers:
        problems.add(f"study.sweep.{KIND}", None, "list the kinds in study.controllers instead")
    elif KIND in sweep:
        controllers = {str(kind): {KIND: kind} for kind in sweep.pop(KIND)}
    controllers = controllers or {PurePath(scenario.controller.kind).name: {}}
    reference = study.reference or next(iter(controllers))
    if reference not in controllers:
        hint = suggestion(reference, controllers)
        problems.add("study.reference", reference, f"is not among the controllers; {hint}")

    if (runs := len(controllers) * len(seeds) * prod(map(len, sweep.values()))) > MAX_RUNS:
        problems.add("study", None, f"would have {runs:,} runs; the most is {MAX_RUNS:,}")
    problems.raise_any()
    return Design(controllers, seeds, sweep, reference, KIND in study.sweep)


def cell(value: Any) -> Any:
    """A swept value as a table holds it: a list or a table becomes text."""
    return (
        value if isinstance(value, int | float | str) else json.dumps(value, ensure_ascii=False, default=str)
    )


def spelled(value: Any) -> str:
    """A swept value as a label."""
    return str(value).lower() if isinstance(value, bool) else str(cell(value))


def case_label(case: dict[str, Any]) -> str:
    """Such as "facilities.count = 4, sensing.noise = 0.1"."""
    return ", ".join(f"{key} = {spelled(value)}" for key, value in case.items())


def _check_distinct(key: str, values: list[Any], problems: Problems) -> None:
    """A repeat would count the same run twice, and make the intervals too narrow."""
    seen: set[Any] = set()
    for value in values:
        if seen & (forms := {cell(value), spelled(value)}):
            problems.add(key, None, f"{spelled(value)} appears twice")
            return
        seen |= forms
