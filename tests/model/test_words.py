import numpy as np
import pytest
import shapely

from simtrack.base.arrays import as_amounts, as_floats, as_number, as_positions, as_whole, axis_names
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError, SimtrackError, UserCodeError
from simtrack.costs import COSTS, as_cost
from simtrack.geometry.obstacles import as_obstacles, check_dimension
from simtrack.geometry.projection import Projection
from simtrack.model.limits import Bounds, Limits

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


def test_obstacle_distances_are_negative_inside_and_survive_plain_data():
    courtyard = shapely.Polygon(SQUARE, [[[2, 2], [4, 2], [4, 4], [2, 4]]])
    obstacles = as_obstacles([([0, 0], 5), shapely.MultiPolygon([courtyard])])
    positions = np.array([[3, 3], [0.5, 3], [9, 10]])
    for disc, polygon in (obstacles, as_obstacles([each.to_dict() for each in obstacles])):
        np.testing.assert_allclose(disc.distance(positions), np.hypot(*positions.T) - 5)
        np.testing.assert_allclose(polygon.distance(positions), [1, -0.5, 5])


def test_a_degree_along_the_equator_has_its_known_length():
    projection = Projection("+proj=aeqd +lat_0=0 +lon_0=0 +datum=WGS84 +units=m")
    degrees = np.array([[1.0, 0], [-3, 20]])
    np.testing.assert_allclose(projection.to_metres(degrees)[0], [111_319.49, 0], atol=0.01)
    np.testing.assert_allclose(projection.to_degrees(projection.to_metres(degrees)), degrees, atol=1e-9)
