import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize

from simtrack import InputError, analysis
from simtrack.analysis.axes import why_blank
from simtrack.analysis.logs import rows_to_draw
from simtrack.analysis.paths import _thinned
from simtrack.geometry.projection import Projection

PLOTS = [getattr(analysis, name) for name in analysis.__all__ if name.startswith("plot_")]


@pytest.fixture
def ax():
    return Figure().add_subplot()


def lines(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_returns_its_axes_and_says_why_it_is_empty(plot, make_run, ax):
    assert plot(make_run(0), ax) is ax
    assert why_blank(ax) == "no frame was logged"


def test_without_axes_a_plot_is_a_pyplot_figure(make_run):
    from matplotlib import pyplot

    figure = analysis.plot_cost(make_run()).figure
    assert pyplot.gcf() is figure
    pyplot.close(figure)


def test_cost_is_the_log_with_gaps_where_nothing_is_served(make_run, ax):
    run = make_run(empty=(3, 4))
    analysis.plot_cost(run, ax)
    np.testing.assert_array_equal(lines(ax, "lloyd")[0], run.metrics[["t", "cost"]])
    assert "nothing served" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_runs_share_one_axes(make_run, ax):
    analysis.plot_coverage(make_run(covered=0.4), ax, label="first")
    analysis.plot_coverage(make_run(covered=0.95), ax)
    analysis.plot_coverage(make_run(), ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["first", "lloyd"]
    assert ax.get_ylim()[0] < 0.4 and ax.get_ylim()[1] > 1 and why_blank(ax) is None


def test_tracking_error_is_the_way_to_the_centroid(make_run, ax):
    analysis.plot_tracking_error(make_run(failure=4), ax)
    np.testing.assert_allclose(lines(ax, "lloyd")[0][:, 1], 0.5)


def test_where_the_log_has_it_that_is_the_distance_from_the_minimum(make_run, ax):
    analysis.plot_tracking_error(make_run(minimum_distance=0.03), ax)
    np.testing.assert_allclose(lines(ax, "lloyd")[0][:, 1], 0.03)
    assert "minimum" in ax.get_ylabel()


def test_with_plain_distance_it_is_the_way_to_the_median(make_run, ax):
    run = make_run(1, {"count": 1, "cost": "distance"})
    frame = run.frames[0]
    frame.demand.positions[:] = [[1, 0], [0, 2], [-1, -1], [30, 20]]
    median = minimize(lambda y: np.linalg.norm(frame.demand.positions - y, axis=1).sum(), [0.1, 0.1]).x
    analysis.plot_tracking_error(run, ax)
    assert lines(ax, "lloyd")[0][0, 1] == pytest.approx(np.linalg.norm(median), rel=0.01)


def test_loads_are_marked_just_while_a_changing_limit_is_missed(make_run, ax):
    analysis.plot_loads(make_run(scene={"count": 1}, limits=lambda t: (0, 6 - t)), ax)
    assert lines(ax, "outside a limit")[0].tolist() == [[t, 4] for t in (2.5, 3, 3.5, 4, 4.5)]
    np.testing.assert_array_equal(lines(ax, "maximum")[0][:, 1], 6 - 0.5 * np.arange(10))


def test_no_demand_or_a_failure_misses_no_limit(make_run, ax):
    analysis.plot_loads(make_run(limits=(2, 4), empty=(1, 2), failure=5), ax)
    assert len(lines(ax, "minimum")) == 3 and not lines(ax, "outside a limit")


def test_a_lane_is_shaded_only_while_its_facility_has_failed(make_run, ax):
    run = make_run(failure=2)
    for frame in run.frames[4:7]:
        frame.fleet.failed[0] = False
    analysis.plot_loads(run, ax)
    shaded = [each.get_paths()[0].vertices[:, 0] for each in ax.collections if each.get_label() == "failed"]
    assert [(times.min(), times.max()) for times in shaded] == [(1, 2), (3.5, 4.5)]


def test_a_snapshot_marks_the_points_out_of_range(make_run, ax):
    run = make_run(scene={"count": 1, "range": np.array([1.2])})
    analysis.plot_snapshot(run, ax, t=2.1)
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[3.5, 0]]]
    with pytest.raises(InputError, match=r"ends at 4\.5"):
        analysis.plot_snapshot(run, ax, t=9)


def test_metres_are_labelled_as_kilometres_but_stay_metres(make_run, ax):
    scene = {"projection": Projection("+proj=aeqd +lat_0=70 +lon_0=-20 +datum=WGS84")}
    analysis.plot_cost(make_run(scene=scene, scale=1000), ax)
    assert ax.get_ylabel().endswith("(km²)") and ax.yaxis.get_major_formatter()(2e6) == "2"
    assert lines(ax, "lloyd")[0][0, 1] == 1e6


def test_a_long_path_cuts_no_corners():
    angles = np.arange(300_000) * 0.01
    corners = _thinned(np.column_stack([np.cos(angles), np.sin(angles)]))
    assert np.hypot(*(corners[1:] + corners[:-1]).T).min() / 2 > 0.999


def test_thinning_keeps_every_spike_and_gap():
    values = np.sin(np.arange(1_000_003) / 1e4)
    values[[123_457, 654_321, 900_001]] = 9, -9, np.nan
    rows = rows_to_draw(values)
    assert len(rows) < 2000 and {0, 123_457, 654_321, 900_001, 1_000_002} <= set(rows)
