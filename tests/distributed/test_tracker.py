"""What one robot makes of its neighbours' messages."""

import json
from dataclasses import asdict

import numpy as np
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


class HeadOn(simtrack.LocalController):
    def act(self, view):
        return np.array([2.0 if view.index == 0 else -2.0, 0]), view.index


@pytest.mark.parametrize(("dt", "fleet_size"), [(0.1, 2), (0.25, 2), (0.01, 5)])
def test_robots_keep_apart_when_ticks_grow_or_others_join(dt, fleet_size):
    setup, gaps = HeadOn.configure(max_speed=2, min_separation=1, safety="filter"), []
    for gap in np.linspace(1.5, 5, 8):
        robots, places, t = [HeadOn(setup), HeadOn(setup)], np.array([[0, 0], [gap, 0]]), 0.0
        for tick, size in [(0.01, 2)] + [(dt, fleet_size)] * 20:
            shared = {"t": t, "dt": tick, "fleet_size": size, "points": []}
            views = (
                simtrack.LocalView(
                    index=j,
                    position=places[j],
                    neighbours=places[[1 - j]],
                    neighbour_indices=[other],
                    **shared,
                )
                for j, other in enumerate([size - 1, 0])
            )
            moves = [robot.step(view)[0].velocity[0] for robot, view in zip(robots, views, strict=True)]
            places, t = places + tick * np.array(moves), t + tick
            gaps.append(places[1, 0] - places[0, 0])
    assert 1 <= min(gaps) < 1.05


def test_a_view_and_a_message_can_be_taken_apart_and_sent_as_their_fields():
    view = simtrack.LocalView(t=0, dt=0.1, index=1, fleet_size=2, position=[3, 0], points=[])
    sent = HeadOn(HeadOn.configure(max_speed=2)).step(simtrack.LocalView(**asdict(view)))[1]
    heard = simtrack.Message(**json.loads(json.dumps(asdict(sent), default=np.ndarray.tolist)))
    assert (heard.content, np.frombuffer(heard.header).tolist()) == (1, [1, 0, 3, 0, pytest.approx(-2), 0])
