from dataclasses import replace

import numpy as np

from simtrack.geometry.obstacles import as_obstacles
from simtrack.view.limit_states import LimitStates
from tests.view import synthetic


def test_load_limits_bind_by_price_or_by_load():
    cases = [  # min, max, price, failed, side, broken; every load is 10
        (5, 15, 0, False, 0, False),
        (5, 15, 0.3, False, 1, False),
        (5, 15, -0.3, False, -1, False),
        (5, 10.9, np.nan, False, 1, False),
        (5, 11, np.nan, False, 0, False),
        (9.5, np.inf, np.nan, False, -1, False),
        (0, 9, -0.3, False, 1, True),
        (12, 15, 0, False, -1, True),
        (12, 15, 1, True, 0, False),
        (0, np.inf, 1, False, 0, False),
    ]
    least, most, prices, failed, sides, broken = zip(*cases, strict=True)
    scene = synthetic.scene(len(cases))
    frame = synthetic.frame(scene, points=100, min_loads=least, max_loads=most, prices=prices, failed=failed)
    limits = LimitStates(scene, frame)
    assert tuple(limits.side) == sides
    assert tuple(limits.broken) == broken


def test_a_pair_is_held_to_the_larger_of_its_separations():
    scene = synthetic.scene(6, min_separation=np.array([1.0, 2, 1, 1, 1, 1]))
    positions = [[0, 0], [2.02, 0], [20, 0], [20.5, 0], [40, 0], [41.2, 0]]
    limits = LimitStates(scene, synthetic.frame(scene, positions=positions))
    assert limits.close_pairs() == [(0, 1, 2, False), (2, 3, 1, True)]


def test_an_obstacle_binds_at_its_clearance():
    discs = as_obstacles([([10, 3], 2), ([10, -2], 1.5), ([30, 0], 1)])
    scene = synthetic.scene(1, obstacles=discs, min_clearance=1.0)
    assert LimitStates(scene, synthetic.frame(scene)).touches() == [(0, 0, False), (1, 0, True)]
    assert LimitStates(scene, synthetic.frame(scene, failed=[True])).touches() == [(1, 0, True)]


def test_a_point_is_covered_only_by_its_own_facility_in_all_dimensions():
    scene = synthetic.scene(2, dimension=3)
    frame = synthetic.frame(scene, points=4, positions=[[0.0, 0, 0], [20, 0, 0]])
    points = np.array([[1.0, 0, 0], [1, 0, 0], [0, 0, 5], [20, 0, 0]])
    frame = replace(frame, demand=replace(frame.demand, positions=points), labels=np.array([0, 1, 0, -1]))
    assert LimitStates(scene, frame).uncovered().tolist() == [False, True, True, True]
