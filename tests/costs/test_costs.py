"""What every cost must do."""

import numpy as np
import pytest

from simtrack.base.errors import UserCodeError
from simtrack.costs import COSTS, as_cost


@pytest.mark.parametrize("cost", COSTS)
def test_a_costs_gradient_matches_finite_differences(cost):
    cost = as_cost(cost, [1, 2, 3, 4]).smoothed(1.0)
    points, locations = np.random.default_rng(0).normal(size=(2, 4, 3))
    steps = [cost.value(points, locations + h) - cost.value(points, locations - h) for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(cost.gradient(points, locations), np.stack(steps, axis=-1) / 2e-6, atol=1e-7)
    assert not cost.of([0]).gradient(points[:1], points[:1]).any()


def test_a_users_cost_is_checked_when_called():
    cost, points = as_cost((lambda x, y: x, lambda x, y: 1 / 0)), np.zeros((3, 2))
    with pytest.raises(UserCodeError, match=r"shape \(3, 2\), not \(3, 3\)"):
        cost.value(points, points)
    with pytest.raises(UserCodeError, match="ZeroDivisionError"):
        cost.gradient(points, points)
