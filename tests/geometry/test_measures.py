"""Distances to obstacles, and on the globe."""

import numpy as np
import shapely

from simtrack.geometry.obstacles import as_obstacles
from simtrack.geometry.projection import Projection

SQUARE = [[0, 0], [6, 0], [6, 6], [0, 6]]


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
