"""Small inputs on which placement programs are known to fail."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from simtrack import InputError, NoResultError, SimtrackError, SimtrackWarning, place
from tests.problems import blobs

pytestmark = pytest.mark.filterwarnings("error")
POINTS = blobs(np.random.default_rng(0), 60)


def groups(labels):
    return {frozenset(np.flatnonzero(labels == label)) for label in set(labels)}


def test_a_point_of_weight_three_is_three_copies():
    heavy = place(POINTS, 3, weights=[3] + [1] * 59, max_load=22)
    copied = place(np.vstack([POINTS[:1], POINTS[:1], POINTS]), 3, max_load=22)
    assert heavy.soft_cost == pytest.approx(copied.soft_cost)
    assert_allclose(heavy.locations, copied.locations)


@pytest.mark.parametrize(
    ("points", "count", "least", "most"),
    [(14, 3, 0, [6, 4, 4]), (40, 10, 3, 5), (2, 1, 0, 3), (850, 5, 140, 200), (850, 5, 170, 170)],
)
def test_whole_loads_obey_the_limits(points, count, least, most):
    x = blobs(np.random.default_rng(points), points)
    fit = place(x, count, min_load=least, max_load=most)
    loads = np.bincount(fit.labels, minlength=count)
    assert (fit.loads == loads).all()
    assert ((least <= loads) & (loads <= most)).all()
    assert fit.converged
    assert fit.cost == pytest.approx(((x - fit.locations[fit.labels]) ** 2).sum(axis=1).mean())
    assert_allclose(fit.soft_assignment.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"min_load": 4}, "need 12 in all, but the demand is only 10"),
        ({"max_share": 0.3}, "add up to 9, but the demand is 10"),
        ({"min_load": 3, "max_share": [0.2, 0.9, 0.9]}, "facility 0 has a minimum load of 3"),
        ({"max_load": 4, "consumption": np.full((10, 3), 2)}, "66.67% too tight"),
    ],
)
def test_limits_that_cannot_be_met_are_refused_with_the_numbers(limits, words):
    with pytest.raises(InputError, match=words):
        place(POINTS[:10], 3, **limits)


def test_a_point_too_heavy_for_every_facility_is_named():
    with pytest.raises(NoResultError, match="point 7 has a load of 30") as caught:
        place(POINTS[:10], 3, weights=[1] * 7 + [30, 1, 1], max_load=20)
    assert_allclose(caught.value.placement.soft_loads.sum(), 39)


def test_when_no_whole_assignment_exists_that_is_said():
    with pytest.warns(SimtrackWarning, match="no whole assignment"):
        fit = place(POINTS[:3], 2, weights=[2, 2, 2.1], max_load=3.1)
    assert not fit.within_limits
    assert fit.soft_loads.max() <= 3.1 + 1e-9


@pytest.mark.parametrize("points", [POINTS[np.arange(17) % 9], np.ones((12, 2)), POINTS[:4]])
@pytest.mark.parametrize("cost", ["squared-distance", "distance"])
def test_more_facilities_than_distinct_points_cost_nothing(points, cost):
    with pytest.warns(SimtrackWarning, match="distinct points"):
        fit = place(points, 10, cost=cost)
    assert fit.cost == 0
    assert np.isfinite(fit.locations).all()
    assert np.isfinite(fit.soft_assignment).all()


def test_the_form_of_the_input_does_not_matter():
    whole = np.round(10 * POINTS)
    wide = np.column_stack([whole[:, 0], whole[:, 0], whole[:, 1]])
    forms = whole.astype(np.float32), whole.astype(int), wide[:, ::2], pd.DataFrame(whole), whole.tolist()
    clean = place(whole, 3, max_share=0.35)
    for form in forms:
        assert (place(form, 3, max_share=0.35).locations == clean.locations).all()


def test_a_point_of_no_weight_pulls_on_nothing_and_goes_to_the_nearest():
    fit = place([[100, 0], [0, 0], [2, 0]], 2, weights=[0, 0.5, 0.5])
    assert fit.cost == 0
    assert fit.labels[0] == fit.labels[2]
    assert_allclose(fit.soft_assignment[0], fit.soft_assignment[2])


@pytest.mark.parametrize("change", [lambda x: x * 1e6, lambda x: x * 1e-6, lambda x: x + 5e6])
@pytest.mark.parametrize("cost", ["squared-distance", "distance"])
def test_scale_and_shift_leave_the_groups_alone(change, cost):
    first, second = (place(x, 4, max_load=16, cost=cost) for x in (POINTS, change(POINTS)))
    assert groups(first.labels) == groups(second.labels)


@pytest.mark.parametrize("beta", [None, 1e8])
@pytest.mark.parametrize("limits", [{}, {"min_load": 15, "max_load": 25}])
def test_a_facility_far_away_comes_back_into_use(beta, limits):
    fit = place(POINTS, 3, beta=beta, start=[POINTS[0], POINTS[1], [4000, 0]], **limits)
    assert fit.cost == pytest.approx(place(POINTS, 3, **limits).cost, rel=1e-3)


def test_plain_distance_finds_the_geometric_median_even_on_a_point():
    best = optimize.minimize(lambda y: np.linalg.norm(POINTS - y, axis=1).mean(), [0, 0])
    assert place(POINTS, 1, cost="distance", start=POINTS[:1]).cost == pytest.approx(best.fun, rel=1e-8)
    assert_allclose(
        place(POINTS, 1, cost="distance", weights=[99] + [1] * 59).locations[0], POINTS[0], atol=1e-6
    )


def test_too_few_iterations_are_reported():
    with pytest.warns(SimtrackWarning, match="before it had converged"):
        fit = place(POINTS, 4, max_load=16, max_iterations=3)
    assert not fit.converged
    assert fit.loads.max() <= 16


@pytest.mark.parametrize(("lon", "lat"), [(20, 70), (180, 10)])
def test_degrees_give_true_distances(lon, lat):
    degrees = POINTS / 20 + [lon, lat]
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    fit = place(degrees, 3, cost="distance", geographic=True)
    metres = pyproj.Geod(ellps="WGS84").inv(*degrees.T, *fit.locations[fit.labels].T)[2]
    assert fit.cost == pytest.approx(metres.mean(), rel=1e-4)


def test_fixed_facilities_stay_and_the_others_make_the_best_of_it():
    towns = np.concatenate([place + 0.1 * POINTS[:20] for place in np.array([[0, 0], [30, 0], [0, 30]])])
    fit = place(towns, 3, fixed=[[29.1, 0.3]], max_load=20)
    assert fit.locations[0].tolist() == [29.1, 0.3]
    assert groups(fit.labels) == groups(np.arange(60) // 20)
    assert set(fit.labels[20:40]) == {0}


def test_a_cost_of_your_own_is_minimised():
    stretch = np.array([3.0, 0.5])

    def value(points, locations):
        return (((locations[None] - points[:, None]) * stretch) ** 2).sum(axis=2)

    def gradient(points, locations):
        return 2 * (locations[None] - points[:, None]) * stretch**2

    own = place(POINTS, 3, max_load=22, cost=(value, gradient))
    assert own.cost == pytest.approx(place(POINTS * stretch, 3, max_load=22).cost, rel=1e-4)


def test_a_consumption_matrix_is_held_whole():
    consumption = np.random.default_rng(1).uniform(0.5, 1.5, (60, 3))
    fit = place(POINTS, 3, consumption=consumption, max_load=20)
    assert_allclose(fit.loads, np.bincount(fit.labels, consumption[np.arange(60), fit.labels]))
    assert fit.loads.max() <= 20
    assert (fit.soft_assignment * consumption).sum(axis=0).max() < 20 + 1e-4


def test_a_placement_can_be_pickled():
    fit = place(POINTS, 2)
    assert (pickle.loads(pickle.dumps(fit)).soft_assignment == fit.soft_assignment).all()


@pytest.mark.parametrize(
    "arguments",
    [
        {"count": 0},
        {"count": 2.5},
        {"points": []},
        {"weights": [1, 2]},
        {"method": "kmeans"},
        {"beta": [2, 1]},
        {"start": [[0, 0]]},
    ],
)
def test_bad_arguments_raise_both_kinds_of_error(arguments):
    with pytest.raises(SimtrackError) as caught:
        place(**{"points": POINTS, "count": 3} | arguments)
    assert isinstance(caught.value, ValueError)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 5), st.integers(-6, 6))
def test_random_feasible_problems_hold_their_limits_in_any_order_and_unit(seed, dimension, count, power):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(count + 1, 40))
    points, weights = blobs(rng, size, dimension=dimension), rng.integers(1, 5, size)
    loads = np.bincount(rng.permutation(size) % count, weights)  # so a whole assignment exists
    limits = {"min_load": loads * rng.uniform(0.5, 1), "max_load": loads * rng.uniform(1, 1.3)}
    fit = place(points, count, weights=weights, **limits)
    assert ((limits["min_load"] <= fit.loads) & (fit.loads <= limits["max_load"])).all()
    order = rng.permutation(size)
    other = place((points[order] + 7) * 10.0**power, count, weights=weights[order], **limits)
    assert other.soft_cost / 100.0**power == pytest.approx(fit.soft_cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_few_heavy_points_are_placed_nearly_as_brute_force_would(seed):
    rng = np.random.default_rng(seed)
    points, weights = rng.uniform(0, 10, (7, 2)), rng.integers(10, 40, 7)
    most, best = 0.4 * weights.sum(), np.inf
    for labels in map(np.array, itertools.product(range(3), repeat=7)):
        if np.bincount(labels, weights).max() <= most:
            centres = np.array([np.average(points[labels == j], 0, weights[labels == j]) for j in range(3)])
            best = min(best, np.average(((points - centres[labels]) ** 2).sum(axis=1), weights=weights))
    fit = place(points, 3, weights=weights, max_load=most)
    assert best * (1 - 1e-9) <= fit.cost < 1.005 * best
    assert fit.soft_cost <= fit.cost * (1 + 1e-9)


def test_skewed_demand_is_placed_at_the_best_known_cost(shared):
    table = np.loadtxt(shared / "cases/skewed-demand.csv", delimiter=",", skiprows=1)
    fit = place(table[:, :2], 8, consumption=table[:, 2], max_load=464, cost="distance")
    assert fit.within_limits and 60 * fit.cost <= 5514.2


def test_points_that_consume_nothing_fit_any_limit():
    assert place(POINTS, 3, consumption=0, max_load=0).cost == pytest.approx(place(POINTS, 3).cost)
