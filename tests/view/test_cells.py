from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

from simtrack.view.box import Box
from simtrack.view.cells import cell_offsets, power_cells
from simtrack.view.feeds import Stream
from simtrack.view.legend import legend_entries
from tests.view import synthetic

BOX = Box(0, 0, 400, 300)
RANDOM = np.random.default_rng(1)
SITES = {
    "one": np.array([[50.0, 50]]),
    "scattered": RANDOM.uniform(-100, 500, (50, 2)),
    "in a line": np.c_[np.linspace(10, 390, 6), np.full(6, 150)],
    "on a lattice": np.mgrid[50:400:100, 50:300:100].reshape(2, -1).T.astype(float),
    "far outside": RANDOM.uniform(-1e6, 1e6, (8, 2)),
    "on one spot": np.full((4, 2), 120.0),
}


@pytest.mark.parametrize("sites", SITES.values(), ids=SITES)
def test_a_cell_holds_the_points_for_which_its_site_is_cheapest(sites):
    random = np.random.default_rng(2)
    offsets, points = random.normal(0, 4000, len(sites)), random.uniform(0, (400, 300), (1500, 2))
    cheapest = (cdist(points, sites, "sqeuclidean") + offsets).argmin(axis=1)
    for site, corners in enumerate(power_cells(sites, offsets, BOX)):
        cell = shapely.Polygon(corners if len(corners) > 2 else None)
        assert (shapely.contains_xy(cell, points) == (cheapest == site)).all()


def test_prices_count_once_for_each_unit_of_consumption():
    scene = synthetic.scene()
    frame = synthetic.frame(scene, prices=[2.0, 0, -1])
    frame = replace(frame, demand=replace(frame.demand, consumption=np.full(60, 3.0)))
    offsets, note = cell_offsets(scene, frame)
    assert (offsets.tolist(), note) == ([6, 0, -3], "")


def test_cells_that_are_not_the_assignment_say_so():
    scene = synthetic.scene()
    priced = synthetic.frame(scene, prices=[2.0, 0, -1])
    unequal = replace(priced, demand=replace(priced.demand, consumption=np.arange(60.0)))
    for case in [
        (scene, synthetic.frame(scene, prices=[np.nan] * 3)),
        (replace(scene, cost="distance"), priced),
        (scene, unequal),
    ]:
        offsets, note = cell_offsets(*case)
        assert not offsets.any() and "nearest" in note
    solid = synthetic.scene(dimension=3)
    assert cell_offsets(solid, synthetic.frame(solid))[0] is None


def test_a_failure_in_a_fleet_without_limits_is_not_shown_as_a_limit():
    scene = replace(synthetic.scene(), cost="distance")
    frame = synthetic.frame(
        scene, min_loads=[0] * 3, max_loads=[0, np.inf, np.inf], failed=[True, False, False]
    )
    assert cell_offsets(scene, frame)[1] == ""
    stream = Stream(scene)
    stream.push(frame)
    names = [name for name, _ in legend_entries(None, [scene], [stream.moment(0)], ())]
    assert "demand" in names and "at max load" not in names
