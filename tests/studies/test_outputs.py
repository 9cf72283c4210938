import json
import re
from hashlib import sha256

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simtrack
from simtrack.studies.markup import as_latex, markdown_table
from simtrack.studies.statistics import Estimate, estimate
from simtrack.studies.summary import Summary, TextTable, plus_minus
from tests.studies.inputs import draw_coarsely

COUNT = "facilities.count"


def log(study, row):
    return simtrack.load_run(study.folder / "runs" / row["run"])


def test_a_row_for_each_run(whole):
    results = whole.results
    assert list(results)[:7] == ["controller", "seed", COUNT, "status", "cost", "covered", "path_length"]
    assert len(results.drop_duplicates(["controller", "seed", COUNT])) == len(results) == 18
    assert set(results["status"]) == {"finished"}
    assert {path.name for path in (whole.folder / "runs").iterdir()} == set(results["run"])


def test_intervals_and_worst_cases_agree_with_scipy(whole):
    groups = dict(list(whole.results.groupby(["controller", COUNT])))
    varied = 0
    for row in whole.summary.to_dict("records"):
        runs = groups[row["controller"], row[COUNT]].set_index("seed")
        values = runs[row["metric"]].dropna()
        assert row["n"] == len(values)
        if values.nunique() > 1:
            varied += 1
            expected = stats.t.interval(0.95, len(values) - 1, values.mean(), stats.sem(values))
            assert (row["ci_low"], row["ci_high"]) == pytest.approx(expected, rel=1e-9, abs=1e-12)
        elif len(values):
            assert row["ci_low"] == row["mean"] == row["ci_high"] == values.iloc[0]
        if row["metric"] in ("separation", "load_violation"):
            worst = values.min() if row["metric"] == "separation" else values.max()
            assert row["worst"] == worst == values[row["worst_seed"]]
    assert varied >= 24


def test_differences_are_paired_by_seed(whole):
    costs = whole.results.pivot(index="seed", columns=["controller", COUNT], values="cost")
    rows = whole.differences.query("metric == 'cost'").to_dict("records")
    assert len(rows) == 4
    for row in rows:
        own, reference = costs[row["controller"], row[COUNT]], costs["clf-cbf", row[COUNT]]
        test = stats.ttest_rel(own, reference)
        assert (row["ci_low"], row["ci_high"]) == pytest.approx(tuple(test.confidence_interval()))
        assert row["p_value"] == pytest.approx(test.pvalue)
        assert row["better"] == (own < reference).sum()


def test_every_controller_meets_the_same_demand_and_start(whole):
    starts = []
    for _, rows in whole.results[whole.results[COUNT] == 3].groupby("seed"):
        first, *others = (log(whole, row) for _, row in rows.iterrows())
        starts.append(first.facilities.query("t == 0")[["x", "y"]].to_numpy())
        for other in others:
            # The third group follows the fleet.
            assert np.array_equal(*(run.demand.query("group < 2")[["t", "x", "y"]] for run in (first, other)))
            assert np.array_equal(other.facilities.query("t == 0")[["x", "y"]], starts[-1])
    assert not np.allclose(starts[0], starts[1])


@pytest.mark.parametrize("controller", ["clf-cbf", "cold"])
def test_a_logged_scenario_repeats_its_run(whole, controller):
    row = whole.results[whole.results["controller"].str.contains(controller)].iloc[-1]
    again = simtrack.simulate(whole.folder / "runs" / row["run"] / "scenario.toml")
    assert np.array_equal(again.facilities[["x", "y"]], log(whole, row).facilities[["x", "y"]])


def test_a_run_is_the_plain_run_of_its_seed_less_the_warm_up(whole):
    row = whole.results.query("controller == 'clf-cbf' and seed == 1").iloc[-1]
    metrics = simtrack.simulate(whole.folder.parent / "study.toml", overrides={"seed": 1}).metrics
    assert row["cost"] == pytest.approx(metrics.query("t > 0.25")["cost"].mean(), rel=1e-12)
    assert row["cost"] != pytest.approx(metrics["cost"].mean(), rel=1e-6)


def test_fleet_sizing_follows_from_the_logs(whole):
    for _, row in whole.results.iterrows():
        metrics = pd.read_csv(whole.folder / "runs" / row["run"] / "metrics.csv").query("t > 0.25")
        assert row["time_share"] == ((metrics["covered"] >= 0.6) & (metrics["overload"] == 0)).mean()
    # Two facilities cover enough, but 35 points at 16 each need three.
    assert whole.results.query(f"controller == 'clf-cbf' and `{COUNT}` == 2")["covered"].min() > 0.6
    assert list(whole.sizing["capacity_bound"]) == [3, 3, 3]
    means = whole.results.groupby(["controller", COUNT])["time_share"].mean()
    for row in whole.sizing.to_dict("records"):
        enough = means[row["controller"]].loc[lambda share: share >= 0.5]
        assert row["smallest"] == pytest.approx(enough.index.min(), nan_ok=True)
    assert whole.sizing["smallest"][0] == 3


