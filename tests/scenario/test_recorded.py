"""Recordings that would mislead a score get a warning, and its advice ends it."""

import json
import re

import numpy as np
import pytest

import simtrack
from simtrack.analysis import brief
from simtrack.analysis.summary import introduction
from simtrack.cli.main import main
from simtrack.methods import CONTROLLERS, PLACERS
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario

SCENARIO = """
map = { land = "land.geojson", keep_to = "water", units = "nautical" }
time = { dt = 10 }
demand = [{ tracks = "ais.csv" }]
facilities = { count = 1, start = [[10.05, 54.9]], max_speed = "25 kn" }
controller = { kind = "static" }
"""


@pytest.fixture
def harbour(tmp_path):
    """Of 20 ships, 12 are moored and report every 180 s, 6 of them on land. The rest report every 10 s."""
    rows = ["id,time,lat,lon,SOG"]
    for ship in range(20):
        lat, moored = 55.01 if ship < 6 else 54.95, ship < 12
        for t in range(50 + 5 * ship, 1201, 180) if moored else range(0, 1201, 10):
            rows.append(
                f"{ship},{t},{lat},{10 + ship / 100 + t * (1e-8 if moored else 1e-4)},{12 * (not moored)}"
            )
    (tmp_path / "ais.csv").write_text("\n".join(rows))
    land = {"type": "Polygon", "coordinates": [[[9, 55], [11, 55], [11, 56], [9, 56], [9, 55]]]}
    (tmp_path / "land.geojson").write_text(json.dumps(land))
    (tmp_path / "harbour.toml").write_text(SCENARIO)
    return tmp_path / "harbour.toml"


def test_moored_ships_and_ships_on_land_are_counted(harbour):
    still, _, dry = prepare(load_scenario(harbour)).warnings
    assert "60% of the 20 tracks never move" in still and "30% of the tracks lie on the map's land" in dry
    assert len(prepare(load_scenario(harbour, {"map.keep_to": "anywhere"})).warnings) == 2
    assert prepare(load_scenario(harbour, {"demand.0.where": "SOG > 0.5"})).warnings == []


def test_the_advised_window_has_nearly_every_ship(harbour):
    prepared = prepare(load_scenario(harbour))
    said = " ".join(prepared.warnings + prepared.notes)
    assert "time 0 lacks 12 of 20" in said and "end lacks 12 of 20" in said
    first, last = (float(re.search(rf"{key} = (\d+)", said)[1]) for key in ("warm_up", "duration"))
    with pytest.warns(simtrack.SimtrackWarning):
        present = simtrack.simulate(harbour).demand.groupby("t").size()
    assert present.iloc[[0, -1]].tolist() == [8, 8] and present.loc[first:last].min() >= 18
    assert first < 110 and last > 1120
    assert "end lacks" not in " ".join(prepare(load_scenario(harbour, {"time.duration": last})).warnings)


def test_tracks_that_really_end_get_no_warning(tmp_path):
    rows = [f"{walker},{t},{t},{walker}" for walker in range(20) for t in np.arange(5 + 5 * walker)]
    (tmp_path / "walk.csv").write_text("\n".join(["id,time,x,y", *rows]))
    scenario = {"demand": [{"tracks": str(tmp_path / "walk.csv")}], "facilities": {"count": 1}}
    assert prepare(load_scenario(scenario)).warnings == []


def test_a_logged_run_s_report_has_its_warnings_and_says_what_steered_it(harbour, tmp_path):
    with pytest.warns(simtrack.SimtrackWarning) as given:
        simtrack.simulate(harbour, overrides={"time.duration": 20}, out=tmp_path / "run")
    blocks = list(introduction(simtrack.load_run(tmp_path / "run")))
    ours = [str(each.message) for each in given if each.category is simtrack.SimtrackWarning]
    assert [block.text for block in blocks if block.warning] == ours
    assert "static (a fleet that stays where it starts)" in blocks[0].text
    assert brief.METHODS.keys() == CONTROLLERS.keys() | PLACERS.keys()


def test_check_gives_a_speed_in_the_map_s_units(harbour, capsys):
    assert main(["check", str(harbour)]) == 0
    assert "max_speed = 25 kn" in capsys.readouterr().out
