"""A study's figures. A controller has the same colour, dashes and marker in all of them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from textwrap import wrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from simtrack.analysis.style import COLUMN_WIDTH, FAINT, INK, MUTED, PAGE_WIDTH, colors, new_figure
from simtrack.model.text import for_figure
from simtrack.studies.design import case_label, spelled
from simtrack.studies.findings import Findings, Sample
from simtrack.studies.measure import SERIES
from simtrack.studies.metrics import METRICS, SERVICE, axis_label, scale
from simtrack.studies.sizing import Sizing
from simtrack.studies.statistics import CONFIDENCE, estimate

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
_MARKERS = "os^Dv"
_LONGEST_LABEL = 36
_INTERVALS = f"{CONFIDENCE:.0%} intervals"


@dataclass(frozen=True)
class Chart:
    figure: Figure
    caption: str


def over_time(findings: Findings) -> Iterator[Chart]:
    """For each case, the metrics against time."""
    warm_up = findings.plan.scenario.study.warm_up
    for case in findings.cases:
        if not (samples := [sample for sample in case.values() if sample.times.size > 1]):
            continue
        names = [
            name for name in SERIES if name == "cost" or any(each.series[name].n.any() for each in samples)
        ]
        figure, panels = _panels(findings, len(names))
        for name, axes in zip(names, panels, strict=True):
            for sample in samples:
                mean, look, unit = sample.series[name], _looks(findings)[sample.controller], scale(name)
                axes.plot(sample.times, mean.mean * unit, **look | {"marker": ""})
                axes.fill_between(
                    sample.times, mean.low * unit, mean.high * unit, color=look["color"], alpha=0.2, lw=0
                )
            if warm_up:
                axes.axvspan(0, warm_up, color=FAINT, alpha=0.6, lw=0, zorder=0)
            axes.set(xlabel="time (s)", ylabel=axis_label(name), xlim=(0, samples[0].times[-1]))
            _keep_possible(axes, name)
        grey = " The warm-up is grey." * bool(warm_up)
        where = _where(samples[0].case)
        yield Chart(_signed(figure, where), f"Means over seeds, with {_INTERVALS}{where}.{grey}")


def differences(findings: Findings) -> Iterator[Chart]:
    """For each case, every rival less the reference: a dot a seed, and the mean with its interval."""
    reference, names = findings.plan.design.reference, _service(findings)
    for case in findings.cases:
        if not (rivals := [sample for sample in case.values() if sample.controller != reference]):
            return
        figure = new_figure(0.75 + 0.3 * len(rivals), PAGE_WIDTH if len(names) > 1 else COLUMN_WIDTH)
        panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
        for name, axes in zip(names, panels, strict=True):
            axes.axvline(0, color=MUTED, lw=0.6)
            for row, sample in enumerate(rivals):
                values = findings.difference(sample, name) * scale(name)
                mean, heights = estimate(values), row + np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
                axes.plot(
                    values, heights, "o", ms=2.5, mew=0, color=_looks(findings)[sample.controller]["color"]
                )
                axes.errorbar(mean.mean, row, xerr=mean.margin, fmt="|", color=INK, capsize=2, lw=1)
            axes.set(xlabel="Δ " + axis_label(name).replace("%", "% points"))
        panels[0].set_yticks(range(len(rivals)), [_label(sample.controller) for sample in rivals])
        panels[0].set_ylim(len(rivals) - 0.5, -0.5)
        where = _where(rivals[0].case)
        title = f"Differences from {reference}{where}"
        yield Chart(_signed(figure, where), f"{title}: a dot for each seed, and means with {_INTERVALS}.")


def sweeps(findings: Findings) -> Iterator[Chart]:
    """The metrics against a swept key, for each setting of the other keys. The keys take turns."""
    names, curves = _service(findings), []
    for key, values in findings.plan.design.sweep.items():
        groups: dict[str, list[dict[str, Sample]]] = defaultdict(list)
        for settings, case in zip(findings.plan.design.cases, findings.cases, strict=True):
            groups[_where({other: value for other, value in settings.items() if other != key})].append(case)
        curves += [
            (turn, key, values, *group) for turn, group in enumerate(groups.items()) if len(values) > 1
        ]
    for _, key, values, where, cases in sorted(curves, key=lambda curve: curve[0]):
        figure, panels = _panels(findings, len(names))
        for name, axes in zip(names, panels, strict=True):
            places, ordered = _sweep_axis(axes, key, values)
            looks = _looks(findings)
            shifts = np.linspace(-0.35, 0.35, len(looks) + 2)[1:-1] * (not ordered)
            for shift, (controller, look) in zip(shifts, looks.items(), strict=True):
                look |= {} if ordered else {"linestyle": ""}
                _curve(axes, places + shift, [case[controller] for case in cases], name, look)
            axes.set(ylabel=axis_label(name))
            _keep_possible(axes, name)
        yield Chart(_signed(figure, where), f"Means over seeds against {key}, with {_INTERVALS}{where}.")


def sizing_curves(findings: Findings, sizings: list[Sizing]) -> Iterator[Chart]:
    """For each setting of the other swept keys, the time at the goal against the size of the fleet."""
    if (goal := findings.plan.scenario.study.goal) is None:
        return
    groups: dict[str, list[Sizing]] = defaultdict(list)
    for sizing in sizings:
        groups[_where(sizing.case)].append(sizing)
    for where, group in groups.items():
        figure, (axes,) = _panels(findings, 1)
        for sizing in group:
            counts = np.array([sample.count for sample in sizing.curve])
            _curve(axes, counts, sizing.curve, "time_share", _looks(findings)[sizing.controller])
        axes.axhline(100 * goal.time_share, color=INK, lw=0.6)
        if bounds := [sizing.capacity_bound for sizing in group if sizing.capacity_bound]:
            left, right = axes.get_xlim()
            axes.axvspan(min(left, min(bounds)), min(bounds), color=FAINT, alpha=0.6, lw=0, zorder=0)
            axes.set_xlim(left, right)
        axes.set(xlabel="facilities", ylabel=f"time with {100 * goal.covered:g}% covered (%)", ylim=(-4, 104))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        key = "The line is the goal; in the grey, capacity falls short."
        yield Chart(_signed(figure, where), f"Means over seeds, with {_INTERVALS}{where}. {key}")


def _service(findings: Findings) -> list[str]:
    moving = any(sample.times.size > 1 for sample in findings.samples)
    return [name for name in SERVICE if name in findings.metrics and (moving or name != "path_length")]


def _looks(findings: Findings) -> dict[str, dict[str, Any]]:
    names = findings.plan.design.controllers
    return {
        name: {"color": color, "linestyle": dashes, "marker": marker, "markersize": 3}
        for name, color, dashes, marker in zip(names, colors(len(names)), cycle(_DASHES), cycle(_MARKERS))
    }


def _panels(findings: Findings, count: int) -> tuple[Figure, Sequence[Any]]:
    """A row of panels under a legend of the controllers."""
    looks, width = _looks(findings), PAGE_WIDTH if count > 1 else COLUMN_WIDTH
    labels = [_label(name) for name in looks]
    inches = [0.5 + 0.055 * len(label) for label in labels]
    columns = len(labels) if sum(inches) < width else max(int(width / max(inches)), 1)
    figure = new_figure(2 + 0.16 * np.ceil(len(labels) / columns), width)
    handles = [Line2D([], [], **look) for look in looks.values()]
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, handlelength=2.6)
    return figure, figure.subplots(1, count, squeeze=False)[0]


def _sweep_axis(axes: Any, key: str, values: list[Any]) -> tuple[np.ndarray, bool]:
    """Where each swept value stands, and whether they are numbers with an order."""
    axes.set_xlabel(_label(key))
    if all(type(value) in (int, float) and np.isfinite(float(value)) for value in values):
        if min(values) > 0 and max(values) >= 30 * min(values):
            axes.set_xscale("log")
        elif all(type(value) is int for value in values):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        return np.array(values, dtype=float), True
    labels = [_label(spelled(value)) for value in values]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 24 else {}
    axes.set_xticks(range(len(values)), labels, **slant)
    axes.set_xlim(-0.5, len(values) - 0.5)
    return np.arange(len(values)), False


def _curve(axes: Any, places: np.ndarray, samples: list[Sample], name: str, look: dict[str, Any]) -> None:
    order = np.argsort(places)
    mean = estimate(np.column_stack([samples[i].values[name] for i in order]) * scale(name))
    axes.errorbar(places[order], mean.mean, mean.margin, elinewidth=0.8, capsize=1.5, **look)


def _keep_possible(axes: Any, name: str) -> None:
    """With few seeds an interval reaches below 0 or above 100%, where it would only squash the curves."""
    low, high = axes.get_ylim()
    low, high = max(low, 0), min(high, 100 if METRICS[name].share else np.inf)
    axes.set_ylim(low - 0.02 * (high - low), high + 0.02 * (high - low))


def _signed(figure: Figure, where: str) -> Figure:
    """A figure of one case among several says which, as its file stands without the caption."""
    if where:
        lines = wrap(where.removeprefix(", "), int(15 * figure.get_figwidth()), max_lines=3)
        figure.set_figheight(figure.get_figheight() + 0.15 * len(lines))
        figure.supxlabel("\n".join(map(for_figure, lines)), fontsize="medium", color=MUTED)
    return figure


def _where(case: dict[str, Any]) -> str:
    return f", at {case_label(case)}" if case else ""


def _label(text: str) -> str:
    half = _LONGEST_LABEL // 2
    return for_figure(text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}")
