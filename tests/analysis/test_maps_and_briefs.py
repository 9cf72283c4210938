"""What a map shows, read from its pixels, and what a report says in words."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from simtrack import InputError, analysis
from simtrack.analysis import brief, ground
from simtrack.analysis.placement import PlacementMap, about_placement, placement_figure
from simtrack.analysis.summary import SERVICE, SOLVER, introduction, score_table
from simtrack.geometry.domain import Domain
from simtrack.geometry.grid import Grid
from simtrack.geometry.obstacles import as_obstacles
from simtrack.geometry.projection import Projection
from simtrack.model.frame import Demand
from simtrack.runs.reader import Run

BOX = np.array([[0.0, 0], [8, 4]])
HARBOUR = {
    "projection": Projection("+proj=aeqd +lat_0=40 +lon_0=-74 +datum=WGS84"),
    "units": "nautical",
    "epoch": 1593475200 + 7 * 60,
    "names": ("Ada", "Bell", "Cole"),
    "dt": 400.0,
    "duration": 3600.0,
}


@pytest.fixture
def ax():
    return Figure((4, 4), dpi=80).add_subplot()


def colours_at(ax, *places):
    (canvas := FigureCanvasAgg(ax.figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    return [pixels[int(y), int(x)] for x, y in ax.transData.transform(places)]


def square(left, bottom, side):
    return [[left, bottom], [left + side, bottom], [left + side, bottom + side], [left, bottom + side]]


def with_last_frame(run, **changes):
    return Run.from_frames(run.scene, [*run.frames[:-1], replace(run.frames[-1], **changes)], {})


def test_land_is_land_a_lake_is_water_and_the_view_stays_on_the_fleet(make_run, ax):
    land = as_obstacles([{"polygon": square(-1e4, 2, 2e4), "holes": [square(1, 5, 2)]}])
    analysis.plot_snapshot(make_run(1, {"land": land, "land_credit": "a survey"}), ax)
    expected = [to_rgb(colour) for colour in (ground.WATER, ground.LAND, ground.WATER)]
    np.testing.assert_allclose(colours_at(ax, (2.5, 1), (-2, 6), (2, 6)), expected, atol=0.01)
    assert np.ptp(ax.get_ylim()) < 15 and "Coast: a survey" in [text.get_text() for text in ax.texts]


def test_no_water_is_drawn_where_the_land_s_source_ends(make_run, ax):
    land = as_obstacles([{"polygon": square(-1e4, 2, 2e4)}])
    analysis.plot_snapshot(make_run(1, {"land": land, "mapped": np.array(square(-20, -9, 21), float)}), ax)
    np.testing.assert_allclose(
        colours_at(ax, (-2, 1), (2.5, 1)), [to_rgb(ground.WATER), (1, 1, 1)], atol=0.01
    )


def test_an_edit_changes_the_obstacles_that_are_drawn(make_run, ax):
    run = make_run(2, {"obstacles": as_obstacles([([-1.5, 2], 0.8)])})
    analysis.plot_snapshot(with_last_frame(run, obstacles=as_obstacles([([3, 6], 0.8)])), ax)
    removed, added = colours_at(ax, (-1.5, 2), (3, 6))
    assert removed.min() == 1 and added.max() < 0.9


def test_a_density_is_darkest_where_it_is_highest_and_cells_have_borders(make_run, ax):
    cells = np.arange(1, 8)  # of 4 × 2; the first is outside the domain, and the last is missing below
    run = make_run(1, {"grids": (Grid(0, 10, BOX, (4, 2), cells),), "domain": Domain(BOX)})
    places, weights = 2.0 * np.column_stack(np.divmod(cells[:-1], 2)) + 1, np.array([1.0, 1, 1, 9, 1, 1])
    demand = Demand(places, None, weights, weights, 10 + np.arange(6), np.zeros(6, int))
    analysis.plot_snapshot(with_last_frame(run, demand=demand, labels=(places[:, 0] > 4).astype(int)), ax)
    high, low, outside, missing = (
        colour.sum() for colour in colours_at(ax, (5, 1), (3, 3), (1.5, 1.5), (7, 3))
    )
    assert high < low < outside == missing == 3
    borders = np.array(ax.collections[0].get_segments())
    assert borders.tolist() == [[[4, 0], [4, 2]], [[4, 2], [4, 4]]]
    assert ax.get_xlim()[1] > 8


def test_radio_links_join_the_working_facilities_in_range(make_run, ax):
    analysis.plot_snapshot(make_run(1, {"count": 4, "radio_range": 5.0}, failure=0), ax)
    (links,) = (each for each in ax.collections if each.get_label() == "radio link")
    assert np.array(links.get_segments())[..., 1].tolist() == [[4, 8], [8, 12]]


def test_axes_have_round_nautical_miles_the_time_of_day_and_names(make_run, ax):
    run = make_run(scene=HARBOUR, scale=1000, separation=9260.0, connectivity=0.5)
    analysis.plot_separation(run, ax)
    ticks = dict(zip((label.get_text() for label in ax.get_yticklabels()), ax.get_yticks(), strict=True))
    assert ax.get_ylabel().endswith("(nmi)") and ticks["2"] == 2 * 1852
    times = dict(zip((label.get_text() for label in ax.get_xticklabels()), ax.get_xticks(), strict=True))
    assert times["00:30"] == 23 * 60
    names = analysis.plot_paths(run, Figure().add_subplot()).texts
    assert tuple(text.get_text() for text in names) == HARBOUR["names"]
    assert set(
        analysis.plot_metric(run, Figure().add_subplot(), name="connectivity").lines[0].get_ydata()
    ) == {0.5}
    with pytest.raises(InputError, match="did you mean 'connectivity'"):
        analysis.plot_metric(run, name="conectivity")


def test_a_report_opens_with_the_data_the_fleet_and_the_outcome(make_run):
    scene = HARBOUR | {
        "range": np.array([1852, 9260, 9260]),
        "max_speed": np.full(3, 12.8611),
        "forecast": "perfect",
    }
    made = make_run(scene=scene, limits=(0, 5))
    summary = {"covered": 0.9432, "path_length": 92600.0, "load_violation": 0.0, "metrics": {"rounds": 2.5}}
    run = Run.from_frames(made.scene, made.frames, summary, inputs={"ais.csv": "", "mine.py": ""})
    assert [block.text for block in introduction(run)] == [
        "The scene is made from ais.csv, and lasts 60 min: 30 Jun 2020, 00:07 to 01:07 UTC. "
        "The fleet is 3 facilities "
        "(Ada, Bell, Cole), with a top speed of 25 kn and a range of 1 nmi to 5 nmi. It was steered by "
        "lloyd (Lloyd's rule: each facility heads for the centre of its nearest demand, whatever its load). "
        "It planned ahead with perfect knowledge of the future.",
        "On average it covered 94.3% of the demand. The facilities travelled 50 nmi in all. "
        "The load limits held.",
    ]
    assert ["Path length", "50 nmi"] in [row[:2] for row in score_table(run, SERVICE).rows]
    assert [row[:2] for row in score_table(run, SOLVER).rows] == [["rounds", "2.5"]]


@pytest.mark.parametrize(
    ("scores", "words"),
    [
        ({"load_violation": 0.13}, "did not hold: they were missed by up to 13% of the demand"),
        ({"load_violation": 0.0, "own_violation": 0.062}, "own cells missed them by 6.2%"),
        ({"separation": 0.9}, "was 0.9, under the limit."),
        ({"separation": 1.0}, "was 1."),
        ({"clearance": -2.0}, "A facility was 2 inside an obstacle."),
    ],
)
def test_a_limit_that_was_missed_is_said(make_run, scores, words):
    assert words in brief.about_limits(make_run(2, {"min_separation": np.ones(3)}).scene, scores, True)


def test_coverage_that_ends_far_from_its_mean_is_said(make_run):
    made = make_run(covered=0.95)
    outcome = list(introduction(Run.from_frames(made.scene, made.frames, {"covered": 0.7})))[1].text
    assert "covered 70% of the demand, and 95% in the last tenth of the run." in outcome


def test_a_search_is_told_by_its_end(make_run):
    made = make_run()  # its cost is 1 + t, and it ends at 4.5 s
    run = Run.from_frames(made.scene, made.frames, {"cost": 400.0, "explored": 0.98})
    text = list(introduction(run))[-1].text
    assert "was 400, and 5.5 in the last tenth" in text and "had explored 98% of the demand" in text


def test_only_everything_is_a_hundred_percent():
    assert list(map(brief.percent, (0, 1e-7, 0.5, 0.99996, 1))) == [
        "0%",
        "under 0.01%",
        "50%",
        "over 99.9%",
        "100%",
    ]


def test_a_placement_in_words():
    site = PlacementMap(
        np.zeros((3, 2)), np.array([1.0, 3, 0]), "xy", HARBOUR["projection"], 0, np.array([1500.0, 3000])
    )
    assert about_placement(site, "calls.csv", np.array([0, 1, 1]), np.array([2000.0, 2400, 9e9]), False) == [
        "The data is from calls.csv: 3 points, which weigh 4 in all.",
        "With a range of 1.5 km to 3 km, the facilities cover 75% of the demand. A point is 2.3 km from its "
        "facility on average, and at most 2.4 km. The load limits do not hold.",
    ]


def test_a_placement_crosses_out_the_points_beyond_their_range():
    site = PlacementMap(np.array([[0.0, 1], [5, 0], [9, 0]]), np.ones(3), "xy", None, 0, np.array([2.0, 1]))
    figure = placement_figure(site, np.array([[0.0, 0], [9, 0]]), np.array([0, 1, 1]), "title")
    (crosses,) = figure.axes[0].lines
    assert crosses.get_xydata().tolist() == [[5, 0]]
