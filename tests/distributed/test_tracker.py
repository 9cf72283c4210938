"""What one robot makes of its neighbours' messages."""

import pytest

import simtrack
from simtrack.distributed.tracker import LocalTracker
from simtrack.energy.temperature import STILL_SHARPNESS


def test_a_robot_that_has_sensed_nothing_takes_its_beta_from_what_it_hears():
    setup = LocalTracker.configure(max_speed=1, sensing_range=5)
    both = {"dt": 0.1, "fleet_size": 2, "neighbours": []}
    near = simtrack.LocalView(t=0, index=0, position=[0, 0], points=[[2, 0], [-2, 0]], **both)
    message = LocalTracker(setup).step(near)[1]
    far = simtrack.LocalView(t=0.1, index=1, position=[20, 0], points=[], inbox=[message], **both)
    command = LocalTracker(setup).step(far)[0]
    assert command.beta == pytest.approx(STILL_SHARPNESS / 2**2)
    assert command.velocity[0] == pytest.approx([-1, 0])
