"""What a map learns from its samples, and how two robots share theirs."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from simtrack.distributed.maps import RobotMap
from simtrack.estimation.belief import Belief, FieldMap, empty_cells
from simtrack.estimation.blur import blurred
from simtrack.geometry.grid import Grid
from simtrack.geometry.walls import Walls
from simtrack.model.control import Setup
from simtrack.model.local import LocalView, Message

GRID = Grid(0, 0, np.array([[0.0, 0], [40, 40]]), (40, 40), np.arange(1600))
CELLS = empty_cells(GRID)
X, Y = CELLS.positions.T


def watched(field, seen, ticks, noise=0.0, walls=None, known=None, start=0):
    """A map that has sampled `field(t)` on the cells `seen`, and is reviewed on every fourth tick."""
    known, random = known or FieldMap(GRID, True, noise > 0), np.random.default_rng(0)
    for t in range(start, start + ticks):
        values = field(t) + noise * random.normal(size=1600)
        known.sample(t, replace(CELLS, weights=values).among(np.flatnonzero(seen)))
        if t % 4 == 0:
            known.review(t, 4, walls)
    return known


def test_the_blur_has_its_width_and_keeps_the_total():
    spot = (X == 20.5) & (Y == 20.5)
    spread = blurred(GRID, None, 1.0 * spot[:, None], 2.5)[:, 0]
    assert spread.sum() == pytest.approx(1)
    assert [spread @ (X - 20.5) ** 2, spread @ (Y - 20.5) ** 2] == pytest.approx([6.25, 6.25], rel=1e-3)


def test_nothing_is_inferred_across_a_wall_thinner_than_a_cell():
    wall = Walls(shapely.box(19.9, -1, 20.1, 41), False)
    open_, walled = (watched(lambda t: X**4, X < 20, 1, walls=each) for each in (None, wall))
    assert open_.weights[X == 20.5].mean() > 2 * open_.weights[X == 39.5].mean()
    assert walled.weights[X > 20] == pytest.approx((X[X < 20] ** 4).mean())
    assert walled.uncertainty[X > 20] == pytest.approx(1)


def test_a_smoother_field_is_trusted_farther_from_its_samples():
    rough, smooth = (watched(lambda t, k=k: 2 + np.sin(k * Y), X < 20, 1) for k in (0.6, 0.15))
    assert smooth.uncertainty[X == 25.5].max() < 0.5 < rough.uncertainty[X == 25.5].min()


def test_noise_is_measured_and_averaged_and_not_taken_for_change():
    field = 1 + np.sin(Y / 5) ** 2
    known = watched(lambda t: field, X < 10, 41, 0.5)
    watched(lambda t: field, X > 30, 80, 0.5, known=known, start=41)
    assert known.noise == pytest.approx(0.25, rel=0.05)
    assert np.abs(known.weights - field)[X < 10].mean() < 0.12
    assert known.uncertainty[X < 10].max() < 1e-3


@pytest.mark.parametrize(("speed", "least", "most"), [(0, 0, 0), (0.03, 1e-4, 0.05), (0.5, 0.9, 1)])
def test_samples_fade_as_fast_as_the_field_changes_elsewhere(speed, least, most):
    def field(t):
        return np.sin((Y - speed * t) / 3) ** 2

    known = watched(field, X > 35, 40, known=watched(field, X < 5, 1), start=1)
    assert least <= known.uncertainty[X < 5].mean() <= most


def test_maps_get_through_a_lossy_relay_and_then_nothing_more_is_sent():
    field, random = 1 + X * Y, np.random.default_rng(1)
    robots = [RobotMap(Belief("inferred", [GRID], False, Setup(), 1), j, 3, 2, True) for j in range(3)]
    nobody = {"neighbours": np.empty((0, 2)), "neighbour_indices": np.empty(0, int)}
    inboxes, sent = [[], [], []], []
    for t in range(100):
        messages = []
        for j, robot in enumerate(robots):
            seen = CELLS.among(np.flatnonzero((0.5 + 10 * j + min(t // 2, 9) == X) & (Y < 4)))
            arrays = {"points": seen.positions, "weights": field[seen.ids], "ids": seen.ids}
            arrays |= {"consumption": seen.consumption, "neighbour_failed": np.empty(0, bool), **nobody}
            robot.hear(t, inboxes[j])
            view = robot.told(
                LocalView(t=t, dt=1, index=j, fleet_size=3, position=np.ones(2), **arrays), None
            )
            messages.append(Message(j, t, view.position, 0 * view.position, map=robot.message()))
        sent.append(sum(len(part[0]) for each in messages for part in each.map.parts))
        # The first and the last hear only the one between them.
        inboxes = [
            [m for m in messages if abs(m.sender - j) == 1 and random.random() < 0.5] for j in range(3)
        ]
        # The last one joins late, and for a while it only listens.
        inboxes[1] = [m for m in inboxes[1] if m.sender == 0 or t > 40]
        inboxes[2] = inboxes[2] * (t > 25)
    known = (X < 30) & (Y < 4)
    for robot in robots:
        assert (robot.belief.maps[0].weights[known] == field[known]).all()
    assert sum(sent[:20]) > 100 and sum(sent[-10:]) == 0
