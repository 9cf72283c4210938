"""What the log says of a run is true of the fleet."""

import copy
import pickle
import time

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import simtrack


def scene(duration=2, **tables):
    return {"time": {"duration": duration, "dt": 0.1}, "demand": [{"count": 12, "spread": 0.3}]} | tables


def path_of(frames):
    return np.array([frame.fleet.positions for frame in frames])


def test_compiling_in_the_middle_of_a_run_is_no_part_of_its_step_seconds(monkeypatch):
    hours, clock = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * len(hours))

    def slow_to_compile():
        pass

    @numba.extending.overload(slow_to_compile)
    def _():
        hours.append(1)
        return lambda: None

    class Compiles:
        ticks = 0

        def step(self, facilities, points, dt, **demand):
            self.ticks += 1
            if self.ticks == 2:
                numba.njit(lambda: slow_to_compile())()
            if self.ticks == 3:
                hours.append(1)
            return 0 * facilities

    run = simtrack.simulate(scene(0.3, facilities={"count": 1, "start": [[0, 0]]}), controller=Compiles())
    assert len(hours) > 1 and list(run.metrics["step_seconds"] // 3600) == [0, 0, 1, 0]


@pytest.mark.parametrize("limit", [{"max_share": 0.52}, {"min_share": 0.48}])
def test_loads_that_are_predicted_over_a_delay_are_judged_by_the_predicted_demand(limit):
    stated = scene(
        demand=[{"gaussians": [{"pulse": {"period": 2}}], "resolution": 8}],
        domain={"box": [[-3, -3], [3, 3]]},
        facilities={"count": 2, "start": [[-1, 0], [2, 0]]} | limit,
        sensing={"delay": 0.3},
    )
    assert simtrack.simulate(stated).summary["soft_violation"] < 1e-3


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_of_a_local_fleet_keeps_its_radio_links(copied):
    stated = scene(
        demand=[{"count": 6, "center": [x, 0]} for x in (-9, 9)],
        facilities={"count": 2, "max_speed": 2, "start": [[-1, 0], [1, 0]]},
        network={"range": 5, "keep_connected": True},
        controller={"kind": "local-lloyd"},
    )
    simulation = simtrack.Simulation(stated)
    simulation.step()
    path = path_of(copied(simulation).frames())
    assert_array_equal(path, path_of(simulation.frames()))
    assert 3 < np.ptp(path[-1, :, 0]) <= 5
