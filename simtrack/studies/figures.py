"""A study's figures: metrics over time, paired differences, sweeps, fleet sizes and trade-offs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, cycle, zip_longest
from math import ceil
from textwrap import wrap
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator

from simtrack.analysis.axes import label_axis, log_ticks, set_ticks, time_axis
from simtrack.analysis.style import COLUMN_WIDTH, FAINT, INK, MUTED, PAGE_WIDTH, colors, new_figure
from simtrack.base.text import for_figure
from simtrack.costs import cost_class
from simtrack.presentation.units import number
from simtrack.scenario.overrides import spelled
from simtrack.studies.design import CASE, case_label
from simtrack.studies.findings import Findings, SeedResults
from simtrack.studies.measure import SERIES
from simtrack.studies.metrics import DRAWN, METRICS
from simtrack.studies.plan import Case
from simtrack.studies.sizing import Sizing
from simtrack.studies.statistics import CONFIDENCE, estimate
from simtrack.world.units import plain_number

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
_MARKERS = "os^Dv"
_LONGEST_LABEL = 36
_POSTS_LOOK = {"color": MUTED, "linestyle": ":", "marker": "x", "markersize": 3}
_INTERVALS = f"{CONFIDENCE:.0%} intervals"
# Swept values or differences that span this ratio get a logarithmic axis.
_LOG_RATIO = 30
# Costs get one sooner, since a few percent between the best controllers is what a reader looks for.
_LOG_COST_RATIO = 10
_LOG_MARGIN = 1.25
# More bands than this hide the curves, which then get this many bars each.
_MOST_BANDS, _BARS = 4, 3
# Of a swept value on an axis.
_DIGITS = 6
# Differences below this share of the largest are rounding errors.
_ROUNDING = 1e-6
# Tick labels with more letters than this, all together, are slanted.
_MOST_LEVEL_LETTERS = 24
_MOST_PANELS = 6


@dataclass(frozen=True)
class CaptionedFigure:
    """A figure, and the caption that it has in the report."""

    figure: Figure
    caption: str


def controller_looks(findings: Findings) -> dict[str, dict[str, Any]]:
    """Each controller's colour, dashes and marker, the same in every figure."""
    names = findings.plan.design.controllers
    return {
        name: {"color": color, "linestyle": dashes, "marker": marker, "markersize": 3}
        for name, color, dashes, marker in zip(names, colors(len(names)), cycle(_DASHES), cycle(_MARKERS))
    }


def new_panels(
    looks: dict[str, dict[str, Any]], count: int, height: float = 2.0
) -> tuple[Figure, Sequence[Any]]:
    """Rows of up to three panels, each `height` inches tall, under a legend of the `looks`."""
    width = PAGE_WIDTH if count > 1 else COLUMN_WIDTH
    labels = [short_label(name) for name in looks]
    inches = [0.5 + 0.055 * len(label) for label in labels]
    columns = len(labels) if sum(inches) < width else max(int(width / max(inches)), 1)
    rows = ceil(count / 3)
    figure = new_figure(height * rows + 0.16 * ceil(len(labels) / columns), width)
    handles = [Line2D([], [], **look) for look in looks.values()]
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, handlelength=2.6)
    return figure, [figure.add_subplot(rows, ceil(count / rows), index + 1) for index in range(count)]


def as_numbers(values: list[Any]) -> np.ndarray | None:
    """Swept values as finite numbers, such as "25 kn" in metres a second, or None if some are not."""
    numbers = [plain_number(value) if isinstance(value, str) else value for value in values]
    finite = all(type(each) in (int, float) and np.isfinite(float(each or 0)) for each in numbers)
    return np.array(numbers, dtype=float) if finite else None


def short_label(text: str) -> str:
    """The user's text, less its middle if it is long."""
    half = _LONGEST_LABEL // 2
    return for_figure(text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}")


