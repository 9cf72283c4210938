import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest

from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.scenario.overrides import parse_override
from simtrack.scenario.scenario import load_scenario

LEAST = "[[demand]]\ncount = 9\n\n[facilities]\ncount = 3\n"
WITH_FILES = """
name = "Åland"
[[demand]]
points = 'data\\points.csv'
motion = [{ kind = "python", function = "mine.py:kappa" }, { kind = "waypoints", points = [[1, 2]] }]
[facilities]
count = 2
max_load = [3, inf]
[controller]
kind = "mine.py:Mine"
options = { points = "not a file" }
[study]
controllers = ["lloyd", "other.py:Theirs", { name = "slow", gain = 0.5 }, { name = "tvd-c", gain = 2 }]
sweep = { facilities.count = [2, 3], "demand.0.points" = ["data/points.csv"] }
"""


@pytest.fixture
def load(tmp_path):
    for name in ("data/points.csv", "mine.py", "other.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()

    def run(content=LEAST, overrides=None):
        path = tmp_path / "harbor.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path, overrides or {})

    return run


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("facilities.max_sped=3", "facilities.max_sped = 3: unknown key; did you mean 'max_speed'?"),
        ("facility.count=3", "facility: unknown key; did you mean 'facilities'?"),
        ("dt=1", "dt = 1: unknown key; it belongs under [time]"),
        ("demand.0.track=a.csv", "did you mean 'tracks'?"),
        ("demand.0.max_gap=3", "only a group with tracks has it"),
        (
            "demand.0.motion.kind=gire",
            "demand.0.motion.kind = \"gire\": unknown motion; did you mean 'gyre'?",
        ),
        ("demand.0.motion=gyre", 'demand.0.motion = "gyre": must be a table'),
        ("demand.0.motion=[{kind='linear', a=1}]", "demand.0.motion.0.a = 1: unknown key; did you mean 'A'?"),
        ("demand.0.motion={kind='constant'}", "demand.0.motion.velocity: is required"),
        ("demand.0.motion={kind='waypoints', points=[[1]], times=[1, 2]}", "2 values for 1 points"),
        ("demand.0.motion={kind='python', function='kappa'}", 'such as "mine.py:kappa"'),
        ("demand.0.count=1e3", "demand.0.count = 1000.0: must be a whole number"),
        ("demand.0.count=999999999999", "must be at most 20,000,000"),
        ("demand.0.leave=0", "demand.0: leave = 0 must be after enter = 0"),
        ("demand.0.center=[0, nan]", "demand.0.center.1 = nan: must be finite"),
        ("demand.1.tracks=gone.csv", "demand.1.tracks: there is no file"),
        ('demand.1.tracks="data\\tracks.csv"', "a backslash starts an escape"),
        ("demand={count=1}", "write [[demand]], in double brackets"),
        ("demand.count=5", "demand is a list, so pick an entry by number, as in demand.0.count"),
        ("demand.0.count=1e3", "no point or exponent"),
        ("demand.7.count=5", "demand has 1 entry"),
        ("facilities.count.x=5", "facilities.count is one value"),
        ("facilities.count=true", "facilities.count = true: must be a whole number"),
        ("facilities.count=0", "must be at least 1"),
        ("facilities.max_load=[1, 2]", "facilities.max_load = [1, 2]: has 2 values for 3 facilities"),
        ("facilities.max_speed=[1, -2, 3]", "facilities.max_speed.1 = -2: must be above 0"),
        ("facilities={count=2, min_load=[1, 5], max_load=4}", "is above max_load = 4"),
        ("time.dt='0.1'", 'time.dt = "0.1": must be a number'),
        ("controller.kind=loyd", "did you mean 'lloyd'?"),
        ("controller.kind=mine.py", '"file.py:Class"'),
        ("controller.feedforward=exakt", "did you mean 'exact'?"),
        ("controller.gain=fast", 'must be "auto" or a number'),
        ("failures.0={facility=3, at=1}", "failures.0.facility = 3: facilities are 0 to 2"),
        ("obstacles.0.center=[0, 0]", "obstacles.0: needs center and radius"),
        ("limit_changes.0.at=1", "needs one of min_load"),
        ("sensing.dropout=1", "must be below 1"),
        ("study.controllers=['lloyd', 'lloyd']", "appears twice"),
        ("study={controllers=['lloyd'], reference='loyd'}", "did you mean 'lloyd'?"),
    ],
)
def test_a_fault_is_named_with_its_file_key_and_value(load, setting, message):
    with pytest.raises(InputError, match=r"harbor\.toml") as raised:
        load(overrides=dict([parse_override(setting)]))
    assert message in str(raised.value)


