"""The compiled pass and `place` with distance round walls, against an exact distance and its differences."""

import numpy as np
import pytest
import shapely
from scipy.special import logsumexp

import simtrack
from simtrack.costs import as_cost
from simtrack.costs.path import along
from simtrack.energy.free_energy import FreeEnergy
from simtrack.geometry.domain import as_domain
from simtrack.geometry.obstacles import as_obstacles
from simtrack.geometry.paths import paths_among
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem
from simtrack.placement.sites import Sites
from tests.floors import BOX, FREE, WALLS, exact, scattered

ROOMS = {"distance": "path", "obstacles": WALLS, "domain": BOX}


@pytest.mark.parametrize(("name", "beta"), [("squared-distance", 0.05), ("distance", 0.7), ("coverage", 4)])
def test_the_pass_agrees_with_finite_differences(name, beta):
    points, fleet = scattered(90), np.array([[8.0, 6], [13, 2], [18, 7]])
    random, cost = np.random.default_rng(0), as_cost(name, 7)
    velocities, weights, prices = random.normal(size=(90, 2)), random.dirichlet(np.ones(90)), random.random(3)
    bent = along(cost, paths_among(as_obstacles(WALLS), as_domain(BOX)))

    def moments(shift=0, t=0):
        problem = Problem(points + t * velocities, weights, None, Bounds(np.zeros(3), np.ones(3)), bent)
        return FreeEnergy(problem, velocities).evaluate(fleet + shift, prices, beta)

    here, smooth, h = moments(), cost.smoothed(beta), 1e-5
    costs = smooth.at(smooth.in_units(exact(points, fleet) ** 2, 3))
    assert here.value == pytest.approx(-weights @ logsumexp(-beta * (costs + prices), axis=1) / beta)
    pairs = [(moments(step), moments(-step)) for step in h * np.eye(6).reshape(6, 3, 2)]
    assert here.gradient == pytest.approx([(a.value - b.value) / (2 * h) for a, b in pairs], abs=1e-6)
    slopes = np.array([(a.sums[0] - b.sums[0]) / (2 * h) for a, b in pairs])
    assert here.hessian[3:] == pytest.approx(slopes, abs=1e-6)
    drift = (moments(t=h).sums[0] - moments(t=-h).sums[0]) / (2 * h)
    assert np.append(here.load_drift, here.gradient_drift) == pytest.approx(drift, abs=1e-6)
    assert bent.gradient(points, fleet) == pytest.approx(
        simtrack.Cost.gradient(bent, points, fleet), abs=1e-4
    )


@pytest.mark.parametrize("cost", ["squared-distance", "distance", "coverage"])
def test_place_is_as_good_as_the_best_pair_of_many_places(cost):
    points = scattered(40, 1, FREE.intersection(shapely.box(6, 0, 17, 7)))
    fit = simtrack.place(points, 2, cost=cost, range=3.5, **ROOMS)

    def paid(distances):
        return {"squared-distance": distances**2, "distance": distances, "coverage": distances > 3.5}[cost]

    own, table = exact(points, fit.locations)[range(40), fit.labels], paid(exact(points, scattered(150, 2)))
    assert fit.cost == pytest.approx(paid(own).mean()) and fit.covered == pytest.approx((own <= 3.5).mean())
    assert fit.cost <= np.minimum(table[:, None], table[..., None]).mean(axis=0).min()


@pytest.mark.parametrize("beta", [None, 1])
def test_the_best_place_may_be_right_on_a_corner(beta):
    fit = simtrack.place([[9, 2], [11, 2], [5, 9.5]], 1, weights=[1, 1.2, 0.3], beta=beta, **ROOMS)
    assert fit.converged and fit.locations[0] == pytest.approx([9.8, 8], abs=0.02)


def test_place_keeps_load_limits_and_reports_what_it_cannot_reach():
    points = np.vstack([scattered(19), [[10, 1]]])
    with pytest.warns(simtrack.SimtrackWarning, match="5% of the demand is inside an obstacle"):
        fit = simtrack.place(points, 2, max_load=10, **ROOMS)
    assert fit.loads.tolist() == [10, 10]
    with pytest.raises(simtrack.InputError, match="unless distance is"):
        simtrack.place(points, 2, obstacles=WALLS)
    with pytest.raises(simtrack.InputError, match="needs 2 dimensions"):
        simtrack.place(np.eye(3), 2, distance="path", obstacles=[([5, 5, 5], 1)])


def test_a_table_merges_no_points_of_two_closed_rooms():
    paths = paths_among(as_obstacles([shapely.box(7.99, -1, 8.01, 11)]), as_domain(BOX))
    points, cost = scattered(300), along(as_cost("distance"), paths)
    problem = Problem(points, np.full(300, 1 / 300), None, Bounds(np.zeros(2), np.ones(2)), cost)
    table = Sites(problem, points[:30], points[:0], most_rows=80).table[0]
    assert len(table) < 100 and table.min(axis=1).max() < 10
