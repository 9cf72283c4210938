"""The pass over the demand: against its NumPy reference, and against finite differences of G."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from simtrack.base import compiled
from simtrack.costs import SQUARED_DISTANCE, OwnCost, PlainDistance, as_cost
from simtrack.energy import numpy_reference, tiles
from simtrack.energy.curvature import curvature
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import solve_prices
from simtrack.energy.tiles import tile_order
from simtrack.model.limits import Bounds
from simtrack.placement.settle import finish, settle
from tests.problems import random_problem

QUARTIC = OwnCost(
    lambda x, y: SQUARED_DISTANCE.value(x, y) ** 2 / 20,
    lambda x, y: SQUARED_DISTANCE.value(x, y)[..., None] * SQUARED_DISTANCE.gradient(x, y) / 10,
)


def state(seed, **options):
    problem, locations = random_problem(seed, **options)
    rng = np.random.default_rng(seed + 1)
    if problem.cost == "coverage":
        problem = replace(problem, cost=as_cost("coverage", rng.uniform(2, 5, problem.count)))
    return problem, locations, rng.normal(size=problem.count), rng.normal(size=problem.points.shape)


def weight_rates(problem):
    rates = problem.weights * np.sin(problem.points[:, 0])
    return rates - problem.weights * rates.sum()


@pytest.mark.parametrize("cost", [SQUARED_DISTANCE, PlainDistance(), "coverage"])
@pytest.mark.parametrize("kind", ["equal", "vector"])
@pytest.mark.parametrize(("dimension", "count"), [(1, 3), (2, 1), (2, 12), (5, 4), (2, 160)])
@pytest.mark.parametrize("beta", [0.05, 30.0])
def test_the_kernel_agrees_with_its_reference(cost, kind, dimension, count, beta):
    problem, locations, prices, velocities = state(0, count=count, dimension=dimension, cost=cost, kind=kind)
    rates = weight_rates(problem) if kind == "vector" else None
    energy = FreeEnergy(problem, velocities, weight_rates=rates)
    assert energy.on_kernel
    for full in (False, True):
        fast = energy.evaluate(locations, prices, beta, full)
        plain = numpy_reference.sweep(problem, velocities, locations, prices, beta, full, rates)
        assert_allclose([fast.value, fast.cost], [plain.value, plain.cost], rtol=1e-9)
        assert_allclose(fast.sums, plain.sums, atol=1e-6)
        assert_allclose(fast.hessian, plain.hessian, atol=1e-6)


@pytest.mark.parametrize("cost", [SQUARED_DISTANCE, PlainDistance(), "coverage"])
@pytest.mark.parametrize("kind", ["equal", "vector"])
def test_tiles_that_meet_few_facilities_lose_nothing(cost, kind):
    problem, locations, prices, velocities = state(5, points=26_001, count=4, cost=cost, kind=kind)
    rates = weight_rates(problem) if kind == "vector" else None
    energy = FreeEnergy(problem, velocities, weight_rates=rates)
    fast = energy.evaluate(locations, prices / 100, 300.0)
    plain = numpy_reference.sweep(problem, velocities, locations, prices / 100, 300.0, True, rates)
    assert energy.met / (26_001 / 64) < (3.5 if cost == "coverage" else 1.5)
    assert_allclose([fast.value, fast.cost], [plain.value, plain.cost], rtol=1e-9)
    assert_allclose(fast.sums, plain.sums, atol=1e-6)
    assert_allclose(fast.hessian, plain.hessian, atol=1e-6)


def test_tiles_stay_small_in_towns_far_apart():
    rng = np.random.default_rng(0)
    points = rng.random((8192, 2)) + 1e6 * rng.integers(2, size=(8192, 1))
    order = tile_order(points)
    assert np.array_equal(np.sort(order), np.arange(8192))
    assert np.median(np.ptp(points[order].reshape(-1, 64, 2), axis=1)) < 0.2


def test_large_demand_is_ordered_in_blocks_that_lose_no_point(monkeypatch):
    monkeypatch.setattr(tiles, "_MOST_SORTED", 2**17)
    order = tile_order(np.random.default_rng(0).random((300_001, 2)))
    assert np.array_equal(np.sort(order), np.arange(300_001))
    assert np.ptp(order[:300_000].reshape(-1, 32), axis=1).max() < 2**17


def test_the_momentum_is_the_motion_of_the_centroids():
    problem, locations, prices, velocities = state(6)
    rates, shares = weight_rates(problem), numpy_reference.assignment(problem, locations, prices, 1.0)

    def centroids(t):
        served = (problem.weights + t * rates)[:, None] * shares
        return served.T @ (problem.points + t * velocities) / served.sum(axis=0)[:, None]

    moments = FreeEnergy(problem, velocities, weight_rates=rates).evaluate(locations, prices, 1.0)
    motion = moments.momentum.reshape(5, 2) / moments.stiffness[:, None]
    assert_allclose(motion, (centroids(1e-5) - centroids(-1e-5)) / 2e-5, atol=1e-7)


def test_the_feedforward_is_the_motion_of_the_minimum_as_weights_change():
    problem, locations, _, _ = state(7, count=7, kind="vector")
    problem = replace(problem, bounds=Bounds(np.full(7, 0.135), np.full(7, 0.15)))
    rates = weight_rates(problem)

    def minimum(t, start):
        energy = FreeEnergy(replace(problem, weights=problem.weights + t * rates))
        return finish(settle(energy, start, np.zeros(7), 0.7, 1e-18, 300)).locations

    rest = minimum(0, locations)
    moments = solve_prices(FreeEnergy(problem, weight_rates=rates), rest, np.zeros(7), 0.7, 1e-10).moments
    motion = (minimum(1e-4, rest) - minimum(-1e-4, rest)).ravel() / 2e-4
    assert np.count_nonzero(moments.prices) >= 2 and np.abs(motion).max() > 0.3
    assert_allclose(curvature(moments, 1e-3).feedforward, motion, atol=1e-4)


def test_the_value_is_the_soft_minimum():
    problem, locations, prices, _ = state(1, kind="vector")
    scores = ((problem.points[:, None] - locations) ** 2).sum(axis=2) + prices * problem.consumption[:, None]
    expected = -problem.weights @ logsumexp(-0.7 * scores, axis=1) / 0.7
    assert FreeEnergy(problem).evaluate(locations, prices, 0.7).value == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("cost", "kind"),
    [
        (SQUARED_DISTANCE, "vector"),
        (PlainDistance(), "vector"),
        ("coverage", "vector"),
        (SQUARED_DISTANCE, "matrix"),
        (QUARTIC, "weighted"),
    ],
)
def test_every_derivative_matches_finite_differences(cost, kind):
    problem, locations, prices, velocities = state(2, count=4, dimension=3, cost=cost, kind=kind)
    rates = weight_rates(problem)

    def at(change):
        moved = replace(problem, points=problem.points + change[-1] * velocities)
        moved = replace(moved, weights=problem.weights + change[-1] * rates)
        moments = FreeEnergy(moved).evaluate(locations + change[4:-1].reshape(4, 3), prices + change[:4], 0.8)
        return np.concatenate([[moments.value], moments.loads, moments.gradient])

    slopes = np.array([(at(step) - at(-step)) / 2e-4 for step in 1e-4 * np.eye(17)])
    moments = FreeEnergy(problem, velocities, weight_rates=rates).evaluate(locations, prices, 0.8)
    assert_allclose(moments.loads, slopes[:4, 0], atol=1e-6)
    assert_allclose(moments.gradient, slopes[4:-1, 0], atol=1e-6)
    assert_allclose(moments.price_matrix, -slopes[:4, 1:5], atol=1e-6)
    assert_allclose(moments.coupling, slopes[:4, 5:], atol=1e-6)
    assert_allclose(moments.location_hessian, slopes[4:-1, 5:], atol=1e-6)
    assert_allclose(moments.load_drift, slopes[-1, 1:5], atol=1e-6)
    assert_allclose(moments.gradient_drift, slopes[-1, 5:], atol=1e-6)


def test_no_bit_depends_on_the_number_of_threads(monkeypatch):
    problem, locations, prices, velocities = state(3, points=60_000, count=9)
    results = []
    for threads in (1, 2, 5):
        monkeypatch.setattr(compiled, "_threads", threads)
        moments = FreeEnergy(problem, velocities).evaluate(locations, prices, 2.0)
        results.append((moments.value, moments.sums.tobytes(), moments.hessian.tobytes()))
    assert results[0] == results[1] == results[2]


def test_an_order_kept_from_other_points_gives_the_same_sums():
    problem, locations, prices, _ = state(4, points=1000)
    earlier = FreeEnergy(replace(problem, points=problem.points[::-1] * 2))
    kept = FreeEnergy(problem, earlier=earlier).evaluate(locations, prices, 2.0)
    assert_allclose(kept.hessian, FreeEnergy(problem).evaluate(locations, prices, 2.0).hessian, atol=1e-10)
