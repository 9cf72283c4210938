"""The pass over the demand: against its twin, and against finite differences of G."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from simtrack.energy import compiled, numpy_reference
from simtrack.energy.free_energy import FreeEnergy
from simtrack.model.cost import DISTANCE, SQUARED_DISTANCE, OwnCost
from tests.problems import random_problem

QUARTIC = OwnCost(
    lambda x, y: SQUARED_DISTANCE.value(x, y) ** 2 / 20,
    lambda x, y: SQUARED_DISTANCE.value(x, y)[..., None] * SQUARED_DISTANCE.gradient(x, y) / 10,
)


def state(seed, **options):
    problem, locations = random_problem(seed, **options)
    rng = np.random.default_rng(seed + 1)
    return problem, locations, rng.normal(size=problem.count), rng.normal(size=problem.points.shape)


@pytest.mark.parametrize("cost", [SQUARED_DISTANCE, DISTANCE])
@pytest.mark.parametrize("kind", ["equal", "vector"])
@pytest.mark.parametrize(("dimension", "count"), [(1, 3), (2, 1), (2, 12), (5, 4), (2, 160)])
@pytest.mark.parametrize("beta", [0.05, 30.0])
def test_the_kernel_agrees_with_its_twin(cost, kind, dimension, count, beta):
    problem, locations, prices, velocities = state(0, count=count, dimension=dimension, cost=cost, kind=kind)
    energy = FreeEnergy(problem, velocities)
    assert energy.on_kernel
    for full in (False, True):
        fast = energy.evaluate(locations, prices, beta, full)
        plain = numpy_reference.sweep(problem, velocities, locations, prices, beta, full)
        assert_allclose([fast.value, fast.cost], [plain.value, plain.cost], rtol=1e-9)
        assert_allclose(fast.sums, plain.sums, atol=1e-6)
        assert_allclose(fast.hessian, plain.hessian, atol=1e-6)


def test_the_value_is_the_soft_minimum():
    problem, locations, prices, _ = state(1, kind="vector")
    scores = ((problem.points[:, None] - locations) ** 2).sum(axis=2) + prices * problem.consumption[:, None]
    expected = -problem.weights @ logsumexp(-0.7 * scores, axis=1) / 0.7
    assert FreeEnergy(problem).evaluate(locations, prices, 0.7).value == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("cost", "kind"),
    [(SQUARED_DISTANCE, "vector"), (DISTANCE, "vector"), (SQUARED_DISTANCE, "matrix"), (QUARTIC, "weighted")],
)
def test_every_derivative_matches_finite_differences(cost, kind):
    problem, locations, prices, velocities = state(2, count=4, dimension=3, cost=cost, kind=kind)

    def at(change):
        moved = replace(problem, points=problem.points + change[-1] * velocities)
        moments = FreeEnergy(moved).evaluate(locations + change[4:-1].reshape(4, 3), prices + change[:4], 0.8)
        return np.concatenate([[moments.value], moments.loads, moments.gradient])

    slopes = np.array([(at(step) - at(-step)) / 2e-4 for step in 1e-4 * np.eye(17)])
    moments = FreeEnergy(problem, velocities).evaluate(locations, prices, 0.8)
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
