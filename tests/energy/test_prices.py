from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy

from simtrack.energy import numpy_reference
from simtrack.energy.curvature import curvature
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.overload import overload, widen_limits
from simtrack.energy.price_step import step_error
from simtrack.energy.prices import solve_prices, track_prices
from simtrack.model.limits import Bounds
from tests.problems import cheapest_by_highs, random_problem


@pytest.mark.parametrize("kind", ["equal", "vector", "matrix"])
@pytest.mark.parametrize("beta", [1e-3, 1.0, 300.0, 1e6])
def test_prices_meet_the_conditions_of_optimality(kind, beta):
    for seed in range(4):
        problem, locations = random_problem(seed, points=120, count=6, kind=kind)
        priced = solve_prices(FreeEnergy(problem), locations, np.zeros(6), beta, tolerance=1e-7)
        prices, bounds = priced.moments.prices, problem.bounds
        P = numpy_reference.assignment(problem, locations, prices, beta)
        loads = (P * problem.sizes()).sum(axis=0)
        assert bounds.violation(loads) < 2e-7
        assert_allclose(loads[prices > 0], bounds.upper[prices > 0], atol=2e-7)
        assert_allclose(loads[prices < 0], bounds.lower[prices < 0], atol=2e-7)
        terms = P * problem.cost.value(problem.points, locations) + xlogy(P, P) / beta
        assert priced.free_energy == pytest.approx(
            problem.weights @ terms.sum(1) + np.log(6) / beta, rel=1e-5
        )


def test_a_large_fleets_price_response_is_that_of_the_dense_solve():
    problem, locations = random_problem(0, points=900, count=160)
    moments = solve_prices(FreeEnergy(problem, problem.points), locations, np.zeros(160), 1.0).moments
    shape, step = curvature(moments, 0.1), np.sin(np.arange(320))
    held = shape.binding
    matrix, rates = moments.price_matrix[held][:, held], shape.price_rates(step)
    assert moments.location_hessian is None and 20 < len(held) < 160
    assert_allclose(matrix @ rates[held], moments.coupling[held] @ step, atol=1e-6)
    assert_allclose(matrix @ shape.drift, moments.load_drift[held], atol=1e-6)
    assert_allclose((np.eye(len(held)) @ shape.response)[:, 160:] @ step, rates[held], atol=1e-8)


def test_at_high_beta_the_cost_is_that_of_the_linear_program():
    problem, locations = random_problem(7, kind="matrix")
    cost = solve_prices(FreeEnergy(problem), locations, np.zeros(5), 1e4).moments.cost
    assert cost == pytest.approx(cheapest_by_highs(problem, locations), rel=1e-5)


@pytest.mark.parametrize("beta", [0.5, 1e4, 1e8])
def test_equal_limits_and_a_far_facility_are_solved(beta):
    problem, locations = random_problem(0)
    locations[0] += 1000
    problem = replace(problem, bounds=Bounds(np.full(5, 0.2), np.full(5, 0.2)))
    loads = solve_prices(FreeEnergy(problem), locations, np.zeros(5), beta).moments.loads
    assert_allclose(loads, 0.2, atol=1e-6 if beta < 1e8 else 1e-3)


@pytest.mark.parametrize("kind", ["equal", "vector", "matrix"])
@pytest.mark.parametrize("factor", [0.4, 3.0])
def test_overload_is_the_least_widening_that_fits(kind, factor):
    problem, locations = random_problem(1, points=40, kind=kind)
    problem = replace(problem, bounds=problem.bounds.divided(factor))
    needed = overload(problem)
    assert cheapest_by_highs(replace(problem, bounds=problem.bounds.widened(needed + 1e-4)), locations)
    assert not cheapest_by_highs(replace(problem, bounds=problem.bounds.widened(needed - 1e-4)), locations)
    assert solve_prices(FreeEnergy(widen_limits(problem)[0]), locations, np.zeros(5), 1.0).residual < 1e-6


@pytest.mark.parametrize("kind", ["equal", "vector"])
def test_a_step_that_is_not_evaluated_is_as_exact_as_promised(kind):
    problem, locations = random_problem(2, points=400, kind=kind)
    solved = solve_prices(FreeEnergy(problem), locations, np.zeros(5), 1.0, 1e-10)
    passes = set()
    for size in (1e-4, 1e-3, 1e-2, 0.1, 1.0):
        energy, guess = FreeEnergy(problem), solved.moments.prices * (1 + size * np.sin(np.arange(5)) / 10)
        priced = track_prices(energy, locations, guess, 1.0, near=True)
        true = numpy_reference.sweep(problem, None, locations, priced.moments.prices, 1.0, True)
        assert_allclose(true.loads, solved.moments.loads, atol=1e-6)
        assert_allclose(priced.moments.loads, true.loads, atol=1e-6)
        assert_allclose(priced.moments.gradient, true.gradient, atol=2e-5)
        assert priced.free_energy == pytest.approx(solved.free_energy, rel=1e-8)
        assert priced.in_one_step == (energy.passes == 1)
        passes.add(energy.passes)
    assert {1, 2} <= passes


@pytest.mark.parametrize("kind", ["equal", "vector"])
def test_the_bound_on_a_steps_error_holds_and_is_not_idle(kind):
    shares = []
    for seed in range(20):
        problem, locations = random_problem(seed, points=12, kind=kind)
        change = np.random.default_rng(seed).uniform(-0.3, 0.3, 5)
        before, after = (
            numpy_reference.sweep(problem, None, locations, prices, 1.0, False)
            for prices in (0 * change, change)
        )
        bound = step_error(before.hessian, change, 1.0 if kind == "equal" else problem.consumption.max())
        shares.append(np.abs(after.loads - before.repriced(change).loads).max() / bound)
    assert 0.3 < max(shares) <= 1
