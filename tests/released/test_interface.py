"""What release 0.1.0 promised. interface.json and study/ were written by it: never write them again.

The study folder is stored without its figures and report.html.
"""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import simtrack

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text(encoding="utf-8"))


def found(dotted):
    thing = simtrack
    for name in dotted.split("."):
        thing = getattr(thing, name)
    return thing


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_call_still_binds_with_the_same_defaults(name):
    now = inspect.signature(found(name)).parameters
    for place, (parameter, kind, default) in enumerate(RELEASED["signatures"][name]):
        assert now[parameter].kind.name == kind
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(now)[place] == parameter
        if default is not None:
            assert repr(now[parameter].default) == default
    added = now.keys() - {parameter for parameter, _, _ in RELEASED["signatures"][name]}
    assert all(now[parameter].default is not inspect.Parameter.empty for parameter in added)


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_a_released_class_keeps_its_attributes(name):
    kind = found(name)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    assert set(RELEASED["attributes"][name]) <= {*dir(kind), *fields}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_released_command_keeps_its_flags(command):
    parser = argparse.ArgumentParser()
    import_module(f"simtrack.cli.{command}").add_arguments(parser)
    words = set(parser.format_help().replace(",", " ").split())
    assert set(RELEASED["flags"][command]) <= words


def test_a_scenario_with_every_released_key_runs():
    run = simtrack.simulate(HERE / "every-key.toml")
    assert run.status == "finished" and run.summary["fallbacks"] == 0
    assert list(run.metrics)[: len(RELEASED["metrics"])] == RELEASED["metrics"]
    assert set(RELEASED["facilities"]) <= set(run.facilities)
    assert set(RELEASED["summary"]) <= set(run.summary)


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
