"""Tasks on the map, and the facilities that are away from the fleet."""

from collections.abc import Sequence
from math import isnan

import numpy as np

from simtrack.model.frame import Activity, Frame, Task
from simtrack.presentation.palette import Color
from simtrack.view import symbols, theme
from simtrack.view.canvas import Canvas
from simtrack.view.chart import Chart
from simtrack.view.fleet import marker_radius

_MOST_DRAWN = 400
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


def draw_errands(chart: Chart) -> None:
    """The open tasks, and a dashed line from each facility on its way to where it is bound."""
    frame, canvas, radius = chart.moment.frame, chart.canvas, marker_radius(chart)
    if frame.fleet.activities is None:
        return
    for j, activity in enumerate(frame.fleet.activities):
        if activity == Activity.TO_TASK:
            way = np.array([chart.spots[j], chart.project(frame.fleet.targets[j])])
            symbols.plan(canvas, way, theme.ARRIVAL)
        elif activity == Activity.ON_TASK:
            task_symbol(canvas, chart.spots[j], 2.2 * radius, theme.ARRIVAL, False)
    for task in waiting_tasks(frame)[:_MOST_DRAWN]:
        task_symbol(canvas, chart.project(np.array(task.position)).tolist(), 5.5, theme.ARRIVAL, True)
