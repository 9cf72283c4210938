"""The CSV files. Only timings.csv depends on the machine or on how the runs were shared out."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np

from simtrack.model.text import for_spreadsheet, for_terminal
from simtrack.studies.design import KIND, cell
from simtrack.studies.findings import Findings, Sample
from simtrack.studies.metrics import METRICS
from simtrack.studies.sizing import COUNT, Sizing
from simtrack.studies.statistics import estimate

Row = dict[str, Any]

_ESTIMATE = ("n", "mean", "ci_low", "ci_high", "std")


def write_sheets(findings: Findings, sizings: list[Sizing], folder: Path) -> None:
    """A table with no rows still has its header."""
    design = findings.plan.design
    keys = [*design.sweep, *[KIND] * design.kind_swept]
    metrics = [name for name in METRICS if name != "time_share" or sizings]
    sheets: dict[str, tuple[Sequence[str], Iterable[Row]]] = {
        "results": (["seed", *keys, "status", *metrics, "error", "run"], _runs(findings)),
        "timings": (["seed", *keys, "step_seconds"], _runs(findings)),
        "summary": ([*keys, "metric", *_ESTIMATE, "worst", "worst_seed", "failed"], _means(findings)),
        "differences": ([*keys, "reference", "metric", *_ESTIMATE, "p_value", "better"], _paired(findings)),
    }
    if sizings:
        others = [key for key in keys if key != COUNT]
        sheets["sizing"] = (
            [*others, "smallest", "smallest_in_every_seed", "capacity_bound"],
            map(_size, sizings),
        )
        sheets["sizing_curve"] = [*others, COUNT, *_ESTIMATE, "worst", "failed", "meets"], _curves(sizings)
    for name, (columns, rows) in sheets.items():
        header = ["controller", *columns]
        with (folder / f"{name}.csv").open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(header)
            writer.writerows([_text(row[column]) for column in header] for row in rows)


def _runs(findings: Findings) -> Iterator[Row]:
    for sample in findings.samples:
        for index, (trial, error) in enumerate(zip(sample.trials, sample.errors, strict=True)):
            yield {
                **_labels(sample),
                **{name: values[index] for name, values in sample.values.items()},
                "seed": trial.seed,
                "status": "finished" if error is None else "failed",
                "error": error and for_terminal(error),
                "run": trial.name,
                "step_seconds": sample.step_seconds[index],
            }


def _means(findings: Findings) -> Iterator[Row]:
    for sample in findings.samples:
        yield from (_mean(sample, metric) for metric in findings.metrics)


def _mean(sample: Sample, metric: str) -> Row:
    worst, seed = sample.worst(metric)
    row = _labels(sample) | estimate(sample.values[metric]).columns()
    return row | {"metric": metric, "worst": worst, "worst_seed": seed, "failed": sample.failed}


def _paired(findings: Findings) -> Iterator[Row]:
    for sample in findings.rivals:
        for metric in findings.metrics:
            differences = findings.difference(sample, metric)
            mean = estimate(differences)
            yield {
                **_labels(sample),
                **mean.columns(),
                "reference": findings.plan.design.reference,
                "metric": metric,
                "p_value": mean.p_value,
                "better": np.count_nonzero(
                    differences > 0 if METRICS[metric].higher_is_better else differences < 0
                ),
            }


def _size(sizing: Sizing) -> Row:
    return _labels(sizing) | {
        "smallest": sizing.smallest,
        "smallest_in_every_seed": sizing.smallest_in_every_seed,
        "capacity_bound": sizing.capacity_bound,
    }


def _curves(sizings: list[Sizing]) -> Iterator[Row]:
    for sizing in sizings:
        for sample, meets in zip(sizing.curve, sizing.meets, strict=True):
            yield _mean(sample, "time_share") | {COUNT: sample.count, "meets": meets}


def _labels(owner: Sample | Sizing) -> Row:
    swept = {key: cell(value) for key, value in owner.case.items()}
    return {"controller": owner.controller, KIND: owner.controller, **swept}


def _text(value: Any) -> str:
    if isinstance(value, str):
        return for_spreadsheet(value)
    return "" if value is None or isnan(value) else str(value)
