"""The records of a study's runs, gathered into arrays over seeds."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, nan
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.errors import NoResultError
from simtrack.presentation.units import Units, time_unit
from simtrack.studies.folder import StudyFolder
from simtrack.studies.measure import COVERAGE_STEPS, SERIES
from simtrack.studies.metrics import METRICS, OWN, Metric, own_key
from simtrack.studies.plan import Case, StudyPlan, Trial, Variant
from simtrack.studies.statistics import Estimate, estimate


@dataclass(frozen=True, eq=False, kw_only=True)
class SeedResults:
    """One controller in one case, over all S seeds. It is a `repeat` if an earlier case has the same runs.

    `values` and `step_seconds` are (S,), and NaN where a run failed or does not define them. `series` holds
    the metrics at `times`. `needed` gives, for each finished run, (least fleet, frames) pairs. `limited` says
    whether there were load limits. `starts` holds each run's first positions, and is empty for a failed one.
    """

    variant: Variant
    case: Case
    repeat: bool = False
    trials: list[Trial]
    errors: list[str | None]
    values: dict[str, Floats]
    step_seconds: Floats
    forecast: str | None
    limited: bool
    times: Floats
    series: dict[str, Estimate]
    needed: list[list[list[int]]]
    starts: list[Floats]

    @property
    def controller(self) -> str:
        return self.variant.controller

    @property
    def count(self) -> int:
        return self.case.scene.count

    @property
    def failed(self) -> int:
        return sum(error is not None for error in self.errors)

    def of(self, metric: str) -> Floats:
        """A metric's value in each seed, (S,). Another controller's own metric is NaN."""
        return self.values.get(metric, np.full(len(self.trials), nan))

    def defines(self, metric: str) -> bool:
        """Whether any seed has a value of the metric."""
        return not np.isnan(self.of(metric)).all()

    def worst(self, metric: str) -> tuple[float, int | None]:
        """The worst value over the seeds, and the first seed that has it. Of an own metric, the largest."""
        if not self.defines(metric):
            return nan, None
        values = self.of(metric)
        least = metric in METRICS and METRICS[metric].higher_is_better
        index = np.nanargmin(values) if least else np.nanargmax(values)
        return float(values[index]), self.trials[index].seed


@dataclass(frozen=True, eq=False)
class Findings:
    """`cases` holds each case's samples by controller, and `posts` its sample of the best fixed posts.

    `early_posts` are those that were fitted to the first half of the run, and scored on the second.
    """

    plan: StudyPlan
    cases: dict[Case, dict[str, SeedResults]]
    posts: dict[Case, SeedResults]
    early_posts: dict[Case, SeedResults]

    @cached_property
    def samples(self) -> list[SeedResults]:
        """One for each case and controller."""
        return [sample for case in self.cases.values() for sample in case.values()]

    @cached_property
    def distinct(self) -> list[SeedResults]:
        """The samples without their repeats. If there were any, they are by scene, then by controller."""
        samples = [sample for sample in self.samples if not sample.repeat]
        if len(samples) == len(self.samples):
            return samples
        scenes = dict.fromkeys(case.scene for case in self.cases)
        places = {scene: place for place, scene in enumerate(scenes)}
        controllers = list(self.plan.design.controllers)
        return sorted(samples, key=lambda each: (places[each.case.scene], controllers.index(each.controller)))

    @property
    def rivals(self) -> list[SeedResults]:
        """The samples that are not the reference's."""
        return [sample for sample in self.samples if sample.controller != self.plan.design.reference]

    @cached_property
    def metrics(self) -> dict[str, Metric]:
        """Those that some run defines, with the controllers' own last."""
        defined = {name for each in self.distinct for name in each.values if each.defines(name)}
        known = {name: metric for name, metric in METRICS.items() if name in defined or name == "cost"}
        own = {key: Metric(key.removeprefix(OWN), None, None) for key in sorted(defined - known.keys())}
        displaced = (name for name in known if OWN + name in own)
        return known | {name: replace(known[name], label=f"simtrack_{name}") for name in displaced} | own

    def column(self, key: str) -> str:
        """A metric's name in the CSV files. One of simtrack's gives way to a controller's own."""
        return f"simtrack_{key}" if OWN + key in self.metrics else key.removeprefix(OWN)

    @property
    def columns(self) -> dict[str, str]:
        """The keys of the `metrics`, by their names in the CSV files."""
        return {self.column(key): key for key in self.metrics}

    @property
    def traded(self) -> list[str]:
        """The keys of the metrics that `study.tradeoff` names, where some run defines them."""
        return [
            self.columns[name] for name in self.plan.scenario.study.tradeoff or () if name in self.columns
        ]

    def applies(self, name: str, samples: list[SeedResults] | None = None) -> bool:
        """Whether a metric is worth showing for these samples, or for all."""
        samples = samples or self.distinct
        if name in ("path_length", "energy") and not any(each.case.scene.duration for each in samples):
            return False
        if name in ("own_violation", "load_violation") and not any(each.limited for each in samples):
            return False
        return name == "cost" or any(each.defines(name) for each in samples)

    def label(self, name: str) -> str:
        """A metric in words."""
        return (self.metrics.get(name) or METRICS[name]).label

    def unit(self, name: str, largest: float) -> tuple[float, str]:
        """The size and name of the unit that suits a metric's values up to `largest`."""
        kind = (self.metrics.get(name) or METRICS[name]).unit
        systems = {Units.of(case.scene).system for case in self.cases}
        costs = {each.variant.scenario.controller.cost for each in self.distinct}
        if kind == "share":
            return 0.01, "%"
        if kind == "time":
            return time_unit(largest)
        if kind == "length" and len(systems) == 1:
            return Units(systems.pop()).length_unit(largest)
        if kind == "cost" and len(systems) == len(costs) == 1:
            return Units(systems.pop()).cost_unit(largest, *costs)
        return 1.0, ""

    def shown(self, name: str) -> tuple[str, float]:
        """A metric's label with its unit, and the factor that takes its values to that unit."""
        size, unit = self.unit(name, np.fmax.reduce([each.of(name) for each in self.distinct], None))
        return self.label(name) + (unit and f" ({unit})"), 1 / size

    def reference_for(self, sample: SeedResults) -> SeedResults:
        return self.cases[sample.case][self.plan.design.reference]

    def difference(self, sample: SeedResults, metric: str) -> Floats:
        """The sample less the reference, seed by seed: (S,), and NaN where either has no value."""
        return sample.of(metric) - self.reference_for(sample).of(metric)


