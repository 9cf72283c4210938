"""Named cases, keys that only some controllers read, and the controllers' own metrics."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import simtrack
from simtrack.analysis.style import paper_style
from simtrack.methods import CONTROLLERS
from simtrack.scenario.scenario import load_scenario
from simtrack.studies import figures
from simtrack.studies.design import load_study_scenario
from simtrack.studies.plan import make_plan
from simtrack.studies.report import _controllers
from tests.held import hold_open
from tests.studies.inputs import records, work_in_process
from tests.ticks import assert_readable_ticks

BANDS, GAINS = "controller.dead_band", "controller.options.gain"
MINE = """
import simtrack

class Mine:
    def __init__(self, setup, gain):
        self.gain = gain

    def step(self, facilities, points, dt, **demand):
        velocity = self.gain * (points.mean(axis=0) - facilities)
        metrics = {"effort": self.gain, "seed": 7, "acceleration": -3, "explored": 5}
        return simtrack.Command(velocity, metrics=metrics)
"""
OTHER = """
time = { duration = 9, dt = 0.1 }
demand = [{ count = 9, center = [3, 0] }]
facilities = { count = 3, start = [[0, 0], [1, 0], [2, 0]], max_load = 3 }
study = { seeds = 99 }
"""


def numbers(cell):
    return [float(part) for part in cell.replace("−", "-").split("±")]


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    """A study from a dict, with a controller added to it, and the arguments of its report."""
    folder = tmp_path_factory.mktemp("traded")
    (folder / "mine.py").write_text(MINE)
    (folder / "other.toml").write_text(OTHER)
    scenario = {
        "demand": [{"count": 12, "motion": {"kind": "constant", "velocity": [1, 0]}}],
        "facilities": {"count": 2, "start": [[-1, 0], [1, 0]]},
        "study": {
            "controllers": ["lloyd"],
            "seeds": 2,
            "sweep": {BANDS: [0.5, 0, 0.2], GAINS: [1, 2]},
            "tradeoff": ["path_length", "cost"],
            "cases": [
                {"name": "here"},
                {"name": "there", "scenario": "other.toml", "set": {"demand.0.count": 8}},
            ],
        },
    }
    reported = []
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        work_in_process(patch)
        patch.setattr("simtrack.studies.report.write_report", lambda *arguments: reported.extend(arguments))
        overrides = {"time.duration": 0.4, "time.dt": 0.1}
        study = simtrack.study(
            scenario, out=folder / "out", jobs=1, overrides=overrides, controllers=["mine.py:Mine"]
        )
    return study, reported[0], reported[2]


def test_a_key_that_a_controller_ignores_does_not_multiply_its_runs(traded):
    study, _, summary = traded
    assert len(records(study.folder)) == study.results["run"].nunique() == summary.runs == 2 * (3 + 2) * 2
    assert len(study.results) == 2 * 6 * 2 * 2
    rows = [row[:4] for row in summary.tables[0].rows if row[0] == "here"]
    assert rows[2:4] == [["here", "0.2", "–", "lloyd"], ["here", "–", "1", "mine.py:Mine"]] and len(rows) == 5


def test_a_case_is_the_plain_run_of_its_file_with_the_changes(traded):
    study = traded[0]
    row = study.results.query(f"case == 'there' and controller == 'lloyd' and `{BANDS}` == 0.2").iloc[-1]
    changes = {"seed": 1, "demand.0.count": 8, "time.duration": 0.4, "controller.kind": "lloyd", BANDS: 0.2}
    plain = simtrack.simulate(study.folder.parent / "other.toml", overrides=changes).summary
    for name in ("cost", "energy", "own_violation"):
        assert row[name] == pytest.approx(plain[name], rel=1e-12) and plain[name] > 0


def test_the_saved_scenario_holds_the_overrides_and_the_added_controller(traded):
    study, findings, _ = traded
    again = make_plan(load_scenario(study.folder / "scenario.toml"))
    for first, second in zip(findings.plan.trials, again.trials, strict=True):
        assert (first.name, first.variant.fingerprint) == (second.name, second.variant.fingerprint)


def test_the_tables_show_who_keeps_the_limits_and_each_case_against_the_reference(traded):
    study, _, summary = traded
    results, costs, limits = summary.tables
    assert "own violation (%)" in results.header and not {"unseen (%)", "forecast"} & set(results.header)
    first = study.results.query(f"`{BANDS}` == 0.5 and `{GAINS}` == 1").groupby(["controller", "case"])
    ratios = first["cost"].mean()["mine.py:Mine"] / first["cost"].mean()["lloyd"]
    expected = [100 * (ratio - 1) for ratio in (*ratios, np.sqrt(ratios.prod()))]
    assert [numbers(cell)[0] for cell in costs.rows[3][3:]] == pytest.approx(expected, abs=0.05)
    assert limits.header[3:] == ["there"]
    assert numbers(limits.rows[0][3])[0] == pytest.approx(
        100 * first["own_violation"].mean()["lloyd", "there"], abs=0.005
    )


def test_a_controllers_own_metrics_become_columns(traded):
    study = traded[0]
    mine = study.results.query("controller != 'lloyd'")
    assert mine["effort"].tolist() == mine[GAINS].tolist() and set(mine["controller_seed"]) == {7}
    assert study.results.query("controller == 'lloyd'")["effort"].isna().all()
    assert "effort" in set(study.summary["metric"]) and "effort" in traded[2].tables[0].header


def test_an_own_metric_keeps_a_name_that_simtrack_took_after_the_release(traded):
    study, findings, summary = traded
    mine, lloyd = (study.results.query(f"controller {sign} 'lloyd'") for sign in ("!=", "=="))
    assert set(mine["acceleration"]) == {-3} and set(mine["explored"]) == {5}
    assert lloyd["acceleration"].isna().all() and (study.results["simtrack_acceleration"] >= 0).all()
    assert set(study.summary.query("metric == 'acceleration'")["mean"].dropna()) == {-3}
    assert study.differences.query("metric == 'acceleration'")["better"].isna().all()
    table = summary.tables[0]
    assert numbers(table.rows[3][table.header.index("explored")]) == [5, 0]
    assert {"acceleration", "simtrack_acceleration"} <= set(table.header)
    scenario = findings.plan.scenario.with_overrides({"study.tradeoff": ["acceleration", "cost"]})
    (chart,) = figures.tradeoffs(replace(findings, plan=replace(findings.plan, scenario=scenario)))
    assert set(chart.figure.axes[0].lines[-1].get_xdata()) == {-3}


def test_the_case_tables_have_the_intervals_of_the_delta_method(traded):
    study, _, summary = traded
    first = study.results.query(f"`{BANDS}` == 0.5 and `{GAINS}` == 1")
    costs = first.pivot(index="seed", columns=["case", "controller"], values="cost").sort_index(axis=1)
    means, t = costs.mean().to_numpy(), stats.t.ppf(0.975, 1)
    # Each figure is a product of powers of the means, which are Lloyd's and then Mine's in each case.
    all_powers = np.array([[-1, 1, 0, 0], [0, 0, -1, 1], [-0.5, 0.5, -0.5, 0.5]])
    for cell, powers in zip(summary.tables[1].rows[3][3:], all_powers, strict=True):
        slopes = np.prod(means**powers) * powers / means
        margin = 100 * t * np.sqrt(slopes @ costs.cov().to_numpy() @ slopes / 2)
        assert numbers(cell)[1] == pytest.approx(margin, abs=0.051) and margin > 0.2
    missed = first.query("controller == 'lloyd' and case == 'there'")["own_violation"]
    assert numbers(summary.tables[2].rows[0][3])[1] == pytest.approx(100 * t * missed.sem(), abs=0.0051)


def test_curves_too_many_for_bands_get_bars_and_every_figure_can_be_read(traded, monkeypatch):
    findings = traded[1]
    monkeypatch.setattr(figures, "_MOST_BANDS", 1)
    kinds = figures.over_time, figures.differences, figures.sweeps, figures.tradeoffs
    with paper_style():
        charts = [next(kind(findings)).figure for kind in kinds]
        for figure in charts:
            figure.set_figwidth(4)
            figure.draw_without_rendering()
            assert_readable_ticks(figure)
    sample = findings.samples[0]
    bars, cost = np.array(charts[0].axes[0].collections[0].get_segments()), sample.series["cost"]
    rows = sample.times.searchsorted(bars[:, 0, 0])
    np.testing.assert_allclose(bars[..., 1], np.c_[cost.low, cost.high][rows])


def test_the_report_says_what_each_controller_is(traded):
    lloyd, mine = _controllers(traded[1])[1].rows
    assert lloyd[1].startswith("Lloyd's rule") and len(lloyd) == 2  # none has settings
    assert "user's own" in mine[1] and str(traded[0].folder.parent) not in str(mine)


def test_a_case_s_file_is_copied_into_the_study(traded):
    assert (traded[0].folder / "own-files/other.toml").read_text() == OTHER


def test_the_tradeoff_has_one_point_for_each_setting_that_a_controller_reads(traded):
    study, findings, _ = traded
    (chart,) = figures.tradeoffs(findings)
    assert [axes.get_title() for axes in chart.figure.axes] == ["here", "there"]
    lloyd, _, mine, _ = (line.get_xydata() for line in chart.figure.axes[0].lines)
    for drawn, name, key in ((lloyd, "lloyd", BANDS), (mine, "mine.py:Mine", GAINS)):
        runs = study.results[(study.results["case"] == "here") & (study.results["controller"] == name)]
        np.testing.assert_allclose(drawn, runs.groupby(key)[["path_length", "cost"]].mean())


@pytest.mark.parametrize(("worst", "scale"), [(0.5, "linear"), (40, "symlog")])
def test_one_poor_controller_does_not_flatten_the_differences_of_the_rest(worst, scale):
    axes = Figure().add_subplot()
    figures.spread_near_zero(axes, np.array([0, 0.1, 0.2, np.nan, worst]))
    assert axes.get_xscale() == scale


def test_with_several_keys_the_curve_joins_the_best_points():
    assert figures._best(np.array([[3.0, 1], [2, 4], [1, 3], [4, 2], [2.5, 2]])).tolist() == [2, 4, 0]


@pytest.mark.parametrize(
    ("overrides", "warnings"),
    [
        (
            {"study.controllers": ["clf-cbf", {"kind": "capacitated-lloyd", "feedforward": "centroid"}]},
            ['capacitated-lloyd: controller.feedforward has no effect with kind = "capacitated-lloyd"'],
        ),
        ({"study.sweep": {BANDS: [0, 1]}}, [f"{BANDS} has no effect: no controller of this study reads it"]),
        ({BANDS: 1}, [f"{BANDS} has no effect: no controller of this study reads it"]),
        ({BANDS: 1, "controller.move_cost": 2, "study.controllers": ["clf-cbf", "lloyd"]}, []),
    ],
)
def test_a_setting_gets_a_warning_only_if_it_reaches_nobody_that_it_is_meant_for(small, overrides, warnings):
    assert make_plan(load_scenario(small, overrides)).warnings == warnings


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"cases": [{"name": "a"}, {"name": "a"}]}, "a appears twice"),
        ({"cases": [{"name": "a", "scenario": "gire"}]}, r"(?s)gyre.*in study\.cases, 'a'"),
        ({"cases": [{"name": "a", "scenario": "absent.toml"}]}, "there is no file"),
        ({"cases": [{"name": "a", "set": {"facilities.max_sped": 1}}]}, "max_speed"),
        ({"tradeoff": ["path", "cost"]}, "is not a metric"),
    ],
)
def test_a_bad_case_or_tradeoff_is_refused(small, study, message):
    with pytest.raises(simtrack.InputError, match=message):
        make_plan(load_scenario(small, {"study": study}))


def test_the_shipped_suite_has_every_fleet_controller_and_each_scene_with_and_without_limits():
    plan = make_plan(load_study_scenario("benchmark", {}, ()))
    assert set(CONTROLLERS) - set(plan.design.controllers) == {"clf-cbf-full", "oracle"} and not plan.warnings
    fleets = [case.variants["static"].scenario.facilities for case in plan.cases]
    assert [bool(fleet.max_share or fleet.max_load or fleet.min_load) for fleet in fleets] == [
        False,
        True,
    ] * 4 + [False, False]


@pytest.mark.usefixtures("no_report")
def test_results_that_are_open_in_excel_are_written_beside_it(whole, tmp_path, monkeypatch):
    out = shutil.copytree(whole.folder, tmp_path / "out")
    held, scenario = hold_open(monkeypatch, "results.csv"), whole.folder.parent / "study.toml"
    with pytest.warns(simtrack.SimtrackWarning, match=r"results\.new\.csv has everything"):
        assert len(simtrack.study(scenario, out=out, overrides={"study.seeds": 2}).results) == 12
    held.clear()
    assert len(simtrack.study(scenario, out=out).results) == 18 and not list(out.glob("*.new.*"))


@pytest.mark.usefixtures("no_report", "in_process")
def test_a_study_of_the_first_release_says_that_it_runs_again(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "released/study", tmp_path / "study")
    before = simtrack.load_study(out)
    with pytest.warns(simtrack.SimtrackWarning, match="simtrack has changed since 8 of the runs"):
        after = simtrack.study(
            out / "scenario.toml", out=out, jobs=1, overrides={"study.goal.fixed_posts": False}
        )
    assert after.results["run"].equals(before.results["run"]) and set(before.results) <= set(after.results)


def test_a_study_starts_aircraft_where_a_single_run_does(tmp_path, monkeypatch):
    aircraft = {"model": "fixed-wing", "max_speed": 3, "min_speed": 1, "max_turn_rate": 1}
    scenario = {
        "time": {"duration": 0.3, "dt": 0.1},
        "demand": [{"count": 12}],
        "facilities": {"count": 2, "min_separation": 1} | aircraft,
        "controller": {"kind": "lloyd"},
    }
    work_in_process(monkeypatch)
    monkeypatch.setattr("simtrack.studies.report.write_report", lambda *arguments: None)
    study = simtrack.study(scenario | {"study": {"controllers": ["lloyd"], "seeds": 1}}, out=tmp_path / "out")
    assert study.results.cost[0] == pytest.approx(simtrack.simulate(scenario).summary["cost"])
