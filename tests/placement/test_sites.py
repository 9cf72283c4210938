"""Candidate sites and heavy points, against brute force, an exact MILP and a published optimum."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import simtrack
from benchmarks.sites import RoundedDown, exact_total
from simtrack import InputError, place
from simtrack.costs import SQUARED_DISTANCE
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem
from simtrack.placement.groups import Visits, cheapest_partition

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
POINTS, SITES, WEIGHTS = RNG.uniform(0, 10, (40, 2)), RNG.uniform(0, 10, (12, 2)), RNG.integers(1, 20, 40)


class River(simtrack.Cost):
    """A crossing of x = 5 costs 20 more, so the nearest site is often not the cheapest."""

    def value(self, points, facilities):
        return cdist(points, facilities) + 20 * ((points[:, :1] < 5) != (facilities[:, 0] < 5))


@pytest.mark.parametrize(
    ("options", "costs"),
    [
        ({}, lambda places: cdist(POINTS, places) ** 2),
        ({"cost": River()}, lambda places: River().value(POINTS, places)),
        ({"cost": "coverage", "range": [3, 2, 1]}, lambda places: cdist(POINTS, places) > [3, 2, 1]),
    ],
)
@pytest.mark.parametrize("copies", [1, 101])  # enough to be merged
def test_with_no_limits_the_sites_are_those_of_brute_force(options, costs, copies):
    fit = place(POINTS.repeat(copies, axis=0), 3, weights=WEIGHTS.repeat(copies), sites=SITES, **options)
    best = min(
        WEIGHTS @ costs(SITES[list(rows)]).min(axis=1) for rows in itertools.permutations(range(12), 3)
    )
    assert fit.cost * WEIGHTS.sum() == pytest.approx(best)
    assert (SITES[fit.sites] == fit.locations).all()


def test_with_tight_limits_the_cost_is_that_of_the_exact_milp():
    points, weights = POINTS[:20], WEIGHTS[:20]
    least, most = 0.235 * weights.sum(), 0.26 * weights.sum()
    fit = place(points, 4, weights=weights, sites=SITES[:7], min_load=least, max_load=most, cost=River())
    best = exact_total(weights[:, None] * River().value(points, SITES[:7]), weights, 4, most, least)
    assert fit.cost * weights.sum() == pytest.approx(best)
    assert fit.within_limits and fit.soft_cost < fit.cost and len(set(fit.sites)) == 4


@pytest.mark.parametrize("matrix", [False, True])
def test_unlike_facilities_and_a_fixed_one_are_placed_as_brute_force_would(matrix):
    points, fixed, most = POINTS[:7], [[5.0, 5.0]], np.array([20, 38, 26])
    loads = WEIGHTS[:7, None] * (np.random.default_rng(1).uniform(0.7, 1, (7, 3)) if matrix else np.ones(3))
    fit = place(
        points, 3, consumption=loads if matrix else WEIGHTS[:7], max_load=most, sites=SITES[:4], fixed=fixed
    )
    choices = np.eye(3)[list(itertools.product(range(3), repeat=7))]
    choices = choices[((choices * loads).sum(axis=1) <= most).all(axis=1)]
    layouts = (np.vstack([fixed, pair]) for pair in itertools.permutations(SITES[:4], 2))
    best = min((choices * cdist(points, layout) ** 2).sum(axis=(1, 2)).min() for layout in layouts)
    assert 7 * fit.cost == pytest.approx(best)
    assert fit.sites[0] == -1 and fit.locations[0].tolist() == fixed[0]


def test_round_a_wall_the_cost_is_that_of_the_exact_milp_and_no_site_is_in_an_obstacle():
    points, weights, top = POINTS[:20], WEIGHTS[:20], [[5, 9]]
    obstacles = [{"polygon": [[4.9999, -50], [5.0001, -50], [5.0001, 9], [4.9999, 9]]}, ([2, 12], 1)]
    along = (5 - points[:, :1]) / (SITES[:, 0] - points[:, :1])
    hidden = (along > 0) & (along < 1) & (points[:, 1:] + along * (SITES[:, 1] - points[:, 1:]) < 9)
    ways = np.where(hidden, cdist(points, top) + cdist(top, SITES), cdist(points, SITES))
    options = {"weights": weights, "max_share": 0.35, "cost": "distance", "distance": "path"}
    with pytest.warns(simtrack.SimtrackWarning, match="1 of 13 sites are left out"):
        fit = place(points, 3, sites=[[2, 12], *SITES], obstacles=obstacles, **options)
    best = exact_total(weights[:, None] * ways, weights, 3, 0.35 * weights.sum())
    assert fit.cost * weights.sum() == pytest.approx(best, rel=1e-4)
    assert (SITES[fit.sites - 1] == fit.locations).all()


def test_a_site_holds_one_facility_however_often_it_is_listed():
    sites = [[5, 5], [5, 5], [90, 90], [4, 4], [70, 70]]
    assert place(POINTS, 3, sites=sites, fixed=[[4, 4]], max_load=14).sites[0] == 3
    assert sorted(place(POINTS, 3, sites=sites, fixed=[[4, 4]], max_load=14).sites) == [0, 3, 4]


def test_sites_in_degrees_come_back_as_they_were_given():
    sites = SITES / 10 + [20, 60]
    fit = place(POINTS / 10 + [20, 60], 3, weights=[0, *WEIGHTS[1:]], sites=sites, geographic=True)
    assert (fit.locations == sites[fit.sites]).all()
    assert place(POINTS, 1).sites is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sites": [[0, 0], [1, 1], [0, 0]]}, "2 different places, but 3"),
        ({"sites": []}, "0 different places"),
        ({"sites": [[0, 0, 0]] * 3}, "sites"),
        ({"sites": [[0, np.nan], *SITES]}, "sites"),
        ({"sites": SITES, "method": "da"}, "method does not apply"),
        ({"sites": SITES, "beta": 3}, "beta does not apply"),
    ],
)
def test_bad_sites_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        place(POINTS, 3, **options)


def test_the_published_optimum_of_cpmp11_is_reached(shared):
    table = np.loadtxt(shared / "data/sites/cpmp11.txt", skiprows=1)
    fit = place(
        table[:, :2], 10, consumption=table[:, 3], max_load=120, sites=table[:, :2], cost=RoundedDown()
    )
    assert fit.within_limits and 100 * fit.cost == pytest.approx(1006)


@pytest.mark.parametrize("apart", [False, True])
def test_set_partitioning_joins_the_good_halves_of_two_assignments(apart):
    problem = Problem(
        np.zeros((8, 1)), np.full(8, 1 / 8), None, Bounds(np.zeros(4), np.ones(4)), SQUARED_DISTANCE
    )
    labels = np.array([[0, 0, 1, 1, 2, 2, 3, 3], [0, 1, 0, 1, 2, 3, 2, 3]], np.int16)
    places = np.array([[10.0, 11, 12, 13], [20, 21, 10 if apart else 22, 23]])[..., None]
    costs, keys = np.array([[1.0, 1, 2, 2], [3, 3, 1, 1]]), 10 * np.arange(8).reshape(2, 4)
    found = cheapest_partition(problem, Visits(labels, places, costs, keys), apart)
    if apart:  # the good halves both need the place 10
        assert found is None
    else:
        assert found[0][found[1], 0].tolist() == [10, 10, 11, 11, 22, 23, 22, 23]


def test_a_median_that_only_just_rests_on_a_point_is_reached():
    """The other two pull on the corner with a force of √2. Weiszfeld's steps shrink as they near it."""
    fit = place([[0, 0], [1, 0], [0, 1]], 1, weights=[1.4145, 1, 1], cost="distance")
    assert fit.converged and fit.cost == pytest.approx(2 / 3.4145, rel=5e-9)
