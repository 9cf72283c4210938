import pytest

import simtrack
from simtrack.scenario.scenario import load_scenario
from simtrack.studies.folder import claim_study_folder
from simtrack.studies.plan import make_plan
from tests.studies.inputs import write_inputs


def plan_of(scenario, **overrides):
    return make_plan(load_scenario(scenario, {f"study.{key}": value for key, value in overrides.items()}))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"study.sweep": {"facilities.max_sped": [1]}}, "max_speed"),
        ({"study.sweep": {"facilities.max_speed": [1, -2]}}, "with facilities.max_speed = -2"),
        ({"study.sweep": {"facilities.count": [2, 3]}}, "2 values for 3 facilities"),
        ({"study.sweep": {"demand.4.count": [5]}}, "demand has 1 entry"),
        ({"study.sweep": {"demand.0.center": [[0, 0], [0, 0, 0]]}}, "needs 3 numbers"),
        ({"study.sweep": {"sensing.noise": [1, 1.0]}}, "appears twice"),
        ({"study.sweep": {"study.warm_up": [1]}}, "cannot be swept"),
        ({"study.sweep": {"controller.kind": ["lloyd"]}}, "in study.controllers"),
        ({"study.sweep": {"seed": [1]}}, "in study.seeds"),
        ({"study.seeds": [3, 3]}, "3 appears twice"),
        ({"study.seeds": 10**6, "study.sweep": {"sensing.noise": [0, 1]}}, "2,000,000 runs"),
        ({"study.controllers": None, "study.reference": "lloyd"}, "not among the controllers"),
        ({"study.warm_up": 0.31}, "leaves nothing"),
        ({"study.goal.covered": 0.9}, "needs facilities.range"),
        ({"time.duration": 0}, "static needs time to pass"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(small, tmp_path, overrides, message):
    with pytest.raises(simtrack.InputError, match=message):
        simtrack.study(small, out=tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "arguments", [{"jobs": 0}, {"jobs": 1.5}, {"scheduler": ""}, {"jobs": 1, "scheduler": ""}]
)
def test_bad_workers_are_refused(small, tmp_path, arguments):
    with pytest.raises(simtrack.InputError, match=r"jobs|scheduler"):
        simtrack.study(small, out=tmp_path / "out", **arguments)


def test_a_folder_of_other_files_or_in_use_is_left_alone(small, tmp_path):
    with pytest.raises(simtrack.InputError, match="holds other files"):
        simtrack.study(small, out=tmp_path)
    assert list(tmp_path.iterdir()) == [small]
    with claim_study_folder(tmp_path / "out"), pytest.raises(simtrack.InputError, match="another study"):
        simtrack.study(small, out=tmp_path / "out")


def test_logs_that_would_fill_the_disk_are_refused(small, tmp_path):
    overrides = {"study.logs": True, "study.seeds": 1000, "time.duration": 1e6, "demand.0.count": 10**5}
    with pytest.raises(simtrack.InputError, match=r"study\.logs = false"):
        simtrack.study(small, out=tmp_path / "out", overrides=overrides)


def test_seeds_count_from_the_scenarios(small):
    assert make_plan(load_scenario(small, {"seed": 40})).design.seeds == [40, 41]


def test_a_controllers_own_settings_win_and_swept_options_join_them(tmp_path):
    sweep = {"controller.beta": [2], "controller.options.reach": [5], "controller.options.gain": [7]}
    plan = plan_of(write_inputs(tmp_path), sweep=sweep, seeds=1)
    plain, cold, mine = (trial.variant.scenario.controller for trial in plan.trials)
    assert (plain.beta, cold.beta, mine.options) == (2, 9, {"gain": 2, "reach": 5})
    assert sum("itself" in doubt for doubt in plan.warnings) == 2


def test_a_start_is_shared_unless_the_swept_key_can_move_it(tmp_path):
    sweep = {"sensing.noise": [0, 1], "controller.gain": [1, 2], "facilities.count": [3, 4]}
    trials = plan_of(write_inputs(tmp_path), sweep=sweep).trials
    assert len({trial.variant.origin for trial in trials}) == 2
    assert len({(trial.variant.origin, trial.variant.scenario.facilities.count) for trial in trials}) == 2


def test_any_names_give_distinct_safe_folders(small):
    names = ["a", "A", "a/b", "a b", "../a", "=a", "船", "舟", "x" * 300, "x" * 301]
    plan = plan_of(small, controllers=[{"name": name, "kind": "static"} for name in names], seeds=1)
    folders = {trial.name.lower() for trial in plan.trials}
    assert len(folders) == len(names)
    assert all(
        name.isascii() and name[0].isalnum() and "/" not in name and len(name) < 99 for name in folders
    )


@pytest.mark.parametrize(
    "file", ["data/sites.csv", "code/mine.py", "code/helpers/steering.py", "code/factor.txt"]
)
def test_a_fingerprint_follows_the_content_of_files_and_not_their_place(tmp_path, file):
    def fingerprint(scenario):
        return plan_of(scenario).trials[-1].variant.fingerprint

    here, there = write_inputs(tmp_path / "here"), write_inputs(tmp_path / "there")
    assert fingerprint(here) == fingerprint(there)
    watched = plan_of(there).files
    with (there.parent / file).open("a") as opened:
        opened.write("1,2\n")
    assert fingerprint(here) != fingerprint(there)
    with pytest.raises(simtrack.NoResultError, match="changed while"):
        watched.check_unchanged()


@pytest.mark.usefixtures("in_process", "no_report")
def test_the_start_of_a_local_study_calls_a_barrier_with_one_robot_at_a_time(small, tmp_path):
    code = "class One(simtrack.Barrier):\n    value = lambda self, t, y: y.reshape(2)[:1] - 5"
    (tmp_path / "one.py").write_text(f"import simtrack\n{code}")
    overrides = {"facilities.start": "random", "barriers": [{"kind": "one.py:One"}]}
    overrides |= {"study.controllers": ["local-lloyd"], "study.seeds": 1}
    results = simtrack.study(small, out=tmp_path / "out", jobs=1, overrides=overrides).results
    assert results[["status", "relaxed_ticks"]].values.tolist() == [["finished", 0]]