def test_sizing_gives_the_best_fixed_posts_beside_the_moving_fleet(whole):
    changes = {"study": None, "controller.kind": "static", "facilities.start": "best-fixed"}
    runs = [
        simtrack.simulate(whole.folder.parent / "study.toml", overrides=changes | {"seed": s})
        for s in range(3)
    ]
    share = np.mean([(run.metrics.query("t > 0.25")["covered"] >= 0.6).mean() for run in runs])
    assert list(whole.sizing_curve["fixed_posts"]) == pytest.approx([0, share] * 3) and share > 0.5
    assert list(whole.sizing["fixed_posts"]) == [3, 3, 3]
    exported = whole.posts[(whole.posts[COUNT] == 3) & (whole.posts.seed == 2)]
    assert exported[["x", "y"]].to_numpy() == pytest.approx(runs[2].frames[0].fleet.positions)
    assert (whole.folder / "figures/posts.png").exists()
    page = (whole.folder / "report.html").read_text(encoding="utf-8")
    assert all(
        f"With {name}, the smallest fleet that meets it is 3." in page[: page.index("<img")]
        for name in ("clf-cbf", "the best fixed posts")
    )
    assert "are means over the seeds and leave out the first 0.3 s" in page


def test_names_stay_text(whole):
    def text(name):
        return (whole.folder / name).read_text(encoding="utf-8")

    assert "\n'=cold <b>_50%," in text("results.csv")
    assert r"=cold \<b\>\_50%" in text("table.md")
    assert r"=cold \textless{}b\textgreater{}\_50\%" in text("table.tex")
    assert text("table.tex").isascii()
    assert "=cold &lt;b&gt;" in text("report.html")
    assert "<b>" not in text("report.html")


