"""The records of a study's runs, gathered into arrays over seeds."""

from dataclasses import dataclass
from itertools import groupby
from math import ceil, nan
from typing import Any

import numpy as np

from simtrack.model.arrays import Floats
from simtrack.model.errors import NoResultError
from simtrack.studies.folder import StudyFolder
from simtrack.studies.measure import COVERAGE_STEPS, SERIES
from simtrack.studies.metrics import METRICS
from simtrack.studies.plan import Plan, Trial
from simtrack.studies.statistics import Estimate, estimate


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """One controller in one case, over all S seeds.

    `values` and `step_seconds` are (S,), and NaN where a run failed or does not define them. `series` holds
    the metrics at `times`. `needed` gives, for each finished run, (least fleet, frames) pairs.
    """

    controller: str
    case: dict[str, Any]
    count: int
    trials: list[Trial]
    errors: list[str | None]
    values: dict[str, Floats]
    step_seconds: Floats
    times: Floats
    series: dict[str, Estimate]
    needed: list[list[list[int]]]

    @property
    def failed(self) -> int:
        return sum(error is not None for error in self.errors)

    def worst(self, metric: str) -> tuple[float, int | None]:
        """The worst value over the seeds, and the first seed that has it."""
        values = self.values[metric]
        if np.isnan(values).all():
            return nan, None
        index = np.nanargmin(values) if METRICS[metric].higher_is_better else np.nanargmax(values)
        return float(values[index]), self.trials[index].seed


@dataclass(frozen=True, eq=False)
class Findings:
    """`cases` holds each case's samples by controller. `metrics` are those that some run defines."""

    plan: Plan
    cases: list[dict[str, Sample]]
    metrics: list[str]

    @property
    def samples(self) -> list[Sample]:
        return [sample for case in self.cases for sample in case.values()]

    @property
    def rivals(self) -> list[Sample]:
        """The samples that are not the reference's."""
        return [sample for sample in self.samples if sample.controller != self.plan.design.reference]

    def reference_for(self, sample: Sample) -> Sample:
        return self.cases[sample.trials[0].variant.case][self.plan.design.reference]

    def difference(self, sample: Sample, metric: str) -> Floats:
        """The sample less the reference, seed by seed: (S,), and NaN where either has no value."""
        return sample.values[metric] - self.reference_for(sample).values[metric]


def gather(plan: Plan, folder: StudyFolder) -> Findings:
    """Read the record of every run in the plan. Records of other runs are left alone."""
    settings = plan.design.cases
    cases: list[dict[str, Sample]] = [{} for _ in settings]
    for variant, trials in groupby(plan.trials, lambda trial: trial.variant):
        cases[variant.case][variant.controller] = _sample(plan, settings[variant.case], list(trials), folder)
    samples = [sample for case in cases for sample in case.values()]
    defined = [name for name in METRICS if any(not np.isnan(each.values[name]).all() for each in samples)]
    return Findings(plan, cases, defined or ["cost"])


def _sample(plan: Plan, case: dict[str, Any], trials: list[Trial], folder: StudyFolder) -> Sample:
    records = []
    for trial in trials:
        record = folder.record(trial.name)
        if record is None or record["fingerprint"] != trial.variant.fingerprint:
            raise NoResultError(
                f"the record of {trial.name} has gone from {folder.path}; run the study again"
            )
        records.append(record)
    finished = [record for record in records if record["status"] == "finished"]
    summaries = [record.get("summary", {}) for record in records]
    values = {name: np.array([each.get(name) for each in summaries], dtype=float) for name in METRICS}
    if (goal := plan.scenario.study.goal) is not None:
        values["time_share"] = np.array(
            [_time_share(each.get("coverage", []), goal.covered) for each in records]
        )
    series = {
        name: estimate(np.array([record["series"][name] for record in finished], dtype=float))
        for name in (SERIES if finished else ())
    }
    return Sample(
        controller=trials[0].variant.controller,
        case=case,
        count=trials[0].variant.scenario.facilities.count,
        trials=trials,
        errors=[record["error"] for record in records],
        values=values,
        step_seconds=np.array([each.get("step_seconds") for each in summaries], dtype=float),
        times=np.array(finished[0]["series"]["t"] if finished else []),
        series=series,
        needed=[record["needed"] for record in finished if record["needed"]],
    )


def _time_share(coverage: list[list[int]], covered: float) -> float:
    """The share of the scored frames at which at least `covered` was covered, within the fleet's capacity."""
    least = ceil(covered * COVERAGE_STEPS - 1e-9)
    total = sum(frames for _, frames in coverage)
    return sum(frames for level, frames in coverage if level >= least) / total if total else nan
