"""Loads against their limits: a lane a facility, a heat map for a large fleet, or bars for one moment."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simtrack.analysis.axes import (
    blank,
    given_or_new,
    label_axis,
    legend_above,
    tick_text,
    time_axis,
    unit_for,
)
from simtrack.analysis.logs import NO_FRAMES, metric, per_facility, rows_to_draw
from simtrack.analysis.maps import facility_label
from simtrack.analysis.style import ALARM, FAINT, INK, MUTED, colors
from simtrack.base.arrays import Flags, Floats
from simtrack.model.frame import Scene
from simtrack.runs.reader import Run

MOST_LANES = 12
_HEAT_COLUMNS = 400
# From one lane to the next, in lane heights.
_LANE_PITCH = 1.35
_OUTSIDE = "outside a limit"


@dataclass(frozen=True, eq=False)
class _Loads:
    """All (T, M). A limit that is not set, or does not apply after a failure, is NaN."""

    values: Floats
    lower: Floats
    upper: Floats
    failed: Flags

    @property
    def outside(self) -> Flags:
        slack = 1e-9 * self.values.sum(axis=1, keepdims=True)
        return (slack > 0) & ((self.values > self.upper + slack) | (self.values < self.lower - slack))

    @property
    def top(self) -> float:
        """The greatest value worth showing. A maximum far above every load would flatten them all."""
        greatest = max(self.values.max(), np.fmax.reduce(self.lower, None, initial=0))
        return float(np.max(self.upper, where=self.upper <= 3 * greatest, initial=greatest)) or 1.0


def plot_loads(run: Run, ax: Axes | None = None) -> Axes:
    """Each facility's load in the whole assignment, against its limits."""
    ax, times = given_or_new(ax), metric(run, "t")
    if not len(times):
        return blank(ax, NO_FRAMES)
    values, lower, upper, failed = (per_facility(run, n) for n in ("load", "min_load", "max_load", "failed"))
    loads = _Loads(values, np.where(lower > 0, lower, np.nan), np.where(failed, np.nan, upper), failed > 0)
    if len(times) == 1:
        _bars(ax, loads, run.scene)
    elif run.scene.count <= MOST_LANES:
        _lanes(ax, times, loads, run.scene)
    else:
        _heat_map(ax, times, loads, run.scene)
    return ax


def _bars(ax: Axes, loads: _Loads, scene: Scene) -> None:
    numbers, outside = np.arange(loads.values.shape[1]), loads.outside[0]
    ax.bar(numbers, loads.values[0], 0.7, color=colors(len(numbers)))
    for name, limits, dashes in (("maximum", loads.upper[0], "-"), ("minimum", loads.lower[0], ":")):
        if (limits <= loads.top).any():
            ax.hlines(limits, numbers - 0.45, numbers + 0.45, color=INK, ls=dashes, label=name, lw=0.9)
    if outside.any():
        ax.plot(numbers[outside], loads.values[0, outside], "x", color=ALARM, ms=4, label=_OUTSIDE)
    ax.set(xlabel="facility", xlim=(-0.6, len(numbers) - 0.4), ylim=(0, 1.05 * loads.top))
    ax.xaxis.set_major_locator(MaxNLocator(MOST_LANES, integer=True, min_n_ticks=1))
    if scene.names and scene.count <= MOST_LANES:
        names = [facility_label(scene.names, j) for j in range(scene.count)]
        ax.set_xticks(numbers, names, rotation=45, ha="right")
    label_axis(ax.yaxis, "load")
    legend_above(ax)


def _lanes(ax: Axes, times: Floats, loads: _Loads, scene: Scene) -> None:
    """Lanes share one scale, and facility 0 is at the top."""
    count, top, outside = loads.values.shape[1], loads.top, loads.outside
    unit, unit_name = unit_for(top)
    floors = _LANE_PITCH * top * np.arange(count)[::-1]
    for j, (floor, color) in enumerate(zip(floors, colors(count), strict=True)):
        series = loads.values, loads.lower, loads.upper, outside
        rows = rows_to_draw(*(each[:, j].astype(float) for each in series))
        t, load, out = times[rows], floor + loads.values[rows, j], outside[rows, j]
        ax.fill_between(t, floor, load, color=color, alpha=0.6, linewidth=0)
        ax.plot(t, load, color=color, linewidth=0.6)
        ax.axhline(floor, color=MUTED, linewidth=0.4)
        for name, limit, dashes in (("maximum", loads.upper, "-"), ("minimum", loads.lower, ":")):
            if (shown := limit[rows, j] <= top).any():
                line = floor + np.where(shown, limit[rows, j], np.nan)
                ax.plot(t, line, dashes, color=INK, linewidth=0.6, label=name)
        if out.any():
            ax.plot(t[out], load[out], "s", color=ALARM, ms=1.6, mew=0, label=_OUTSIDE)
        for since, until in _stretches(times, loads.failed[:, j]):
            ax.fill_between([since, until], floor, floor + top, color=FAINT, linewidth=0, label="failed")
    steps = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, top))
    steps = steps[steps <= top * (1 + 1e-9)]
    steps = steps if count <= 2 else np.array([0, steps[steps <= 0.85 * top][-1]])
    ax.set_yticks((floors[:, None] + steps).ravel(), [tick_text(step / unit) for step in steps] * count)
    ax.set(ylim=(0, floors[0] + 1.08 * top), ylabel=f"load ({unit_name})" if unit_name else "load")
    names = ax.secondary_yaxis("right")
    names.set_yticks(floors + top / 2, [facility_label(scene.names, j) for j in range(count)])
    names.tick_params(length=0)
    names.spines[:].set_visible(False)
    names.set_ylabel("facility")
    time_axis(ax, scene.epoch)
    legend_above(ax)


def _stretches(times: Floats, flags: Flags) -> Floats:
    """The start and end (count, 2) of each stretch in which `flags` hold. The last may end with `times`."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return times.take(changes, mode="clip").reshape(-1, 2)


def _heat_map(ax: Axes, times: Floats, loads: _Loads, scene: Scene) -> None:
    count = loads.values.shape[1]
    capped = loads.upper > 0
    relative = bool(capped.any() and (capped | loads.failed | (loads.values == 0)).all())
    values = loads.values / np.where(capped, loads.upper, np.inf) if relative else loads.values
    starts = np.unique(np.linspace(0, len(times), _HEAT_COLUMNS, endpoint=False).astype(int))
    box = {"extent": (times[0], times[-1], count - 0.5, -0.5), "aspect": "auto", "interpolation": "nearest"}
    greatest = np.maximum.reduceat(values, starts).T
    image = ax.imshow(greatest, "Blues", vmin=0, vmax=1 if relative else None, **box)  # type: ignore[arg-type]
    keys = []
    for name, flags, color in (("failed", loads.failed, MUTED), (_OUTSIDE, loads.outside, ALARM)):
        if flags.any():
            marked = np.where(np.logical_or.reduceat(flags, starts).T, 1, np.nan)
            ax.imshow(marked, ListedColormap([color]), **box)  # type: ignore[arg-type]
            keys.append(Patch(color=color, label=name))
    bar = ax.figure.colorbar(image, ax=ax, pad=0.03, aspect=30)
    if relative:
        bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
        bar.set_label("load, of its maximum")
    else:
        label_axis(bar.ax.yaxis, "load")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylabel("facility")
    time_axis(ax, scene.epoch)
    legend_above(ax, *keys)
