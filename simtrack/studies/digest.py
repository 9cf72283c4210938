"""A study in words and rounded numbers, the same for the terminal, Markdown, LaTeX and the report."""

from collections import defaultdict
from dataclasses import dataclass
from math import floor, isfinite, isnan, log10

from simtrack.studies.design import case_label, spelled
from simtrack.studies.findings import Findings, Sample
from simtrack.studies.metrics import METRICS, SAFETY, SERVICE, axis_label, scale
from simtrack.studies.sizing import Sizing
from simtrack.studies.statistics import CONFIDENCE, Estimate, estimate

NOTHING = "–"
_MOST_SEEDS_NAMED = 10
_MOST_DIGITS = 5


@dataclass(frozen=True)
class Grid:
    """A table of plain text. Its first `labels` columns name a row, and the rest are numbers."""

    header: list[str]
    rows: list[list[str]]
    labels: int
    caption: str


@dataclass(frozen=True)
class Digest:
    """`failures` has a line for each controller, case and error; `failed` counts runs."""

    table: Grid
    sizing: Grid | None
    failures: list[str]
    failed: int
    runs: int


def digest(findings: Findings, sizings: list[Sizing]) -> Digest:
    """The table for a paper, the fleet sizes, and every failure."""
    samples = findings.samples
    return Digest(
        _table(findings),
        _sizing(findings, sizings) if sizings else None,
        [line for sample in samples for line in _failures(sample)],
        sum(sample.failed for sample in samples),
        len(findings.plan.trials),
    )


def plus_minus(mean: Estimate, sign: str = "") -> str:
    """Such as "12.34 ± 0.56": the margin to two digits, and the mean to the same place."""
    if not isfinite(mean.mean):
        return NOTHING
    size = max(abs(mean.mean), 0 if isnan(mean.margin) else mean.margin) or 1.0
    power = floor(log10(size))
    # Two digits of the margin, but no more than the most digits of the mean.
    place = max(floor(log10(mean.margin)) - 1, power - _MOST_DIGITS + 1) if mean.margin > 0 else power - 3
    exponent = 0 if -4 < power < 6 else power
    unit, decimals = 10.0**exponent, max(exponent - place, 0) if mean.mean or mean.margin > 0 else 0
    suffix = f"e{exponent}" if exponent else ""
    text = f"{mean.mean / unit:{sign if mean.mean else ''}.{decimals}f}{suffix}".replace("-", "−")
    return (
        text
        if isnan(mean.margin)
        else f"{text} ± {mean.margin / unit:.{decimals}f}{suffix.replace('-', '−')}"
    )


def _table(findings: Findings) -> Grid:
    design, samples = findings.plan.design, findings.samples
    columns = {key: [spelled(sample.case[key]) for sample in samples] for key in design.sweep}
    columns["controller"] = [sample.controller for sample in samples]
    columns["n"] = [str(len(sample.trials) - sample.failed) for sample in samples]
    if any(sample.failed for sample in samples):
        columns["failed"] = [str(sample.failed) for sample in samples]
    for name in (name for name in (*SERVICE, "time_share") if name in findings.metrics):
        if name != "path_length" or any(sample.times.size > 1 for sample in samples):
            columns[axis_label(name)] = [
                plus_minus(estimate(each.values[name] * scale(name))) for each in samples
            ]
        if name == "cost" and findings.rivals:
            columns["Δ cost"] = [_difference(findings, sample) for sample in samples]
    for name in (name for name in SAFETY if name in findings.metrics):
        worst = [sample.worst(name)[0] * scale(name) for sample in samples]
        # An overload or a failed QP is worth a column only where there was one.
        if name not in ("overload", "fallbacks") or any(value > 0 for value in worst):
            extreme = "min" if METRICS[name].higher_is_better else "max"
            columns[f"{extreme} {axis_label(name)}"] = [_rounded(value) for value in worst]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Grid(list(columns), rows, len(design.sweep) + 1, _caption(findings))


def _difference(findings: Findings, sample: Sample) -> str:
    if sample.controller == findings.plan.design.reference:
        return NOTHING
    return plus_minus(estimate(findings.difference(sample, "cost")), "+")


def _rounded(value: float) -> str:
    return (
        NOTHING
        if isnan(value)
        else f"{value:{'.0f' if 1e3 <= abs(value) < 1e7 else '.4g'}}".replace("-", "−")
    )


def _caption(findings: Findings) -> str:
    design, warm_up = findings.plan.design, findings.plan.scenario.study.warm_up
    sentences = [f"Means over n seeds, ± half the {CONFIDENCE:.0%} t interval."]
    if len(design.seeds) == 1:
        sentences = ["One seed, so there are no intervals."]
    if findings.rivals:
        sentences.append(f"Δ cost is the difference from {design.reference}, paired by seed.")
    sentences.append("Min and max are the worst moment of any run.")
    if warm_up:
        sentences.append(f"The first {warm_up:g} s count only towards those.")
    if any(sample.failed for sample in findings.samples):
        sentences.append("Failed runs are counted, but are in no other column.")
    costs = [estimate(sample.values["cost"]) for sample in findings.samples]
    if (repeated := [cost for cost in costs if cost.n > 1]) and all(c.std <= 1e-6 * c.mean for c in repeated):
        sentences.append(
            "The seed changes nothing in this scenario, so the intervals say nothing of other demand."
        )
    return " ".join(sentences)


def _sizing(findings: Findings, sizings: list[Sizing]) -> Grid:
    goal = findings.plan.scenario.study.goal
    assert goal is not None
    rows = []
    for each in sizings:
        sizes = (each.smallest, each.smallest_in_every_seed)
        failed = any(sample.failed for sample in each.curve)
        found = [
            str(size or ("runs failed" if failed else f"none up to {each.curve[-1].count}")) for size in sizes
        ]
        rows.append(
            [*map(spelled, each.case.values()), each.controller, *found, str(each.capacity_bound or NOTHING)]
        )
    keys = list(sizings[0].case)
    caption = (
        f"The smallest swept fleet that covers {100 * goal.covered:g}% of the demand, within its capacity, "
        f"for {100 * goal.time_share:g}% of the time: on average over the seeds, and in every seed. "
        "Below the capacity bound no controller could."
    )
    header = [*keys, "controller", "smallest fleet", "in every seed", "capacity bound"]
    return Grid(header, rows, len(keys) + 1, caption)


def _failures(sample: Sample) -> list[str]:
    seeds: dict[str, list[str]] = defaultdict(list)
    for trial, error in zip(sample.trials, sample.errors, strict=True):
        if error is not None:
            seeds[error].append(str(trial.seed))
    lines = []
    for error, which in seeds.items():
        more = f" and {len(which) - _MOST_SEEDS_NAMED:,} more" * (len(which) > _MOST_SEEDS_NAMED)
        named = f"seed{'s' * (len(which) > 1)} {', '.join(which[:_MOST_SEEDS_NAMED])}{more}"
        lines.append(
            f"{', '.join(filter(None, (sample.controller, case_label(sample.case), named)))}: {error}"
        )
    return lines
