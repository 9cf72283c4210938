"""What every method behind `simtrack.place` must do. Each answer is recomputed from its own assignment."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.spatial.distance import cdist
from scipy.special import softmax

import simtrack
from simtrack.methods import PLACERS

pytestmark = pytest.mark.filterwarnings("error", "ignore::simtrack.SimtrackWarning")
every = pytest.mark.parametrize("method", PLACERS)
UNBOUND = ("da", "da-penalty")

RANDOM = np.random.default_rng(0)
GROUPS = np.repeat([0, 1, 2], [6, 4, 4])
CENTRES = np.array([[-6.0, 0], [6, 0], [0, 9]])
POINTS = CENTRES[GROUPS] + RANDOM.normal(size=(14, 2))
WEIGHTS = RANDOM.uniform(1, 3, 14)
MEANS = np.array([POINTS[group == GROUPS].mean(axis=0) for group in range(3)])


def place(method, points=POINTS, count=3, **given):
    return simtrack.place(points, count, method=method, **given)


def least_cost(costs, weights, consumption, lower, upper):
    """The cheapest fractional assignment, as a linear program."""
    points, count = costs.shape
    loads = np.tile(np.eye(count), points) * (weights[:, None] * consumption).ravel()
    limits = np.r_[np.full(count, upper), np.full(count, -lower)]
    served = np.kron(np.eye(points), np.ones(count))
    paid = (weights[:, None] * costs).ravel() / weights.sum()
    return linprog(paid, np.vstack([loads, -loads]), limits, served, np.ones(points)).fun


@every
def test_annealing_finds_separate_groups(method):
    told = []
    fit = place(method, weights=1 / np.bincount(GROUPS)[GROUPS], progress=told.append)
    assert fit.converged
    assert cdist(MEANS, fit.locations).min(axis=1).max() < 0.02
    assert fit.soft_cost == pytest.approx(
        np.mean([POINTS[group == GROUPS].var(axis=0).sum() for group in range(3)]), rel=2e-3
    )
    assert np.all(np.diff([stage.beta for stage in fit.stages]) > 0)
    assert told and told == sorted(told) and told[0] >= 0 and told[-1] <= 1


@every
@pytest.mark.parametrize("shape", [(14,), (14, 3)])
def test_weights_consumption_and_limits(method, shape):
    consumption = np.random.default_rng(1).uniform(0.8, 1.2, shape)
    each = consumption.reshape(14, -1) * np.ones(3)
    lower, upper = 0.3 * WEIGHTS.sum(), 0.36 * WEIGHTS.sum()
    fit = place(
        method,
        weights=WEIGHTS,
        consumption=consumption,
        min_load=lower,
        max_load=upper,
        start=CENTRES,
        beta=[0.2, 2, 20],
    )
    assignment, costs = fit.soft_assignment, cdist(POINTS, fit.locations, "sqeuclidean")
    loads, served = WEIGHTS @ (assignment * each), WEIGHTS[:, None] * assignment
    missed = max(loads.max() - upper, lower - loads.min(), 0) / WEIGHTS.sum()
    assert fit.converged
    assert assignment.min() >= 0 and assignment.sum(axis=1) == pytest.approx(1)
    assert fit.soft_loads == pytest.approx(loads)
    assert fit.soft_violation == pytest.approx(missed, abs=1e-9)
    assert fit.soft_cost == pytest.approx(np.sum(served * costs) / WEIGHTS.sum())
    assert fit.locations == pytest.approx(served.T @ POINTS / served.sum(axis=0)[:, None], abs=0.03)
    assert (missed > 1e-6) == (method in UNBOUND)
    if method not in (*UNBOUND, "da-equality"):
        assert fit.soft_cost == pytest.approx(least_cost(costs, WEIGHTS, each, lower, upper), rel=2e-3)


@every
def test_limits_that_all_bind(method):
    fit = place(method, max_load=[4, 5, 5], start=CENTRES, beta=[0.2, 2])
    assert fit.converged
    assert fit.loads == pytest.approx([4, 5, 5])
    assert method in UNBOUND or fit.soft_loads == pytest.approx([4, 5, 5], abs=1e-5)


def test_slsqp_converges_however_many_restarts_rounding_makes_it_need():
    limits = {"max_load": [4, 5, 5], "start": CENTRES, "beta": [0.2, 2]}
    assert all(place("slsqp", **limits, seed=seed).converged for seed in range(20))


@every
def test_a_given_beta_gives_the_gibbs_assignment(method):
    fit = place(method, POINTS[6:], 2, beta=0.03)
    assert fit.stages[-1].beta == 0.03
    assert np.linalg.norm(fit.locations[0] - fit.locations[1]) > 5
    gibbs = softmax(-0.03 * cdist(POINTS[6:], fit.locations, "sqeuclidean"), axis=1)
    assert fit.soft_assignment == pytest.approx(gibbs, abs=0.01)


def _quartic(points, locations):
    return cdist(points, locations) ** 4 - 50


def _quartic_gradient(points, locations):
    return 4 * cdist(points, locations, "sqeuclidean")[..., None] * (locations - points[:, None])


@every
@pytest.mark.parametrize(("cost", "value"), [("distance", cdist), ((_quartic, _quartic_gradient), _quartic)])
def test_other_costs_and_a_fixed_facility(method, cost, value):
    fit = place(method, POINTS[6:], 2, cost=cost, fixed=[[6.5, 0]], start=[[6.5, 0], [1, 8]], beta=3)
    best = minimize(lambda y: value(POINTS[10:], y[None]).sum(), CENTRES[2], method="Nelder-Mead", tol=1e-8)
    assert fit.locations[0].tolist() == [6.5, 0]
    assert value(POINTS[10:], fit.locations[1:]).sum() == pytest.approx(best.fun, abs=0.03)


@every
def test_the_seed_decides_and_the_units_do_not(method):
    def run(scale, shift=0):
        given = {"max_share": 0.4, "start": scale * CENTRES + shift, "beta": 0.5 / scale**2, "seed": 3}
        return (place(method, scale * POINTS + shift, **given).locations - shift) / scale

    assert np.array_equal(plain := run(1), run(1))
    assert run(1e-6) == pytest.approx(plain, abs=0.01)
    assert run(1e6, 5e9) == pytest.approx(plain, abs=0.01)


@every
def test_an_iteration_limit_is_reported(method):
    with pytest.warns(simtrack.SimtrackWarning, match="before it had converged"):
        fit = place(method, max_iterations=2)
    assert (fit.converged, fit.iterations) == (False, 2)


@every
@pytest.mark.parametrize(("points", "count"), [(np.ones((5, 2)), 2), (POINTS[:2], 3), (POINTS[:4, 0], 1)])
def test_degenerate_demand(method, points, count):
    fit = place(method, points, count)
    assert np.isfinite(fit.soft_assignment).all()
    assert fit.cost == pytest.approx(points.var() if count == 1 else 0, abs=1e-4)


@every
def test_a_far_facility_comes_back(method):
    fit = place(method, POINTS[6:], 2, start=[[0, 0], [5000, 0]], beta=[0.05, 0.5])
    assert cdist(MEANS[1:], fit.locations).min(axis=1).max() < 0.05
