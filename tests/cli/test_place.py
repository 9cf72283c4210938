import csv
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
from matplotlib.image import imread

from simtrack.analysis import style
from simtrack.base.precompile import show_progress
from simtrack.cli import place as command
from simtrack.cli.main import main

# Two pairs: the best two facilities are at their weighted centres, (0.75, 0) and (10, 1).
TOWNS = "name,x,y,weight\na,0,0,1\nb,1,0,3\nc,10,0,2\nd,10,2,2\n"


@pytest.fixture
def place(tmp_path, monkeypatch, capsys):
    """Run the command on a table, and give its status and what it printed. Few tests need real pictures."""
    monkeypatch.chdir(tmp_path)

    def run(flags, table=TOWNS, pictures=False):
        if not pictures:
            monkeypatch.setattr(style, "png_of", lambda figure: b"")
        Path("in.csv").write_bytes(table.encode())
        try:
            status = main(["place", "in.csv", *shlex.split(flags)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_without_a_folder_the_answer_is_printed(place):
    status, out, err = place("-k 2")
    rows = sorted([float(cell) for cell in line.split()[1:]] for line in out.splitlines()[1:3])
    assert status == 0 and rows == [[0.75, 0, 4, 2], [10, 1, 4, 2]]
    assert re.search(r"cost +0\.59375 ", out) and "weight = 'weight'" in err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def test_the_files_agree_with_each_other_and_the_limits(place, shared):
    table = (shared / "data/instances/paper-400x4.csv").read_text()
    assert place("-k 4 --max-share 0.20,0.41,0.27,0.20 --out out", table, pictures=True)[0] == 0
    facilities, rows = pd.read_csv("out/facilities.csv"), pd.read_csv("out/assignment.csv")
    assert list(facilities) == ["facility", "x", "y", "load"]
    assert list(facilities.load) == list(np.bincount(rows.facility))
    assert (facilities.load <= [80, 164, 108, 80]).all()
    offsets = rows[["x", "y"]] - facilities[["x", "y"]].to_numpy()[rows.facility]
    np.testing.assert_allclose(rows.distance, np.hypot(offsets.x, offsets.y))
    assert (rows.distance**2).mean() == pytest.approx(25.5164, rel=1e-3)
    assert all(imread(f"out/{name}.png").std() > 0.02 for name in ("placement", "annealing"))


def test_every_row_and_column_is_kept_as_text(place):
    table = (
        '=who,x,y,facility,facility_input,distance\n=1+1,-1,0,007,é,\n@b,,0,NA,"p,q",1.50\n-2,3,0,"r\ns",,3\n'
    )
    status, _, err = place("-k 1 --out out", table)
    with open("out/assignment.csv", newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            [
                "'=who",
                "x",
                "y",
                "facility_input_input",
                "facility_input",
                "distance_input",
                "facility",
                "distance",
            ],
            ["'=1+1", "-1", "0", "007", "é", "", "0", "2.0"],
            ["'@b", "", "0", "NA", "p,q", "1.50", "", ""],
            ["-2", "3", "0", "r\ns", "", "3", "0", "2.0"],
        ]
    assert status == 0 and "dropped 1 row: no position" in err and "'distance_input'" in err


def test_a_carriage_return_in_a_cell_does_not_split_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr(style, "png_of", lambda figure: b"")
    pd.DataFrame({"note": ["a\r=1+1", "b"], "x": [0, 1], "y": [0, 2]}).to_parquet(tmp_path / "in.parquet")
    assert main(["place", str(tmp_path / "in.parquet"), "-k", "1", "--out", str(tmp_path / "out")]) == 0
    assert list(pd.read_csv(tmp_path / "out/assignment.csv").note) == ["a\r=1+1", "b"]


def test_distances_on_the_globe_are_geodesic_and_fixed_facilities_stay(place):
    table = "lat,lon\n70.5,179.5\n70.5,-179.5\n71.25,179.75\n40.25,140.5\n41.5,141.5\n"
    Path("old.csv").write_text("site,Latitude,Longitude\nport,40.1,140.3\n")
    status, out, _ = place("-k 2 --fixed old.csv --cost distance --out out", table)
    facilities, rows = pd.read_csv("out/facilities.csv"), pd.read_csv("out/assignment.csv")
    assert status == 0 and list(facilities) == ["facility", "lat", "lon", "x", "y", "load", "name"]
    assert list(facilities.loc[0, ["lat", "lon"]]) == [40.1, 140.3] and list(rows.facility) == [1, 1, 1, 0, 0]
    own = facilities.loc[rows.facility]
    true = pyproj.Geod(ellps="WGS84").inv(rows.lon, rows.lat, own.lon, own.lat)[2]
    np.testing.assert_allclose(rows.distance, true, atol=1e-6)
    assert f"mean {np.mean(true) / 1000:.6g} km, longest {max(true) / 1000:.6g} km" in out
    assert place("-k 3 --fixed out/facilities.csv", table)[1].count("fixed") == 2


@pytest.mark.parametrize(
    ("fixed", "names"),
    [
        ("x,y,kind,Depot name\n0,0,a,Mill\n9,0,b,=Yard\n", ["Mill", "=Yard"]),
        ("kind,town,x,y\nold,Mill,0,0\nold,Yard,9,0\n", ["Mill", "Yard"]),
        ("id,x,y\n17,0,0\n4,9,0\n", ["17", "4"]),
        ("x,y,load\n0,0,3.5\n9,0,2\n", None),
    ],
)
def test_fixed_facilities_keep_their_names_from_answer_to_answer(place, fixed, names):
    Path("old.csv").write_text(fixed)
    for flags in ("--fixed old.csv --out out", "--fixed out/facilities.csv"):
        header, *rows = (line.split() for line in place(f"-k 3 {flags}")[1].splitlines()[:3])
        assert [row[-2] for row in rows] == names if names else "name" not in header
    assert ",=" not in Path("out/facilities.csv").read_text()


def test_columns_may_hold_commas_and_spaces(place):
    table = "junk\nEast, m;North;tons\n1,5;0;1\n3,5;0;3\n"
    status, out, _ = place("-k 1 --columns 'x=East, m, y=1' --columns weight=tons --skip-rows 1", table)
    assert status == 0 and float(out.splitlines()[1].split()[1]) == 3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-k 3 --min-load 4", "-k 3 --min-load 4 cannot be met: the minimum loads need 12 in all"),
        ("-k 2 --max-share 0.25,0.5", "--max-share 0.25,0.5 cannot be met: the maximum loads add up to 6"),
        ("-k 2 --min-load 3 --max-load 2,9", "is above --max-load"),
        ("-k 3 --max-load 4,4", "--max-load has 2 values for 3 facilities"),
        ("-k 2 --max-load nan", "--max-load must be zero or more"),
        ("-k 2 --max-load many", "'many' is not a number"),
        ("-k 0", "at least 1"),
        ("-k 2 --beta 0", "--beta must be"),
        ("-k 2 --method slsq", "did you mean 'slsqp'"),
        ("-k 2 --columns x,y", "--columns takes pairs"),
        ("-k 2 --columns x=x,x=y", "gives x twice"),
        ("-k 2 --fixed in.csv", "--fixed has 4 facilities, but -k"),
        ("-k 2 --fixed gaps.csv", "every row must be a facility"),
        ("-k 2 --fixed globe.csv", "is in lat/lon, but the points are in 2 dimensions"),
    ],
)  # fmt: skip
def test_bad_input_is_refused_in_the_flags_words(place, flags, words):
    Path("gaps.csv").write_text("x,y\n1,2\n3,\n")
    Path("globe.csv").write_text("lat,lon\n1,2\n")
    status, out, err = place(f"{flags} --out out")
    assert status == 2 and words in err and not out and not Path("out").exists()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("name,x,y,weight\nlost,,,1\na,0,0,1\nbig,5,0,4\n", "data row 3 ('big, 5, 0, 4'), has a load of 4"),
        ("name,x,y,weight\na,0,0,2\nb,1,0,2\nc,5,0,2\n", "has a load of 4 against a maximum of 3"),
    ],
)
def test_with_no_whole_assignment_the_fractional_one_is_written(place, table, words):
    status, out, err = place("-k 2 --max-load 3 --out out", table)
    assert status == 1 and words in err and "NOT within the limits" in out
    pieces = pd.read_csv("out/fractional.csv")
    np.testing.assert_allclose(pieces.groupby("row").fraction.sum(), 1)
    loads = (pieces.weight * pieces.fraction).groupby(pieces.facility).sum()
    np.testing.assert_allclose(loads, pd.read_csv("out/facilities.csv").soft_load)
    assert loads.max() <= 3 + 1e-6
    assert place("-k 2 --out free", table)[0] == 0 and not Path("free/fractional.csv").exists()


