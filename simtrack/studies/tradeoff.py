"""The figure of `study.tradeoff`: what each controller pays in one metric to gain in another."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from simtrack.analysis.style import MUTED
from simtrack.base.text import for_figure
from simtrack.studies.design import CASE, case_label, spelled
from simtrack.studies.findings import Findings, SeedResults
from simtrack.studies.panels import CaptionedFigure, as_numbers, controller_looks, new_panels, short_label
from simtrack.studies.statistics import estimate

_MOST_PANELS = 6
_CAPTION = "Means over seeds. Each point is one setting; where several keys vary, the line joins the best."


def tradeoffs(findings: Findings) -> Iterator[CaptionedFigure]:
    """One metric against another, with a curve for each controller through its own swept settings.

    There is a panel for each setting of the keys outside [controller]. If no other key is swept, the curves
    run through those instead, with a panel for each named case.
    """
    names, sweep = findings.plan.scenario.study.tradeoff, findings.plan.design.sweep
    if not names or not all(name in findings.metrics for name in names):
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
            x_label, y_label = (for_figure(findings.shown(name)[0]) for name in names)
            axes.set(xlabel=x_label, ylabel=y_label, title=short_label(title))
            axes.margins(0.1)
        yield CaptionedFigure(figure, _CAPTION)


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
    points = np.array(
        [[estimate(each.of(name)).mean * findings.shown(name)[1] for name in names] for each in samples]
    )
    if len(keys) == 1:
        values = [each.variant.settings.get(keys[0]) for each in samples]
        numbers = as_numbers(values)
        line = np.arange(len(values)) if numbers is None else np.argsort(numbers)
        for point, value in zip(points, values, strict=True):
            text = short_label(spelled(value))
            axes.annotate(text, point, (3, 3), textcoords="offset points", size="x-small", color=MUTED)
    else:
        line = _best(points * [-1 if findings.metrics[name].higher_is_better else 1 for name in names])
    axes.plot(*points[line].T, **look | {"marker": ""})
    axes.plot(*points.T, **look | {"linestyle": "", "markersize": 4})


def _best(points: np.ndarray) -> np.ndarray:
    """The rows of (count, 2) `points` on the Pareto front, where less is better, from left to right."""
    order = np.lexsort(points.T[::-1])
    heights = points[order, 1]
    return order[heights <= np.fmin.accumulate(heights)]
