"""Starts: safe by shapely's measure, and fitted to the demand that they should be."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist
from scipy.stats import kstest

from simtrack import Barrier
from simtrack.barriers.own import as_barriers
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.model.control import Setup
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario
from simtrack.simulation.start import starting_positions

# Land with a pond, and an inlet 1.2 wide whose head is a short walk from the open sea in the west.
LAND = shapely.box(-20, -20, 20, 0) - shapely.box(-19, -15, -17.8, 1) - shapely.box(2, -12, 6, -8)


def table_of(shape):
    outline, *holes = (np.array(ring.coords).tolist() for ring in shapely.get_rings(shape))
    return {"polygon": outline, "holes": holes}


def prepared(fleet, **tables):
    demand = [{"count": 60, "center": [0, 12], "spread": 2}]
    return prepare(load_scenario({"time": {"duration": 1}, "demand": demand, "facilities": fleet} | tables))


def start(fleet, margin=0, **tables):
    run = prepared(fleet, **tables)
    return starting_positions(replace(run, setup=replace(run.setup, margin=margin)))


@pytest.mark.parametrize(("count", "dimension"), [(1, 2), (40, 2), (7, 1), (9, 3)])
def test_a_fleet_of_any_size_gathers_closely_round_its_base(count, dimension):
    demand = [{"center": [9] * dimension}]
    fleet = start({"count": count, "base": [1] * dimension, "min_separation": 2}, demand=demand)
    assert_allclose(fleet[0], 1)
    assert pdist(fleet).min(initial=2) >= 2
    assert np.linalg.norm(fleet - 1, axis=1).max() <= 1.6 * count ** (1 / dimension)


def test_a_fleet_lines_up_in_a_narrow_basin_and_does_not_cross_the_spit():
    fleet = {"count": 6, "base": [-18.4, -14], "min_separation": 2, "min_clearance": 0.5}
    places = start(fleet, obstacles=[table_of(LAND)])
    assert np.abs(places[:, 0] + 18.4).max() <= 0.1
    assert pdist(places).min() >= 2


def test_a_base_on_land_moves_to_the_water_that_leads_to_the_demand():
    fleet = {"count": 5, "base": [4, -6], "min_separation": 1}
    places = start(fleet, obstacles=[table_of(LAND)])
    assert (places[:, 1] > 0).all()
    assert np.linalg.norm(places - [4, 0], axis=1).max() < 2
    with pytest.warns(SimtrackWarning, match="no way leads from facilities.base"):
        assert (start(fleet | {"base": [4, -10]}, obstacles=[table_of(LAND)])[:, 1] < -8).all()


def test_a_random_start_is_uniform_and_follows_the_seed_alone():
    fleet, domain = {"count": 300, "start": "random"}, {"box": [[-2, 0], [2, 1]]}
    places = start(fleet, domain=domain)
    assert kstest(places[:, 0], "uniform", (-2, 4)).pvalue > 0.01
    assert (places == start(fleet, domain=domain, controller={"kind": "lloyd", "beta": 3})).all()
    assert (places != start(fleet, domain=domain, seed=1)).all()
    points = prepared(fleet).world().demand().positions
    assert_allclose(np.ptp(start(fleet), axis=0), np.ptp(points, axis=0), rtol=0.05)


@pytest.mark.parametrize("rule", [{"start": "random"}, {"start": "best-fixed"}, {"base": [0, 0]}, {}])
@pytest.mark.parametrize("margin", [0, 0.7])
def test_every_start_is_safe_with_the_vehicles_margin(rule, margin):
    domain = shapely.box(-25, -25, 25, 13) - shapely.box(-1, 8, 1, 14)
    fleet = {"count": 6, "min_separation": 3, "min_clearance": 0.4} | rule
    obstacles = [table_of(LAND), {"center": [3, 11], "radius": 1}]
    places = start(fleet, margin, domain=table_of(domain), obstacles=obstacles)
    points = shapely.points(places)
    assert domain.contains(points).all()
    assert (domain.boundary.distance(points) >= margin).all()
    assert (shapely.Polygon(LAND.exterior).distance(points) >= 0.4 + margin).all()
    assert (shapely.Point(3, 11).distance(points) >= 1.4 + margin).all()
    assert pdist(places).min() >= 3 + 2 * margin


def test_a_tight_domain_is_packed_and_one_too_small_is_refused():
    fleet = {"count": 9, "start": "random", "min_separation": 1}
    places = start(fleet, domain={"box": [[0, 0], [2.15, 2.15]]})
    assert pdist(places).min() >= 1
    assert 0 <= places.min() < places.max() <= 2.15
    with pytest.raises(InputError, match=r"domain: is too small.* 9 facilities"):
        start(fleet, domain={"box": [[0, 0], [1.97, 1.97]]})


def test_the_best_fixed_posts_serve_the_whole_run():
    motion = {"kind": "constant", "velocity": [12, 0]}
    demand = [{"count": 1, "spread": 0, "motion": motion}]
    posts = start({"count": 3, "start": "best-fixed"}, demand=demand, time={"duration": 1, "dt": 0.005})
    assert_allclose(np.sort(posts[:, 0]), [2, 6, 10], atol=0.1)


@pytest.mark.parametrize("kind", ["tracks", "events"])
def test_the_default_start_is_not_fitted_to_the_first_few_rows(tmp_path, kind):
    rows = [(0, 0, 50)] + [(n, n, 10 * (-1) ** n) for n in range(1, 21)]
    lines = [f"{n},{t},{x},0\n" + f"{n},{99 if n else 1},{x},0\n" * (kind == "tracks") for n, t, x in rows]
    (tmp_path / "log.csv").write_text("id,time,x,y\n" + "".join(lines))
    group = {kind: str(tmp_path / "log.csv")} | ({"lifetime": 5} if kind == "events" else {"max_gap": 100})
    run = prepared({"count": 3}, demand=[group], time={"dt": 1})
    assert any('the start is "best-fixed"' in note for note in run.notes)
    assert cdist([[-10, 0], [10, 0]], starting_positions(run)).min(axis=1).max() < 0.1


@pytest.mark.parametrize("rule", [{"start": "random"}, {"base": [0, 0]}, {}])
def test_a_start_keeps_a_barrier_of_the_user_s_as_it_is_at_time_0(rule):
    class Wall(Barrier):
        def value(self, t, facilities):
            return facilities[:, 0] - 1 + 50 * t

    setup = Setup(barriers=as_barriers([Wall()]))
    assert starting_positions(replace(prepared({"count": 3} | rule), setup=setup))[:, 0].min() > 0.99
