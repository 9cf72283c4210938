"""A small study that uses a data file and code of the user's own."""

from concurrent.futures import Future
from contextlib import contextmanager

import numpy as np

from simtrack.analysis import style
from simtrack.studies.jobs import Workers
from simtrack.studies.worker import perform

SCENARIO = """
[time]
duration = 1.2
dt = 0.1

[[demand]]
count = 20
center = [-4, 0]
motion = { kind = "python", function = "code/mine.py:drift" }

[[demand]]
points = "data/sites.csv"
motion = { kind = "random-walk", speed = 1 }

[[demand]]
model = "code/mine.py:Trail"
weight = 0.1

[facilities]
count = 3
max_load = 16
max_speed = 3
min_separation = 0.5
range = 2.2

[sensing]
noise = 0.05

[study]
controllers = [
    "clf-cbf",
    { name = "=cold <b>_50%", kind = "clf-cbf", beta = 9.0 },
    { name = "mine", kind = "code/mine.py:Chaser", options = { gain = 2 } },
]
seeds = 3
sweep = { "facilities.count" = [2, 3] }
warm_up = 0.3
goal = { covered = 0.6, time_share = 0.5 }
files = ["code/factor.txt"]
logs = true
"""

MINE = """
import os, time
from pathlib import Path

import numpy as np
import simtrack
from helpers import steering

class Trail(simtrack.DemandModel):
    points = ()

    def demand(self, t):
        return list(self.points)

    def advance(self, t, dt, facilities):
        self.points += (facilities.mean(axis=0),)

def drift(t, x):
    return np.full_like(x, 0.5)

class Chaser:
    def __init__(self, setup, gain):
        if os.environ.get("HOLD_SEED") == str(setup.seed):  # so that the study cannot end before a kill
            time.sleep(600)
        print("what a controller prints must not upset its worker")
        self.gain = gain * float(Path(__file__).with_name("factor.txt").read_text())

    def step(self, facilities, points, dt, **demand):
        return self.gain * steering.towards(facilities, points)
"""

# Its state and its random numbers would make a result depend on which runs a worker had done before.
STEERING = """
import numpy as np

calls = 0

def towards(facilities, points):
    global calls
    calls += 1
    return (points.mean(axis=0) - facilities) / calls + 0.01 * np.random.normal(size=facilities.shape)
"""

SMALL = """
[time]
duration = 0.3
dt = 0.1

[[demand]]
count = 12
motion = { kind = "constant", velocity = [1, 0] }

[facilities]
count = 2
start = [[-1, 0], [1, 0]]

[study]
controllers = ["static"]
seeds = 2
"""


def write_inputs(folder):
    sites = "x,y\n" + "".join(f"{x},{y}\n" for x, y in np.random.default_rng(0).normal(3, 1, (15, 2)))
    files = {
        "study.toml": SCENARIO,
        "code/mine.py": MINE,
        "code/helpers/steering.py": STEERING,
        "code/factor.txt": "0.5",
        "data/sites.csv": sites,
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "study.toml"


def work_in_process(patch):
    """Do a study's jobs in this process, where workers are not under test. Each takes seconds to start."""

    @contextmanager
    def workers(count, scratch):
        def submit(job):
            future = Future()
            future.set_result(perform(job, scratch))
            return future

        yield Workers(submit, count)

    patch.setattr("simtrack.studies.run.local_workers", workers)


def draw_coarsely(patch):
    patch.setattr(style, "DOTS_PER_INCH", 40)
    patch.setitem(style._SETTINGS, "pdf.fonttype", 3)  # embedding TrueType takes most of a PDF's time


def records(out):
    """When each run's record was written, by the run's name."""
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("runs/*/record.json")}


def assert_same_numbers(first, second):
    for name in ("results.csv", "summary.csv", "differences.csv", "sizing.csv", "table.md", "table.tex"):
        assert (first / name).read_bytes() == (second / name).read_bytes(), name
