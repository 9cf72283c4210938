"""The axes of a study, read from [study] and checked: controllers, seeds, named cases and swept settings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import PurePath
from typing import Any

from simtrack.base.choices import one_of, suggestion
from simtrack.base.errors import InputError
from simtrack.base.user_calls import split_reference
from simtrack.scenario.overrides import cell, spelled
from simtrack.scenario.problems import Problems
from simtrack.scenario.scenario import Scenario, load_scenario
from simtrack.scenario.shipped import shipped_scenarios
from simtrack.studies.metrics import METRICS

MAX_RUNS = 1_000_000
KIND = "controller.kind"
COUNT = "facilities.count"
# The named cases are swept like a key of this name.
CASE = "case"
_OPTIONS = "controller.options"


@dataclass(frozen=True)
class Design:
    """Every controller meets every seed in every case, a case being one value for each swept key.

    `controllers` maps names to their overrides. A sweep of `seed` or `controller.kind` is taken as a list of
    seeds or controllers. `kind_swept` is true for the latter, as the tables must still have that column.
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
    if CASE in sweep:
        problems.add(f"study.sweep.{CASE}", None, "list the cases in study.cases instead")
    if study.cases:
        sweep = {CASE: [case.name for case in study.cases]} | sweep
        _check_distinct("study.cases", sweep[CASE], problems)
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

    if not any(split_reference(each.kind) for each in (scenario.controller, *study.controllers)):
        for name in (name for name in study.tradeoff or () if name not in METRICS):
            problems.add("study.tradeoff", name, f"is not a metric; {suggestion(name, METRICS)}")

    if (runs := len(controllers) * len(seeds) * prod(map(len, sweep.values()))) > MAX_RUNS:
        problems.add("study", None, f"would have {runs:,} runs; the most is {MAX_RUNS:,}")
    problems.raise_any()
    return Design(controllers, seeds, sweep, reference, KIND in study.sweep)


def case_scenarios(scenario: Scenario) -> dict[str | None, Scenario]:
    """The scenario of each named case, without a [study]. With no cases, the study's own under None."""
    plain = {"study": None}
    found: dict[str | None, Scenario] = {}
    for case in scenario.study.cases:
        changes = plain | dict.fromkeys(case.unset) | case.set
        try:
            if case.scenario is None:
                found[case.name] = scenario.with_overrides(changes)
            elif case.scenario.lower().endswith(".toml"):
                found[case.name] = load_scenario(case.scenario, changes)
            else:
                shipped = shipped_scenarios()
                found[case.name] = load_scenario(shipped[one_of("scenario", case.scenario, shipped)], changes)
        except InputError as error:
            raise InputError(f"{error}\n  (in study.cases, {case.name!r})") from None
    return found or {None: scenario.with_overrides(plain)}


def load_study_scenario(source: Any, overrides: Mapping[str, Any], added: Sequence[str]) -> Scenario:
    """A study's scenario from a file, a dict or a shipped name, with the `added` kinds among its controllers.

    Overrides from outside [study] are written into every named case, so that they reach other files too.
    """
    if isinstance(source, str) and not os.path.isfile(source):
        source = shipped_scenarios().get(source, source)
    scenario = load_scenario(source, overrides)
    changes: dict[str, Any] = {}
    shared = {key: value for key, value in overrides.items() if not key.startswith("study")}
    for index, case in enumerate(scenario.study.cases if shared else ()):
        changes[f"study.cases.{index}.unset"] = [*case.unset, *(key for key in shared if shared[key] is None)]
        changes[f"study.cases.{index}.set"] = case.set | shared
    if added:
        listed = [each.model_dump(exclude_unset=True) for each in scenario.study.controllers]
        own = {"name": PurePath(scenario.controller.kind).name, "kind": scenario.controller.kind}
        more = [{"name": PurePath(kind).name, "kind": _from_here(kind)} for kind in added]
        changes["study.controllers"] = [*(listed or [own]), *more]
    return scenario.with_overrides(changes) if changes else scenario


def _from_here(kind: str) -> str:
    """A kind whose file, if it names one, is found from the working folder."""
    return os.path.abspath(kind) if split_reference(kind) else kind


def case_label(case: dict[str, Any]) -> str:
    """Such as "facilities.count = 4, sensing.noise = 0.1"."""
    return ", ".join(f"{key} = {spelled(value)}" for key, value in case.items())


def _check_distinct(key: str, values: list[Any], problems: Problems) -> None:
    """Refuse a repeated value: it would count the same run twice, and make the intervals too narrow."""
    seen: set[Any] = set()
    for value in values:
        if seen & (forms := {cell(value), spelled(value)}):
            problems.add(key, None, f"{spelled(value)} appears twice")
            return
        seen |= forms
