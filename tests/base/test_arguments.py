"""The checks of arguments."""

import numpy as np
import pytest

from simtrack.base.arrays import as_amounts, as_floats, as_number, as_positions, as_whole, axis_names
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError, SimtrackError
from simtrack.costs import COSTS, as_cost
from simtrack.geometry.obstacles import as_obstacles, check_dimension
from simtrack.model.limits import Limits

SQUARE = [[0, 0], [6, 0], [6, 6], [0, 6]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_floats("points", [[0, 1], [np.nan, 2]]), r"points\[1, 0\] is nan"),
        (lambda: as_floats("points", [[0], [1, 2]]), "must be numbers"),
        (lambda: as_positions("points", np.zeros((4, 3)), 2), r"shape \(count, 2\), not \(4, 3\)"),
        (lambda: as_amounts("weights", [1, -2], (2,)), "must not be negative"),
        (lambda: as_amounts("weights", [1, 2], (3,)), r"shape \(3,\)"),
        (lambda: as_number("dt", 0), "above zero"),
        (lambda: as_whole("count", True, 1), "whole number"),
        (lambda: one_of("cost", "distanse", COSTS), "did you mean 'distance'"),
        (lambda: as_cost(len), "or a pair"),
        (lambda: Limits(min_load=[1, 5], max_load=4), "is above max_load"),
        (lambda: Limits(max_share=np.nan), "zero or more"),
        (lambda: Limits(max_load=[1, 2]).loads(3, 1.0), "2 values for 3 facilities"),
        (lambda: as_obstacles([{"center": [0, 0]}]), r"obstacles\[0\] must have a center and a radius"),
        (lambda: as_obstacles([{"polygon": [[0, 0], [1, 1], [1, 0], [0, 1]]}]), "not a simple shape"),
        (lambda: check_dimension(as_obstacles([{"polygon": SQUARE}]), 3), "has 2 dimensions"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message) as raised:
        call()
    assert isinstance(raised.value, SimtrackError) and isinstance(raised.value, ValueError)


def test_arrays_come_out_contiguous_and_shaped():
    column = as_positions("points", np.arange(6, dtype=np.int8).reshape(3, 2)[:, 1])
    assert column.tolist() == [[1], [3], [5]] and column.dtype == np.float64 and column.flags.c_contiguous
    assert as_positions("points", [], 3).shape == (0, 3)
    assert as_amounts("weights", 2, (3,)).tolist() == [2, 2, 2]
    assert axis_names(5) == ["x", "y", "z", "x4", "x5"]
