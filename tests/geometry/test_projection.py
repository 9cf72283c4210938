import re

import numpy as np
import pyproj
import pytest
from scipy.spatial.distance import pdist

from simtrack.geometry.projection import choose_projection


def worst_error(degrees):
    projection, warning = choose_projection(degrees)
    first, second = np.triu_indices(len(degrees), 1)
    true = pyproj.Geod(ellps="WGS84").inv(*degrees[first].T, *degrees[second].T)[2]
    return np.abs(pdist(projection.to_metres(degrees)) / true - 1).max(), warning


@pytest.mark.parametrize(
    "degrees",
    [
        [[20, 70], [22, 70.5], [19, 71]],
        [[179.5, -17], [-179.5, -17], [180, -16]],
        [[0, 89.5], [120, 89.5], [-120, 89.8]],
    ],
)
def test_distances_are_true_in_the_north_and_across_the_meridian(degrees):
    error, warning = worst_error(np.array(degrees, float))
    assert error < 1e-4 and warning is None


def test_too_large_an_area_gets_the_size_of_its_error():
    error, warning = worst_error(np.array([[-74, 41], [2, 49], [140, 36], [151, -34], [-58, -35]], float))
    assert float(re.search(r"up to ([\d.]+)%", warning)[1]) == pytest.approx(100 * error, abs=0.1)
