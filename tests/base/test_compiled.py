"""Compiled functions survive interruptions and a cache that cannot be used."""

import errno
import os
import runpy
import signal
import subprocess
import sys
from types import ModuleType

import numpy as np
import pytest

SOURCE = """
import numpy as np
from simtrack.base.compiled import compiled

@compiled
def total(count):
    value = 0.0
    for i in range(count):
        value += np.sqrt(i)
    return value

@compiled
def twice(value):
    return 2 * value

@compiled
def arrays(first, count):
    return first, first, total(count)
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load the functions anew, as another process would."""
    (tmp_path / "functions.py").write_text(SOURCE)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    return lambda name: runpy.run_path(str(tmp_path / "functions.py"), run_name=__name__)[name]


CALLEE = """
from simtrack.base.compiled import compiled, inlined

FACTOR, SHIFT = 2, 10

@inlined
def scaled(value):
    return FACTOR * value

@compiled
def shifted(value):
    return scaled(value) + 100
"""
CALLER = """
import callee
from callee import shifted
from simtrack.base.compiled import compiled

@compiled
def caller(value):
    return shifted(value) + callee.SHIFT
"""


def test_an_edit_to_a_callee_or_a_constant_in_another_file_is_noticed(load, tmp_path, monkeypatch):
    (tmp_path / "functions.py").write_text(CALLER)

    def answer_and_loads(old="", new=""):
        monkeypatch.setitem(sys.modules, "callee", ModuleType("callee"))
        exec(CALLEE.replace(old, new), vars(sys.modules["callee"]))
        caller = load("caller")
        return caller(5), caller.kernel.dispatcher.stats.cache_hits.total()

    assert answer_and_loads() == (120, 0)
    assert answer_and_loads() == (120, 1)
    assert answer_and_loads("FACTOR * value", "FACTOR + value") == (117, 0)
    assert answer_and_loads("2, 10", "3, 10") == (125, 0)
    assert answer_and_loads("2, 10", "2, 20") == (130, 0)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_an_emptied_cache_file_is_replaced(load, tmp_path, pattern):
    load("twice")(2)
    (damaged,) = tmp_path.rglob(pattern)
    damaged.write_bytes(b"")
    assert load("twice")(3) == load("twice")(3) == 6
    assert damaged.stat().st_size > 0


def test_a_full_disk_does_not_stop_compiled_code(load, monkeypatch, tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert load("twice")(3) == 6
    assert not list(tmp_path.rglob("*.nb?"))


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_ctrl_c_while_arrays_are_returned_is_a_keyboard_interrupt(load):
    arrays = load("arrays")
    arrays(np.zeros(1), 1)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.002)
            while True:
                arrays(np.zeros(1), 20_000_000)
    finally:
        signal.signal(signal.SIGVTALRM, before)


def test_everything_runs_with_the_compiler_disabled():
    script = """
import numpy as np, simtrack
from simtrack.base.precompile import precompile
precompile(frozenset(["moving", "clf-cbf"]))
points = np.array([[0, 0], [0, 2], [9, 0], [9, 2.0]])
simtrack.Tracker(max_load=2.5, max_speed=1).step(points[:2], points, 0.1, velocities=points)
print(simtrack.place(points, 1, max_load=9, weights=[1, 1, 0, 0]).cost)
"""
    command, environment = [sys.executable, "-Werror", "-c", script], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stderr == ""
    assert float(done.stdout) == pytest.approx(1)
