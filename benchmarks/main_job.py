"""Shipped scenarios from the command line, start-up and log included, against the time that they simulate."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import simtrack
from benchmarks.harness import ROOT, print_table, run, timed


def _one_run(name: str) -> float:
    """Simulated time over wall time."""
    with tempfile.TemporaryDirectory() as folder:
        words = [ROOT / f"scenarios/{name}.toml", "--headless", "--out", folder]
        command = [sys.executable, "-m", "simtrack", *words]
        seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]
        return simtrack.load_run(folder).scene.duration / seconds


def _rows(repeats: dict[str, int]) -> Iterator[tuple[Any, ...]]:
    for name, count in repeats.items():
        speeds = sorted(_one_run(name) for _ in range(count))
        yield name, count, speeds[count // 2], speeds[0], speeds[-1]


def main(quick: bool) -> None:
    simtrack.simulate(ROOT / "scenarios/surveillance.toml", overrides={"time.duration": 31})  # compiles
    repeats = {"surveillance": 1} if quick else {"surveillance": 7, "swarm": 1}
    print_table(
        "Times real time, headless", ("scenario", "runs", "median", "slowest", "fastest"), _rows(repeats)
    )


if __name__ == "__main__":
    run(main)