def over_time(findings: Findings) -> Iterator[CaptionedFigure]:
    """For each case, the metrics against time."""
    warm_up = findings.plan.scenario.study.warm_up
    looks = controller_looks(findings)
    for case, by_name in _new_cases(findings):
        if not (samples := [sample for sample in by_name.values() if sample.times.size > 1]):
            continue
        names = _worth_drawing(findings, SERIES, samples)
        figure, panels = new_panels(looks, len(names))
        for name, axes in zip(names, panels, strict=True):
            _time_curves(axes, samples, name, looks)
            if warm_up:
                axes.axvspan(0, warm_up, color=FAINT, alpha=0.6, lw=0, zorder=0)
            axes.set(xlim=(0, samples[0].times[-1]))
            time_axis(axes, case.scene.epoch)
            means = np.concatenate([sample.series[name].mean for sample in samples])
            least, most = np.fmin.reduce(means), np.fmax.reduce(means)
            if name == "cost" and 0 < _LOG_COST_RATIO * least <= most:
                axes.set(yscale="log", ylim=(least / _LOG_MARGIN, most * _LOG_MARGIN))
                size, unit = findings.unit(name, most)
                axes.set_ylabel(findings.label(name) + (unit and f" ({unit})"))
                log_ticks(axes.yaxis, size)
            else:
                _metric_axis(axes, findings, name)
        grey = " The warm-up is grey." * bool(warm_up)
        where = _where(case.settings)
        yield CaptionedFigure(_with_footer(figure, where), f"{_means(findings)}{where}.{grey}")


def _time_curves(axes: Any, samples: list[SeedResults], name: str, looks: dict[str, dict[str, Any]]) -> None:
    """Each mean in a band, or, where bands would hide each other, with bars at times that are its own."""
    for turn, sample in enumerate(samples):
        times, mean, look = sample.times, sample.series[name], looks[sample.controller]
        rows = ((np.arange(_BARS) + (turn + 0.5) / len(samples)) / _BARS * len(times)).astype(int)
        axes.plot(times, mean.mean, markevery=rows.tolist(), **look)
        if len(samples) <= _MOST_BANDS:
            axes.fill_between(times, mean.low, mean.high, color=look["color"], alpha=0.2, lw=0)
        else:
            _bars(axes, np.c_[times, mean.low][rows], np.c_[times, mean.high][rows], look)


def _bars(axes: Any, starts: np.ndarray, ends: np.ndarray, look: dict[str, Any]) -> None:
    """Thin lines between (count, 2) points. They do not widen the view, which would crowd the means."""
    lines = LineCollection(list(np.stack([starts, ends], axis=1)), colors=look["color"], lw=0.6, alpha=0.6)
    axes.add_collection(lines, autolim=False)


def differences(findings: Findings) -> Iterator[CaptionedFigure]:
    """For each case, every rival less the reference: a dot a seed, and the mean with its interval."""
    reference = findings.plan.design.reference
    looks = controller_looks(findings)
    for case, by_name in _new_cases(findings):
        if not (rivals := [sample for sample in by_name.values() if sample.controller != reference]):
            return
        names = _worth_drawing(findings, DRAWN, rivals)
        figure = new_figure(0.8 + 0.3 * len(rivals), PAGE_WIDTH if len(names) > 1 else COLUMN_WIDTH)
        panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
        for name, axes in zip(names, panels, strict=True):
            axes.axvline(0, color=MUTED, lw=0.6)
            for row, sample in enumerate(rivals):
                values = findings.difference(sample, name)
                heights = row + np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
                axes.plot(values, heights, "o", ms=2.5, mew=0, color=looks[sample.controller]["color"])
                mean = estimate(values)
                axes.errorbar(mean.mean, row, xerr=mean.margin, fmt="|", color=INK, capsize=2, lw=1)
            sizes = np.abs([estimate(findings.difference(sample, name)).mean for sample in rivals])
            size, unit = findings.unit(name, np.fmax.reduce(sizes))
            label, unit = f"Δ {findings.label(name)}", unit.replace("%", "% points")
            if spread_near_zero(axes, sizes, size):
                axes.set_xlabel(f"{label}\n({unit and f'{unit}, '}log scale)")
            else:
                label_axis(axes.xaxis, label, lambda span, unit=(size, unit): unit)  # type: ignore[misc]
                axes.set_xlabel(axes.get_xlabel().replace(" (", "\n("))
        panels[0].set_yticks(range(len(rivals)), [short_label(sample.controller) for sample in rivals])
        panels[0].set_ylim(len(rivals) - 0.5, -0.5)
        title = f"Differences from {reference}{_where(case.settings)}"
        means = f", and means with {_INTERVALS}" * (len(findings.plan.design.seeds) > 1)
        yield CaptionedFigure(_with_footer(figure, title), f"{title}: a dot for each seed{means}.")


