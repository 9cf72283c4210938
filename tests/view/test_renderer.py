from dataclasses import replace

import numpy as np
import pytest

from simtrack.geometry.obstacles import as_obstacles
from simtrack.model.control import Event
from simtrack.model.frame import Metrics
from simtrack.presentation.palette import facility_colors
from simtrack.view import theme, words
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import Stream
from simtrack.view.options import LAYERS
from simtrack.view.renderer import FrameRenderer, Renderer
from tests.view import synthetic
from tests.view.pictures import at, drawn, matching, rgb

SCENE = synthetic.scene()
NAN = np.full(3, np.nan)


def on_map(picture, pane):
    left, top, right, bottom = map(int, pane.map)
    return picture[top:bottom, left:right]


@pytest.mark.parametrize("points", [60, 20_000, 200_000])
def test_points_are_drawn_where_they_are_in_their_facility_s_colour(points):
    scene = replace(SCENE, range=None)
    frame = synthetic.frame(scene, points=points)
    picture, pane = drawn(scene, frame, hidden=set(LAYERS) - {"demand"})
    drawn_rows = slice(None, None, 2 if points > 160_000 else 1)
    seen = at(picture, pane, frame.demand.positions)
    right = np.abs(seen - np.array(facility_colors(3))[frame.labels]).max(axis=1) < 70
    offsets = frame.demand.positions - frame.fleet.positions[frame.labels]
    clear_of_markers = np.hypot(*offsets.T) * pane.camera.zoom > 15
    assert right[drawn_rows][clear_of_markers[drawn_rows]].mean() > 0.95


def test_an_uncovered_point_is_hollow():
    frame = synthetic.frame(SCENE, points=6)
    points = frame.fleet.positions[frame.labels] + np.repeat([[0, 3.0], [0, 5]], 3, axis=0)
    picture, pane = drawn(
        SCENE, replace(frame, demand=replace(frame.demand, positions=points)), hidden={"arrows"}
    )
    brightness = at(picture, pane, points).max(axis=1)
    assert brightness[:3].min() > 2 * brightness[3:].max()


def test_a_price_moves_the_border_between_cells():
    scene = synthetic.scene(2)  # facilities at x = 10 and −10: a price of 80 puts the border at x = 2
    picture, pane = drawn(scene, synthetic.frame(scene, prices=[80.0, 0]), hidden={"grid"})
    tints = [theme.mix(theme.GROUND, color, theme.CELL_TINT) for color in facility_colors(2)]
    assert [tuple(pixel) for pixel in at(picture, pane, [[2.15, 0], [1.85, 0]])] == tints


@pytest.mark.parametrize(
    "change, color",
    [
        ({"prices": [1.0, 0, 0]}, theme.BINDING),
        ({"positions": [[0, 0], [5.05, 0], [9, 9]]}, theme.BINDING),
        ({"max_loads": [15.0, 30, 30]}, theme.BROKEN),
        ({"positions": [[0, 0], [4.0, 0], [9, 9]]}, theme.BROKEN),
        ({"failed": [True, False, False]}, theme.BROKEN),
    ],
)
def test_white_and_red_appear_on_the_map_only_at_a_limit(change, color):
    scene = replace(SCENE, min_separation=np.full(3, 5.0))
    assert not matching(on_map(*drawn(scene, synthetic.frame(scene))), color, 12).any()
    assert matching(on_map(*drawn(scene, synthetic.frame(scene, **change))), color, 12).sum() > 10


def test_an_obstacle_keeps_its_hole():
    square = synthetic.square(1)
    scene = replace(SCENE, obstacles=as_obstacles([{"polygon": 3 * square, "holes": [square]}]))
    picture, pane = drawn(scene, synthetic.frame(scene))
    assert matching(at(picture, pane, [[2, 0.5], [0.5, 0.3]]), theme.OBSTACLE).tolist() == [True, False]


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_can_be_hidden(layer):
    land = as_obstacles([{"polygon": synthetic.square(2)}]) if layer == "land" else ()
    scene, last = synthetic.with_everything(replace(SCENE, land=land), synthetic.frame(SCENE, 2))
    if layer in ("belief", "age"):
        scene, last = synthetic.with_density(scene, last, np.hypot)
        cells = np.ones(len(last.labels))
        last = replace(last, belief=np.array([cells, 0 * cells]), ages=cells)
    stream, canvas, pictures = Stream(scene), Canvas((640, 360)), []
    for frame in [*list(synthetic.frames(SCENE))[:-1], last]:
        stream.push(frame)
    for hidden in ((), {layer}):
        Renderer([stream], hidden=hidden).draw(canvas, 2, 0)
        pictures.append(rgb(canvas)[:300])
    assert (pictures[0] != pictures[1]).any(axis=-1).sum() > 30


