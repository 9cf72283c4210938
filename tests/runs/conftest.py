import numpy as np
import pytest

from simtrack.model.control import Event
from simtrack.model.frame import Demand, Fleet, Frame, Metrics, Scene


def _scene(**changes):
    keys = {"name": "trial", "controller": "clf-cbf", "seed": 0, "dt": 0.1, "duration": 1.0, "every": 1}
    return Scene(**keys | {"dimension": 2, "count": 3, "cost": "squared-distance"} | changes)


def _frame(scene, tick, points=5):
    random = np.random.default_rng(tick)
    count, dimension = scene.count, scene.dimension
    ids = np.arange(points) + tick % 2
    demand = Demand(random.normal(size=(points, dimension)), None, *random.random((2, points)), ids, ids // 3)
    positions, velocities = random.normal(size=(2, count, dimension))
    fleet = Fleet(
        positions=positions,
        velocities=velocities * 1e-300,
        feedforward=np.full((count, dimension), np.nan),
        loads=random.random(count) * 1e17,
        soft_loads=random.random(count),
        prices=random.normal(size=count),
        min_loads=np.zeros(count),
        max_loads=np.append(np.inf, random.random(count - 1)),
        headings=np.full(count, np.nan),
        failed=np.arange(count) == tick,
        targets=positions + 1,
        springs=np.arange(count) / 3,
        safety_change=np.full(count, np.nan),
    )
    t = tick / 10
    events = (
        ((round(t - 0.01, 2), Event("replan", 'a "b", c')), (t, Event("failure", "", 1)))
        if tick % 3 == 2
        else ()
    )
    metrics = Metrics(cost=random.random(), beta=1 / 3, separation=np.inf, status=("ok", "relaxed")[tick % 2])
    return Frame(t, demand, random.integers(-1, count, points), fleet, metrics, events)


@pytest.fixture
def make_scene():
    return _scene


@pytest.fixture
def make_frame():
    """A frame of made-up values, awkward ones among them."""
    return _frame
