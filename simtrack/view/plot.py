"""The running plot of the cost."""

import math
from collections.abc import Sequence

import numpy as np

from simtrack.model.arrays import Floats
from simtrack.model.frame import Scene
from simtrack.view import theme, words
from simtrack.view.box import Box
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import STAGE_SECONDS

_STAGES_AT_A_TIME = 20


def draw_costs(canvas: Canvas, box: Box, scene: Scene, costs: Floats, others: Sequence[Floats] = ()) -> None:
    """Plot rows of (clock, cost) from zero up. The `others`, of runs beside this one, are drawn faintly."""
    every = np.concatenate([costs, *others])
    block = _STAGES_AT_A_TIME * STAGE_SECONDS
    span = max(scene.duration or block * (1 + costs[-1, 0] // block), every[:, 0].max())
    top = _ceiling(1.05 * every[:, 1].max(where=np.isfinite(every[:, 1]), initial=0))
    area = Box(box.left, box.top + 16, box.right, box.bottom - 16)
    for y in (area.top, area.center[1], area.bottom):
        canvas.fill(Box(area.left, y, area.right, y), theme.RULE)
    canvas.text(words.cost(top, scene), (area.left, area.top - 8), theme.FAINT, 10)
    end = words.clock(span, span) if scene.duration else f"{round(span / STAGE_SECONDS)} stages"
    canvas.text("0", (area.left, area.bottom + 9), theme.FAINT, 10)
    canvas.text(end, (area.right, area.bottom + 9), theme.FAINT, 10, align=1)

    def placed(rows: Floats) -> Floats:
        return rows * [area.width / span, -area.height / top] + [area.left, area.bottom]

    for rows in others:
        canvas.stroke(placed(rows), theme.FAINT, 1.2)
    line = placed(costs)
    under = np.vstack(
        [(line[0, 0], area.bottom), np.nan_to_num(line, nan=area.bottom), (line[-1, 0], area.bottom)]
    )
    canvas.shape([under], theme.MUTED, 0.12)
    canvas.stroke(line, theme.TEXT, 1.5)
    if np.isfinite(line[-1]).all():
        canvas.circle(line[-1], 3, theme.TEXT)


def _ceiling(value: float) -> float:
    """A round number at or above `value`, which seldom changes as `value` creeps up."""
    if value <= 1e-300:
        return 1.0
    step = words.round_below(value / 2)
    return step * math.ceil(value / step)
