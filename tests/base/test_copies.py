"""Costs, limits and the free energy mean the same after a copy or a pickle."""

import copy
import pickle

import numpy as np
import pytest

from simtrack.costs import SQUARED_DISTANCE, PlainDistance, as_cost
from simtrack.energy.free_energy import FreeEnergy
from simtrack.model.limits import Limits
from tests.problems import random_problem

OWN = as_cost((SQUARED_DISTANCE.value, SQUARED_DISTANCE.gradient))
pytestmark = pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])


@pytest.mark.parametrize(
    "cost", [SQUARED_DISTANCE, PlainDistance(), OWN, as_cost("coverage", [1, 2, 3, 4, 5])]
)
def test_a_copied_free_energy_gives_the_same_bits(copied, cost):
    problem, locations = random_problem(0, cost=cost)
    energy = FreeEnergy(problem, problem.points[::-1].copy())  # contiguous, as a controller's are
    ours, theirs = (each.evaluate(locations, np.zeros(5), 1.0) for each in (energy, copied(energy)))
    assert np.array_equal(ours.sums, theirs.sums) and np.array_equal(ours.hessian, theirs.hessian)


def test_changing_limits_of_some_facilities_can_be_copied(copied):
    limits = Limits(max_load=np.array([1.0, 2, 3]).__add__).of(np.array([2, 0]), 3)
    assert copied(limits).loads(2, 1.0, t=10).upper.tolist() == [13, 11]
