"""Land, densities, plans, links and the rest are drawn where the frame says that they are."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from simtrack.geometry.obstacles import Polygon, as_obstacles
from simtrack.geometry.projection import Projection
from simtrack.model.control import Event
from simtrack.view import theme
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import Stream
from simtrack.view.options import LAYERS
from simtrack.view.renderer import Renderer
from simtrack.view.terrain import simplified_rings
from tests.view import synthetic
from tests.view.pictures import at, drawn, matching, written

SCENE = synthetic.scene()
FRAME = synthetic.frame(SCENE)
PLACES = np.random.default_rng(0).uniform(-9, 9, (400, 2))


def only(*layers):
    return set(LAYERS) - set(layers)


def changed(scene, frame, layer):
    """The places in the world whose pixels `layer` changes."""
    (shown, pane), (plain, _) = (drawn(scene, frame, hidden=only(*each)) for each in ([layer], []))
    y, x = np.nonzero((shown != plain).any(axis=-1)[: int(pane.map.bottom)])
    return pane.camera.unproject(np.c_[x, y] + 0.5, pane.map)


def test_a_coast_of_100_000_corners_is_drawn_true_from_a_few_of_them():
    angles = np.linspace(0, -2 * np.pi, 100_000, endpoint=False)
    radii = 6 + np.sin(9 * angles) + 0.002 * np.sin(9001 * angles)
    island = Polygon(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)], (synthetic.square(2),))
    picture, pane = drawn(replace(SCENE, land=(island,)), FRAME, hidden=only("land"))
    coarse = shapely.simplify(island.shape, 0.01, preserve_topology=False)
    clear = PLACES[shapely.distance(coarse.boundary, shapely.points(PLACES)) > 0.1]
    clear = clear[np.linalg.norm(clear[:, None] - FRAME.fleet.positions, axis=2).min(axis=1) > 1]
    expected = np.where(shapely.contains_xy(coarse, clear)[:, None], theme.LAND, theme.WATER)
    assert (at(picture, pane, clear) == expected).all()
    assert len(simplified_rings((island,), int(np.log2(0.7 / pane.camera.zoom)) - 1)[0]) < 1000


def test_a_heat_map_has_the_density_s_colour_and_the_domain_frames_it():
    def density(x, y):
        return np.exp(-((x - 4) ** 2 + 2 * (y + 2) ** 2) / 30)

    scene, frame = synthetic.with_density(SCENE, FRAME, density, half=20, cells=80)
    picture, pane = drawn(scene, frame, hidden=only("demand"))
    places = PLACES * 0.8
    places = places[np.linalg.norm(places[:, None] - frame.fleet.positions, axis=2).min(axis=1) > 1.5]
    expected = np.array(theme.heat_ramp(256))[(255 * density(*places.T)).astype(int)]
    assert np.abs(at(picture, pane, places) - expected).max() <= 6
    low, high = pane.camera.visible(pane.map)
    assert (low < -20).all() and 20 < high[1] < 24


def test_a_plan_is_drawn_along_its_path_but_not_for_a_failed_facility():
    frame = synthetic.frame(SCENE, failed=[False, False, True])
    plans = np.full((3, 3, 2), np.nan)
    plans[0], plans[2] = [[10, 0], [4, 5], [0, 0]], [[-5, -8], [0, -8], [5, -8]]
    places = changed(SCENE, replace(frame, plans=plans), "plans")
    assert shapely.distance(shapely.LineString(plans[0]), shapely.points(places)).max() < 0.4
    assert np.linalg.norm(places - [[[4, 5]], [[0, 0]]], axis=2).min(axis=1).max() < 0.3


def test_links_join_the_working_pairs_within_radio_range():
    scene = synthetic.scene(4, radio_range=9.0)
    frame = synthetic.frame(
        scene, positions=[[0.0, 0], [8, 0], [0, 9.5], [4, -4]], failed=[False] * 3 + [True]
    )
    x, y = changed(scene, frame, "links").T
    assert np.abs(y).max() < 0.1 and x.min() < 1 and x.max() > 7


def test_a_sensing_disc_has_the_sensing_range():
    scene = synthetic.scene(1, sensing_range=2.0)
    distances = np.linalg.norm(changed(scene, synthetic.frame(scene), "sensing") - [10, 0], axis=1)
    assert distances.max() == pytest.approx(2, abs=0.05)


def test_the_panel_tells_of_a_split_radio_unseen_demand_and_cells_that_miss_their_limits(monkeypatch):
    metrics = replace(FRAME.metrics, connectivity=0.0, unseen=0.125, own_violation=0.07)
    texts = written(monkeypatch, SCENE, replace(FRAME, metrics=metrics))
    assert {"split", "12.5%", "own cells miss by 7%"} <= set(texts) and "MESSAGES" not in texts


@pytest.mark.parametrize(("step", "trail"), [(1.5, True), (6, False)])
def test_a_facility_that_is_put_elsewhere_leaves_no_trail(step, trail):
    scene, pictures = synthetic.scene(1), []
    for layers in (only("trails"), only()):
        stream, canvas = Stream(scene), Canvas((480, 270), 1)
        for t, x in ((0, 10.0 - step), (0.1, 10.0)):
            stream.push(synthetic.frame(scene, t, positions=[[x, 0]]))
        Renderer([stream], hidden=layers).draw(canvas, 0.1, 0)
        pictures.append(canvas.rgb())
    assert (pictures[0] != pictures[1]).any() == trail


def test_drift_is_drawn_along_the_flow():
    places = changed(SCENE, replace(FRAME, drift=np.array([[[0.0, 0], [3, 3]]])), "drift")
    assert np.corrcoef(places.T)[0, 1] > 0.9


@pytest.mark.parametrize("model", ["unicycle", "fixed-wing", "double-integrator"])
def test_a_vehicle_has_a_body_that_turns_with_it(model):
    scene = synthetic.scene(1, model=model)
    pictures = [
        drawn(each, synthetic.frame(scene, headings=[heading]), hidden=only())[0][:490]
        for each, heading in [(synthetic.scene(1), np.nan), (scene, 0.0), (scene, 0.8)]
    ]
    assert ((np.diff(pictures, axis=0) != 0).any(axis=-1).sum(axis=(1, 2)) > 100).all()


def test_an_obstacle_from_an_edit_replaces_the_scene_s():
    scene = replace(SCENE, obstacles=as_obstacles([([0, 3], 1)]))
    picture, pane = drawn(scene, replace(FRAME, obstacles=as_obstacles([([0, -3], 1)])))
    assert matching(at(picture, pane, [[0, 3], [0, -3]]), theme.OBSTACLE).tolist() == [False, True]


def test_only_an_event_that_has_just_arrived_is_marked():
    scene = synthetic.scene(duration=40, event_groups=(0,))
    stream, marked = Stream(scene), {}
    for tick in range(40):
        stream.push(synthetic.frame(scene, tick / 10, points=6 if tick < 12 else 9))
        marked[tick] = stream.moment(tick / 10).arrivals()[0].tolist()
    assert [marked[tick] for tick in (0, 11, 12, 20, 39)] == [[], [], [6], [6], []]


def test_a_map_is_labelled_in_the_units_that_people_read(monkeypatch):
    projection = Projection("+proj=aeqd +lat_0=40.6 +lon_0=-74 +datum=WGS84")
    scene = replace(
        SCENE, projection=projection, units="nautical", epoch=1593527400.0, names=("Ada", "B", "C")
    )
    frame = synthetic.frame(scene, points=0, positions=[[-9000.0, -9000], [9000, 9000], [0, 0]])
    frame = replace(frame, metrics=replace(frame.metrics, cost=(2.5 * 1852) ** 2))
    texts = written(monkeypatch, scene, frame)
    assert {"94%", "2.50 nmi", "2 nmi", "14:30:00 UTC", "30 Jun 2020", "Ada"} <= set(texts)
    assert "centre 40.60°N 74.00°W, north up" in texts and not any("²" in text for text in texts)
    texts = written(monkeypatch, replace(scene, cost="coverage"), frame)
    assert "COVERED OVER TIME" in texts and not any("COST" in text or "RMS" in text for text in texts)


def test_a_coast_is_credited_where_it_is_shown(monkeypatch):
    scene = replace(SCENE, land=(Polygon(synthetic.square(2)),), land_credit="a survey")
    assert "coast: a survey" in written(monkeypatch, scene, FRAME)


def test_the_header_names_the_forecast_until_the_controller_is_switched(monkeypatch):
    scene = replace(SCENE, forecast="model")
    assert any(text.startswith("clf-cbf  ·  forecast: model") for text in written(monkeypatch, scene, FRAME))
    switched = replace(FRAME, events=((0.0, Event("controller", "lloyd")),))
    assert "lloyd  ·  3 facilities  ·  seed 0" in written(monkeypatch, scene, switched)


def test_a_static_solve_is_not_said_to_forecast_or_plan(monkeypatch):
    texts = written(monkeypatch, replace(SCENE, duration=0, forecast="velocity"), FRAME)
    assert not any("forecast" in text or "plan" in text for text in texts)


@pytest.mark.parametrize("size", [(1280, 720), (960, 540)])
@pytest.mark.parametrize(
    "more", ["", ", and so on for longer than the usual room for events would allow" * 2]
)
def test_a_long_event_is_written_out(monkeypatch, size, more):
    detail = "the whole assignment misses a limit by 0.714% of the demand, as no point can be split" + more
    frame = replace(FRAME, events=((0.0, Event("violation", detail)),))
    lines = [text for text in written(monkeypatch, SCENE, frame, size) if " " in text and text in detail]
    assert " ".join(lines) == detail and max(map(Canvas(size, 1).width, lines, [11] * 9)) < size[0] / 4


def test_no_sea_is_drawn_where_the_land_is_not_known():
    scene = replace(SCENE, land=(Polygon(synthetic.square(1)),), mapped=synthetic.square(3))
    picture, pane = drawn(scene, FRAME, hidden=only("land"))
    assert (at(picture, pane, [[0, 0], [2, 2], [4, 0]]) == [theme.LAND, theme.WATER, theme.GROUND]).all()


@pytest.mark.parametrize("count", [2, 6])
def test_facilities_on_one_spot_can_each_be_seen_and_picked(count):
    scene = synthetic.scene(count, min_separation=None)
    frame = synthetic.frame(scene)
    frame = replace(frame, fleet=replace(frame.fleet, positions=np.zeros((count, 2))))
    picture, pane = drawn(scene, frame, hidden=only())
    seen = [matching(picture[:490], theme.lifted(color), 2).sum() for color in pane.colors]
    assert min(seen) > 200 and [pane.facility_at(spot) for spot in pane.spots] == list(range(count))


def test_a_long_wall_is_white_only_beside_the_facility_that_it_holds_off():
    wall = Polygon(np.array([[-12.0, -3], [12, -3], [12, -1], [-12, -1]]))
    scene = replace(SCENE, obstacles=(wall,), min_clearance=1.0)
    frame = synthetic.frame(scene)
    frame = replace(frame, fleet=replace(frame.fleet, positions=np.array([[5.0, 0], [-9, 8], [0, 8]])))
    picture, pane = drawn(scene, frame, hidden=only())
    y, x = np.nonzero(matching(picture[: int(pane.map.bottom)], theme.BINDING, 12))
    white = pane.camera.unproject(np.c_[x, y], pane.map)
    assert len(white) > 20 and np.abs(white - [5, -1]).max() < 4


def test_a_patrol_shows_its_mean_age_and_an_exploration_its_share(monkeypatch):
    frame = replace(FRAME, metrics=replace(FRAME.metrics, age=51.0, explored=0.78))
    texts = written(monkeypatch, SCENE, frame, (1120, 504))
    assert {"51 s", "78%"} <= set(texts) and "COVERED" not in texts
