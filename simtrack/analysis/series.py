"""One number against time. Several runs drawn on one `ax` get a colour and a legend entry each."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simtrack.analysis.axes import blank, given_or_new, label_axis, legend_above, log_ticks, time_axis
from simtrack.analysis.logs import (
    NO_FRAMES,
    lacks_demand,
    metric,
    per_facility,
    rows_to_draw,
    tracking_errors,
)
from simtrack.analysis.style import ALARM, FAINT, MUTED, colors
from simtrack.base.arrays import Floats
from simtrack.base.choices import suggestion
from simtrack.base.errors import InputError
from simtrack.base.text import for_figure
from simtrack.costs import cost_class
from simtrack.presentation.units import Units, time_unit
from simtrack.runs import layout
from simtrack.runs.reader import Run

_NO_DEMAND = "no demand was served"
_SHARES = {"own_violation": "own violation", "unseen": "unseen", "explored": "explored"}
_MOST_MARKS = 50
_LONGEST_LABEL = 30


def plot_cost(run: Run, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The cost of the whole assignment, with re-plans and failures marked."""
    ax, cost = given_or_new(ax), run.scene.cost
    if _draw(run, ax, metric(run, "cost"), label, _NO_DEMAND, replans=True):
        _from_zero(ax)
        name = f"mean {cost_class(cost).noun}"
        label_axis(ax.yaxis, name, lambda span: Units.of(run.scene).cost_unit(span, cost))
        legend_above(ax)
    return ax


