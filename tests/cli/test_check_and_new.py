import pytest

from simtrack.cli.main import main
from simtrack.scenario.shipped import shipped_scenarios


@pytest.mark.parametrize("name", shipped_scenarios())
def test_every_shipped_scenario_is_listed_and_valid_anywhere(name, tmp_path, capsys):
    assert main(["new"]) == 0
    assert name in [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert main(["new", name]) == 0
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    assert main(["check", str(tmp_path / "mine.toml")]) == 0
    assert capsys.readouterr().err == ""


def test_a_mistyped_name_gets_a_suggestion(capsys):
    assert main(["new", "gire"]) == 2
    assert "did you mean 'gyre'" in capsys.readouterr().err


def test_check_tells_what_it_read_dropped_and_assumed_and_runs_no_code(tmp_path, capsys):
    (tmp_path / "ships.csv").write_text("id,time,lat,lon\n1,0,40,-74\n1,5,91,181\n1,10,40.1,-74\n")
    (tmp_path / "mine.py").write_text("open(__file__ + '.ran', 'w')")
    (tmp_path / "s.toml").write_text("""
        demand = [
            { tracks = "ships.csv", name = "\\u001b[2J" },
            { count = 9, motion = { kind = "python", function = "mine.py:kappa" } },
        ]
        facilities = { count = 2, max_load = 9 }
        controller.kind = "mine.py:Mine"
    """)
    assert main(["check", str(tmp_path / "s.toml"), "--set", "facilities.max_load=4"]) == 0
    out, err = capsys.readouterr()
    for part in ("1 track from ships.csv", "dropped 1", "span of the tracks, 10 s", "mine.py was not run"):
        assert part in out
    assert "its load is 10, but the maximum loads add up to 8" in err
    assert "\x1b" not in out and not (tmp_path / "mine.py.ran").exists()


def test_check_refuses_a_faulty_scenario_with_status_2(tmp_path, capsys):
    (tmp_path / "s.toml").write_text("[[demand]]\n[facilities]\ncount = 2\nmax_sped = 3")
    assert main(["check", str(tmp_path / "s.toml")]) == 2
    assert (
        "s.toml: facilities.max_sped = 3: unknown key; did you mean 'max_speed'?" in capsys.readouterr().err
    )