def test_all_faults_come_at_once(load):
    with pytest.raises(InputError, match="has 5 problems") as raised:
        load('seed = -1\n[time]\nduraton = 3\n[[demand]]\ntracks = "gone.csv"\nweight = "\\u001b[2J"\n')
    keys = [line.split()[0].rstrip(":") for line in str(raised.value).splitlines()[1:]]
    assert keys == ["demand.0.tracks", "seed", "time.duraton", "demand.0.weight", "facilities.count"]
    assert "\x1b" not in str(raised.value)


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_toml_from_other_editors_loads(load, encoding, ending):
    assert load(WITH_FILES.replace("\n", ending).encode(encoding)) == load(WITH_FILES)


def test_toml_in_windows_1252_keeps_its_names_and_says_what_was_assumed(load):
    with pytest.warns(SimtrackWarning, match="read as Windows-1252"):
        assert load('name = "Café"\n[[demand]]\n[facilities]\ncount = 1'.encode("cp1252")).name == "Café"


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ('tracks = "C:\\Users\\me\\ais.csv"', "a backslash starts an escape"),
        ("name = “harbor”", "straight quotes"),
        ("weight = 0,5", "decimals with a point"),
        ("kind = lloyd", "text needs quotes"),
    ],
)
def test_broken_toml_is_explained(load, line, hint):
    with pytest.raises(InputError, match=f"(?s)not valid TOML.*line 2.*{hint}"):
        load(f"[[demand]]\n{line}\n")


def test_what_is_no_scenario_file_is_refused(tmp_path):
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "gone.toml", "No such file")):
        with pytest.raises(InputError, match=message):
            load_scenario(path)


def test_an_override_is_toml_or_a_bare_word():
    texts = [
        "a.b=1",
        "a = [1, 2.5]",
        "a=true",
        "a=clf-cbf",
        "a=x.py:C",
        "a='1'",
        "a={b=1}",
        "a=2020-01-02.csv",
    ]
    values = [1, [1, 2.5], True, "clf-cbf", "x.py:C", "1", {"b": 1}, "2020-01-02.csv"]
    assert [parse_override(text)[1] for text in texts] == values
    for text in ("a", "=1", "a=", "a=[1,"):
        with pytest.raises(InputError, match="--set"):
            parse_override(text)


def test_overrides_make_a_new_scenario(load):
    scenario = load(overrides={"facilities.range": 4})
    changed = scenario.with_overrides(
        {"demand[0].center": np.array([1, 2]), "seed": np.int64(4), "facilities.range": None}
    )
    assert (changed.demand[0].center, changed.seed, changed.facilities.range) == ([1, 2], 4, None)
    assert (scenario.demand[0].center, scenario.seed, scenario.facilities.range) == (None, 0, 4)
    assert changed.name == "harbor"


def test_a_study_names_its_controllers_and_flattens_its_sweep(load, tmp_path):
    study = load(WITH_FILES, {"study.sweep.facilities.count": [4]}).study
    assert {each.name: each.overrides for each in study.controllers} == {
        "lloyd": {"controller.kind": "lloyd"},
        "other.py:Theirs": {"controller.kind": f"{tmp_path / 'other.py'}:Theirs"},
        "slow": {"controller.gain": 0.5},
        "tvd-c": {"controller.kind": "tvd-c", "controller.gain": 2},
    }
    assert study.sweep == {"facilities.count": [4], "demand.0.points": ["data/points.csv"]}


def test_a_studys_extra_files_count_among_the_files(load, tmp_path):
    scenario = load(overrides={"study.files": ["data/points.csv"]})
    assert scenario.files == tuple(map(Path, scenario.study.files)) == (tmp_path / "data/points.csv",)


def test_a_scenario_travels_with_its_files(load, tmp_path):
    scenario = pickle.loads(pickle.dumps(load(WITH_FILES)))
    assert scenario.files == tuple(tmp_path / name for name in ("data/points.csv", "mine.py", "other.py"))
    moved = scenario.with_files({path: tmp_path / "far" / path.name for path in scenario.files})
    moved = moved.with_overrides({"seed": 1})
    assert {path.parent for path in moved.files} == {tmp_path / "far"}
    assert moved.demand[0].motion[0].function == f"{tmp_path / 'far' / 'mine.py'}:kappa"


def test_written_toml_is_the_same_scenario_from_another_folder(load, tmp_path):
    scenario = load(WITH_FILES, {"time.duration": 60})
    (tmp_path / "deep/down").mkdir(parents=True)
    (folder := tmp_path / "link").symlink_to(tmp_path / "deep/down")
    text = scenario.to_toml(folder)
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    assert "\nmax_load = [3.0, inf]\n" in text
    tables = tomllib.loads(text)
    assert tables["demand"][0]["points"] == "../../data/points.csv"
    assert tables["study"]["sweep"]["demand.0.points"] == ["../../data/points.csv"]
    assert tables["controller"]["gain"] == "auto" and tables["time"]["dt"] == 0.04
    again = load_scenario(Path(folder, "scenario.toml"))
    assert again.model_dump(exclude={"study": {"sweep"}}) == scenario.model_dump(exclude={"study": {"sweep"}})
    assert again.study.controllers[2].overrides == {"controller.gain": 0.5}