def plot_coverage(run: Run, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The share of the demand that is within range of its own facility."""
    ax = given_or_new(ax)
    reason = "the facilities have no range" if run.scene.range is None else _NO_DEMAND
    if _draw(run, ax, metric(run, "covered"), label, reason, replans=True):
        least = min(ax.dataLim.ymin, 0.9)
        ax.set_ylim(least - 0.05 * (1 - least), 1 + 0.08 * (1 - least))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        ax.set_ylabel("demand covered")
        legend_above(ax)
    return ax


def plot_response_times(run: Run, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The share of all tasks that were reached within each time. Those never reached keep it below 100%."""
    ax, tasks = given_or_new(ax), run.tasks
    times = np.sort((tasks["reached"] - tasks["appeared"]).dropna())
    if not len(times):
        return ax if ax.has_data() else blank(ax, "no task was reached" if len(run.frames) else NO_FRAMES)
    name = for_figure(run.scene.controller[-_LONGEST_LABEL:]) if label is None else label
    ax.step(np.append(0, times), np.arange(len(times) + 1) / len(tasks), where="post", label=name)
    ax.set(ylabel="tasks reached", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.grid(True, axis="y", color=FAINT)
    label_axis(ax.xaxis, "response time", time_unit)
    legend_above(ax)
    return ax


def plot_charge(run: Run, ax: Axes | None = None) -> Axes:
    """Each facility's charge, in its own colour."""
    ax, times = given_or_new(ax), metric(run, "t")
    if run.scene.chargers is None or not len(times):
        return blank(ax, "the facilities have no batteries" if len(times) else NO_FRAMES)
    for charge, color in zip(per_facility(run, "charge").T, colors(run.scene.count), strict=True):
        rows = rows_to_draw(charge)
        ax.plot(times[rows], charge[rows], color=color, linewidth=0.9)
    ax.set(ylabel="charge", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.grid(True, axis="y", color=FAINT)
    time_axis(ax, run.scene.epoch)
    return ax


def plot_tracking_error(run: Run, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The root mean square distance of the facilities from the free energy's minimum.

    For a run that logs none, such as a rival's, it is the distance from the centres of their own demand.
    """
    ax, errors = given_or_new(ax), metric(run, "minimum_distance")
    reason = "the demand was not logged" if lacks_demand(run) else _NO_DEMAND
    times, goal = None, "minimum"
    if np.isnan(errors).all():
        if not cost_class(run.scene.cost).power:
            return blank(ax, f"the {run.scene.cost} cost gives a cell no single centre")
        if run.scene.distance == "path":
            return blank(ax, "the controller logs none, and round walls a centroid is no cell's centre")
        (times, errors), goal = tracking_errors(run), "centres"
    if _draw(run, ax, errors, label, reason, times, replans=True):
        _from_zero(ax)
        label_axis(ax.yaxis, f"distance from the {goal}", Units.of(run.scene).length_unit)
        legend_above(ax)
    return ax


def plot_lyapunov(run: Run, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The V of the QP's CLF row: the free energy, spring included, in excess of its moving minimum."""
    ax, values = given_or_new(ax), metric(run, "lyapunov")
    if _draw(run, ax, values, label, "the controller defines none", replans=True):
        if (values > 0).any():
            ax.set_yscale("log")
            log_ticks(ax.yaxis)
        ax.set_ylabel("Lyapunov function $V$")
        legend_above(ax)
    return ax


def plot_separation(run: Run, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The least distance between two facilities, against its limit."""
    ax, limits = given_or_new(ax), run.scene.min_separation
    if _draw(run, ax, metric(run, "separation"), label, "there is only one facility"):
        if limits is not None:
            _limit(ax, limits.min(), "limit" if np.ptp(limits) == 0 else "least limit")
        _from_zero(ax)
        label_axis(ax.yaxis, "least separation", Units.of(run.scene).length_unit)
        legend_above(ax)
    return ax


def plot_clearance(run: Run, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The least distance from a facility to an obstacle, negative inside one, against its limit."""
    ax = given_or_new(ax)
    if _draw(run, ax, metric(run, "clearance"), label, "there are no obstacles"):
        _limit(ax, run.scene.min_clearance, "limit")
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
        label_axis(ax.yaxis, "least clearance", Units.of(run.scene).length_unit)
        legend_above(ax)
    return ax


def plot_step_time(run: Run, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The milliseconds that the controller took for each tick, against the length of a tick."""
    ax, milliseconds = given_or_new(ax), 1000 * metric(run, "step_seconds")
    timed = np.where(milliseconds > 0, milliseconds, np.nan)
    if _draw(run, ax, timed, label, "no tick was timed", width=0.5):
        _limit(ax, 1000 * run.scene.dt, "real time")
        ax.set_yscale("log")
        log_ticks(ax.yaxis)
        ax.set_ylabel("time per tick (ms)")
        legend_above(ax)
    return ax


def plot_metric(
    run: Run, ax: Axes | None = None, *, name: str = "own_violation", label: str | None = None
) -> Axes:
    """Any other column of the metrics, such as `connectivity` or one of the controller's own."""
    if name not in run.metrics or name == "status":
        raise InputError(f"the run has no metric {name!r}; {suggestion(name, list(run.metrics))}")
    ax, values = given_or_new(ax), metric(run, name)
    if _draw(run, ax, values, label, "the run does not define it"):
        if np.nanmin(values) >= 0:
            _from_zero(ax)
        own = name in layout.taken_columns(run.metrics, run.summary)
        if name in _SHARES and not own:
            label_axis(ax.yaxis, _SHARES[name], lambda span: (0.01, "%"))
        elif name == "age" and not own:
            label_axis(ax.yaxis, "mean age", time_unit)
        else:
            label_axis(ax.yaxis, for_figure(name[:_LONGEST_LABEL]))
        legend_above(ax)
    return ax


def _draw(
    run: Run,
    ax: Axes,
    values: Floats,
    label: str | None,
    reason: str,
    times: Floats | None = None,
    width: float | None = None,
    replans: bool = False,
) -> bool:
    """Draw the line, the failures and any `replans`, or else the `reason` why no value is defined."""
    if not np.isfinite(values).any():
        if not ax.has_data():
            blank(ax, reason if len(run.frames) else NO_FRAMES)
        return False
    times = metric(run, "t") if times is None else times
    rows = rows_to_draw(values)
    defined = np.pad(np.isfinite(values[rows]), 1)
    alone = defined[1:-1] & ~defined[:-2] & ~defined[2:]  # a line cannot show these
    name = for_figure(run.scene.controller[-_LONGEST_LABEL:]) if label is None else label
    (line,) = ax.plot(times[rows], values[rows], label=name, linewidth=width)
    if alone.any():
        line.set(marker=".", markevery=alone.tolist())
    ax.update_datalim([(times[0], 0), (times[-1], 0)], updatey=False)
    for t in _times_of(run, "failure"):
        ax.axvline(t, color=MUTED, linestyle=":", linewidth=0.9, label="failure")
    if not defined[1:-1].all() and np.isnan(metric(run, "cost")).any():
        idle = np.convolve(~defined[1:-1], np.ones(3))[1:-1] > 0  # out to where the line ends
        whole = ax.get_xaxis_transform()
        ax.fill_between(times[rows], 0, 1, idle, color=FAINT, lw=0, transform=whole, label="nothing served")
    ax.grid(True, axis="y", color=FAINT)
    time_axis(ax, run.scene.epoch)
    if replans and len(times := _times_of(run, "replan")):
        heights = np.interp(times, *np.transpose(line.get_xydata()))
        ax.plot(times, heights, "o", color=line.get_color(), label="re-plan", ms=3.2, mfc="white", mew=0.7)
    return True


def _times_of(run: Run, kind: str) -> Floats:
    """When events of a kind happened, less those too close together to tell apart."""
    times = run.events["t"][run.events["kind"] == kind].to_numpy(float)
    slots = (times * _MOST_MARKS / (times.max(initial=0) or 1)).round()
    return times[np.unique(slots, return_index=True)[1]]


def _limit(ax: Axes, value: float, name: str) -> None:
    ax.axhline(value, color=ALARM, linestyle="--", linewidth=0.8, label=name)


def _from_zero(ax: Axes) -> None:
    ax.update_datalim([(0, 0)], updatex=False)
    ax.lines[0].sticky_edges.y[:] = [0]
    ax.autoscale_view()
