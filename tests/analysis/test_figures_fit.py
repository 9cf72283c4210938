"""Every kind of run and of placement gets figures that stay within their edges."""

import numpy as np
import pytest

from simtrack.analysis import report
from simtrack.analysis.axes import label_axis, log_ticks
from simtrack.analysis.placement import PlacementMap, annealing_figure, placement_figure
from simtrack.analysis.style import new_figure, paper_style
from simtrack.geometry.obstacles import as_obstacles
from simtrack.geometry.projection import Projection
from simtrack.model.placement import Stage

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:.*(layout|singular|scaled)")

ALWAYS = {"snapshots", "cost", "loads", "paths", "tracking_error", "step_time"}
GLOBE = Projection("+proj=aeqd +lat_0=-70 +lon_0=179 +datum=WGS84")
HOLED = {"polygon": [[5, 0], [9, 0], [9, 4], [5, 4]], "holes": [[[6, 1], [8, 1], [8, 3]]]}
CROWDED = {"range": np.ones(3), "min_separation": np.arange(3.0), "obstacles": as_obstacles([HOLED])}
CROWDED |= {"projection": GLOBE, "controller": "a/long/path/with/$igns$_in/it.py:MyController"}
KINDS = {
    "everything": (
        {"scene": CROWDED, "limits": (2, 3), "failure": 5, "empty": (2,)}
        | {"covered": 0.5, "lyapunov": 1.0, "separation": 2.0, "clearance": -1.0, "age": 400.0},
        ALWAYS | {"coverage", "lyapunov", "separation", "clearance", "age"},
    ),
    "alone on a line": (
        {"ticks": 2, "scene": {"count": 1, "dimension": 1, "obstacles": as_obstacles([([9], 1)])}},
        ALWAYS,
    ),
    "fifty in five dimensions, unlogged": (
        {"ticks": 2, "scene": {"count": 50, "dimension": 5}, "limits": (0, 3), "logged": False},
        ALWAYS - {"tracking_error"},
    ),
    "never any demand": ({"ticks": 2, "empty": (0, 1), "scale": 0}, ALWAYS - {"cost", "tracking_error"}),
    "static": ({"ticks": 1, "limits": (1, 3), "scale": 1e-7}, {"snapshots", "loads"}),
    "no frames": ({"ticks": 0}, set()),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_draws_what_the_run_defines(kind, make_run, assert_fits, monkeypatch, tmp_path):
    (settings, expected), drawn = KINDS[kind], set()

    def save(figure, stem):
        assert_fits(figure)
        drawn.add(stem.name)
        return b""

    monkeypatch.setattr(report, "save_figure", save)
    page = report.write_report(make_run(**settings), tmp_path).read_text(encoding="utf-8")
    assert drawn == expected and page.count("<img") == len(expected) and "<b>" not in page


@pytest.mark.parametrize("spread", [[1], [1, 0.7], [0, 0], [1e6, 9e6, 1, 1]])
def test_the_pictures_of_a_placement(spread, assert_fits):
    points = np.random.default_rng(0).normal(size=(60, len(spread))) * spread
    site = PlacementMap(points, np.arange(60.0), ["$a$ <b>"] * len(spread), None, fixed=1)
    stages = [Stage(2.0**n, points[:3] * n / 3, 1.0) for n in range(4)]
    with paper_style():
        assert_fits(placement_figure(site, points[:3], np.arange(60) % 3, "title"))
        assert_fits(annealing_figure(site, stages))


@pytest.mark.parametrize(
    ("view", "label"),
    [
        ((5e-4, 2e-3), "cost"),
        ((0, 2e-5), "cost (×10⁻⁶)"),
        ((-3e7, 4e7), "cost (×10⁶)"),
        ((5_400_000, 5_402_000), "cost"),
        ((1.2, 1.2 + 1e-11), "cost"),
    ],
)
def test_a_narrow_axis_keeps_ticks_that_are_true_and_apart(view, label, assert_fits):
    with paper_style():
        ax = new_figure(1, 2).add_subplot(xlim=view, yticks=[])
        label_axis(ax.xaxis, "cost", ticks=12)
        assert_fits(ax.figure)
    read = [float(text.get_text().replace(",", "").replace("−", "-")) for text in ax.get_xticklabels()]
    assert ax.get_xlabel() == label and len(set(read)) > 1
    factor = {"cost (×10⁻⁶)": 1e-6, "cost (×10⁶)": 1e6}.get(label, 1)
    np.testing.assert_allclose(np.multiply(read, factor), ax.get_xticks(), atol=1e-15)


@pytest.mark.parametrize(
    ("view", "labels"),
    [((0.4, 12), "0.5 1 2 5 10"), ((3e-13, 4e-12), "5×10⁻¹³ 10⁻¹² 2×10⁻¹²"), ((2.9, 6.1), "3 4 5 6")],
)
def test_a_short_logarithmic_axis_has_several_plain_ticks(view, labels):
    ax = new_figure().add_subplot(yscale="log", ylim=view)
    log_ticks(ax.yaxis)
    assert [text.get_text() for text in ax.get_yticklabels()] == labels.split()