def sweeps(findings: Findings) -> Iterator[CaptionedFigure]:
    """The metrics against a swept key, for each setting of the other keys. The keys take turns."""
    looks = controller_looks(findings)
    keys = [key for key, values in findings.plan.design.sweep.items() if len(values) > 1 and key != CASE]
    turns = zip_longest(*(_sweep_groups(findings, key) for key in keys))
    for key, where, cases in filter(None, chain.from_iterable(turns)):
        names = _worth_drawing(findings, DRAWN, [sample for case in cases for sample in case.values()])
        figure, panels = new_panels(looks, len(names))
        for name, axes in zip(names, panels, strict=True):
            places, ordered = _sweep_axis(axes, key, findings.plan.design.sweep[key])
            shifts = np.linspace(-0.35, 0.35, len(looks) + 2)[1:-1] * (not ordered)
            for shift, (controller, look) in zip(shifts, looks.items(), strict=True):
                values = [case[controller].of(name) for case in cases]
                _curve(axes, places + shift, values, look if ordered else look | {"linestyle": ""})
            _metric_axis(axes, findings, name)
        yield CaptionedFigure(_with_footer(figure, where), f"{_means(findings)}, against {key}{where}.")


def sizing_curves(findings: Findings, sizings: list[Sizing]) -> Iterator[CaptionedFigure]:
    """For each setting of the other swept keys, the time at the goal against the size of the fleet."""
    if (goal := findings.plan.scenario.study.goal) is None:
        return
    groups: dict[str, list[Sizing]] = defaultdict(list)
    for sizing in sizings:
        groups[_where(sizing.case)].append(sizing)
    for where, group in groups.items():
        looks = controller_looks(findings)
        curves = {sizing.controller: sizing.curve for sizing in group}
        for (name, posts), marker in zip(group[0].rivals.items(), "x+", strict=False):
            looks[name], curves[name] = _POSTS_LOOK | {"marker": marker}, posts.curve
        figure, (axes,) = new_panels(looks, 1)
        for name, curve in curves.items():
            counts = np.array([sample.count for sample in curve])
            _curve(axes, counts, [100 * sample.of(goal.metric) for sample in curve], looks[name])
        axes.axhline(100 * goal.share, color=INK, lw=0.6)
        bound = min((sizing.capacity_bound for sizing in group if sizing.capacity_bound), default=0)
        if short := bound > group[0].curve[0].count:
            left, right = axes.get_xlim()
            axes.axvspan(left, bound, color=FAINT, alpha=0.6, lw=0, zorder=0)
            axes.set_xlim(left, right)
        label = "tasks in time" if goal.covered is None else f"time with {100 * goal.covered:g}% covered"
        axes.set(xlabel="facilities", ylabel=f"{label} (%)", ylim=(-4, 104))
        set_ticks(axes.xaxis, MaxNLocator(integer=True, min_n_ticks=1), "{:.0f}".format)
        key = f"The level line is the goal{'; in the grey, capacity falls short' * short}."
        yield CaptionedFigure(_with_footer(figure, where), f"{_means(findings)}{where}. {key}")


def _means(findings: Findings) -> str:
    return f"Means over seeds, with {_INTERVALS}" if len(findings.plan.design.seeds) > 1 else "One seed"


def _worth_drawing(findings: Findings, names: Sequence[str], samples: list[SeedResults]) -> list[str]:
    """The metrics that apply. The coverage cost is only the share that is not covered."""
    names = [name for name in names if findings.applies(name, samples)]
    covers = "covered" in names and all(
        cost_class(each.variant.scenario.controller.cost).covers for each in samples
    )
    return [name for name in names if not (covers and name == "cost")]