@pytest.mark.parametrize("mine", ["out/notes.txt", "out/facilities.csv", "out"])
def test_other_files_are_found_before_the_solve_and_left_alone(place, monkeypatch, mine):
    monkeypatch.setattr(command, "_solve", None)
    Path(mine).parent.mkdir(exist_ok=True)
    Path(mine).write_text("mine")
    assert place("-k 2 --out out")[0] == 2 and Path(mine).read_text() == "mine"


def test_an_earlier_answer_is_never_replaced(place):
    place("-k 2 --out out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    status, _, err = place("-k 3 --out out")
    assert status == 2 and "name a new or empty folder" in err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_failed_write_prints_the_answer_and_leaves_the_folder_free(place, monkeypatch):
    def full(figure):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(style, "png_of", full)
    status, out, _ = place("-k 1 --out out", pictures=True)
    assert status == 1 and "1 facility for 4 points" in out
    assert place("-k 1 --out out")[0] == 0


def test_a_full_disk_names_the_file(place, monkeypatch):
    def half(table, path, **options):
        path.write_text("facility,")
        if path.name == "assignment.csv":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", half)
    status, _, err = place("-k 1 --out out")
    assert status == 1 and f"cannot write {Path('out/assignment.csv')}: No space left" in err
    assert not any(Path("out").iterdir())


def test_coverage_prints_and_writes_who_is_in_range(place):
    status, out, _ = place("-k 1 --cost coverage --range '0.0006 km' --out out")
    assert status == 0 and "50.00% of the demand; 4 of 8" in out
    assert pd.read_csv("out/assignment.csv").covered.tolist() == [1, 1, 0, 0]
    assert "--cost coverage needs --range" in place("-k 1 --cost coverage")[2]
    assert "--range has 2 values for 1" in place("-k 1 --cost coverage --range 1,2")[2]
    assert "must be a length" in place("-k 1 --cost coverage --range 5kn")[2]


def test_a_long_solve_shows_progress_and_a_short_limit_is_reported(place, monkeypatch):
    assert "placing" not in place("-k 2 --max-iterations 1")[2]
    assert "before it had converged" in place("-k 2 --max-iterations 1")[2]
    monkeypatch.setattr(command, "_QUIET_SECONDS", -1)
    monkeypatch.setattr("simtrack.base.precompile.precompile", lambda features: show_progress(0))
    assert re.search(r"Compiling.*\nplacing.*100%", place("-k 3")[2])


@pytest.mark.parametrize(
    ("fixed", "doubt"),
    [("x;y\n1.250;2\n", "is read as 1.25, not 1250"), ("x,y\n500,0\n", "48 times the points' width")],
)
def test_a_doubtful_fixed_facility_gets_a_warning(place, fixed, doubt):
    Path("old.csv").write_text(fixed)
    assert doubt in place("-k 2 --fixed old.csv")[2]


def test_fixed_facilities_may_be_numbered_as_the_points_are(place):
    Path("old.csv").write_text("9,4,1\n")
    out = place("-k 2 --columns x=1,y=2 --fixed old.csv", "7,0,0\n7,1,0\n7,10,2\n")[1]
    assert [float(cell) for cell in out.splitlines()[1].split()[1:3]] == [4, 1]


def test_a_comma_inside_one_limit_is_noticed(place):
    status, _, err = place("-k 2 --max-load 3,000")
    assert status == 2 and "write 3000" in err
    assert "--max-share 6 limits nothing" in place("-k 2 --max-share 0,6")[2]


def test_candidate_sites_are_chosen_and_written_with_their_own_columns(place):
    Path("sites.csv").write_text("name;x;y\nfar;50;50\nmill;1,5;0,5\nyard;9;1\nquay;5;0\n")
    status, out, _ = place("-k 2 --sites sites.csv --out out", pictures=True)
    facilities, chosen = pd.read_csv("out/facilities.csv"), pd.read_csv("out/chosen_sites.csv")
    assert status == 0 and out.split()[:2] == ["facility", "site"]
    assert sorted(facilities[["site", "x", "y"]].to_numpy().tolist()) == [[1, 1.5, 0.5], [2, 9, 1]]
    assert dict(zip(chosen.name, facilities.site[chosen.facility], strict=True)) == {"mill": 1, "yard": 2}
    assert "among 4 candidate sites" in Path("out/report.html").read_text(encoding="utf-8")
    assert "--sites has 4 different places, but 5" in place("-k 5 --sites sites.csv")[2]
    assert place("-k 3 --sites sites.csv --fixed out/facilities.csv")[1].splitlines()[3].split()[1] == "3"


def test_the_points_as_sites_are_read_with_the_same_flags(place):
    out = place("-k 1 --sites in.csv --where \"name != 'a'\"")[1]
    assert out.splitlines()[1].split()[1] == "2"
