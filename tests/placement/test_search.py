import numpy as np

from simtrack.costs import SQUARED_DISTANCE
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem
from simtrack.placement.search import search
from simtrack.placement.settle import Layout, finish


def test_a_population_that_is_caught_in_one_minimum_gives_way_to_a_new_one():
    """The first population fills up with a poor minimum. Only a later fresh start finds the good one."""
    points, trials = np.linspace(0, 1, 20)[:, None], []
    problem = Problem(points, np.full(20, 0.05), None, Bounds(np.zeros(2), np.ones(2)), SQUARED_DISTANCE)

    def descent(locations, prices, to_beat):
        yield 1
        trials.append(fresh := np.isinf(to_beat))
        score = 1 if fresh and len(trials) > 10 else 2 + len(trials) / 1000
        return Layout(locations, prices, score, score, True)

    start = Layout(points[:2], np.zeros(2), 2, 2, True)
    found = finish(search(problem, start, descent, np.random.default_rng(0), patience=100, budget=1000))
    assert [layout.score for layout in found[:2]] == [1, 2]
