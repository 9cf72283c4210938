from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simtrack.assignment import transport
from simtrack.assignment.whole import whole_assignment
from simtrack.costs import SQUARED_DISTANCE
from simtrack.energy.coarse import coarsened
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem
from tests.problems import cheapest_by_highs, random_problem


def cost_of(problem, locations, labels):
    return problem.weights @ problem.cost.value(problem.points, locations)[np.arange(len(labels)), labels]


@pytest.mark.parametrize("kind", ["equal", "weighted", "vector"])
def test_the_flow_reaches_the_optimum_of_the_linear_program_from_any_prices(kind):
    for seed in range(12):
        problem, locations = random_problem(seed, points=3 + 9 * seed, count=2 + seed % 7, kind=kind)
        prices = np.random.default_rng(seed).normal(size=problem.count) * 30 * (seed % 2)
        P = transport.cheapest_pieces(problem, locations, prices).matrix(len(problem.points))
        assert_allclose(P.sum(axis=1), 1)
        assert problem.bounds.violation((P * problem.sizes()).sum(axis=0)) < 1e-9
        cost = problem.weights @ (P * problem.cost.value(problem.points, locations)).sum(axis=1)
        assert cost == pytest.approx(cheapest_by_highs(problem, locations), rel=1e-7)


@pytest.mark.parametrize("tied", [False, True])
def test_the_flow_is_exact_however_many_points_its_first_prices_leave_out(tied):
    problem, locations = random_problem(5, points=400, count=7, kind="weighted")
    if tied:
        problem, locations = replace(problem, points=problem.points.round()), locations.round()
    costs, least = problem.cost.value(problem.points, locations), cheapest_by_highs(problem, locations)
    right = transport.pieces_at(problem, costs, np.zeros(7)).prices
    assert right.any()
    for error in (0, 0.01, 0.1, 0.3, 1, 3, 10, 100):
        guess = right + error * np.random.default_rng(0).normal(size=7)
        P = transport.pieces_at(problem, costs, guess).matrix(400)
        assert problem.bounds.violation(problem.weights @ P) < 1e-9
        assert problem.weights @ (P * costs).sum(axis=1) == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("kind", ["equal", "vector"])
def test_solving_only_for_points_in_doubt_changes_nothing(kind):
    problem, locations = random_problem(3, points=9000, count=7, kind=kind)
    few = transport.cheapest_pieces(problem, locations, np.zeros(7))
    every = transport.pieces_at(problem, problem.cost.value(problem.points, locations), np.zeros(7))
    assert_allclose(few.matrix(9000), every.matrix(9000), atol=1e-5)


def test_equal_points_get_the_cheapest_whole_assignment():
    for seed in range(8):
        problem, locations = random_problem(seed, points=41 + seed, kind="equal")
        labels, _ = whole_assignment(problem, locations, np.zeros(5))
        assert problem.bounds.violation(problem.loads(labels)) < 1e-12
        assert cost_of(problem, locations, labels) == pytest.approx(
            cheapest_by_highs(problem, locations, True)
        )


def test_limits_a_hair_above_whole_points_take_few_steps():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        points, locations = rng.normal(size=(240, 2)), rng.normal(size=(8, 2))
        bounds = Bounds(np.zeros(8), np.full(8, 31 / 240 + 1e-9))
        problem = Problem(points, np.full(240, 1 / 240), None, bounds, SQUARED_DISTANCE)
        pieces = transport.cheapest_pieces(problem, locations, rng.normal(size=8) * (seed % 2))
        assert bounds.violation(pieces.matrix(240).mean(axis=0)) < 1e-9


def test_limits_with_no_whole_answer_give_way_by_the_least():
    problem, locations = random_problem(0, points=10, count=3, kind="equal")
    problem = replace(problem, bounds=Bounds(np.zeros(3), np.array([0.32, 0.39, 0.33])))
    assert np.bincount(whole_assignment(problem, locations, np.zeros(3))[0]).tolist() == [3, 4, 3]


@pytest.mark.parametrize("kind", ["weighted", "vector", "matrix"])
def test_unequal_points_miss_even_exact_limits_by_less_than_one_point(kind):
    for seed in range(10):
        problem, locations = random_problem(seed, points=8 + 5 * seed, kind=kind)
        exact = problem.sizes().sum(axis=0) / 5
        problem = replace(problem, bounds=Bounds(exact, exact))
        labels, _ = whole_assignment(problem, locations, np.zeros(5))
        assert problem.bounds.violation(problem.loads(labels)) < problem.sizes().max()


@pytest.mark.parametrize("kind", ["weighted", "matrix"])
def test_a_thorough_search_is_within_the_limits_and_near_the_optimum(kind):
    for seed in range(3):
        problem, locations = random_problem(seed, points=40, count=4, kind=kind)
        labels, _ = whole_assignment(problem, locations, np.zeros(4), thorough=True)
        assert problem.bounds.violation(problem.loads(labels)) < 1e-9
        assert cost_of(problem, locations, labels) < 1.003 * cheapest_by_highs(problem, locations, True)


def test_coarse_points_keep_the_weight_the_centre_and_the_load():
    problem, _ = random_problem(0, points=5000, kind="vector")
    coarse = coarsened(problem, 200)
    assert len(coarse.points) == 200
    assert_allclose(coarse.weights @ coarse.points, problem.weights @ problem.points)
    assert_allclose(coarse.weights @ coarse.consumption, problem.weights @ problem.consumption)
    alike = replace(problem, points=problem.points[np.arange(5000) % 3])
    assert len(coarsened(alike, 200).points) == 3


def test_a_million_equal_points_miss_no_limit_by_rounding():
    points, count = np.random.default_rng(0).normal(size=(10**6, 1)), 10**6
    bounds = Bounds(np.full(6, 0.15), np.full(6, 0.18))
    problem = Problem(points, np.full(count, 1 / count), None, bounds, SQUARED_DISTANCE)
    loads = np.bincount(whole_assignment(problem, np.linspace(-2, 3, 6)[:, None], np.zeros(6))[0])
    assert (loads.min(), loads.max()) == (150_000, 180_000)
