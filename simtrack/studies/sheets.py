"""The CSV files. Only timings.csv depends on the machine or on how the runs were shared out."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from simtrack.base.arrays import axis_names
from simtrack.base.text import for_csv, for_terminal
from simtrack.runs.files import publish
from simtrack.scenario.overrides import cell
from simtrack.studies.design import COUNT, KIND
from simtrack.studies.findings import Findings, SeedResults
from simtrack.studies.metrics import ALWAYS, METRICS
from simtrack.studies.sizing import Sizing
from simtrack.studies.statistics import estimate

SheetRow = dict[str, Any]

_ESTIMATE = ("n", "mean", "ci_low", "ci_high", "std")


def write_sheets(findings: Findings, sizings: list[Sizing], folder: Path) -> None:
    """Write each of the CSV files. One with no rows still has its header."""
    design = findings.plan.design
    keys = [*design.sweep, *[KIND] * design.kind_swept]
    goal = findings.plan.scenario.study.goal
    metrics = [*map(findings.column, ALWAYS | ({goal.metric: None} if goal else {}) | findings.metrics)]
    metrics += ["forecast"] * any(sample.forecast for sample in findings.distinct)
    sheets: dict[str, tuple[Sequence[str], Iterable[SheetRow]]] = {
        "results": (["seed", *keys, "status", *metrics, "error", "run"], _runs(findings)),
        "timings": (["seed", *keys, "step_seconds"], _runs(findings)),
        "summary": ([*keys, "metric", *_ESTIMATE, "worst", "worst_seed", "failed"], _means(findings)),
        "differences": ([*keys, "reference", "metric", *_ESTIMATE, "p_value", "better"], _paired(findings)),
    }
    if goal:
        others = [key for key in keys if key != COUNT]
        posts = ["fixed_posts"] * bool(findings.posts) + ["first_half_posts"] * bool(findings.early_posts)
        sizes = [*others, "smallest", "smallest_in_every_seed", "capacity_bound", *posts]
        curve = [*others, COUNT, *_ESTIMATE, "worst", "failed", "meets", *posts]
        sheets["sizing"] = sizes, map(_size, sizings)
        sheets["sizing_curve"] = curve, _curves(findings, sizings, goal.metric)
    if places := list(_posts(findings)):
        named = dict.fromkeys(name for row in places for name in row if name not in ("controller", KIND))
        sheets["posts"] = list(named), (dict.fromkeys(named) | row for row in places)
    for name, (columns, rows) in sheets.items():
        header = ["controller", *columns]
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(map(_text, header))
        writer.writerows([_text(row[column]) for column in header] for row in rows)
        publish(folder / f"{name}.csv", text.getvalue().encode(errors="replace"))


def _runs(findings: Findings) -> Iterator[SheetRow]:
    for sample in findings.samples:
        for index, (trial, error) in enumerate(zip(sample.trials, sample.errors, strict=True)):
            yield {
                **_labels(sample),
                **{findings.column(key): sample.of(key)[index] for key in METRICS | findings.metrics},
                "forecast": sample.forecast,
                "seed": trial.seed,
                "status": "finished" if error is None else "failed",
                "error": error and for_terminal(error),
                "run": trial.name,
                "step_seconds": sample.step_seconds[index],
            }


def _means(findings: Findings) -> Iterator[SheetRow]:
    for sample in findings.samples:
        yield from (_mean(sample, key) | {"metric": name} for name, key in findings.columns.items())


def _mean(sample: SeedResults, metric: str) -> SheetRow:
    worst, seed = sample.worst(metric)
    row = _labels(sample) | estimate(sample.of(metric)).columns()
    return row | {"worst": worst, "worst_seed": seed, "failed": sample.failed}


def _paired(findings: Findings) -> Iterator[SheetRow]:
    for sample in findings.rivals:
        for metric in findings.metrics:
            differences = findings.difference(sample, metric)
            mean = estimate(differences)
            higher = findings.metrics[metric].higher_is_better
            wins = np.count_nonzero(differences > 0 if higher else differences < 0)
            yield {
                **_labels(sample),
                **mean.columns(),
                "reference": findings.plan.design.reference,
                "metric": findings.column(metric),
                "p_value": mean.p_value,
                "better": None if higher is None else wins,
            }


def _size(sizing: Sizing) -> SheetRow:
    return _labels(sizing.curve[0]) | {
        "fixed_posts": sizing.posts and sizing.posts.smallest,
        "first_half_posts": sizing.early_posts and sizing.early_posts.smallest,
        "smallest": sizing.smallest,
        "smallest_in_every_seed": sizing.smallest_in_every_seed,
        "capacity_bound": sizing.capacity_bound,
    }


def _curves(findings: Findings, sizings: list[Sizing], metric: str) -> Iterator[SheetRow]:
    for sizing in sizings:
        for sample, meets in zip(sizing.curve, sizing.meets, strict=True):
            row = _mean(sample, metric) | {COUNT: sample.count, "meets": meets}
            for name, kind in (("fixed_posts", findings.posts), ("first_half_posts", findings.early_posts)):
                row[name] = estimate(kind[sample.case].of(metric)).mean if sample.case in kind else None
            yield row


def _posts(findings: Findings) -> Iterator[SheetRow]:
    for sample in (each for each in findings.posts.values() if not each.repeat):
        scene, sites = sample.case.scene, sample.case.sites
        for trial, posts in zip(sample.trials, sample.starts, strict=True):
            if not len(posts):
                continue
            columns: dict[str, Any] = dict(zip(axis_names(scene.dimension), posts.T, strict=True))
            if scene.projection is not None:
                columns["lat"], columns["lon"] = scene.projection.to_degrees(posts).T[::-1]
            if sites is not None:
                columns["site"] = cdist(posts, sites).argmin(axis=1)
            for j in range(len(posts)):
                place = {name: values[j] for name, values in columns.items()}
                yield _labels(sample) | {"seed": trial.seed, "facility": j} | place


def _labels(sample: SeedResults) -> SheetRow:
    swept = {key: cell(value) for key, value in sample.case.settings.items()}
    return {"controller": sample.controller, KIND: sample.controller, **swept}


def _text(value: Any) -> str:
    if isinstance(value, str):
        return for_csv(value)
    return "" if value is None or isnan(value) else str(value)
