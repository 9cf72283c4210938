"""The tracker as a Python object: copies, Ctrl-C, and arrays that it must not keep or trust."""

import copy
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import osqp
import pytest

import simtrack
from simtrack import Tracker
from tests.loops import circling_groups, follow, least_gap

CLOUD = np.random.default_rng(0).normal(size=(120, 2))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda tracker: pickle.loads(pickle.dumps(tracker))])
@pytest.mark.parametrize("ticks", [0, 25])
def test_a_copy_gives_the_same_commands(clone, ticks):
    demand = circling_groups(0, points=90)
    limits = {"max_share": lambda t: 0.2 - 0.01 * t, "max_speed": 3, "min_separation": 4, "delay": 0.08}
    tracker = Tracker(obstacles=[((0, 0), 2), {"polygon": [[8, 8], [9, 8], [9, 9]]}], **limits)
    start = follow(tracker, 3 * CLOUD[:7], demand, ticks).positions[-1]
    other = clone(tracker)
    assert (follow(other, start, demand, 25).positions == follow(tracker, start, demand, 25).positions).all()


def test_changing_a_command_in_place_changes_no_later_one():
    demand, runs = circling_groups(1, points=90), []
    for factor in (1, 7):
        tracker, positions = Tracker(max_share=0.27, max_speed=9, delay=0.1), demand(0)[0][:4]
        for tick in range(12):
            command = tracker.step(positions, demand(0.1 * tick)[0], 0.1, velocities=demand(0.1 * tick)[1])
            positions = positions + 0.1 * command.velocity
            for array in vars(command).values():
                if isinstance(array, np.ndarray):
                    array *= factor
        runs.append(positions)
    assert (runs[0] == runs[1]).all()


@pytest.mark.parametrize(
    ("settings", "arguments", "words"),
    [
        ({}, {"points": np.ma.masked_greater(CLOUD, 2)}, "points has masked entries"),
        ({}, {"facilities": np.zeros((20_001, 2))}, "1 to 2,000 positions"),
        ({"max_share": 25}, {}, "max_share"),
        ({"model": "unicycle"}, {}, "headings"),
    ],
)
def test_doubtful_arguments_are_refused(settings, arguments, words):
    with pytest.raises(simtrack.InputError, match=words):
        Tracker(**settings).step(**{"facilities": CLOUD[:2], "points": CLOUD, "dt": 0.1} | arguments)


def test_a_solve_that_took_a_ctrl_c_passes_it_on_and_is_no_fallback(monkeypatch):
    solve, statuses, caught = osqp.OSQP.solve, ["interrupted"], []

    def interrupted_once(self, **options):
        result = solve(self, **options)
        result.info.status = statuses.pop() if statuses else result.info.status
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted_once)
    usual = signal.signal(signal.SIGINT, lambda *_: caught.append(True))
    try:
        assert Tracker(max_speed=1).step([[5, 5]], CLOUD, 0.1).status == "ok"
    finally:
        signal.signal(signal.SIGINT, usual)
    assert caught


# The solve never ends, so the signal cannot fall in its last microseconds, where OSQP would lose it.
ENDLESS = """
import os, signal, subprocess, numpy as np
from simtrack.safety.solver import Program, solve
signal.signal(signal.SIGINT, signal.default_int_handler)
program = Program(np.eye(2), np.ones(2), np.eye(2), np.zeros(2), np.ones(2))
try:
    sender = subprocess.Popen(f"sleep 0.1; kill -INT {os.getpid()}", shell=True)
    solve(program, check_termination=0, max_iter=2**31 - 1)
except KeyboardInterrupt:
    print("passed on")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_reaches_python_during_a_solve():
    assert subprocess.check_output([sys.executable, "-c", ENDLESS], text=True).endswith("passed on\n")


def test_solves_in_threads_take_turns_or_osqp_would_keep_ctrl_c(monkeypatch):
    solve, both_inside, statuses = osqp.OSQP.solve, threading.Barrier(2), []

    def waiting_for_the_other(self, **options):
        with pytest.raises(threading.BrokenBarrierError):
            both_inside.wait(0.2)
        return solve(self, **options)

    def step():
        safety = simtrack.SafetyFilter(min_separation=1, max_speed=3)
        statuses.append(safety.step([[0, 0], [1.01, 0]], [[1, 0], [-1, 0]], 0.1).status)

    monkeypatch.setattr(osqp.OSQP, "solve", waiting_for_the_other)
    with ThreadPoolExecutor(2) as threads:
        for future in [threads.submit(step), threads.submit(step)]:
            future.result()
    assert statuses == ["ok", "ok"] and both_inside.broken


def test_a_solve_that_stalls_from_its_warm_start_is_tried_again_from_a_cold_one(monkeypatch):
    expected = Tracker(max_speed=1).step([[5, 5]], CLOUD, 0.1).velocity
    warm_start = osqp.OSQP.warm_start

    def stalling(self, *start):
        warm_start(self, *start)
        self.update_settings(max_iter=1, eps_abs=1e-300, eps_rel=0)

    monkeypatch.setattr(osqp.OSQP, "warm_start", stalling)
    command = Tracker(max_speed=1).step([[5, 5]], CLOUD, 0.1)
    assert command.status == "ok" and np.allclose(command.velocity, expected, atol=1e-3)


def test_slow_facilities_pressed_together_after_an_overload_fail_no_qp(shared):
    assert simtrack.simulate(shared / "cases" / "failed-qp.toml").summary["fallbacks"] == 0


def test_a_large_crowd_keeps_its_barriers_and_limits():
    rng = np.random.default_rng(0)
    start = 1.1 * np.mgrid[:16, :10].reshape(2, -1).T
    tracker = Tracker(max_speed=1, min_separation=1, max_share=1.2 / 160, replan=False)
    trace = follow(tracker, start, rng.normal([8, 5], 3, (1600, 2)), 3, 0.1)
    assert trace.statuses == {"ok"} and trace.speeds.max() <= 1 and 1 <= least_gap(trace.positions) < 1.05
