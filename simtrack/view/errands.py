"""Tasks, chargers and batteries on the map, and the facilities that are away from the fleet."""

from collections.abc import Sequence
from math import isnan

import numpy as np

from simtrack.model.frame import Activity, Frame, Task
from simtrack.presentation.palette import Color
from simtrack.view import symbols, theme
from simtrack.view.box import Box
from simtrack.view.canvas import Canvas
from simtrack.view.chart import Chart

_MOST_DRAWN = 400
_LOW_CHARGE = 0.2
_BOLT = np.array([(0.2, -1), (-0.55, 0.15), (-0.05, 0.15), (-0.2, 1), (0.55, -0.15), (0.05, -0.15)])
_DIAMOND = np.array([(0, -1), (1, 0), (0, 1), (-1, 0), (0, -1)])


def waiting_tasks(frame: Frame) -> list[Task]:
    """Those that nobody has reached yet."""
    return [task for task in frame.tasks if isnan(task.reached)]


def task_symbol(canvas: Canvas, at: Sequence[float], size: float, color: Color, filled: bool) -> None:
    """A diamond: `filled` while the task waits, and an outline round the facility that serves it."""
    canvas.stroke(at + size * _DIAMOND, theme.GROUND, 4)
    canvas.stroke(at + size * _DIAMOND, color, 1.6)
    if filled:
        canvas.shape(at + size * _DIAMOND, color)


def charger_symbol(canvas: Canvas, at: Sequence[float], size: float) -> None:
    """A pad with a bolt on it."""
    canvas.card(Box(at[0], at[1], at[0], at[1]).inset(-size, -size), theme.GROUND, theme.LINK, size / 3)
    canvas.shape(at + 0.75 * size * _BOLT, theme.LINK)


def battery_symbol(canvas: Canvas, at: Sequence[float], half: float, charge: float) -> None:
    """A bar that empties from the right."""
    box = Box(at[0], at[1], at[0], at[1]).inset(-half, -2)
    canvas.fill(box.inset(-1, -1), theme.RULE)
    canvas.fill(box.split_x(charge * box.width)[0], theme.BROKEN if charge < _LOW_CHARGE else theme.LINK)


def draw_errands(chart: Chart) -> None:
    """The open tasks, the chargers, each battery, and a dashed line from each facility to its errand."""
    frame, canvas, radius = chart.moment.frame, chart.canvas, chart.radius
    if frame.fleet.activities is None:
        return
    if chart.scene.chargers is not None and frame.fleet.charge is not None:
        for spot in chart.project(chart.scene.chargers).tolist():
            charger_symbol(canvas, spot, 1.4 * radius)
        for (x, y), charge in zip(chart.marks.tolist(), frame.fleet.charge.tolist(), strict=True):
            battery_symbol(canvas, (x, y - 2.1 * radius), 1.2 * radius, charge)
    for j, activity in enumerate(frame.fleet.activities):
        if activity in (Activity.TO_TASK, Activity.TO_CHARGER):
            way = np.array([chart.marks[j], chart.project(frame.fleet.targets[j])])
            symbols.plan(canvas, way, theme.ARRIVAL if activity == Activity.TO_TASK else theme.LINK)
        elif activity == Activity.ON_TASK:
            task_symbol(canvas, chart.marks[j], 2.2 * radius, theme.ARRIVAL, False)
    for task in waiting_tasks(frame)[:_MOST_DRAWN]:
        task_symbol(canvas, chart.project(np.array(task.position)).tolist(), 5.5, theme.ARRIVAL, True)
