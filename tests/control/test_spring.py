"""The default controller: the free energy's own minimum, unless the spring has a reason to pull."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import logsumexp

import simtrack
from benchmarks.scenes import distance_from_minimum
from simtrack import Tracker
from simtrack.control.minimum import near_minimum
from simtrack.control.spring import Pull, Spring
from simtrack.costs import SQUARED_DISTANCE
from simtrack.energy.free_energy import FreeEnergy
from simtrack.model.limits import Limits
from simtrack.model.placement import Problem
from tests.loops import circling_groups, follow

CLOUD = np.random.default_rng(0).normal(size=(120, 2))
LIMITS = {"min_share": 0.11, "max_share": 0.135}


def free_energy(points, flat, beta):
    squares = ((points[:, None] - flat.reshape(-1, 2)) ** 2).sum(axis=2)
    return -logsumexp(-beta * squares, axis=1).mean() / beta


def acceleration(trace):
    return np.linalg.norm(np.diff(trace.stacked("velocity"), axis=0), axis=2).mean()


@pytest.fixture(scope="module")
def clouds():
    demand = circling_groups(2)
    return demand, simtrack.place(demand(0)[0], 8, beta=1.2, **LIMITS).locations


def test_on_circling_clouds_the_default_stays_on_the_minimum_by_its_feedforward(clouds):
    demand, start = clouds

    def distances(**settings):
        trace = follow(Tracker(max_speed=3, **LIMITS, **settings), start, demand, 200)
        assert trace.stacked("prices")[80:].any(axis=1).all()
        ticks = range(80, 200, 20)
        true = [
            distance_from_minimum(demand(0.04 * k)[0], trace.positions[k], trace.commands[k].beta, **LIMITS)
            for k in ticks
        ]
        return np.array(true), trace.stacked("minimum_distance")[ticks]

    (exact, _), (lagging, logged) = distances(), distances(feedforward="none", replan=False)
    share = np.median(exact[:, 0] / exact[:, 1])
    assert share < 0.002
    assert np.median(lagging[:, 0] / lagging[:, 1]) > max(10 * share, 0.02)
    assert np.median(np.abs(logged / lagging[:, 0] - 1)) < 0.05


def test_with_a_slack_spring_the_default_is_the_method_without_a_plan(clouds):
    demand, start = clouds
    ours, pure = (
        follow(Tracker(max_speed=3, replan=on, **LIMITS), start, demand, 40) for on in (True, False)
    )
    assert not ours.stacked("springs").any() and ours.commands[-1].plans is not None
    assert (ours.positions == pure.positions).all()


def test_the_logged_v_is_the_excess_free_energy_and_falls_at_twice_the_gain():
    points, wind, dt = np.concatenate([CLOUD, CLOUD + 4]), np.full((240, 2), 0.3), 0.01
    best = optimize.minimize(lambda flat: free_energy(points, flat, 1.0), [0, 0, 4, 4], tol=1e-12)
    start = best.x.reshape(2, 2) + np.array([[0.05, -0.02], [0.01, 0.04]])
    trace = follow(Tracker(beta=1, gain=2, max_speed=5), start, lambda t: (points + t * wind, wind), 100, dt)
    values = trace.stacked("lyapunov")
    assert values[0] == pytest.approx(free_energy(points, start, 1.0) - best.fun, rel=0.01)
    assert_allclose(-np.diff(np.log(values)) / dt, 2 * 2, rtol=0.02)
    assert not trace.stacked("active_barriers").any() and trace.stacked("safety_change").max() < 1e-9


def test_with_a_spring_the_target_and_the_feedforward_are_those_of_the_sum():
    rng, dt, beta = np.random.default_rng(1), 1e-3, 0.8
    points, velocities = CLOUD * [3, 1], rng.normal([1, 0], size=CLOUD.shape)
    problem = Problem(points, np.full(120, 1 / 120), None, Limits().loads(2, 1.0), SQUARED_DISTANCE)
    fleet, spring = np.array([[-2.0, 0.3], [2.5, 0]]), Spring(2, 2)
    pull = Pull(np.array([3.0, 0]), fleet + 0.15, 0.5, np.full(2, np.inf), fleet, np.zeros(2, bool))

    def sprung(positions):
        moments = FreeEnergy(problem, velocities).evaluate(positions, np.zeros(2), beta)
        return spring.added_to(moments, pull, 0 * fleet, 1.0, dt)

    def true_minimum(t):
        anchors, stiffness = spring._anchors[:, 0], spring._stiffness

        def total(flat):
            stretch = ((flat.reshape(2, 2) - anchors) ** 2).sum(axis=1)
            return free_energy(points + t * velocities, flat, beta) + stiffness @ stretch / 2

        return optimize.minimize(total, fleet.ravel(), method="BFGS", jac="3-point", tol=1e-11).x.reshape(
            2, 2
        )

    for _ in range(200):  # the spring is still tightening, and its anchor under way
        sprung(fleet)
    now, anchors = true_minimum(0), spring._anchors[:, 0].copy()
    minimum = near_minimum(sprung(now + 1e-4), SQUARED_DISTANCE, np.zeros(2), "exact", dt)
    assert spring.strengths[0] > 1 and spring.strengths[1] == 0
    assert_allclose(minimum.targets, now, atol=2e-6)
    assert_allclose(spring.anchors[0], anchors[0], rtol=1e-14)
    assert_allclose(minimum.feedforward, (true_minimum(dt) - now) / dt, atol=0.01)


def test_the_spring_pulls_for_a_trip_and_then_lets_go_entirely():
    points = np.concatenate([0.2 * CLOUD[:60] + np.array([x, 0]) for x in (0, 20, 26)])
    trace = follow(Tracker(max_speed=10), [[-0.2, 0], [0.2, 0], [23, 0]], points, 200)
    springs = trace.stacked("springs")
    assert springs.max() > 20 and not springs[-30:].any()
    assert_allclose(np.sort(trace.positions[-1, :, 0]), [0, 20, 26], atol=0.1)


@pytest.mark.parametrize("count", [3, 101])
def test_the_spring_smooths_a_jittering_minimum_for_a_fleet_of_any_size(count):
    start = 4.0 * np.arange(count)[:, None]
    rest = start.repeat(20, axis=0) + np.random.default_rng(0).normal(size=(20 * count, 1))

    def swaying(t):
        rng = np.random.default_rng(round(t / 0.04))
        return rest + 0.05 * rng.normal(size=rest.shape), rng.normal(size=rest.shape)

    ours, pure = (follow(Tracker(max_speed=2, replan=on), start, swaying, 50) for on in (True, False))
    assert ours.stacked("springs")[-1].min() > 10
    assert acceleration(ours) < acceleration(pure) / 2


def test_a_facility_on_a_trip_does_not_throw_its_neighbours_about():
    problem = Problem(CLOUD, np.full(120, 1 / 120), None, Limits().loads(3, 1.0), SQUARED_DISTANCE)
    fleet = simtrack.place(CLOUD, 3, beta=3.0).locations
    moments = FreeEnergy(problem).evaluate(fleet, np.zeros(3), 3.0)
    pull = Pull(np.array([30.0, 0, 0]), fleet + 9, 1.0, np.full(3, np.inf), fleet, np.zeros(3, bool))
    sprung = Spring(3, 2).added_to(moments, pull, 0 * fleet, 1.0, 1.0)
    moves = np.linalg.norm(
        near_minimum(sprung, SQUARED_DISTANCE, np.zeros(3), "exact", 1.0).feedforward, axis=1
    )
    assert moves[0] > 10 and moves[1:].max() < 0.1


def test_the_gain_and_the_sharpness_follow_the_scene_and_not_the_tick():
    fleet, wind = simtrack.place(CLOUD, 4).locations, np.ones_like(CLOUD)
    cost = ((CLOUD[:, None] - fleet) ** 2).sum(axis=2).min(axis=1).mean()

    def first(dt, velocities=wind, **settings):
        return Tracker(**{"max_speed": 1} | settings).step(fleet, CLOUD, dt, velocities=velocities)

    assert first(0.01).gain == first(0.03).gain == pytest.approx(first(0.01, max_speed=2).gain / 2)
    assert first(0.01).gain == pytest.approx(6 / cost**0.5, rel=0.2)
    sharpness = [each.beta * cost for each in (first(0.01), first(0.01, None), first(0.01, sharpness=7))]
    assert sharpness == pytest.approx([4, 14, 7])


def test_the_diagnostics_show_a_barrier_at_work():
    tracker = Tracker(max_speed=9, min_separation=2, gain=4, replan=False)
    command = tracker.step([[-1.05, 0], [1.05, 0]], 0.3 * CLOUD, 0.1)
    free = command.feedforward + 4 * (command.targets - [[-1.05, 0], [1.05, 0]])
    assert command.active_barriers == 1 and command.clf_slack > 0
    assert_allclose(command.safety_change, np.linalg.norm(command.velocity - free, axis=1))
    assert command.safety_change.min() > 1
