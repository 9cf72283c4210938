import numpy as np

from simtrack.model.limits import Bounds, Limits


def test_the_tighter_of_load_and_share_holds_at_each_time():
    limits = Limits(min_load=2, min_share=[0.1, 0.3, 0], max_load=lambda t: [4, 9, 5 + t], max_share=0.8)
    bounds = limits.loads(3, 10.0, t=1)
    assert (bounds.lower.tolist(), bounds.upper.tolist()) == ([2, 3, 2], [4, 8, 6])
    assert limits.of(np.array([2, 0]), 3).loads(2, 10.0, t=2).upper.tolist() == [7, 4]
    assert limits.changing and not Limits().loads(3, 10.0).limited


def test_bounds_measure_and_widen():
    bounds = Bounds(np.array([2.0, 0]), np.array([4, np.inf]))
    assert [bounds.violation(np.array([load, 9])) for load in (0.5, 3, 5)] == [1.5, 0, 1]
    assert (bounds.widened(0.5).lower[0], bounds.widened(0.5).upper[0], bounds.widened(3).lower[0]) == (
        1,
        6,
        0,
    )
