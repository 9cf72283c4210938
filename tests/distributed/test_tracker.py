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


def test_before_it_hears_anyone_a_robot_takes_the_cells_that_it_senses_as_average():
    def price(max_share):
        sensed = {"points": [[-2], [0], [2]], "neighbours": [[-2], [2]], "neighbour_indices": [1, 2]}
        view = simtrack.LocalView(t=0, dt=0.1, index=0, fleet_size=100, position=[0], **sensed)
        setup = LocalTracker.configure(max_speed=1, sensing_range=3, max_share=max_share)
        return LocalTracker(setup).step(view)[0].prices[0]

    assert price(1.1 / 100) == 0 < price(0.9 / 100)