def _new_cases(findings: Findings) -> Iterator[tuple[Case, dict[str, SeedResults]]]:
    """The cases that have some run of their own."""
    return ((case, each) for case, each in findings.cases.items() if not all(s.repeat for s in each.values()))


def _sweep_groups(findings: Findings, key: str) -> Iterator[tuple[str, str, list[dict[str, SeedResults]]]]:
    """For each setting of the other swept keys: `key`, that setting in words, and the cases along `key`."""
    groups: dict[str, list[dict[str, SeedResults]]] = defaultdict(list)
    for case, by_name in findings.cases.items():
        others = {other: value for other, value in case.settings.items() if other != key}
        groups[_where(others)].append(by_name)
    for where, cases in groups.items():
        # A group is left out if only a controller that ignores this key tells it from an earlier one.
        if any(key in each.variant.settings and not each.repeat for each in cases[0].values()):
            yield key, where, cases


def _sweep_axis(axes: Any, key: str, values: list[Any]) -> tuple[np.ndarray, bool]:
    """Where each swept value stands, and whether they are numbers with an order."""
    axes.set_xlabel(short_label(key))
    labels = [short_label(spelled(value)) for value in values]
    if (numbers := as_numbers(values)) is not None:
        if numbers.min() > 0 and numbers.max() >= _LOG_RATIO * numbers.min():
            axes.set_xscale("log")
        spelling = {
            place: label if isinstance(value, str) else number(value, _DIGITS).replace("-", "−")
            for place, value, label in zip(numbers, values, labels, strict=True)
        }
        set_ticks(axes.xaxis, FixedLocator(list(spelling)), lambda place: spelling.get(place, ""))
        return numbers, True
    crowded = len(labels) * max(map(len, labels)) > _MOST_LEVEL_LETTERS
    slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axes.set_xticks(range(len(values)), labels, **slant)
    axes.set_xlim(-0.5, len(values) - 0.5)
    return np.arange(len(values)), False


def _curve(axes: Any, places: np.ndarray, values: list[np.ndarray], look: dict[str, Any]) -> None:
    order = np.argsort(places)
    mean = estimate(np.column_stack(values)[:, order])
    axes.errorbar(places[order], mean.mean, mean.margin, elinewidth=0.8, capsize=1.5, **look)


def spread_near_zero(axes: Any, sizes: np.ndarray, unit: float = 1.0) -> bool:
    """Make the x axis logarithmic away from 0 if the largest of `sizes` dwarfs the rest. Gives whether.

    Its ticks are in this `unit`.
    """
    sizes = sizes[sizes > _ROUNDING * np.fmax.reduce(sizes)] / unit
    if not len(sizes) or sizes.max() < _LOG_RATIO * np.median(sizes):
        return False
    linear = 10 ** np.ceil(np.log10(np.median(sizes)))
    axes.set_xscale("symlog", linthresh=linear * unit)
    decades = unit * linear * 10.0 ** np.arange(np.log10(sizes.max() / linear) + 2)
    ticks = FixedLocator([*-decades, 0, *decades])
    set_ticks(axes.xaxis, ticks, lambda value: number(value / unit).replace("-", "−"))
    return True


def _metric_axis(axes: Any, findings: Findings, name: str) -> None:
    """Name the y axis. It stays above 0, and a share's below 100%: with few seeds, intervals reach beyond."""
    low, high = axes.get_ylim()
    low, high = max(low, 0), min(high, 1 if METRICS[name].unit == "share" else np.inf)
    axes.set_ylim(low - 0.02 * (high - low), high + 0.02 * (high - low))
    label_axis(axes.yaxis, findings.label(name), partial(findings.unit, name))


