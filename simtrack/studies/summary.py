"""A study in words and rounded numbers, the same for the terminal, Markdown, LaTeX and the report."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from math import floor, isfinite, isnan, log10, nan

import numpy as np

from simtrack.analysis.brief import percent
from simtrack.base.arrays import Floats
from simtrack.presentation.units import duration, number, power_of_ten
from simtrack.scenario.overrides import spelled
from simtrack.scenario.schema import Goal
from simtrack.studies.design import CASE, case_label
from simtrack.studies.findings import Findings, SeedResults
from simtrack.studies.metrics import MEANS, METRICS, WORST
from simtrack.studies.sizing import Sizing
from simtrack.studies.statistics import CONFIDENCE, Estimate, estimate

NOTHING = "–"
_MOST_SEEDS_NAMED = 10
_MOST_DIGITS = 5
_COLUMN_GAP = 3
_ROUNDING = 1e-7
_OWN_VIOLATION = (
    "Own violation is how far the controller's own cells miss the load limits, as a share of the demand; "
    "the cost is that of an assignment that keeps them."
)


@dataclass(frozen=True)
class TextTable:
    """A table of plain text. Its first `labels` columns name a row, and the rest are numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int
    caption: str

    def parts(self, width: int, wrapped: bool = True) -> list["TextTable"]:
        """Tables of at most `width` letters, each with the labels. Headings may be `wrapped` at spaces."""
        widths = [
            _COLUMN_GAP + max(map(len, [*(heading.split() if wrapped else [heading]), *cells]))
            for heading, *cells in zip(self.header, *self.rows, strict=True)
        ]
        labels = list(range(self.labels))
        # Labels that fill the width by themselves would leave a table for each column.
        room = max(width - sum(widths[: self.labels]), width // 3)
        groups: list[list[int]] = []
        for column in range(self.labels, len(widths)):
            if not groups or sum(widths[each] for each in [*groups[-1], column]) > room:
                groups.append([])
            groups[-1].append(column)
        tables = ([[row[i] for i in labels + group] for row in (self.header, *self.rows)] for group in groups)
        return [replace(self, header=header, rows=rows) for header, *rows in tables] or [self]


@dataclass(frozen=True)
class Summary:
    """`failures` has a line for each controller, case and error; `failed` counts the controllers' runs."""

    tables: list[TextTable]
    failures: list[str]
    failed: int
    runs: int


def summarise(findings: Findings, sizings: list[Sizing]) -> Summary:
    """The table for a paper, the named cases side by side, the fleet sizes, and every failure."""
    posts = [
        sample for sample in (*findings.posts.values(), *findings.early_posts.values()) if not sample.repeat
    ]
    return Summary(
        [_table(findings), *_across_cases(findings), *([_sizing(findings, sizings)] if sizings else [])],
        [line for sample in (*findings.distinct, *posts) for line in _failures(sample)],
        sum(sample.failed for sample in findings.distinct),
        len(findings.plan.trials),
    )


def swept_cells(sample: SeedResults, keys: Iterable[str]) -> list[str]:
    """The sample's value of each swept key, or a dash where that has no effect on it."""
    settings = sample.variant.settings
    return [spelled(settings[key]) if key in settings else NOTHING for key in keys]


def plus_minus(mean: Estimate, sign: str = "") -> str:
    """Such as "12.34 ± 0.56": the margin to two digits, and the mean to the same place."""
    if not isfinite(mean.mean):
        return NOTHING
    size = max(abs(mean.mean), 0 if isnan(mean.margin) else mean.margin) or 1.0
    power = floor(log10(size))
    # Two digits of the margin, but no more than the most digits of the mean.
    place = max(floor(log10(mean.margin)) - 1, power - _MOST_DIGITS + 1) if mean.margin > 0 else power - 3
    exponent = 0 if -5 < power < 6 else power
    decimals = max(exponent - place, 0) if mean.mean or mean.margin > 0 else 0
    text = f"{mean.mean / 10.0**exponent:{sign if mean.mean else ''}.{decimals}f}"
    if not isnan(mean.margin):
        text += f" ± {mean.margin / 10.0**exponent:.{decimals}f}"
    if exponent:
        text = f"{text if isnan(mean.margin) else f'({text})'}×{power_of_ten(exponent)}"
    return text.replace("-", "−")


def _table(findings: Findings) -> TextTable:
    design, samples = findings.plan.design, findings.distinct
    labels = [[*swept_cells(sample, design.sweep), sample.controller] for sample in samples]
    columns: list[tuple[str, list[str]]] = []
    if any(sample.forecast for sample in samples):
        columns.append(("forecast", [sample.forecast or NOTHING for sample in samples]))
    columns.append(("n", [str(len(sample.trials) - sample.failed) for sample in samples]))
    if any(sample.failed for sample in samples):
        columns.append(("failed", [str(sample.failed) for sample in samples]))
    # On a map, these would be in units that nobody there reads.
    unread = ("energy", "acceleration") if samples[0].case.scene.projection else ()
    usual = [name for name in MEANS if name not in unread]
    own = [name for name in findings.metrics if name not in METRICS]
    for name in filter(findings.applies, dict.fromkeys([*usual, *findings.traded, *own])):
        label, factor = findings.shown(name)
        size = factor * np.fmax.reduce(np.abs([each.of(name) for each in samples]), None)
        columns.append((label, [_mean(each.of(name) * factor, size) for each in samples]))
        if name == "cost" and findings.rivals:
            columns.append(("Δ cost", [_difference(findings, sample, factor) for sample in samples]))
    for name in filter(findings.applies, WORST):
        label, factor = findings.shown(name)
        worst = [sample.worst(name)[0] * factor for sample in samples]
        least = METRICS[name].higher_is_better
        # A violation gets a column only if there was one.
        if least or any(value > 0 for value in worst):
            columns.append((f"{'min' if least else 'max'} {label}", [_rounded(value) for value in worst]))
    header = [*design.sweep, "controller", *(title for title, _ in columns)]
    rows = [[*label, *(cells[index] for _, cells in columns)] for index, label in enumerate(labels)]
    return TextTable("Results", header, rows, len(labels[0]), _caption(findings))


def _across_cases(findings: Findings) -> Iterator[TextTable]:
    """The relative cost and the own violation, with a row a controller and a column a named case."""
    design = findings.plan.design
    if len(names := design.sweep.get(CASE, [])) < 2:
        return
    keys = [key for key in design.sweep if key != CASE]
    rows: dict[tuple[str, ...], dict[str, SeedResults]] = defaultdict(dict)
    for sample in findings.distinct:
        rows[(*swept_cells(sample, keys), sample.controller)][sample.case.settings[CASE]] = sample

    def table(title: str, header: list[str], cells: Callable[..., list[str]], caption: str) -> TextTable:
        lines = [[*label, *cells(samples)] for label, samples in rows.items()]
        return TextTable(title, [*keys, "controller", *header], lines, len(keys) + 1, caption)

    def costs(samples: dict[str, SeedResults]) -> list[str]:
        ratios = np.full((len(names), len(design.seeds)), nan)
        for name, sample in samples.items():
            ratios[names.index(name)] = _cost_ratios(findings, sample)
        means = estimate(ratios.T).mean
        with np.errstate(all="ignore"):
            effects = (ratios / means[:, None]).mean(axis=0)
            overall = np.prod(means) ** (1 / len(means)) * (1 + effects - estimate(effects).mean)
        cells = [_percent(each - 1, "+z.1f") for each in (*ratios, overall)]
        exact = any(sample.controller == design.reference for sample in samples.values())
        return [cell.removesuffix(" ± 0.0" * exact) for cell in cells]

    def violations(samples: dict[str, SeedResults]) -> list[str]:
        values = (
            samples[name].of("own_violation") if name in samples else np.array([nan]) for name in limited
        )
        return [_percent(each, ".2f") for each in values]

    margin = f", ± half the {CONFIDENCE:.0%} interval" * (len(design.seeds) > 1)
    if findings.rivals:
        caption = f"Mean cost, in % above that of {design.reference}{margin}. Overall is the geometric mean."
        yield table("Cost by case", [*names, "overall"], costs, caption)
    if findings.applies("own_violation"):
        limited = list(dict.fromkeys(each.case.settings[CASE] for each in findings.distinct if each.limited))
        caption = f"Mean own violation, in % of the demand{margin}."
        yield table("Load limits by case", limited, violations, caption)


def _cost_ratios(findings: Findings, sample: SeedResults) -> Floats:
    """Values (S,) whose mean is the sample's mean cost over the reference's, in the seeds that have both.

    Each adds its seed's first-order effect on that ratio, so their t interval is the delta method's.
    """
    unpaired = 0 * findings.difference(sample, "cost")
    own, reference = sample.of("cost") + unpaired, findings.reference_for(sample).of("cost") + unpaired
    if not (scale := estimate(reference).mean) > 0:
        return own * nan
    ratio = estimate(own).mean / scale
    return ratio + (own - ratio * reference) / scale


def _percent(shares: Floats, form: str) -> str:
    """The mean of `shares` in this `form`, with its margin."""
    mean = estimate(100 * shares)
    margin = "" if isnan(mean.margin) else f" ± {mean.margin:{form.lstrip('+')}}"
    return NOTHING if isnan(mean.mean) else f"{mean.mean:{form}}{margin}".replace("-", "−")


def _difference(findings: Findings, sample: SeedResults, factor: float) -> str:
    if sample.controller == findings.plan.design.reference:
        return NOTHING
    return _mean(findings.difference(sample, "cost") * factor, factor * estimate(sample.of("cost")).mean, "+")


def _mean(values: Floats, size: float, sign: str = "") -> str:
    """The mean of `values` with its margin, or 0 if they are rounding errors of a number of this `size`."""
    return plus_minus(estimate(values * 0 if (np.abs(values) < _ROUNDING * size).all() else values), sign)


def _rounded(value: float) -> str:
    return number(value, 4).replace(",", "").replace("-", "−")


def _caption(findings: Findings) -> str:
    design, warm_up = findings.plan.design, findings.plan.scenario.study.warm_up
    sentences = [f"Means over n seeds, ± half the {CONFIDENCE:.0%} t interval."]
    if len(design.seeds) == 1:
        sentences = ["One seed, so there are no intervals."]
    if findings.rivals:
        sentences.append(f"Δ cost is the difference from {design.reference}, paired by seed.")
    if len(findings.distinct) < len(findings.samples):
        sentences.append(
            "A key with a dash has no effect on that row, which is paired at the key's first value."
        )
    if findings.applies("own_violation"):
        sentences.append(_OWN_VIOLATION)
    if warm_up:
        sentences.append(f"The scores leave out the first {duration(warm_up)}.")
    sentences.append(f"Min and max are the worst moment of any run{', from its start' * bool(warm_up)}.")
    if any(sample.failed for sample in findings.samples):
        sentences.append("Failed runs are counted, but are in no other column.")
    costs = [estimate(sample.of("cost")) for sample in findings.samples]
    if (repeated := [cost for cost in costs if cost.n > 1]) and all(c.std <= 1e-6 * c.mean for c in repeated):
        sentences.append(
            "The seed changes nothing in this scenario, so the intervals say nothing of other demand."
        )
    return " ".join(sentences)


def _sizing(findings: Findings, sizings: list[Sizing]) -> TextTable:
    goal = findings.plan.scenario.study.goal
    assert goal is not None
    keys = list(sizings[0].case)
    columns = {
        "smallest fleet": [fleet_size(each, each.smallest) for each in sizings],
        "in every seed": [fleet_size(each, each.smallest_in_every_seed) for each in sizings],
    }
    aim = aim_of(goal) + ", within its capacity" * (goal.covered is not None)
    caption = f"The smallest swept fleet that can {aim}: on average over the seeds, and in every seed."
    for name in dict.fromkeys(name for each in sizings for name in each.rivals):
        posts = [each.rivals.get(name) for each in sizings]
        columns[name] = [fleet_size(each, each.smallest) if each else NOTHING for each in posts]
    if findings.posts:
        caption += " Fixed posts are placed with hindsight of the whole run, and stand there from the start."
    if findings.early_posts:
        caption += " First-half posts are fitted to the first half of the run, and scored on the second."
    if not goal.response_time and any(sample.limited for sample in findings.distinct):
        columns["capacity bound"] = [str(each.capacity_bound or NOTHING) for each in sizings]
        caption += " Below the capacity bound no controller could."
    rows = [
        [*map(spelled, each.case.values()), each.controller, *cells]
        for each, *cells in zip(sizings, *columns.values(), strict=True)
    ]
    return TextTable("Fleet size", [*keys, "controller", *columns], rows, len(keys) + 1, caption)


def aim_of(goal: Goal) -> str:
    """Such as "reach 90% of the tasks within 8 min"."""
    if goal.response_time:
        return f"reach {percent(goal.task_share)} of the tasks within {duration(goal.response_time)}"
    return f"cover {percent(goal.covered or 0)} of the demand for {percent(goal.time_share)} of the time"


def fleet_size(sizing: Sizing, size: int | None) -> str:
    """A size that meets the goal, or why there is none."""
    failed = any(sample.failed for sample in sizing.curve)
    return str(size or ("runs failed" if failed else f"none up to {sizing.curve[-1].count}"))


def _failures(sample: SeedResults) -> list[str]:
    seeds: dict[str, list[str]] = defaultdict(list)
    for trial, error in zip(sample.trials, sample.errors, strict=True):
        if error is not None:
            seeds[error].append(str(trial.seed))
    lines = []
    for error, which in seeds.items():
        more = f" and {len(which) - _MOST_SEEDS_NAMED:,} more" * (len(which) > _MOST_SEEDS_NAMED)
        named = f"seed{'s' * (len(which) > 1)} {', '.join(which[:_MOST_SEEDS_NAMED])}{more}"
        who = filter(None, (sample.controller, case_label(sample.variant.settings), named))
        lines.append(f"{', '.join(who)}: {error}")
    return lines
