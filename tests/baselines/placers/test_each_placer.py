"""What sets one method apart."""

import numpy as np
import pytest
from scipy.optimize import brentq

import simtrack

pytestmark = pytest.mark.filterwarnings("ignore::simtrack.SimtrackWarning")
POINTS = np.random.default_rng(0).normal(size=(6000, 2))


@pytest.mark.parametrize(
    "method", ["clf-cbf-full", "sgf", "slsqp", "trust-constr", "da", "da-penalty", "da-equality"]
)
def test_too_large_a_problem_is_refused(method):
    with pytest.raises(simtrack.InputError, match=f"^{method} takes at most .* Use clf-cbf"):
        simtrack.place(POINTS, 1000 if method.startswith("da") else 10, method=method)


def test_the_whole_qp_takes_the_papers_largest_size():
    fit = simtrack.place(POINTS[:2000], 10, max_share=0.12, method="clf-cbf-full", max_iterations=1)
    assert fit.iterations == 1 and fit.soft_violation < 1e-6


@pytest.mark.parametrize(
    ("limits", "loads"),
    [
        ({}, [10, 10, 10]),
        ({"min_load": [5, 10, 15], "max_load": [5, 10, 15]}, [5, 10, 15]),
        ({"max_load": [4, 30, 30]}, [4, 13, 13]),
        ({"min_load": [20, 0, 0], "max_load": [30, 30, 3]}, [20, 7, 3]),
    ],
)
def test_da_equality_takes_the_most_even_shares_that_the_limits_allow(limits, loads):
    fit = simtrack.place(POINTS[:30], 3, method="da-equality", beta=2, **limits)
    assert fit.soft_loads == pytest.approx(loads, abs=1e-5)


def test_da_penalty_sheds_load_until_the_charge_equals_the_detour():
    # One point and two fixed facilities: the first costs 1 and may take 0.3, the second costs 4.
    def run(method):
        return simtrack.place(
            [[0.0]], 2, fixed=[[1], [2]], start=[[1], [2]], max_load=[0.3, np.inf], beta=1, method=method
        )

    strength = 0.3 * 1 + 0.7 * 4  # the mean cost at the feasible start
    load = brentq(lambda p: np.log(p / (1 - p)) - 3 + strength * np.exp(10 * (p - 0.3)), 0.01, 0.99)
    assert run("da-penalty").soft_loads[0] == pytest.approx(load)
    assert run("da").soft_loads[0] == pytest.approx(1 / (1 + np.exp(-3)))


@pytest.mark.parametrize("method", ["clf-cbf-full", "sgf"])
def test_the_flows_settle_where_many_fractions_are_small(method):
    given = {"beta": 3, "start": simtrack.place(POINTS[:40], 8, beta=3, method="da").locations}
    fit, exact = (simtrack.place(POINTS[:40], 8, method=name, **given) for name in (method, "da"))
    assert fit.converged
    assert fit.soft_cost == pytest.approx(exact.soft_cost, rel=5e-3)
