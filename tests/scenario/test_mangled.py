"""Whatever is done to a scenario, it gives a result or an InputError."""

import datetime
import tomllib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simtrack.base.errors import InputError
from simtrack.scenario.build import prepare
from simtrack.scenario.outline import outline
from simtrack.scenario.scenario import load_scenario
from simtrack.world.motions import MOTIONS

SCENARIO = """
name = "all"
seed = 1
time = { duration = 1, dt = 0.25 }
obstacles = [{ center = [9, 5], radius = 2 }, { polygon = [[7, 0], [9, 0], [9, 1]] }]
failures = [{ facility = 1, at = 0.5 }]
limit_changes = [{ at = 0.25, over = 1, facility = 0, max_share = 0.9 }]
controller = { kind = "clf-cbf", gain = "auto", beta = 2, cost = "distance", replan = true }
sensing = { velocity = "estimated", noise = 0.1, dropout = 0.1, delay = 0.25 }
log = { every = 1, demand = true }
study = { controllers = ["lloyd", { name = "b", gain = 1 }], seeds = [1], sweep = { seed = [1] } }

[[demand]]
count = 6
center = [0, 1]
spread = [1, 2]
weight = 2
enter = 0.25
leave = 5
motion = [
    { kind = "waypoints", points = [[1, 1], [2, 0]], times = [1, 2], loop = true },
    { kind = "waypoints", points = [[1, 1], [2, 0]], speed = 1 },
    { kind = "gyre", center = [0, 0], size = 2, speed = 1, period = 3 },
    { kind = "flock", speed = 1, roam = 3, neighbors = 2 },
    { kind = "random-walk", speed = 1, memory = 1 },
    { kind = "orbit", period = 5 },
    { kind = "constant", velocity = [1, 0] },
]

[[demand]]
points = "fixes.csv"
columns = { x = "x", y = 3 }
motion = { kind = "linear", A = [[0, 1], [1, 0]], b = [0, 1] }

[[demand]]
tracks = "fixes.csv"
time_scale = 1
max_gap = 9

[facilities]
count = 2
min_load = 1
max_share = [0.7, 0.8]
max_speed = 3
model = "unicycle"
start = [[0, 0], [3, 0]]
"""


def keys_of(value, key=""):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [found for step, item in items for found in (f"{key}{step}", *keys_of(item, f"{key}{step}."))]


KEYS = keys_of(tomllib.loads(SCENARIO))
NUMBERS = st.sampled_from(
    [0, 1, 2, -1, 0.5, 1e-30, 1e30, -1e30, 1e-320, 1e300, 2**63, 10**400, np.nan, np.inf]
)
WORDS = st.sampled_from(["", "auto", "x", ".", "a.py:b", "\0", "~nobody/a", "a" * 300, "fixes.csv", *MOTIONS])
VALUES = NUMBERS | st.recursive(
    NUMBERS | WORDS | st.sampled_from([None, True, datetime.date(2020, 1, 1)]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["kind", "count", ""]), inner)
    ),
    max_leaves=4,
)
QUICK = settings(max_examples=250, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mangled")
    (folder / "fixes.csv").write_text("id,time,x,y\n1,0,0,0\n1,2,1,1\n2,1,3,3\n2,3,4,2\n")
    (folder / "whole.toml").write_text(SCENARIO)
    return folder


def use(path, overrides):
    prepared = prepare(load_scenario(path, overrides))
    assert list(outline(prepared)) and tomllib.loads(prepared.scenario.to_toml(path.parent))
    world, sensor = prepared.world(), prepared.sensor()
    for _ in range(3):
        world.advance()
        told = sensor.observe(world.demand(), prepared.scene.dt)
        assert np.isfinite(told.positions).all() and np.isfinite(told.velocities).all()


def test_the_scenario_is_sound_before_it_is_mangled(folder):
    use(folder / "whole.toml", {})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@QUICK
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_any_value_for_any_key(folder, overrides):
    with suppress(InputError):
        use(folder / "whole.toml", overrides)


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@QUICK
@given(st.integers(0, len(SCENARIO)), st.integers(0, 40), st.binary(max_size=2))
def test_any_cut_or_stray_bytes(folder, start, length, stray):
    content = SCENARIO.encode()
    (folder / "cut.toml").write_bytes(content[:start] + stray + content[start + length :])
    with suppress(InputError):
        use(folder / "cut.toml", {})
