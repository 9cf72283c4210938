"""The barriers of polygons and domains, against shapely's distances."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from simtrack import SafetyFilter
from simtrack.barriers.obstacle import PolygonClearance, clearances
from simtrack.geometry.boundary import boundary_of
from simtrack.geometry.domain import as_domain
from simtrack.geometry.obstacles import as_obstacles

ELL = shapely.Polygon([(-4, -4), (4, -4), (4, 0), (0, 0), (0, 4), (-4, 4)])


def ragged(corners=2000):
    turns = np.linspace(0, 2 * np.pi, corners + 1)[:-1]
    radii = 5 + np.sin(7 * turns) + 0.1 * np.random.default_rng(0).random(corners)
    return shapely.Polygon(radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)]))


def test_clearances_are_signed_distances():
    land, places = ragged() - shapely.box(-1, -1, 1, 1), np.random.default_rng(1).uniform(-9, 9, (300, 2))
    points = shapely.points(places)
    expected = np.where(land.contains(points), -1, 1) * land.boundary.distance(points)
    expected = np.minimum(expected, shapely.Point(8, 8).distance(points) - 1)
    assert_allclose(clearances(as_obstacles([land, ((8, 8), 1)]), places), expected, atol=1e-12)


def test_a_few_functions_keep_every_step_clear_of_a_long_coast():
    land, random = ragged(), np.random.default_rng(2)
    places = random.uniform(-7, 7, (400, 2))
    places = places[land.distance(shapely.points(places)) > 0.3]
    near = PolygonClearance(as_obstacles([land]), 0.3).near(places, np.full(len(places), 3.0))
    assert np.bincount(near.members[:, 0]).max() < 30
    steps = random.uniform(-2, 2, places.shape)
    allowed = ~near.involved(near.values + near.slopes(steps) < 0, len(places))
    gaps = land.distance(shapely.linestrings(np.stack([places, places + steps], axis=1)))
    assert gaps[allowed].min() >= 0.3
    assert allowed.sum() > 0.9 * (gaps >= 0.3).sum()


@pytest.mark.parametrize("start", [[-1, -1], [-0.5, 0.01], [-0.3, 0], [0, 0]])
@pytest.mark.parametrize("clearance", [0, 0.5])
def test_a_facility_leaves_a_polygon_at_a_reflex_corner_without_turning_back(start, clearance):
    safety = SafetyFilter(obstacles=[ELL], min_clearance=clearance, max_speed=3)
    place, moves = np.array([start], float), []
    for _ in range(40):
        moves.append(0.1 * safety.step(place, np.zeros((1, 2)), 0.1).velocity[0])
        place = place + moves[-1]
    assert not ELL.contains(shapely.Point(place[0]))
    assert ELL.distance(shapely.Point(place[0])) >= clearance
    assert np.vecdot(moves[1:], moves[:-1]).min() >= -1e-9


@pytest.mark.parametrize("domain", [ELL, [[-4, -4], [4, 0]], [[-4, -4, -4], [4, 0, 1]]])
def test_facilities_come_into_the_domain_and_stay_there(domain):
    region, random = as_domain(domain), np.random.default_rng(3)
    safety = SafetyFilter(domain=domain, max_speed=20)
    places, inside = random.uniform(-6, 6, (6, region.box.shape[1])), np.zeros(6, bool)
    for tick in range(60):
        wish = np.random.default_rng(tick // 10).normal(0, 20, places.shape)
        places = places + 0.1 * safety.step(places, wish, 0.1).velocity
        assert (region.distance(places)[inside] >= 0).all()
        inside = region.distance(places) >= 0
    assert inside.all()


def test_two_threads_never_use_one_prepared_shape_at_once(monkeypatch):
    meeting, met, contains_xy = threading.Barrier(2), [], shapely.contains_xy

    def waiting(*arguments):
        with suppress(threading.BrokenBarrierError):
            met.append(meeting.wait(0.1))
        return contains_xy(*arguments)

    monkeypatch.setattr(shapely, "contains_xy", waiting)
    boundary = boundary_of(as_obstacles([shapely.box(0, 0, 1, 1)]))
    with ThreadPoolExecutor(2) as pool:
        inside = list(pool.map(boundary.solid, np.array([[[0.5, 0.5]], [[2.0, 2]]])))
    assert np.ravel(inside).tolist() == [True, False] and not met
