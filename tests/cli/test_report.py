import json
import re
from base64 import b64decode

import pandas as pd
import pytest

import simtrack
from simtrack.analysis import report, write_report
from simtrack.cli.main import main
from tests.studies.inputs import draw_coarsely

SCENARIO = """
name = "<b>bay</b>"
time.duration = 0.4
[[demand]]
count = 30
center = [0, 0]
spread = 2
motion = { kind = "constant", velocity = [1, 0] }
[facilities]
count = 2
max_load = 16
"""


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    draw_coarsely(monkeypatch)
    (tmp_path / "bay.toml").write_text(SCENARIO)
    return tmp_path / "bay.toml"


@pytest.fixture
def folder(scenario, tmp_path):
    return simtrack.simulate(scenario, out=tmp_path / "run").folder


def test_the_page_stands_alone_and_holds_the_figures_that_are_written(folder, capsys):
    assert main(["report", str(folder)]) == 0
    assert capsys.readouterr().out.strip() == str(folder / "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    pictures = sorted((folder / "figures").glob("*.png"))
    assert len(pictures) == 9 and all(p.with_suffix(".pdf").read_bytes()[:4] == b"%PDF" for p in pictures)
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    embedded = {b64decode(source.removeprefix("data:image/png;base64,")) for source in sources}
    assert embedded == {picture.read_bytes() for picture in pictures}
    assert f">{pd.read_csv(folder / 'metrics.csv').cost.mean():.4g}<" in page
    assert "<b>" not in page and "max_load = 16" in page and "the facilities have no range" in page


def test_a_killed_run_is_scored_from_its_log(folder, capsys, monkeypatch):
    monkeypatch.setattr(report, "save_figure", lambda figure, stem: b"")
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"status": "running", "summary": {}}))
    costs, rows = pd.read_csv(folder / "metrics.csv").cost, (folder / "metrics.csv").read_text().splitlines()
    (folder / "metrics.csv").write_text("\n".join([*rows[:4], rows[4][:9]]))
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "was killed" in page and "ends at 0.08 s" in page and f">{costs[:3].mean():.4g}<" in page
    assert "'running'" in capsys.readouterr().err


def test_refusals(scenario, folder, tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "not a run folder" in capsys.readouterr().err
    (folder / "figures").write_text("mine")
    assert main(["report", str(folder)]) == 2
    assert "figures" in capsys.readouterr().err and (folder / "figures").read_text() == "mine"
    with pytest.raises(simtrack.InputError, match="name a folder"):
        write_report(simtrack.simulate(scenario))
