import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from simtrack.analysis import ground, style
from simtrack.cli.main import main

BUOYS = "lat,lon\n55.0,10.0\n55.0,10.2\n55.1,10.0\n55.1,10.2\n"
# All that lies north of the middle.
SHORE = {"type": "Polygon", "coordinates": [[[5, 55.05], [15, 55.05], [15, 60], [5, 60], [5, 55.05]]]}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(style, "DOTS_PER_INCH", 40)
    Path("buoys.csv").write_text(BUOYS)
    Path("shore.geojson").write_text(json.dumps(SHORE))


def test_the_report_opens_with_words_and_a_map_with_land():
    flags = "-k 2 --max-load 2 --land shore.geojson --units nautical --out out"
    assert main(["place", "buoys.csv", *flags.split()]) == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    opening = page[: page.index("<img")]
    assert (
        "buoys.csv: 4 points" in opening
        and "3.01 nmi from its facility" in opening
        and "limits hold" in opening
    )
    pixels = imread("out/placement.png")[..., :3]
    land, water = (
        np.argwhere(np.abs(pixels - to_rgb(each)).max(axis=2) < 0.005) for each in (ground.LAND, ground.WATER)
    )
    assert len(land) == pytest.approx(len(water), rel=0.1) and np.median(land[:, 0]) < np.median(water[:, 0])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--land absent.shp --out out", "there is no file"),
        ("--land buoys.csv --out out", "--land: "),
        ("--land shore.geojson", "--out"),
    ],
)
def test_land_that_cannot_be_drawn_is_refused_before_the_solve(capsys, flags, message):
    assert main(["place", "buoys.csv", "-k", "2", *flags.split()]) == 2
    assert message in capsys.readouterr().err and not Path("out").exists()


def test_the_report_names_the_facilities_and_warns_of_a_distorted_map(monkeypatch):
    labels = []
    monkeypatch.setattr(style, "png_of", lambda figure: labels.extend(figure.axes[0].texts) or b"")
    Path("far.csv").write_text("name,lat,lon\nAda,60,-150\nBell,20,-155\nCole,40,-70\nDana,25,-80\n")
    Path("old.csv").write_text("name,lat,lon\nHome,22,-156\n")
    assert (
        main(["place", "far.csv", "-k", "2", "--fixed", "old.csv", "--sites", "far.csv", "--out", "out"]) == 0
    )
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "too far for one flat map" in page[: page.index("<img")] and "<td>Home</td>" in page
    assert [label.get_text() for label in labels] in (["Home", "Cole"], ["Home", "Dana"])
