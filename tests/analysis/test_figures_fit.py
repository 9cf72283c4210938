"""Every kind of run and of placement gets figures that stay within their edges."""

import numpy as np
import pytest

from simtrack.analysis import report
from simtrack.analysis.placement import PlacementMap, annealing_figure, placement_figure
from simtrack.analysis.style import paper_style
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
        | {"covered": 0.5, "lyapunov": 1.0, "separation": 2.0, "clearance": -1.0},
        ALWAYS | {"coverage", "lyapunov", "separation", "clearance"},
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
