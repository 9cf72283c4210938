"""The rival controllers, and what they share with the tracker: the rates of the weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simtrack
from simtrack.baselines.controllers.lloyd import CapacitatedLloyd, Lloyd, _centre_prices, _leads
from simtrack.baselines.controllers.ot_tracking import TransportTracking
from simtrack.estimation.observation import Observer
from simtrack.methods import CONTROLLERS
from simtrack.model.control import Setup
from simtrack.model.limits import Limits
from tests.problems import random_problem

CLOUD = np.random.default_rng(0).normal(size=(100, 2))
CLOUD -= CLOUD.mean(axis=0)
LINE = np.linspace(-5, 9, 141)[:, None]


@pytest.mark.parametrize(
    ("name", "lag"), [("lloyd", 0.95), ("tvd-c", 0), ("tvd-d1", 0), ("ot-tracking", 0), ("clf-cbf", 0)]
)
def test_a_density_that_moves_is_followed_without_lag_by_all_but_lloyd(name, lag):
    controller, position = CONTROLLERS[name].load()(Setup(max_speed=3), gain=1), np.zeros((1, 1))
    for t in np.arange(30) * 0.1:
        weights = np.exp(t - (LINE[:, 0] - t) ** 2 / 2)
        rates = (1 + LINE[:, 0] - t) * weights
        position = (
            position
            + 0.1 * controller.step(position, LINE, 0.1, weights=weights, weight_rates=rates).velocity
        )
    assert 3 - position.item() == pytest.approx(lag, abs=0.15)


def test_the_paper_s_qp_is_told_how_a_density_moves():
    blob = {"center": [0, 0], "spread": 1, "motion": {"kind": "constant", "velocity": [1, 0]}}
    scene = {
        "time": {"duration": 2, "dt": 0.1},
        "domain": {"box": [[-4, -4], [6, 4]]},
        "demand": [{"gaussians": [blob], "resolution": 12}],
        "facilities": {"count": 1},
        "controller": {"kind": "clf-cbf-full", "gain": 1},
    }
    assert_allclose(simtrack.simulate(scene).frames[-1].fleet.positions, [[2, 0]], atol=0.05)


def test_rates_become_those_of_shares_and_a_load_limit_moves_as_a_share():
    weights, rates = np.array([1.0, 3.0]), np.array([2.0, 2.0])
    seen = Observer(Setup(limits=Limits(max_load=3))).observe(
        CLOUD[:2], CLOUD[:2], 0.25, None, weights, None, weight_rates=rates
    )
    later = weights + 1e-7 * rates
    assert_allclose(seen.weight_rates, (later / later.sum() - weights / 4) / 1e-7, rtol=1e-5)
    assert_allclose(seen.later.upper, 3 / 5)


@pytest.mark.parametrize(("offset", "moves"), [(0.2, False), (1.0, True)])
def test_lloyd_rests_within_its_dead_band_and_otherwise_heads_for_the_edge(offset, moves):
    radius = np.sqrt((CLOUD**2).sum(axis=1).mean() + offset**2)
    velocity = Lloyd(Setup(), dead_band=0.2).step([[offset, 0]], CLOUD, 1).velocity
    assert_allclose(velocity, [[moves * (0.2 * radius - offset), 0]], atol=1e-12)


@pytest.mark.parametrize("kind", [CapacitatedLloyd, TransportTracking])
def test_the_prices_give_cells_that_keep_the_limits(kind):
    positions = np.array([[0.0, 0], [3, 0], [0, 3]])
    prices = kind(Setup(limits=Limits(max_load=40))).step(positions, CLOUD, 0.1).prices
    costs = ((CLOUD[:, None] - positions) ** 2).sum(axis=2)
    assert np.bincount(costs.argmin(axis=1)).max() > 70
    assert np.bincount((costs + prices).argmin(axis=1)).max() == 40
    assert np.diff(np.sort(costs + prices)).min() > 1e-6  # no point is left to rounding


@pytest.mark.parametrize("kind", ["lloyd", "capacitated-lloyd"])
@pytest.mark.parametrize("forecast", ["velocity", "model"])
def test_a_lead_of_one_time_constant_cancels_lloyd_s_lag(kind, forecast):
    def lag(**controller):
        demand = [{"count": 20, "motion": {"kind": "constant", "velocity": [1, 0]}}]
        scenario = {"time": {"dt": 0.1, "duration": 5}, "demand": demand, "facilities": {"count": 1}}
        run = simtrack.simulate(scenario | {"controller": {"kind": kind, "gain": 2} | controller})
        frame = run.frames[-1]
        return frame.demand.positions[:, 0].mean() - frame.fleet.positions[0, 0]

    assert lag() == pytest.approx(0.5, abs=0.01)
    assert lag(lead=0.5, forecast=forecast) == pytest.approx(0, abs=0.01)


def test_the_compiled_leads_and_their_middle_are_numpy_s():
    problem, positions = random_problem(1, points=60, count=4, kind="vector")
    costs = problem.cost.value(problem.points, positions)
    labels = costs.argmin(axis=1)
    gaps = (costs - costs.min(axis=1, keepdims=True)) / problem.consumption[:, None]
    leads = np.array([gaps[labels == j].min(axis=0, initial=np.inf) for j in range(4)])
    np.fill_diagonal(leads, np.inf)
    assert_allclose(_leads(problem, positions, labels), leads)
    j = np.bincount(labels).argmax()
    prices = 1e-9 * (np.arange(4) == j)
    _centre_prices(prices, np.array([j]), leads)
    assert_allclose(prices, (np.arange(4) == j) * leads[j].min() / 2)
