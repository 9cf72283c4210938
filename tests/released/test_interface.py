"""What the releases promised: the first here, and the second in 131c5be/.

Each wrote its own interface.json, study/ or run/: never write them again.
The study folder is stored without its figures and report.html.
"""

import argparse
import dataclasses
import inspect
import json
import re
import tomllib
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import simtrack
from simtrack.scenario.scenario import load_scenario

HERE = Path(__file__).parent
SECOND = HERE / "131c5be"
INTERFACES = {folder: json.loads((folder / "interface.json").read_bytes()) for folder in (HERE, SECOND)}


def promised(section):
    """Each name in a section of either release's interface, with what was promised of it."""
    pairs = [pair for interface in INTERFACES.values() for pair in interface[section].items()]
    return pytest.mark.parametrize(("name", "promise"), pairs, ids=[name for name, _ in pairs])


def found(dotted):
    thing = simtrack
    for name in dotted.split("."):
        thing = getattr(thing, name)
    return thing


@promised("signatures")
def test_a_released_call_still_binds_with_the_same_defaults(name, promise):
    now = inspect.signature(found(name)).parameters
    for place, (parameter, kind, default) in enumerate(promise):
        assert now[parameter].kind.name == kind
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(now)[place] == parameter
        if default is not None:
            assert repr(now[parameter].default) == default
    added = now.keys() - {parameter for parameter, _, _ in promise}
    assert all(now[parameter].default is not inspect.Parameter.empty for parameter in added)


@promised("attributes")
def test_a_released_class_keeps_its_attributes(name, promise):
    kind = found(name)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    assert set(promise) <= {*dir(kind), *fields}


@promised("flags")
def test_a_released_command_keeps_its_flags(name, promise):
    parser = argparse.ArgumentParser()
    import_module(f"simtrack.cli.{name}").add_arguments(parser)
    words = set(parser.format_help().replace(",", " ").split())
    assert set(promise) <= words


@pytest.mark.parametrize("folder", INTERFACES, ids=["first", "second"])
def test_a_scenario_with_every_released_key_runs(folder):
    run, released = simtrack.simulate(folder / "every-key.toml"), INTERFACES[folder]
    assert run.status == "finished" and run.summary["fallbacks"] == 0
    assert list(run.metrics)[: len(released["metrics"])] == released["metrics"]
    assert set(released["facilities"]) <= set(run.facilities)
    assert set(released["summary"]) <= set(run.summary)


def test_a_released_controller_gets_only_the_released_arguments_and_a_new_setup_after_a_failure():
    run = simtrack.simulate(
        HERE / "every-key.toml", overrides={"controller": {"kind": "mine.py:Chase", "options": {"gain": 3}}}
    )
    made = run.events.query("kind == 'made'")
    assert made.detail.tolist() == ["3 facilities, 2 obstacles", "2 facilities, 3 obstacles"]
    assert made.t.tolist() == [0, 0.6]
    assert run.summary["path_length"] > 0


def test_the_stored_study_opens_whole():
    study = simtrack.load_study(HERE / "study")
    assert len(study.results) == 8 and set(study.results.controller) == {"clf-cbf", "lloyd"}
    means = study.results.groupby(["controller", "facilities.count"]).cost.mean()
    stored = study.summary.query("metric == 'cost'").set_index(["controller", "facilities.count"])["mean"]
    np.testing.assert_allclose(stored.sort_index(), means.sort_index())


@pytest.mark.parametrize("case", [0, 1], ids=["aircraft", "wheels"])
def test_the_keys_of_the_other_vehicles_run(case):
    stated = tomllib.loads((SECOND / "every-key.toml").read_text(encoding="utf-8"))["study"]["cases"][case]
    keys = {f"facilities.{key}": value for key, value in stated["set"]["facilities"].items()}
    run = simtrack.simulate(SECOND / "every-key.toml", overrides=dict.fromkeys(stated["unset"]) | keys)
    assert (run.status, run.scene.model) == ("finished", keys["facilities.model"])


def test_the_released_methods_and_the_keys_of_gis_files_are_still_taken():
    def loaded(keys):
        return load_scenario(SECOND / "every-key.toml", keys)

    for section, duration in (("controllers", 1), ("placers", 0)):
        for kind in INTERFACES[SECOND][section]:
            assert loaded({"controller.kind": kind, "time.duration": duration}).controller.kind == kind
    group = loaded({"demand.0.crs": "EPSG:32632", "demand.0.layer": "calls"}).demand[0]
    assert (group.crs, group.layer) == ("EPSG:32632", "calls")


@pytest.mark.parametrize("name", ["Flock", "Ahead"])
def test_the_controllers_that_the_second_manual_taught_run(name):
    controller = {"kind": f"mine.py:{name}", "forecast": "model"}
    run = simtrack.simulate(SECOND / "every-key.toml", overrides={"controller": controller})
    assert run.status == "finished" and run.metrics.cost.notna().all()
    assert run.metrics.kept.max() == 2 if name == "Ahead" else run.metrics.messages.max() == 2


def test_the_stored_run_on_a_map_opens_whole():
    run = simtrack.load_run(SECOND / "run")
    scene, last = run.scene, run.frames[-1]
    assert (run.status, scene.controller, scene.units) == ("finished", "local-clf-cbf", "nautical")
    assert (scene.names, scene.radio_range, len(scene.land)) == (("Alba", "Brisa", "Coral"), 2000, 1)
    assert run.metrics.t.tolist() == [frame.t for frame in run.frames] == [0, 10, 20, 30, 40]
    assert last.fleet.failed.tolist() == [False, False, True] and len(last.obstacles) == 1
    assert run.metrics.messages.max() > 0 and run.summary["connectivity"] > 0
    np.testing.assert_allclose(run.facilities[["lon", "lat"]][:1], [[5.005, 55.005]])
    for name in ("metrics", "facilities"):
        stored = pd.read_csv(SECOND / f"run/{name}.csv").select_dtypes("number")
        np.testing.assert_allclose(getattr(run, name)[stored.columns].astype(float), stored)
    for frame in run.frames:
        np.testing.assert_allclose(frame.demand.positions, scene.grids[0].centers())
        offsets = frame.demand.positions - frame.fleet.positions[frame.labels]
        cost = np.average((offsets**2).sum(axis=1), weights=frame.demand.weights)
        np.testing.assert_allclose(frame.metrics.cost, cost)


def test_its_scenario_runs_again_on_the_same_demand():
    old, new = simtrack.load_run(SECOND / "run"), simtrack.simulate(SECOND / "run/scenario.toml")
    columns = old.demand.columns.drop("facility")
    pd.testing.assert_frame_equal(new.demand[columns], old.demand[columns], atol=1e-6)
    assert new.inputs == old.inputs


def test_no_stored_file_holds_an_absolute_path():
    absolute = re.compile(r"""(^|[\s"'=,])(/\w+/|[A-Z]:[\\/])""")
    for path in [*HERE.rglob("*.*"), *(HERE.parent / "runs/format-1").rglob("*.*")]:
        if path.suffix == ".parquet":
            table = pyarrow.parquet.read_table(path)
            assert not absolute.search(f"{table.schema.metadata} {table.to_pydict()}"), path
        elif path.is_file() and path.suffix != ".pyc":
            assert not absolute.search(path.read_text(encoding="utf-8")), path
