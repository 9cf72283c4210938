"""Routes against a dense visibility graph made with shapely and SciPy."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import shortest_path

from simtrack.base.arrays import capped, lengths
from simtrack.base.errors import InputError
from simtrack.geometry import routing
from simtrack.geometry.domain import Domain
from simtrack.geometry.obstacles import Disc, as_obstacles
from simtrack.model.control import Setup
from simtrack.safety.routes import router_for


def islands(seed, count=14):
    """Ragged islands in a 20 × 20 square, some of which overlap."""
    random, turns = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 10)[:-1]
    star = np.column_stack([np.cos(turns), np.sin(turns)])
    return [
        shapely.Polygon(random.uniform(0, 20, 2) + random.uniform(0.5, 3, (9, 1)) * star)
        for _ in range(count)
    ]


def router(shapes, clearance=0.0, domain=None):
    return router_for(Setup(obstacles=as_obstacles(shapes), min_clearance=clearance, domain=domain), 2)


def afloat(land, count, seed, margin=1e-6):
    points = np.random.default_rng(seed).uniform(-1, 21, (20 * count, 2))
    return points[shapely.distance(land, shapely.points(points)) > margin][:count]


def dense_lengths(land, places):
    nodes = np.vstack([places, np.unique(shapely.get_coordinates(land), axis=0)])
    pairs = np.stack(np.broadcast_arrays(nodes[:, None], nodes), axis=2)
    shapely.prepare(core := land.buffer(-1e-9))
    blocked = shapely.intersects(core, shapely.linestrings(pairs))
    table = shortest_path(np.where(blocked, 0, lengths(nodes[:, None] - nodes)))
    return table[: len(places), : len(places)]


@pytest.mark.parametrize("seed", range(3))
def test_ways_are_the_shortest(seed):
    land = shapely.union_all(islands(seed))
    places = afloat(land, 15, seed)
    assert_allclose(router(islands(seed)).way_lengths(places, places), dense_lengths(land, places), atol=1e-5)


def test_corners_in_line_and_far_from_the_origin_hide_no_way():
    origin = np.array([5e5, 6e6])
    blocks = [shapely.box(x, y, x + 2, y + 2) for x in range(0, 12, 3) for y in range(0, 12, 3)]
    places = np.array([[-1.0, 0], [13, 0], [2.5, 5], [-1, -1], [12, 12], [2, 2.5]])
    moved = router([shapely.affinity.translate(block, *origin) for block in blocks])
    expected = dense_lengths(shapely.union_all(blocks), places)
    assert_allclose(moved.way_lengths(places + origin, places + origin), expected, atol=1e-4)


def test_ways_keep_the_clearance():
    land = shapely.union_all(islands(4))
    places = afloat(land, 40, 4)
    paths = router(islands(4), 0.3).paths(places[:20], places[20:])
    assert min(land.distance(shapely.LineString(path)) for path in paths) >= 0.3
    assert max(map(len, paths)) > 4


@pytest.mark.parametrize("step", [0.1, 3.0])
@pytest.mark.parametrize("clearance", [0.0, 0.2])
def test_following_the_waypoints_shortens_the_way_on_every_step(step, clearance):
    ways, land = router(islands(5), clearance), shapely.union_all(islands(5))
    positions, targets = np.split(afloat(land, 40, 5, 0.3), 2)
    first = before = ways.route(positions, targets)
    sailed = np.zeros(20)
    for _ in range(int(60 / min(step, 1))):
        move = capped(before.aims(positions, 1.0), np.full(20, step))
        assert not shapely.intersects(
            land, shapely.linestrings(np.stack([positions, positions + move], 1))
        ).any()
        positions, sailed = positions + move, sailed + lengths(move)
        now = ways.route(positions, targets)
        assert (now.lengths <= before.lengths + 1e-9).all()
        before = now
    assert_allclose(positions, first.targets, atol=1e-6)
    assert sailed.sum() < 1.1 * first.lengths.sum()


def test_a_target_on_land_or_in_a_lake_goes_to_the_nearest_place_in_reach():
    island = shapely.box(0, 0, 10, 10).difference(shapely.box(2, 2, 7, 8))
    ways, sea, lake = router([island, shapely.box(4, 4, 5, 5)]), [-3.0, 5], [3.0, 3]
    targets = np.array([[6.0, 5], [7.5, 5], [20, 5], [4.9, 4.5]])
    from_sea, from_lake = (ways.route(np.tile(place, (4, 1)), targets) for place in (sea, lake))
    assert_allclose(from_sea.targets, [[10, 5], [10, 5], [20, 5], [4.9, 0]], atol=1e-6)
    assert_allclose(from_lake.targets, [[6, 5], [7, 5], [7, 5], [5, 4.5]], atol=1e-6)
    assert_allclose(ways.freed(targets, np.array([sea])), from_sea.targets)
    assert_allclose(ways.freed(targets), [[6, 5], [7, 5], [20, 5], [5, 4.5]], atol=1e-6)
    assert ways.way_lengths(np.array([sea]), np.array([lake])) == np.inf


def test_a_target_amid_a_long_peninsula_does_not_send_a_facility_round_it():
    ways, west = router([shapely.box(-5, -100, 5, 100)]), np.array([[-5.5, 0]] * 3)
    targets = ways.route(west, np.array([[-0.2, 0], [0.2, 0], [4, 0]])).targets
    assert_allclose(targets, [[-5, 0], [-5, 0], [5, 0]], atol=1e-5)


def test_a_search_stops_at_the_longest_way_that_is_wanted():
    ways, west, east = (
        router([shapely.box(-1, -4, 1, 4)]),
        np.array([[-4.0, 0]] * 2),
        np.array([[4.0, 0]] * 2),
    )
    assert [len(path) for path in ways.paths(west, east, np.array([11.9, 12.1]))] == [1, 4]


def test_a_channel_barely_wider_than_the_clearance_stays_open_between_large_lands():
    shores = [shapely.box(-1e4, 35, 1e4, 1e4), shapely.box(-1e4, -1e4, 1e4, -35)]
    way = router(shores, 30).way_lengths(np.array([[-1.1e4, 500]]), np.array([[1.1e4, -500]]))
    assert way < 2.3e4


def test_ways_stay_in_the_domain():
    (ell,) = as_obstacles([{"polygon": [[0, 0], [10, 0], [10, 2], [2, 2], [2, 10], [0, 10]]}])
    box = np.array([[0.0, 0], [10, 10]])
    (path,) = router([], domain=Domain(box, ell)).paths(np.array([[9.0, 1]]), np.array([[3.0, 9]]))
    assert_allclose(path, [[9, 1], [2, 2], [2, 9]], atol=1e-6)
    (path,) = router([shapely.box(4, -1, 6, 8)], domain=Domain(box)).paths(*np.array([[[1.0, 1]], [[9, 1]]]))
    assert_allclose(path, [[1, 1], [4, 8], [6, 8], [9, 1]], atol=1e-6)
    assert router([], domain=Domain(box)) is None
    with pytest.raises(InputError, match="no room in the domain"):
        router([((5, 5), 9)], domain=Domain(box))


def test_a_router_is_shared_and_a_wreck_leaves_the_coast_as_it_is():
    setup = Setup(obstacles=as_obstacles([shapely.Point(0, 0).buffer(3, 16)]), min_clearance=0.1)
    ways, ends = router_for(setup, 2), np.array([[[-5.0, 0.5]], [[5, 0.5]]])
    assert router_for(copy.deepcopy(setup), 2) is ways is copy.deepcopy(ways)
    built = routing._grown_coast.cache_info().misses
    added = (Disc(np.array([0, 3.5]), 1.0), *as_obstacles([shapely.box(8, 8, 9, 9)]))
    wrecked = router_for(replace(setup, obstacles=setup.obstacles + added), 2)
    assert routing._grown_coast.cache_info().misses == built
    assert ways.route(*ends).waypoints[0, 1] > 0 > wrecked.route(*ends).waypoints[0, 1]
    assert (
        pickle.loads(pickle.dumps(wrecked)).route(*ends).waypoints == wrecked.route(*ends).waypoints
    ).all()
