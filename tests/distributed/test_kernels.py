"""Each compiled or shortened step of a robot, against its plain statement in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

import simtrack
from simtrack.costs import SQUARED_DISTANCE
from simtrack.distributed.cell_moves import SKETCH_POINTS, sketch_of
from simtrack.distributed.census import PAGE_ROBOTS, Census
from simtrack.distributed.neighbourhood import Neighbourhood
from simtrack.distributed.robot_filter import RobotFilter
from simtrack.distributed.shares import leads_of, own_price, squared_leads
from simtrack.energy.coarse import cells_of, merged
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem

BETA = 9.0


def view_of(points, **more):
    known = {"t": 1.0, "dt": 0.1, "index": 0, "fleet_size": 9, "position": np.zeros(points.shape[1])}
    return simtrack.LocalView(points=points, **known | more)


@pytest.mark.parametrize("cheapest", [0.0, -2.0, -np.inf])
@pytest.mark.parametrize(
    ("dimension", "rivals", "reach"), [(1, 3, 2.0), (2, 0, 3.0), (2, 20, 3.0), (3, 12, np.inf)]
)
def test_leads_give_the_soft_assignment_at_every_price_from_the_cheapest(dimension, rivals, reach, cheapest):
    rng = np.random.default_rng(rivals)
    points, robots = rng.normal(0, 3, (200, dimension)), rng.normal(0, 2, (1 + rivals, dimension))
    consumption, prices = rng.uniform(0, 2, 200).round(1), rng.normal(0, 0.5, rivals)
    costs = cdist(points, robots, "sqeuclidean")
    costs[:, 1:][costs[:, 1:] > reach**2] = np.inf
    leads, own = squared_leads(points, robots[0], robots[1:], reach, consumption, prices, BETA, cheapest)
    plain = leads_of(costs[:, 0], costs[:, 1:], consumption, prices, BETA)
    assert_allclose(own, costs[:, 0])
    for price in (max(cheapest, -30), 0.3):
        shares = softmax(-BETA * (costs + np.outer(consumption, [price, *prices])), axis=1)[:, 0]
        for each in (leads, plain):
            assert_allclose(expit(each - BETA * price * consumption), shares, atol=1e-12)


@pytest.mark.parametrize(("lower", "upper"), [(0.0, 0.8), (1.2, np.inf), (0.9, 1.1)])
def test_the_price_puts_the_load_on_the_limit_that_it_would_miss(lower, upper):
    rng = np.random.default_rng(0)
    leads, (costs, weights, consumption) = rng.normal(0, 20, 80), rng.uniform(0.5, 2, (3, 80))
    leads[:5] = np.inf

    def load(price):
        return weights * consumption @ expit(leads - BETA * price * consumption)

    limit = np.clip(1, lower, upper) * load(0)
    price = own_price(leads, costs, weights, consumption, lower * load(0), upper * load(0), 0.1, BETA)
    assert price == pytest.approx(brentq(lambda x: load(x) - limit, -9, 9), abs=1e-7)


@pytest.mark.parametrize(
    ("count", "dimension", "digits"), [(1, 2, 9), (7, 1, 9), (90, 2, 9), (40, 3, 9), (30, 1, 0)]
)
def test_a_sketch_has_the_points_of_the_coarse_problem(count, dimension, digits):
    rng = np.random.default_rng(count)
    points, (served, consumption) = (
        rng.normal(0, 1, (count, dimension)).round(digits),
        rng.uniform(0.1, 2, (2, count)),
    )
    sketch = sketch_of(view_of(points, velocities=2 * points, consumption=consumption), served, (0, 1), 1)
    cell = Problem(points, served, consumption, Bounds(np.zeros(1), np.ones(1)), SQUARED_DISTANCE)
    few = merged(cell, cells_of(cell, SKETCH_POINTS))
    for name in ("points", "weights", "consumption"):
        assert_allclose(getattr(sketch, name), getattr(few, name), atol=1e-12)
    assert_allclose(sketch.velocities, 2 * few.points, atol=1e-12)


@pytest.mark.parametrize("count", [5, 2 * PAGE_ROBOTS + 7])
def test_a_census_keeps_the_newest_entry_for_each_robot_in_pages_of_bounded_size(count):
    rng = np.random.default_rng(0)
    entries = rng.uniform(1, 2, (4, count, 3))
    entries[rng.random((4, count)) < 0.6] = 0
    censuses = [Census(j, count) for j in range(4)]
    for census, rows in zip(censuses, entries, strict=True):
        for robot in rows[:, 0].nonzero()[0]:
            census.enter(robot, *rows[robot])
    for _ in range(3):
        censuses[0].hear(pages := [each.next_page() for each in censuses[1:]])
        assert max(map(len, pages)) <= 8 * (1 + 3 * PAGE_ROBOTS)
    newest, census = entries[entries[..., 0].argmax(axis=0), range(count)], censuses[0]
    assert_allclose(
        [census.heard, census.mass, census.cost], [newest.any(axis=1).sum(), *newest.sum(axis=0)[1:]]
    )
    assert_allclose(census.costs(range(count)), newest[:, 2])
    with pytest.raises(simtrack.InputError, match="fleet_size"):
        census.hear([Census(0, 2).next_page()])


def test_a_peer_is_placed_by_a_fresh_message_or_else_by_sensing_or_else_by_an_old_message():
    def peers(t, inbox, failed=()):
        seen = {
            "neighbours": np.array([[10.0, 0], [20, 0], [40, 0]]),
            "neighbour_indices": np.array([1, 2, 4]),
        }
        messages = [simtrack.Message(j, sent, [j, 0], [0, 1], sent) for j, sent in inbox]
        found = neighbourhood.peers(
            view_of(np.empty((0, 2)), t=t, inbox=messages, known_failed=failed, **seen), 0
        )
        return dict(zip(found.indices, zip(found.positions.round(9).tolist(), found.contents)))  # noqa: B905

    neighbourhood = Neighbourhood()
    assert peers(1.0, [(1, 0.9), (1, 0.2), (2, 0.5), (3, 0.5)]) == {
        1: ([1, 0.1], 0.9),
        2: ([20, 0], 0.5),
        3: ([3, 0.5], 0.5),
        4: ([40, 0], None),
    }
    assert peers(2.0, [], failed=(2, 4)) == {1: ([10, 0], 0.9), 3: ([3, 1.5], 0.5)}
    assert peers(2.1, [], failed=(2, 4)) == {1: ([10, 0], 0.9)}


@pytest.mark.parametrize(("kind", "connected"), [("local-clf-cbf", False), ("local-lloyd", True)])
def test_a_robot_moves_the_same_if_it_never_passes_by_the_qp_or_ignores_a_neighbour(
    kind, connected, monkeypatch
):
    scene = {
        "time": {"duration": 3, "dt": 0.1},
        "domain": {"box": [[-6, -3], [6, 3]]},
        "demand": [
            {"count": 20, "center": [x, 0], "spread": 0.6, "motion": {"kind": "orbit"}} for x in (-4, 4)
        ],
        "facilities": {"count": 3, "max_speed": 2, "min_separation": 1, "start": [[-2, 0], [0.5, 0], [2, 1]]},
        "sensing": {"range": 5},
        "network": {"range": 7, "keep_connected": connected},
        "controller": {"kind": kind},
    }

    def paths():
        return [frame.fleet.positions for frame in simtrack.simulate(scene).frames]

    passed, unhindered = [], RobotFilter._unhindered
    monkeypatch.setattr(
        RobotFilter, "_unhindered", lambda *given: passed.append(unhindered(*given)) or passed[-1]
    )
    quick = paths()
    assert any(passed) and not all(passed)
    monkeypatch.setattr(RobotFilter, "_unhindered", lambda *_: None)
    if not connected:  # with a neighbour, a step along a taut link gets the stricter of two checks
        monkeypatch.setattr("simtrack.distributed.robot_filter.neighbour_horizon", lambda *_: np.inf)
    assert_allclose(quick, paths(), atol=1e-4)
