"""Fixed posts at a scenario's candidate sites."""

import pytest

import simtrack
from simtrack import InputError, SimtrackWarning

SITES = [[0, 0.1], [0.5, 0], [4, 3], [10, 1], [10, -2], [40, 40]]


def posts(tmp_path, sites=SITES, count=2, duration=0.1, points="x,y\n0,0\n1,0\n10,0\n", fleet=(), **tables):
    (tmp_path / "points.csv").write_text(points)
    if isinstance(sites, str):
        (tmp_path / "sites.csv").write_text(sites)
        sites = str(tmp_path / "sites.csv")
    moving = {"controller": {"kind": "static"}} if duration else {}
    scenario = {
        "time": {"dt": 0.1, "duration": duration},
        "demand": [{"points": str(tmp_path / "points.csv")}],
        "facilities": {"count": count, "sites": sites, "start": "best-fixed", **dict(fleet)},
    }
    return sorted(simtrack.simulate(scenario | moving | tables).frames[-1].fleet.positions.tolist())


@pytest.mark.parametrize("duration", [0, 0.1])
def test_posts_stand_on_the_best_sites_of_a_list_or_a_file(tmp_path, duration):
    file = "name,x,y\n" + "".join(f"site,{x},{y}\n" for x, y in SITES)
    for sites in (SITES, file):
        assert posts(tmp_path, sites, duration=duration) == [[0.5, 0], [10, 1]]


def test_a_site_in_an_obstacle_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(SimtrackWarning, match="1 of 6 facilities.sites are left out"):
        assert posts(tmp_path, obstacles=[{"center": [10, 1], "radius": 0.5}]) == [[0.5, 0], [10, -2]]


def test_posts_at_sites_keep_their_separation(tmp_path):
    assert posts(tmp_path, count=3)[:2] == SITES[:2]
    assert sum(x < 1 for x, _ in posts(tmp_path, count=3, fleet={"min_separation": 1})) == 1
    with pytest.raises(InputError, match="no 6 were found"):
        posts(tmp_path, count=6, fleet={"min_separation": 1})


def test_sites_on_the_globe_are_projected_like_the_demand(tmp_path):
    points = "lat,lon\n50,8\n50.1,8\n"
    [[x, y]] = posts(tmp_path, "lat,lon\n50.3,8\n50.05,8\n", count=1, points=points)
    assert abs(x) + abs(y) < 100
    with pytest.raises(InputError, match="has x and y, but the demand has lat/lon"):
        posts(tmp_path, "x,y\n500,300\n", count=1, points=points)


def test_too_few_sites_are_refused_before_the_run(tmp_path):
    with pytest.raises(InputError, match="has 1 different places for 2"):
        posts(tmp_path, [[0, 0], [0, 0]])
