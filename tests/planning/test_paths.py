"""The compiled steps on paths and knots, against SciPy and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from simtrack.costs import as_cost
from simtrack.estimation.forecast import ForecastDemand
from simtrack.model.control import Setup
from simtrack.model.limits import Limits
from simtrack.planning.knots import Merger
from simtrack.planning.paths import best_paths, separated, travel_cost
from simtrack.planning.timeline import knot_times

QUARTIC = (
    lambda x, y: ((y - x[:, None]) ** 2).sum(axis=2) ** 2,
    lambda x, y: 4 * ((y - x[:, None]) ** 2).sum(axis=2, keepdims=True) * (y - x[:, None]),
)


@pytest.mark.parametrize(("speed", "travel_price"), [(0.6, 0.1), (50, 1.0), (2, 0.0)])
def test_admm_finds_the_path_that_scipy_does(speed, travel_price):
    rng, start, spans = np.random.default_rng(0), np.zeros((1, 2)), np.array([0.1, 0.4, 0.8, 1.2, 1.5])
    centres, pulls = rng.normal(size=(5, 1, 2)).cumsum(axis=0), spans[:, None] * rng.uniform(0.5, 1, (5, 1))
    travel_prices, slow_speed = np.full((5, 1), travel_price), 0.02

    def objective(flat):
        path = flat.reshape(5, 1, 2)
        return (pulls[..., None] * (path - centres) ** 2).sum() + travel_cost(
            start, path, spans, travel_prices, slow_speed
        )

    def slack(flat):
        return (speed * spans) ** 2 - (np.diff(flat.reshape(5, 2), axis=0, prepend=start) ** 2).sum(axis=1)

    theirs = minimize(objective, np.zeros(10), constraints={"type": "ineq", "fun": slack}, tol=1e-12)
    ours = best_paths(
        start, np.zeros((5, 1, 2)), spans, pulls, centres, travel_prices, np.full(1, float(speed)), slow_speed
    )
    assert slack(ours).min() > -1e-12
    assert_allclose(ours.ravel(), theirs.x, atol=0.01)


def test_the_lighter_facility_gives_way_and_a_line_keeps_its_order():
    masses, gaps = np.array([[3.0, 1.0]]), np.full(2, 2.0)
    plane = np.array([[0.0, 0], [1, 0]])
    assert_allclose(separated(plane, plane[None], masses, gaps)[0][0], [[-0.25, 0], [1.75, 0]])
    line = np.array([[0.0], [5]])
    assert_allclose(separated(line, np.array([[[2.0], [0]]]), masses, gaps)[0][0], [[1], [3]])


def test_a_knot_keeps_its_place_in_time_until_it_is_near():
    times = knot_times(np.empty(0), 0.1, 20, 9)
    watched = times[-2]
    for tick in range(1, int(watched / 0.1) - 5):
        times = knot_times(times[1:] - 0.1, 0.1, 20, 9)
        assert np.isclose(times, watched - 0.1 * tick).any()
        assert 6 <= len(times) <= 13
        assert 15 < times[-1] < 23


def knot_of(points, count, consumption=None, **setup):
    demand = ForecastDemand(points, np.ones(len(points)), consumption)
    return Merger(24 * count).knots([demand], np.zeros(1), Setup(**setup), count)[0]


def test_merging_keeps_the_centre_and_the_load():
    rng = np.random.default_rng(1)
    points, consumption = 1e6 + rng.normal(size=(900, 3)), rng.uniform(0, 2, 900)
    merged = knot_of(points, 2, consumption).problem
    assert 20 < len(merged.points) <= 48
    assert_allclose(merged.weights @ merged.points, points.mean(axis=0), rtol=1e-14)
    assert merged.weights @ merged.consumption == pytest.approx(consumption.mean())


@pytest.mark.parametrize("dimension", [2, 3])
def test_merging_joins_only_neighbours(dimension):
    points = np.random.default_rng(0).uniform(-1, 1, (4000, dimension))
    points[0] = 0  # the grid starts here, so its cells have mirror images
    merged = knot_of(points, 20).problem
    lost = np.mean(np.sum(points**2, axis=1)) - merged.weights @ np.sum(merged.points**2, axis=1)
    width = 2 / (len(merged.points) ** (1 / dimension) - 1)
    assert lost <= dimension * width**2 / 12  # the variance within cubes of that width


def test_a_knot_s_limits_are_whole_numbers_of_points():
    knot = knot_of(np.random.default_rng(0).normal(size=(36, 2)), 9, limits=Limits(max_share=0.135))
    assert_allclose(knot.problem.bounds.upper * 36, 4)


@pytest.mark.parametrize("cost", ["squared-distance", "distance", QUARTIC])
def test_a_knot_s_model_has_the_cost_s_slope_and_its_centres_cost_less(cost):
    rng = np.random.default_rng(2)
    knot = knot_of(rng.normal(size=(60, 2)), 3, limits=Limits(max_share=0.4), cost=as_cost(cost))
    layout, nudge, prices = 2 * rng.normal(size=(3, 2)), 1e-6 * rng.normal(size=(3, 2)), np.zeros(3)
    model = knot.model(layout, prices)
    rise = knot.model(layout + nudge, prices).cost - knot.model(layout - nudge, prices).cost
    assert rise == pytest.approx(4 * model.stiffness @ np.vecdot(layout - model.centres, nudge), rel=1e-5)
    assert knot.model(model.centres, prices).cost < model.cost
