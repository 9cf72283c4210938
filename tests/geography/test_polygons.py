"""Repairing and simplifying land."""

import numpy as np
import shapely

from simtrack.geography.polygons import repaired
from simtrack.geography.simplify import simplified


def test_a_ring_keeps_what_it_winds_round_twice():
    twice = shapely.Polygon([(0, 0), (4, 0), (4, 3), (1, 3), (1, 1), (3, 1), (3, 4), (0, 4)])
    assert shapely.union_all(repaired([twice])).area == 15


def test_simplifying_only_adds_land_and_keeps_a_winding_channel_open():
    random, x = np.random.default_rng(0), np.linspace(0, 100, 1500)
    banks = [
        np.column_stack([x, 3 * np.sin(x / 4) + side * (0.3 + 0.05 * random.random(len(x)))])
        for side in (-1, 1)
    ]
    shores = [shapely.Polygon([*bank, (100, y), (0, y)]) for bank, y in zip(banks, (-20, 20), strict=True)]
    turns = np.linspace(0, 2 * np.pi, 4000)[:-1]
    for roughness, y in ((0, 60), (0.2, -60)):
        radii = 20 + roughness * random.random(len(turns))
        shores.append(
            shapely.Polygon(np.column_stack([50 + radii * np.cos(turns), y + radii * np.sin(turns)]))
        )
    land, simple = shapely.MultiPolygon(shores), shapely.MultiPolygon(list(simplified(shores, 0.5, 0.4)))
    assert land.difference(simple).area < 1e-9
    assert (
        shapely.distance(land, shapely.points(shapely.get_coordinates(simple.segmentize(0.5)))).max() <= 0.5
    )
    assert len(simple.geoms) == 4
    assert min(a.distance(b) for a in simple.geoms for b in simple.geoms if a != b) >= 0.4
    assert shapely.get_num_coordinates(simple) < 0.5 * shapely.get_num_coordinates(land)
