"""Compiling ahead, on small kernels of the test's own, in a script with no `__main__` guard."""

import json
import os
import signal
import subprocess
import sys

import pytest

from simtrack.base.precompile import NOTICE, show_progress

KERNELS = """
import os, sys, time
import numba.core.event
from simtrack.base.compiled import compiled

class Note(numba.core.event.Listener):
    def on_start(self, event):
        if sys.argv[0] != "script.py":
            with open("helpers", "a") as file:
                print(os.getpid(), file=file)
            exec(os.environ.get("HELPER_DOES", ""))

    def on_end(self, event):
        pass

numba.core.event.register("numba:compile", Note())

@compiled
def twice(value):
    return 2 * value

@compiled
def half(value):
    return value / 2

@compiled
def unneeded(value):
    return value
"""
SCRIPT = """
from pathlib import Path
from simtrack.base import precompile
import mine

precompile.TABLE = Path("table.json")
shares = []
precompile.precompile(frozenset(["moving", "sites"]), shares.append)
loaded = [len(each.kernel.dispatcher.signatures) for each in (mine.twice, mine.half, mine.unneeded)]
print([round(share, 1) for share in shares], loaded)
"""
COLD = "[0.0, 0.5, 1.0, 1.0] [1, 1, 0]\n"


@pytest.fixture
def start(tmp_path):
    def row(*features, types=("float64",)):
        return [{"features": features, "types": types}]

    table = {
        "mine:twice": row(["moving"]),
        "mine:half": row(["walls"], ["moving", "sites"]),
        "mine:unneeded": row(["moving", "walls"]) + row(["moving"], types=["int64", "int64"]),
        "mine:os": row(["moving"]),
        "mine:removed": row(["moving"]),
    }
    for name, text in {"table.json": json.dumps(table), "mine.py": KERNELS, "script.py": SCRIPT}.items():
        (tmp_path / name).write_text(text)

    def start(**settings):
        settings = os.environ | {"NUMBA_NUM_THREADS": "2", "NUMBA_CACHE_DIR": ""} | settings
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=settings, **pipes)

    return start


def test_two_processes_share_the_work_and_the_next_start_only_loads(start, tmp_path):
    assert start().communicate() == (COLD, "")
    assert len(set((tmp_path / "helpers").read_text().split())) == 2
    assert start().communicate() == ("[] [1, 1, 0]\n", "")


def test_what_a_helper_dies_on_is_compiled_all_the_same(start):
    assert start(HELPER_DOES="os._exit(1)").communicate() == (COLD, "")


def test_types_that_a_kernel_no_longer_takes_do_no_harm(start, tmp_path):
    rows = [{"features": [[]], "types": [kind]} for kind in ("generator", {"mine:Gone": []}, "float64")]
    (tmp_path / "table.json").write_text(json.dumps({"mine:twice": rows}))
    assert start().communicate() == ("[0.0, 1.0, 1.0] [1, 0, 0]\n", "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_the_helper_too(start, tmp_path):
    os.mkfifo(tmp_path / "held")
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    waits = "held = open('held', 'w'); time.sleep(60); print('alive', file=held, flush=True)"
    process = start(HELPER_DOES=waits, NUMBA_NUM_THREADS="1")
    signal.signal(signal.SIGINT, usual)
    with (tmp_path / "held").open() as held:
        process.send_signal(signal.SIGINT)
        assert held.read() == ""
    out, error = process.communicate()
    assert out == "" and error.endswith("KeyboardInterrupt\n")


@pytest.mark.parametrize("terminal", [False, True])
def test_a_log_gets_one_line_and_a_terminal_one_that_vanishes(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    for done in (0, 0.5, 1):
        show_progress(done)
    shown = capsys.readouterr().err
    if terminal:
        assert shown.split("\r") == [f"{NOTICE}: 0%", f"{NOTICE}: 50%", " " * len(f"{NOTICE}: 100%"), ""]
    else:
        assert shown.startswith(NOTICE) and shown.count("\n") == 1


def test_with_no_interpreter_to_start_it_compiles_in_this_process(start, tmp_path):
    (tmp_path / "script.py").write_text("import sys\nsys.executable = ''\n" + SCRIPT)
    assert start().communicate() == (COLD, "")
