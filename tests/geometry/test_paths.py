"""Distance round walls, against a plain visibility graph and against fast marching."""

import pickle
from heapq import heappop, heappush

import numpy as np
import pytest
import shapely

from simtrack.base.errors import InputError
from simtrack.geography.occupancy import read_floor
from simtrack.geometry import paths as paths_module
from simtrack.geometry.domain import as_domain
from simtrack.geometry.obstacles import as_obstacles
from simtrack.geometry.paths import paths_among
from tests.floors import BOX, MUSEUM, WALLS, exact, scattered


def among(shapes, box=None):
    return paths_among(as_obstacles(shapes), as_domain(box))


@pytest.mark.parametrize("seed", range(4))
def test_distances_are_exact_among_polygons(seed):
    random, origin = np.random.default_rng(seed), np.array([5e5, 4e6]) * (seed == 3)
    angles = np.linspace(0, 2 * np.pi, 7, endpoint=False)
    stars = [
        shapely.Polygon(centre + random.uniform(0.3, 2.5, (7, 1)) * np.c_[np.cos(angles), np.sin(angles)])
        for centre in random.uniform(*BOX, (6, 2))
    ]
    box = np.array(BOX) + (0 if seed % 2 else [[-30], [30]])
    free = max(
        shapely.get_parts(shapely.box(*box.ravel()).difference(shapely.union_all(stars))), key=shapely.area
    )
    places = scattered(45, seed, free.intersection(shapely.box(*np.ravel(BOX))))
    paths = among(shapely.transform(stars, lambda at: at + origin), box + origin if seed % 2 else None)
    found, truth = paths.distances(places + origin, places[:5] + origin), exact(places, places[:5], free)
    assert found == pytest.approx(truth, abs=1e-5)
    assert (truth > 1.01 * np.linalg.norm(places[:, None] - places[:5], axis=2)).any()
    labels = random.integers(5, size=45)
    assert (paths.distances(places + origin, places[:5] + origin, labels) == found[range(45), labels]).all()


def test_places_in_line_with_walls_and_corners_are_exact():
    """On a grid, lines pass right through corners, and places lie on walls and on the triangles' sides."""
    blocks = [shapely.box(*box) for box in [(1, 1, 2, 3), (3, 0, 4, 2), (3, 3, 5, 4), (5, 1, 6, 2)]]
    free = shapely.box(0, 0, 7, 5).difference(shapely.union_all(blocks))
    places = np.mgrid[0:7.1:0.5, 0:5.1:0.5].reshape(2, -1).T
    places = places[shapely.intersects_xy(free, places)]
    found = among(blocks, [[0, 0], [7, 5]]).distances(places, places[::7])
    assert found == pytest.approx(exact(places, places[::7], free), abs=1e-6)


@pytest.mark.parametrize("box", [None, [[-9, -9], [20, 20]]])
def test_no_way_leads_between_walls_that_touch_and_one_runs_along_a_sharp_one(box):
    spikes = shapely.polygons(
        [[(4, 3), (7, 3), (4, 6)], [(7, 3), (7, 9), (6, 7)], [(10, 2), (10, 4), (9, 5)]]
    )
    places = np.array([[7.5, 5.5], [5.5, 5.5], [10, 0], [10, 9.5], [5, 2]])
    free = shapely.box(-9, -9, 20, 20).difference(shapely.union_all(spikes).buffer(1e-6, join_style="mitre"))
    assert among(spikes, box).distances(places, places) == pytest.approx(
        exact(places, places, free), abs=1e-4
    )


def test_the_way_round_a_disc_is_two_tangents_and_an_arc():
    found = among([([0, 0], 1)]).distances(np.array([[2.0, 0], [900, 0]]), np.array([[-2.0, 0]]))
    assert found[:, 0] == pytest.approx([2 * 3**0.5 + np.pi / 3, 902.257], rel=1e-3)


def marched(free, known):
    """First-order fast marching on a grid of unit cells, from some `known` times."""
    times, queue = {}, [(time, cell) for cell, time in known.items()]
    queue.sort()
    while queue:
        time, (x, y) = heappop(queue)
        if (x, y) in times:
            continue
        times[x, y] = known.get((x, y), time)
        for u, v in (x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1):
            if free[u, v] and (u, v) not in times:
                a = min(times.get((u - 1, v), 1e9), times.get((u + 1, v), 1e9))
                b = min(times.get((u, v - 1), 1e9), times.get((u, v + 1), 1e9))
                arrival = min(a, b) + 1 if abs(a - b) >= 1 else (a + b + (2 - (a - b) ** 2) ** 0.5) / 2
                heappush(queue, (arrival, (u, v)))
    return times


def test_distances_on_a_floor_plan_agree_with_fast_marching():
    fine, rows = 6, MUSEUM.read_text().split()[:6:-1]
    free = (np.array([list(row) for row in rows]).T == ".").repeat(fine, 0).repeat(fine, 1)
    start = 20 * fine, 18 * fine
    known = {(start[0] + u, start[1] + v): np.hypot(u, v) for u in range(-12, 13) for v in range(-12, 13)}
    times = marched(free, known)
    cells, marches = np.array(list(times))[700::40], np.array(list(times.values()))[700::40] / fine
    floor = read_floor(MUSEUM)
    found = paths_among(floor.walls, floor.domain).distances(
        (cells + 0.5) / fine, np.add([start], 0.5) / fine
    )
    assert len(times) == free.sum()
    assert np.abs(marches / found[:, 0] - 1).mean() < 0.02


def test_what_no_way_reaches_is_served_from_the_nearest_place_that_one_does():
    cell = shapely.box(2, 2, 6, 6).difference(shapely.box(3, 3, 5, 5))
    points, outside = np.array([[2.25, 4], [3.5, 4], [1, 4]]), np.array([[0.0, 4]])
    paths = among([cell]).of_fleet(outside)
    assert paths.distances(points, outside)[:, 0] == pytest.approx([2.25, 3.5, 1])
    assert [each.tolist() for each in paths.reached(points)[1:]] == [[1, 1, 0], [0, 1, 0]]
    # With a facility in it, the cell is no longer cut off, and no other facility competes for it.
    fleet = np.array([[1.9, 3.1], [4.9, 4.9]])
    assert among([cell]).of_fleet(fleet).distances(np.array([[3.1, 3.1]]), fleet).argmin() == 1


def test_no_answer_depends_on_what_is_remembered(monkeypatch):
    monkeypatch.setattr(paths_module, "_PLACES", 50)
    paths, places = among(WALLS, BOX), scattered(60)
    parts = [paths.distances(part, places[:2]) for part in np.split(places, 6) * 2]
    assert (np.vstack(parts[6:]) == pickle.loads(pickle.dumps(paths)).distances(places, places[:2])).all()


def test_walls_with_too_many_corners_are_simplified_or_refused(monkeypatch):
    monkeypatch.setattr(paths_module, "_EXACT_CORNERS", 100)
    monkeypatch.setattr(paths_module, "_MOST_CORNERS", 200)
    paths = among([shapely.Point(0, 0).buffer(1, 500)])
    assert 0 < paths.tolerance < 0.01 and len(paths.walls.boundary.edges) <= 200
    found = paths.distances(np.array([[2.0, 0]]), np.array([[-2.0, 0]]))
    assert found == pytest.approx(2 * 3**0.5 + np.pi / 3, abs=2 * paths.tolerance)
    with pytest.raises(InputError, match="cannot be simplified"):
        among([shapely.box(x, y, x + 0.5, y + 0.5) for x in range(9) for y in range(9)])
