from dataclasses import replace

import numpy as np
import pyproj
import pytest
import shapely

from simtrack.geometry.projection import Projection
from simtrack.view.feeds import Stream
from simtrack.view.gestures import Gestures
from tests.view import synthetic


def gestures(scene, **fleet):
    stream = Stream(scene)
    stream.push(synthetic.frame(scene, **fleet))
    return Gestures(stream.moment(0), 0.01)


def test_a_place_on_a_map_is_stated_in_degrees():
    projection = Projection("+proj=aeqd +lat_0=40 +lon_0=-74 +datum=WGS84")
    edit = gestures(replace(synthetic.scene(), projection=projection)).move(0, np.array([3000.0, 4000]))
    bearing, _, distance = pyproj.Geod(ellps="WGS84").inv(-74, 40, *edit["to"])
    assert (bearing, distance) == pytest.approx((36.87, 5000), abs=0.02)


@pytest.mark.parametrize("positions, to", [([[1.0]], [5.123]), ([[1.0, 2, 3]], [5.123, 6, 3])])
def test_a_move_changes_only_the_coordinates_that_are_drawn(positions, to):
    scene = synthetic.scene(1, dimension=len(to))
    assert gestures(scene, positions=positions).move(0, np.array([5.12345, 6]))["to"] == to


@pytest.mark.parametrize(
    "stroke, inside, outside",
    [
        ([(0, 0), (4, 0), (4, 4), (0, 4)], (4, 2), (2, 2)),
        ([(0, 0), (4, 0), (4, 4), (0, 4), (0, 1)], (2, 2), (5, 2)),
        ([(0, 0), (4, 4), (4, 0), (0, 4), (0, 0)], (3.5, 2), (2, 0.5)),
        ([(0, 0), (4, 0), (0, 0)], (2, 0), (2, 1)),
        ([(0, 0), (0, 0)], (0, 0), (1, 1)),
    ],
)
def test_any_stroke_makes_a_valid_wall_and_a_loop_is_filled(stroke, inside, outside):
    shape = shapely.Polygon(gestures(synthetic.scene()).add_polygon(np.array(stroke, float), 0.2)["polygon"])
    assert shape.is_valid and shapely.contains_xy(shape, [inside, outside]).tolist() == [True, False]
