"""What is drawn of the method, against SciPy and against the tracker's own numbers."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import logsumexp, softmax

from simtrack import Simulation
from simtrack.presentation.palette import facility_colors
from simtrack.scenario.shipped import shipped_scenarios
from simtrack.view import theme
from simtrack.view.canvas import Canvas
from simtrack.view.limit_states import LimitStates
from simtrack.view.options import LAYERS, METHOD_LAYERS
from tests.view import synthetic
from tests.view.pictures import at, drawn, matching, written

SCENE = synthetic.scene(range=None, min_separation=None)
BETA = 0.02


def all_but(*layers):
    return {*LAYERS, *METHOD_LAYERS} - set(layers)


def soft_frame(points=90, **fleet):
    """Unequal weights and consumption, and a β at which many points are shared."""
    frame, rng = synthetic.frame(SCENE, points=points, **fleet), np.random.default_rng(1)
    amounts = {name: rng.uniform(0.5, 1.5, points) for name in ("weights", "consumption")}
    demand = replace(frame.demand, positions=rng.uniform(-12, 12, (points, 2)), **amounts)
    return replace(frame, demand=demand, metrics=replace(frame.metrics, beta=BETA))


def scores(frame, positions, prices, beta=BETA):
    squares = ((frame.demand.positions[:, None] - positions) ** 2).sum(axis=2)
    return -beta * (squares + prices * frame.demand.consumption[:, None])


def changed(frame, layer, **how):
    """The places in the world whose pixels a layer changes, how much brighter it makes them, and the zoom."""
    (shown, pane), (plain, _) = (
        drawn(SCENE, frame, hidden=all_but(*each), explain=True, **how) for each in ([layer], [])
    )
    gain = (shown - plain).sum(axis=-1)[: int(pane.map.bottom)]
    y, x = np.nonzero(gain > 0)
    return pane.camera.unproject(np.c_[x, y] + 0.5, pane.map), gain[y, x], pane.camera.zoom


def test_a_point_s_colour_is_the_mean_of_the_facilities_by_the_softmax():
    frame = soft_frame(prices=[30.0, 0, -20])
    picture, pane = drawn(SCENE, frame, hidden=all_but("demand", "blend"), explain=True)
    shares = softmax(scores(frame, frame.fleet.positions, frame.fleet.prices), axis=1)
    everything = np.vstack([frame.demand.positions, frame.fleet.positions])
    apart = np.sort(np.linalg.norm(frame.demand.positions[:, None] - everything, axis=2))[:, 1] > 1.1
    assert (shares[apart].max(axis=1) < 0.8).sum() > 5
    seen = at(picture, pane, frame.demand.positions[apart])
    assert_allclose(seen, shares[apart] @ facility_colors(3), atol=5)


@pytest.mark.parametrize(
    ("points", "least", "most"), [(90, 0, 1), (90, 0, 0.2), (90, 0.5, 1), (3000, 0, 0.2)]
)
def test_the_contours_close_round_scipy_s_minimum(points, least, most):
    frame = soft_frame(points)
    weights = frame.demand.weights / (total := frame.demand.weights.sum())
    limits = {"min_loads": np.array([0, least, 0]) * total, "max_loads": np.array([1, most, 1]) * total}
    frame = replace(frame, fleet=replace(frame.fleet, soft_loads=np.full(3, np.nan), **limits))

    def free_energy(place):
        positions = np.array([frame.fleet.positions[0], place, frame.fleet.positions[2]])

        def negative_dual(price):
            soft_minima = logsumexp(scores(frame, positions, np.array([0, price, 0])), axis=1) / BETA
            return weights @ soft_minima + price * (most if price > 0 else least)

        best = optimize.minimize_scalar(negative_dual, bounds=(-2000, 2000), method="bounded")
        return np.log(3) / BETA - best.fun

    best = optimize.minimize(free_energy, frame.fleet.positions[1], method="Nelder-Mead", tol=1e-2)
    lattice, values = LimitStates(SCENE, frame).soft.landscape(1)
    assert values.min() == pytest.approx(best.fun, rel=0.01)
    assert_allclose(lattice.reshape(-1, 2)[values.argmin()], best.x, atol=0.4)
    places, gains, _ = changed(frame, "contours", selected=1)
    innermost = places[gains > 0.93 * np.quantile(gains, 0.999)]
    assert_allclose((innermost.min(axis=0) + innermost.max(axis=0)) / 2, best.x, atol=0.7)


@pytest.mark.parametrize("cost", ["squared-distance", "distance", "coverage"])
def test_the_drawn_free_energy_and_shares_are_the_tracker_s(cost):
    overrides = {"controller.cost": cost, "facilities.range": 9, "facilities.max_share": [0.3, 0.4, 0.4]}
    with Simulation(shipped_scenarios()["crowds"], overrides=overrides) as simulation:
        frame = simulation.step()
    soft, fleet = LimitStates(simulation.scene, frame).soft, frame.fleet
    assert fleet.prices.any()
    assert_allclose(frame.demand.weights @ soft.averaged(np.eye(3)), fleet.soft_loads, rtol=1e-4)
    for j in range(3):
        assert soft.free_energy(j, fleet.positions[[j]], 1) == pytest.approx(
            frame.metrics.free_energy, rel=1e-4
        )


def test_the_minimum_and_a_pulling_spring_s_anchor_are_marked_where_they_are():
    places = np.array([[2.0, 3], [-1, 1], [0, -4]])
    frame = replace(synthetic.frame(SCENE, targets=places, springs=[0, 5.0, 0]), anchors=places + 1)
    marked, gains, zoom = changed(frame, "minimum")
    for target in places:
        ring = marked[(np.linalg.norm(marked - target, axis=1) * zoom < 32) & (gains > 400)]
        assert_allclose((ring.min(axis=0) + ring.max(axis=0)) / 2, target, atol=2 / zoom)
    marked = changed(frame, "spring")[0]
    assert_allclose(marked[marked[:, 1] < 2.1].max(axis=0)[0] - 30 / zoom, 0, atol=3 / zoom)
    assert marked[:, 1].min() == pytest.approx(2 - 30 / zoom, abs=3 / zoom)


def test_the_two_arrows_are_the_feedforward_and_the_rest_of_the_velocity():
    frame = synthetic.frame(SCENE, velocities=[[-9.0, 18]] * 3, feedforward=[[-9.0, 0]] * 3)
    picture, pane = drawn(SCENE, frame, hidden=all_but("feedback"), explain=True)
    x, y = pane.spots[0].astype(int)
    near, tips = picture[y - 110 : y + 110, x - 110 : x + 110], []
    for color in (theme.TEXT, theme.FEEDBACK):
        offsets = np.argwhere(matching(near, color, 10))[:, ::-1] - 110
        tips.append(offsets[np.abs(offsets).sum(axis=1).argmax()])
    (ahead, level), (upright, back) = tips
    assert abs(level) < 3 and abs(upright) < 3 and (back + 13) / (ahead + 13) == pytest.approx(2, rel=0.15)


def test_the_method_is_off_until_asked_for_and_says_what_a_run_lacks(monkeypatch):
    def texts(frame, scene=SCENE, explain=True):
        return " ".join(written(monkeypatch, scene, frame, explain=explain))

    whole, blank = soft_frame(), np.full((3, 2), np.nan)
    assert "Feedback" not in texts(whole, explain=False)
    assert "excess over the minimum" in texts(whole) and "records no" not in texts(whole)
    lloyd = synthetic.frame(SCENE, feedforward=blank, springs=blank[:, 0])
    lloyd = replace(lloyd, metrics=replace(lloyd.metrics, beta=np.nan, lyapunov=np.nan))
    assert "records no free energy, feedforward, spring or V." in texts(lloyd)
    assert "records no spring." in texts(soft_frame(springs=[0, 9.0, 0]))  # logged without its anchor
    assert "need a built-in cost" in texts(whole, replace(SCENE, cost="mine.py:Cost"))


def test_each_stage_of_an_annealing_has_its_free_energy_and_is_told_in_words(monkeypatch):
    overrides = {f"demand.{group}.count": 30 for group in range(4)}
    overrides |= {"facilities.count": 3, "facilities.min_load": 0, "facilities.max_load": 45}
    with Simulation(shipped_scenarios()["static"], overrides=overrides) as simulation:
        *stages, _ = simulation.frames()
    for stage in stages:
        beta, fleet = stage.metrics.beta, stage.fleet
        shares = softmax(scores(stage, fleet.positions, fleet.prices, beta), axis=1)
        costs = -scores(stage, fleet.positions, 0, 1) + np.log(3 * shares + 1e-300) / beta
        assert stage.metrics.free_energy == pytest.approx((shares * costs).sum() / 120, rel=1e-4)
        assert shares.sum(axis=0).max() < 45.001
    first, last = (" ".join(written(monkeypatch, simulation.scene, stages[k])) for k in (0, -1))
    assert "on one spot" in first and "colours sharpen" in last and "FREE ENERGY" in last


def test_one_facility_s_marks_are_named_on_the_map(monkeypatch):
    frame = soft_frame(velocities=[[-9.0, 18]] * 3, feedforward=[[-9.0, 0]] * 3, targets=[[-5.0, 9]] * 3)
    names = ["feedback", "feedforward", "minimum"]
    texts = written(monkeypatch, SCENE, frame, explain=True)
    assert [texts.count(name) for name in names] == [1, 1, 1]
    assert not set(names) & set(written(monkeypatch, SCENE, frame, explain=True, hidden=["labels"]))


def test_a_facility_that_stands_on_its_only_point_has_contours_that_can_be_seen():
    frame = synthetic.frame(SCENE, points=3)
    frame = replace(frame, demand=replace(frame.demand, positions=frame.fleet.positions + 1e-9))
    places, _, zoom = changed(frame, "contours")
    assert np.ptp(places, axis=0).min() * zoom > 40


def test_labels_cover_no_marker_and_no_other_label(monkeypatch):
    scene, boxes, text = replace(SCENE, names=("Ada", "Bell", "Čapek")), {}, Canvas.text

    def note(canvas, words, at, color, size=12, **how):
        if how.get("bold") and how.get("align") == 0.5 and not words.isdigit():
            half = np.array([canvas.width(words, size, True), size]) / 2
            boxes[words] = shapely.box(*(at - half), *(at + half))
        return text(canvas, words, at, color, size, **how)

    monkeypatch.setattr(Canvas, "text", note)
    for below in np.linspace(0, 3, 7):
        boxes.clear()
        frame = soft_frame(positions=[[0, -below], [0, -below], [1, 0]], targets=[[0.0, 0]] * 3)
        pane = drawn(scene, frame, explain=True)[1]
        assert {"Ada", "Bell"} <= boxes.keys() and len(boxes) > 3
        assert shapely.union_all(list(boxes.values())).area == pytest.approx(
            sum(b.area for b in boxes.values())
        )
        assert min(box.distance(shapely.multipoints(pane.spots)) for box in boxes.values()) > 10


def test_arrows_are_as_long_in_a_short_run_as_in_a_long_one():
    frame = synthetic.frame(SCENE, velocities=[[1.0, 0]] * 3, feedforward=[[0.0, 0]] * 3)
    short, long = (
        matching(
            drawn(replace(SCENE, duration=each), frame, hidden=all_but("feedback"), explain=True)[0],
            theme.FEEDBACK,
            10,
        ).sum()
        for each in (1.0, 60.0)
    )
    assert short == long > 200
