"""The seconds from the command to the first tick, in a new install and with all that it compiled on disk."""

import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import RELEASE, ROOT, print_table, released_tree, run, timed

# The command line, cut short when it is about to log its first frame.
_FIRST_TICK = """
import os, sys
from simtrack.cli.main import main
from simtrack.runs.writer import RunWriter
RunWriter.write = lambda *_: os._exit(3)
main(sys.argv[1:])
"""


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = _install(ROOT, Path(folder, "ours")), _install(released_tree(), Path(folder, "theirs"))
        # The release compiles on one core, however many there are.
        now, then = _seconds(ours, quick), _seconds(theirs, quick)
        rows = [(f"first run, on {os.cpu_count()} cores", now, then)]
        if not quick:
            alone = _seconds(_install(ROOT, Path(folder, "alone")), quick, NUMBA_NUM_THREADS="1")
            rows.append(("first run, on one core", alone, then))
        later = [[_seconds(tree, quick) for tree in (ours, theirs)] for _ in range(1 if quick else 5)]
        rows.append(("later runs", *np.median(later, axis=0)))
    print_table(
        "To the first tick of surveillance",
        ["", "now (s)", f"{RELEASE} (s)", "ratio", "now (CPU s)", f"{RELEASE} (CPU s)"],
        ([name, now[0], then[0], now[0] / then[0], now[1], then[1]] for name, now, then in rows),
    )


def _install(tree: Path, folder: Path) -> Path:
    """A copy as pip leaves it: with bytecode, but no machine code."""
    for part in ("simtrack", "scenarios"):
        shutil.copytree(tree / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return folder


def _seconds(tree: Path, quick: bool, **settings: str) -> tuple[float, float]:
    """Wall seconds, and CPU seconds of all processes together."""
    environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": ""} | settings
    command = [sys.executable, "-c", _FIRST_TICK, "scenarios/surveillance.toml", "--headless"]
    command += ["--set=controller.kind=static", "--set=facilities.start=random"] * quick
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, done = timed(lambda: subprocess.run(command, cwd=tree, env=environment, capture_output=True))
    if done.returncode != 3:
        raise RuntimeError(done.stderr.decode())
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


if __name__ == "__main__":
    run(main)
