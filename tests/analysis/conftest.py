import numpy as np
import pytest

from simtrack.model.control import Event
from simtrack.model.frame import Demand, Fleet, Frame, Metrics, Scene
from simtrack.runs.reader import Run
from tests.ticks import assert_readable_ticks

# Each facility's four points lie round a centre that is this far from it along x.
LAG = 0.5
_CROSS = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]])


def _frame(scene, tick, *, limits=(0, np.inf), empty=(), failure=None, logged=True, scale=1, **metrics):
    count, dimension, t = scene.count, scene.dimension, tick * scene.dt
    facilities = np.zeros((count, dimension))
    facilities[:, 0] = 3 * (np.arange(count) // 5) + t
    facilities[:, -1] += 4 * np.arange(count) % 20
    offsets = np.pad(_CROSS + np.array([LAG, 0]), ((0, 0), (0, dimension)))[:, :dimension]
    failed = (np.arange(count) == 0) & (failure is not None and tick >= failure)
    serving = ~failed & (tick not in empty)
    labels = np.flatnonzero(serving & logged).repeat(4)
    points = facilities[labels] + np.tile(offsets, (len(labels) // 4, 1))
    ones, blank = np.ones(len(labels)), np.full(count, np.nan)
    lower, upper = limits(t) if callable(limits) else limits
    fleet = Fleet(
        positions=scale * facilities,
        velocities=0 * facilities,
        feedforward=np.nan * facilities,
        loads=4.0 * serving,
        soft_loads=blank,
        prices=blank,
        min_loads=np.where(failed, 0.0, lower),
        max_loads=np.where(failed, 0.0, upper),
        headings=blank,
        failed=failed,
        targets=np.nan * facilities,
        springs=blank,
        safety_change=blank,
    )
    values = {"cost": scale**2 * (1 + t) if serving.any() else np.nan, "step_seconds": 1e-3} | metrics
    events = ((t, Event("failure", "<b>stops</b>", 0)), (t, Event("replan"))) if tick == failure else ()
    demand = Demand(scale * points, None, ones, ones, np.arange(len(labels)), 0 * labels)
    return Frame(t, demand, labels, fleet, Metrics(**values), events)


@pytest.fixture
def make_run():
    """A made-up run, in memory. `scene` holds changes to its scene, and the rest goes to each frame."""

    def make(ticks=10, scene=(), **frames):
        keys = {"name": "trial", "controller": "lloyd", "seed": 0, "dt": 0.5, "every": 1, "dimension": 2}
        keys |= {"duration": 0.5 * max(ticks - 1, 0), "count": 3, "cost": "squared-distance"}
        made = Scene(**keys | dict(scene))
        return Run.from_frames(made, [_frame(made, tick, **frames) for tick in range(ticks)], {"cost": 2.5})

    return make


@pytest.fixture
def assert_fits():
    """Lay a figure out, and check that nothing sticks out of it, and that its ticks can be read."""

    def check(figure):
        figure.draw_without_rendering()
        box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert min(box.x0, box.y0, width - box.x1, height - box.y1) >= 0
        assert_readable_ticks(figure)

    return check
