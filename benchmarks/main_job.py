"""Shipped scenarios from the command line, start-up and log included, against the time that they simulate."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import simtrack
from benchmarks.harness import ROOT, print_table, run, timed


def _rows(names: list[str]) -> Iterator[tuple[Any, ...]]:
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                "-m",
                "simtrack",
                ROOT / f"scenarios/{name}.toml",
                "--headless",
                "--out",
                folder,
            ]
            seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]
            duration = simtrack.load_run(folder).scene.duration
        yield name, duration, seconds, duration / seconds


def main(quick: bool) -> None:
    simtrack.simulate(ROOT / "scenarios/surveillance.toml", overrides={"time.duration": 31})  # compiles
    header = "scenario", "simulated seconds", "wall seconds", "times real time"
    print_table("Headless runs", header, _rows(["surveillance"] if quick else ["surveillance", "swarm"]))


if __name__ == "__main__":
    run(main)
