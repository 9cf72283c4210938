"""The panel's plots of a run's history: the headline figure, V, and the free energy of an annealing."""

import math
from collections.abc import Sequence

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.model.frame import Scene
from simtrack.presentation.palette import Color
from simtrack.presentation.units import Units, power_of_ten
from simtrack.view import theme, words
from simtrack.view.box import Box
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import BETA, FREE_ENERGY, LYAPUNOV, STAGE_SECONDS

_STAGES_AT_A_TIME = 16
_DECADES = 6  # of V that are shown; below them lies the noise of the tick


class _Axes:
    """Rules in `box`, with the clock running across, and shares from 0 to 1 upward."""

    def __init__(self, canvas: Canvas, box: Box, scene: Scene, clocks: Floats, top: str) -> None:
        self._canvas, self._scene = canvas, scene
        self.area = area = Box(box.left, box.top + 16, box.right, box.bottom - 16)
        block = _STAGES_AT_A_TIME * STAGE_SECONDS
        self._span = max(scene.duration or block * (1 + clocks.max() // block), clocks.max())
        for y in (area.top, area.center[1], area.bottom):
            canvas.fill(Box(area.left, y, area.right, y), theme.RULE)
        canvas.text(top, (area.left, area.top - 8), theme.FAINT, 10)

    def label_clock(self) -> None:
        scene, units, span = self._scene, Units.of(self._scene), self._span
        start = "0" if scene.epoch is None else units.clock(0, span).removesuffix(" UTC")
        end = units.clock(span, span) if scene.duration else f"{round(span / STAGE_SECONDS)} stages"
        self._canvas.text(start, (self.area.left, self.area.bottom + 9), theme.FAINT, 10)
        self._canvas.text(end, (self.area.right, self.area.bottom + 9), theme.FAINT, 10, align=1)

    def placed(self, clocks: Floats, shares: Floats) -> Floats:
        area = self.area
        return np.c_[clocks / self._span, shares] * [area.width, -area.height] + [area.left, area.bottom]

    def curve(self, clocks: Floats, shares: Floats, color: Color = theme.TEXT) -> None:
        """A line over a tinted area, with a dot at its end."""
        line, bottom = self.placed(clocks, shares), self.area.bottom
        base = np.c_[line[[-1, 0], 0], [bottom] * 2]
        self._canvas.shape(np.vstack([np.nan_to_num(line, nan=bottom), base]), color, 0.08)
        self._canvas.stroke(line, color, 1.5)
        if np.isfinite(line[-1]).all():
            self._canvas.circle(line[-1], 3, color)


def plot_headline(
    canvas: Canvas, box: Box, scene: Scene, history: Floats, others: Sequence[Floats] = ()
) -> None:
    """The headline figure from zero up. The `others`, of runs beside this one, are drawn faintly."""
    headline, every = words.Headline.of(scene), np.concatenate([history, *others])
    top = headline.axis_top(_largest(headline.values(every)))
    axes = _Axes(canvas, box, scene, every[:, 0], headline.text(top))
    axes.label_clock()
    for rows in others:
        canvas.stroke(axes.placed(rows[:, 0], headline.values(rows) / top), theme.FAINT, 1.2)
    axes.curve(history[:, 0], headline.values(history) / top)


def plot_lyapunov(
    canvas: Canvas, box: Box, scene: Scene, history: Floats, others: Sequence[Floats] = ()
) -> None:
    """V on a logarithmic scale, on which a steady rate of decay is a straight line."""
    every = np.concatenate([history, *others])
    power = math.ceil(math.log10(_largest(every[:, LYAPUNOV]) or 1))
    axes = _Axes(canvas, box, scene, every[:, 0], "")
    axes.label_clock()
    for y, decades in ((axes.area.top, 0), (axes.area.center[1], _DECADES // 2)):
        canvas.text(power_of_ten(power - decades), (box.right, y - 8), theme.MUTED, 11, align=1)

    def shares(rows: Floats) -> Floats:
        return np.maximum(1 + (np.log10(np.maximum(rows[:, LYAPUNOV], 1e-300)) - power) / _DECADES, 0)

    for rows in others:
        canvas.stroke(axes.placed(rows[:, 0], shares(rows)), theme.FAINT, 1.2)
    axes.curve(history[:, 0], shares(history), theme.FEEDBACK)


def plot_annealing(canvas: Canvas, box: Box, scene: Scene, history: Floats) -> None:
    """The free energy at each stage, above a scale of their β."""
    stages = history[np.isfinite(history[:, FREE_ENERGY])]
    top = words.round_above(_largest(stages[:, FREE_ENERGY]) or 1)
    axes = _Axes(canvas, box, scene, stages[:, 0], words.number(top))
    shares = np.maximum(stages[:, FREE_ENERGY] / top, 0)
    axes.curve(stages[:, 0], shares)
    free, y = -math.inf, axes.area.bottom
    for spot, beta in zip(axes.placed(stages[:, 0], shares), stages[:, BETA], strict=True):
        canvas.circle(spot, 2, theme.TEXT)
        label, first = words.number(beta, 2), math.isinf(free)
        label = f"β = {label}" if first else label
        half = canvas.width(label, 10) / 2
        if free <= spot[0] - half and spot[0] + half <= box.right + 10:
            canvas.fill(Box(spot[0], y, spot[0], y + 3), theme.FAINT)
            width = canvas.text(label, (spot[0], y + 11), theme.MUTED, 10, align=0 if first else 0.5)
            free = spot[0] + width / (1 if first else 2) + 10


def _largest(values: Floats) -> float:
    return float(values.max(where=np.isfinite(values), initial=0))