def _with_footer(figure: Figure, where: str) -> Figure:
    """Name the case under the figure, since the figure's own file has no caption."""
    if where:
        lines = wrap(where.removeprefix(", "), int(15 * figure.get_figwidth()), max_lines=3)
        figure.set_figheight(figure.get_figheight() + 0.15 * len(lines))
        figure.supxlabel("\n".join(map(for_figure, lines)), fontsize="medium", color=MUTED)
    return figure


def _where(case: dict[str, Any]) -> str:
    return f", at {case_label(case)}" if case else ""


def tradeoffs(findings: Findings) -> Iterator[CaptionedFigure]:
    """One metric against another, with a curve for each controller through its own swept settings.

    There is a panel for each setting of the keys outside [controller]. If no other key is swept, the curves
    run through those instead, with a panel for each named case.
    """
    names, sweep = findings.traded, findings.plan.design.sweep
    if len(names) < 2:
        return
    along = [key for key in sweep if key.startswith("controller.")] or [key for key in sweep if key != CASE]
    groups: dict[str, dict[str, list[SeedResults]]] = defaultdict(lambda: defaultdict(list))
    for sample in findings.distinct:
        others = {key: value for key, value in sample.case.settings.items() if key not in along}
        groups[case_label(others).removeprefix(f"{CASE} = ")][sample.controller].append(sample)
    titles = list(groups)
    looks = controller_looks(findings)
    settings = {sample.controller: sample.variant.settings for sample in findings.distinct}
    keys = {name: [key for key in along if key in settings[name]] for name in looks}
    legend = {_legend_label(name, keys[name]): look for name, look in looks.items()}
    for first in range(0, len(titles), _MOST_PANELS):
        shown = titles[first : first + _MOST_PANELS]
        figure, panels = new_panels(legend, len(shown), height=2.4)
        for title, axes in zip(shown, panels, strict=True):
            for controller, samples in groups[title].items():
                _tradeoff_curve(axes, findings, samples, names, keys[controller], looks[controller])
            axes.set_title(short_label(title))
            axes.margins(0.2, 0.1)  # room for the labels beside the outer points
            for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=True):
                label_axis(axis, for_figure(findings.label(name)), partial(findings.unit, name))
        points = "Each point is one setting; where several keys vary, the line joins the best."
        yield CaptionedFigure(figure, f"{_means(findings)}. {points}")


def _legend_label(controller: str, keys: list[str]) -> str:
    """Such as "lloyd (dead_band)"."""
    swept = ", ".join(key.removeprefix("controller.") for key in keys)
    return f"{controller} ({swept})" if keys else controller


def _tradeoff_curve(
    axes: Any,
    findings: Findings,
    samples: list[SeedResults],
    names: list[str],
    keys: list[str],
    look: dict[str, Any],
) -> None:
    means = estimate(np.array([[each.of(name) for name in names] for each in samples]).transpose(2, 0, 1))
    points = means.mean
    for margins in np.nan_to_num(means.margin) * np.eye(2)[:, None]:
        _bars(axes, points - margins, points + margins, look)
        axes.update_datalim([*points - margins, *points + margins])
    if len(keys) == 1:
        values = [each.variant.settings.get(keys[0]) for each in samples]
        numbers = as_numbers(values)
        line = np.arange(len(values)) if numbers is None else np.argsort(numbers)
        for point, value in zip(points, values, strict=True):
            text = short_label(spelled(value))
            # Controllers take turns above and below, as their points often lie together.
            side = {"xytext": (3, 3)} if len(axes.lines) % 4 == 0 else {"xytext": (-3, -8), "ha": "right"}
            axes.annotate(
                text, point, textcoords="offset points", size="x-small", color=look["color"], **side
            )
    else:
        line = _best(points * [-1 if findings.metrics[name].higher_is_better else 1 for name in names])
    axes.plot(*points[line].T, **look | {"marker": ""})
    axes.plot(*points.T, **look | {"linestyle": "", "markersize": 4})


def _best(points: np.ndarray) -> np.ndarray:
    """The rows of (count, 2) `points` on the Pareto front, where less is better, from left to right."""
    order = np.lexsort(points.T[::-1])
    heights = points[order, 1]
    return order[heights <= np.fmin.accumulate(heights)]