def test_the_report_shows_every_figure(whole):
    stems = {"map", "posts", "sizing", "sweep", "differences", "differences-2", "over-time", "over-time-2"}
    files = {path.name for path in (whole.folder / "figures").iterdir()}
    assert files == {f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf")}
    assert len(re.findall("<img", (whole.folder / "report.html").read_text(encoding="utf-8"))) == len(stems)


@pytest.mark.usefixtures("in_process")
def test_a_static_study_compares_placers(small, tmp_path, monkeypatch):
    draw_coarsely(monkeypatch)
    overrides = {
        "time.duration": 0,
        "study.controllers": None,
        "study.sweep": {"controller.kind": ["clf-cbf", "da"], "seed": [7]},
        "study.seeds": None,
    }
    study = simtrack.study(small, out=tmp_path / "out", jobs=1, overrides=overrides)
    assert list(study.results["controller.kind"]) == list(study.results["controller"]) == ["clf-cbf", "da"]
    plain = simtrack.simulate(small, overrides={"time.duration": 0, "seed": 7, "study": None})
    assert study.results["cost"][0] == pytest.approx(plain.metrics["cost"].iloc[-1], rel=1e-12)
    assert study.summary["ci_low"].isna().all()
    assert [path.name for path in (study.folder / "runs/da_seed-7").iterdir()] == ["record.json"]


@pytest.mark.usefixtures("in_process", "no_report")
def test_names_come_back_as_written_and_no_spreadsheet_runs_them(small, tmp_path):
    names = ["=best", "'=best", "@home", "'plain", "007"]
    controllers = [{"name": name, "kind": "lloyd", "gain": 1 + k / 10} for k, name in enumerate(names)]
    overrides = {"study.controllers": controllers, "study.seeds": 1, "study.sweep": {"name": ["-a"]}}
    study = simtrack.study(small, out=tmp_path / "out", jobs=1, overrides=overrides)
    assert list(study.results["controller"]) == list(study.timings["controller"]) == names
    assert set(study.differences["reference"]) == {"=best"} and set(study.summary["name"]) == {"-a"}
    assert "\n=" not in (study.folder / "results.csv").read_text()


@pytest.mark.parametrize(
    ("mean", "margin", "text"),
    [
        (12.3456, 0.567, "12.35 ± 0.57"),
        (-0.04, 1.26, "−0.0 ± 1.3"),
        (123456.7, 2345.6, "123457 ± 2346"),
        (2.5e8, 1.23e7, "(2.50 ± 0.12)×10⁸"),
        (2.5e-6, 1.23e-7, "(2.50 ± 0.12)×10⁻⁶"),
        (4e-5, np.nan, "4.000×10⁻⁵"),
        (3.0, 1e-15, "3.0000 ± 0.0000"),
        (0.0, 0.0, "0 ± 0"),
        (1.23456, np.nan, "1.235"),
        (np.nan, np.nan, "–"),
    ],
)
def test_rounding_follows_the_margin(mean, margin, text):
    assert plus_minus(Estimate(5, mean, 0, margin)) == text


def test_a_power_of_ten_is_set_as_mathematics():
    table = TextTable("", ["cost (km²)"], [["(−2.5 ± 0.1)×10⁻¹⁶"]], 1, "")
    text = as_latex(Summary([table], [], 0, 1))
    assert r"($-$2.5 $\pm$ 0.1)$\times$10$^{-16}$" in text and "km$^{2}$" in text


@pytest.mark.parametrize("width", [60, 80, 131, 400])
def test_a_wide_table_comes_in_parts_that_fit_and_lose_no_cell(width):
    header = ["controller", *(f"metric number {i}" for i in range(14))]
    rows = [[name, *(f"{name[0]}{i} ± 0.1" for i in range(14))] for name in ("lloyd", "clf-cbf")]
    *parts, caption = markdown_table(TextTable("Results", header, rows, 1, "Means."), width).split("\n\n")
    assert caption == "Means." and (len(parts) == 1) == (width == 400)
    assert max(len(line) for part in parts for line in part.splitlines()) <= width
    for line, (label, *cells) in zip((0, 2, 3), (header, *rows), strict=True):
        found = [[cell.strip() for cell in part.splitlines()[line].split("|")[1:-1]] for part in parts]
        assert {each[0] for each in found} == {label}
        assert [cell for each in found for cell in each[1:]] == cells


@pytest.mark.usefixtures("in_process")
def test_a_report_opens_with_who_did_better(tmp_path, monkeypatch):
    monkeypatch.setattr("simtrack.studies.report._section", lambda *arguments: [])
    monkeypatch.setattr("simtrack.studies.report._map", lambda *arguments: [])
    scenario = {
        "time": {"duration": 1, "dt": 0.25},
        "demand": [{"count": 20, "center": [9, 0]}],
        "facilities": {"count": 1, "start": [[0, 0]], "max_speed": 2},
        "study": {
            "controllers": ["lloyd", "static", "oracle", {"name": "twin", "kind": "lloyd"}],
            "seeds": 3,
        },
    }
    page = (simtrack.study(scenario, out=tmp_path, jobs=1).folder / "report.html").read_text(encoding="utf-8")
    words = " ".join(re.sub("<.*?>", " ", page).split())
    assert "better worse no clear difference static 0 1 0 oracle 1 0 0 twin 0 0 1" in words


def test_a_study_records_its_libraries_and_inputs_and_copies_the_code(whole):
    manifest, source = json.loads((whole.folder / "study.json").read_bytes()), whole.folder.parent
    assert manifest["libraries"]["numpy"] == np.__version__ and "earlier_libraries" not in manifest
    assert f"numpy {np.__version__}" in (whole.folder / "report.html").read_text(encoding="utf-8")
    own = ["factor.txt", "helpers/steering.py", "mine.py"]
    names = [*(f"code/{name}" for name in own), "data/sites.csv"]
    assert manifest["inputs"] == {name: sha256((source / name).read_bytes()).hexdigest() for name in names}
    copies = whole.folder / "own-files"
    assert {path: path.read_bytes() for path in copies.rglob("*.*")} == {
        copies / name: (source / "code" / name).read_bytes() for name in own
    }


def test_missing_values_are_left_out_of_an_estimate():
    found = estimate(np.array([[1, np.nan, np.nan], [np.nan, 5, np.nan], [4, np.nan, np.nan]]))
    assert found.n.tolist() == [2, 1, 0]
    np.testing.assert_allclose(found.mean, [2.5, 5, np.nan])
    np.testing.assert_allclose(found.margin, [1.5 * stats.t.ppf(0.975, 1), np.nan, np.nan])


def test_format_1_opens_and_a_later_one_is_refused(tmp_path):
    """These files are format 1 as it was released: never change them to make this pass."""
    files = {
        "study.json": '{"format": 1, "version": "0.1.0", "status": "finished", "runs": 1, "failed": 0}',
        "results.csv": "controller,seed,status,cost,error,run\nNA,0,finished,1.5,,na_seed-0\n",
        "summary.csv": "controller,metric,n,mean,ci_low,ci_high\nNA,cost,1,1.5,,\n",
        "differences.csv": "controller,reference,metric,n,mean,ci_low,ci_high\n",
        "timings.csv": "controller,seed,step_seconds\nNA,0,0.001\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    study = simtrack.load_study(tmp_path)
    assert (study.results["controller"][0], study.summary["mean"][0], study.sizing) == ("NA", 1.5, None)
    (tmp_path / "study.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(simtrack.InputError, match="upgrade simtrack"):
        simtrack.load_study(tmp_path)