def odd_frames():
    usual = synthetic.frame(SCENE)
    yield "no demand", SCENE, replace(synthetic.frame(SCENE, points=0), metrics=Metrics())
    yield (
        "nothing defined",
        SCENE,
        synthetic.frame(
            SCENE, prices=NAN, soft_loads=NAN, feedforward=np.full((3, 2), np.nan), max_loads=[np.inf] * 3
        ),
    )
    yield "all failed", SCENE, replace(synthetic.frame(SCENE, failed=[True] * 3), labels=np.full(60, -1))
    yield "on one spot", SCENE, synthetic.frame(SCENE, points=0, positions=np.zeros((3, 2)))
    yield "one far away", SCENE, synthetic.frame(SCENE, positions=[[0, 0], [1, 1], [1e90, 0]])
    yield "unicycles", SCENE, synthetic.frame(SCENE, headings=[0.0, 1, 2])
    yield "no weight", SCENE, replace(usual, demand=replace(usual.demand, weights=np.zeros(60)))
    yield (
        "trouble",
        SCENE,
        replace(
            usual,
            metrics=Metrics(cost=1e300, overload=0.2, status="fallback"),
            events=((0.0, Event("mine\0", "\x1b[1m 🚢 " * 500, 2)), (0.0, Event("", "\u200d"))),
        ),
    )
    for model, dimension in [("fixed-wing", 2), ("double-integrator", 2), ("double-integrator", 1)]:
        scene = synthetic.scene(model=model, dimension=dimension, epoch=1.6e9)
        yield f"{model} in {dimension}", *synthetic.with_everything(scene, synthetic.frame(scene))
    yield "no plan", SCENE, replace(usual, plans=np.full((3, 4, 2), np.nan), drift=np.zeros((5, 2, 2)))
    yield "no density", *synthetic.with_density(SCENE, usual, lambda x, y: 0 * x)
    yield (
        "on land",
        *synthetic.with_density(
            replace(SCENE, land=as_obstacles([{"polygon": synthetic.square(5)}])), usual, lambda x, y: x * x
        ),
    )
    for name, scene in {
        "a line": synthetic.scene(dimension=1),
        "five dimensions": synthetic.scene(dimension=5),
        "one facility": synthetic.scene(1),
        "300 facilities": synthetic.scene(300),
        "static": synthetic.scene(duration=0),
        "an odd name": synthetic.scene(name="<b>=1+1\0" * 90),
    }.items():
        yield name, scene, synthetic.frame(scene)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scene, frame", [pytest.param(*case, id=name) for name, *case in odd_frames()])
@pytest.mark.parametrize("explain", [False, True])
def test_odd_frames_are_drawn_at_any_size_and_zoom(scene, frame, explain):
    stream = Stream(scene)
    stream.push(frame)
    renderer = Renderer([stream], explain=explain)
    pane = renderer.panes[0]
    pane.selected = 0
    for size, zoom in [((801, 601), 1), ((128, 128), 1e9), ((300, 900), 1e-9), ((1500, 128), 1)]:
        canvas = Canvas(size)
        renderer.draw(canvas, 0, 0)
        assert (canvas.pixels >> 24 == 255).all()
        assert len(np.unique(canvas.pixels[::2, ::2])) > 20
        pane.camera.magnify(zoom, pane.map.center, pane.map)


def test_frames_become_arrays_and_an_earlier_one_begins_afresh():
    renderer = FrameRenderer(SCENE, (320, 200))
    first, *_, last = (renderer.render(synthetic.frame(SCENE, t)) for t in (0, 0.5, 1))
    assert (first.shape, first.dtype, tuple(first[0, 0])) == ((200, 320, 3), np.uint8, theme.PANEL)
    assert (first != last).any() and (renderer.render(synthetic.frame(SCENE)) == first).all()


def test_motion_between_frames_follows_each_point_by_its_id():
    first, second = synthetic.frame(SCENE, 0, points=3), synthetic.frame(SCENE, 1, points=3)
    second = replace(second, demand=replace(second.demand, ids=np.array([1, 2, 7])))
    stream = Stream(SCENE)
    stream.push(first), stream.push(second)
    points, facilities = stream.moment(0.5).points(), stream.moment(0.5).facilities
    before, after = first.demand.positions, second.demand.positions
    assert points == pytest.approx(
        np.array([before[0], (before[1] + after[0]) / 2, (before[2] + after[1]) / 2])
    )
    assert facilities == pytest.approx((first.fleet.positions + second.fleet.positions) / 2)


def test_a_long_stream_keeps_a_short_history_of_all_of_it():
    scene = synthetic.scene(duration=2000)
    stream, frame = Stream(scene), synthetic.frame(scene)
    for tick in range(20_001):
        stream.push(replace(frame, t=tick / 10, metrics=Metrics(cost=tick)))
    moment = stream.moment(2000)
    assert len(moment.history) < 500 and len(moment.trails) < 50
    assert moment.history[[0, -1], :2].tolist() == [[0, 0], [2000, 20_000]]


@pytest.mark.parametrize(
    "value, text",
    [(0, "0"), (86, "86"), (6.7249, "6.72"), (-0.01234, "−0.0123"), (12345.6, "12,346"), (2.5e7, "25.0M"),
     (1e-7, "1.00e−07"), (np.nan, "–")],
)  # fmt: skip
def test_numbers(value, text):
    assert words.number(value) == text