def gather(plan: StudyPlan, folder: StudyFolder) -> Findings:
    """Read the record of every run in the plan. Records of other runs are left alone."""
    read: dict[Variant, SeedResults] = {}

    def sample(variant: Variant, case: Case) -> SeedResults:
        if variant in read:
            return replace(read[variant], case=case, repeat=True)
        return read.setdefault(variant, _sample(plan, variant, case, folder))

    cases = {case: {name: sample(each, case) for name, each in case.variants.items()} for case in plan.cases}
    posts = {case: sample(case.posts, case) for case in plan.cases if case.posts}
    early = {case: sample(case.early_posts, case) for case in plan.cases if case.early_posts}
    return Findings(plan, cases, posts, early)


def _sample(plan: StudyPlan, variant: Variant, case: Case, folder: StudyFolder) -> SeedResults:
    trials = [Trial(variant, seed) for seed in plan.design.seeds]
    records = []
    for trial in trials:
        record = folder.record(trial.place)
        if record is None or record["fingerprint"] != variant.fingerprint:
            raise NoResultError(
                f"the record of {trial.name} has gone from {folder.path}; run the study again"
            )
        records.append(record)
    finished = [record for record in records if record["status"] == "finished"]
    summaries = [record.get("summary", {}) for record in records]
    values = {name: np.array([each.get(name) for each in summaries], dtype=float) for name in METRICS}
    own = [each.get("metrics") or {} for each in summaries]
    for name in set().union(*own):
        values[own_key(name)] = np.array([each.get(name) for each in own], dtype=float)
    if (goal := plan.scenario.study.goal) and goal.response_time:
        values["task_share"] = np.array([_task_share(each, goal.response_time) for each in records])
    elif goal and goal.covered is not None:
        shares = [_time_share(each.get("coverage", []), goal.covered) for each in records]
        values["time_share"] = np.array(shares)
    times = np.array(finished[0]["series"]["t"] if finished else [])
    series = {
        name: estimate(np.array([each["series"].get(name, times * nan) for each in finished], dtype=float))
        for name in (SERIES if finished else ())
    }
    return SeedResults(
        variant=variant,
        case=case,
        trials=trials,
        errors=[record["error"] for record in records],
        values=values,
        step_seconds=np.array([each.get("step_seconds") for each in summaries], dtype=float),
        forecast=next(filter(None, (each.get("forecast") for each in summaries)), None),
        limited=any(record["limited"] for record in finished),
        times=times,
        series=series,
        needed=[record["needed"] for record in finished if record["needed"]],
        starts=[np.array(record.get("start", [])) for record in records],
    )


def _task_share(record: dict[str, Any], seconds: float) -> float:
    """The share of the tasks reached within `seconds`. One that could still be in time is left out."""
    responses = record.get("responses", [])
    total = sum(count for _, count in responses)
    total += sum(count for waited, count in record.get("waits", []) if waited > seconds)
    return sum(count for response, count in responses if response <= seconds) / total if total else nan


def _time_share(coverage: list[list[int]], covered: float) -> float:
    """The share of the scored frames at which at least `covered` was covered, within the fleet's capacity."""
    least = ceil(covered * COVERAGE_STEPS - 1e-9)
    total = sum(frames for _, frames in coverage)
    return sum(frames for level, frames in coverage if level >= least) / total if total else nan
