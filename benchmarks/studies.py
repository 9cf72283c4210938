"""How long a study takes, from the command to the report, on one and two workers and in the last release."""

import subprocess
import sys
import tempfile
from pathlib import Path

import tomli_w

from benchmarks.harness import RELEASE, in_tree, print_table, released_tree, run, timed

CONTROLLERS = ["clf-cbf", "capacitated-lloyd", "tvd-c", "lloyd"]
DT = 0.04


def study_seconds(seeds: int, ticks: int, jobs: int) -> float:
    """The wall time of the whole command, once its code is compiled."""
    with tempfile.TemporaryDirectory() as temporary:
        scenario = _warmed_up(Path(temporary), seeds, ticks)
        return timed(lambda: _study(scenario, Path(temporary) / "timed", "--jobs", str(jobs)))[0]


def main(quick: bool) -> None:
    seeds, ticks = (2, 20) if quick else (20, 400)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        scenario = _warmed_up(folder, seeds, ticks)
        one, _ = timed(lambda: _study(scenario, folder / "one", "--jobs", "1"))
        two, _ = timed(lambda: _study(scenario, folder / "two", "--jobs", "2"))
        again, _ = timed(lambda: _study(scenario, folder / "two", "--jobs", "2"))
        same = (folder / "one/results.csv").read_bytes() == (folder / "two/results.csv").read_bytes()
        sizes = [path.stat().st_size for path in folder.glob("two/runs/*/*")]
    print_table(
        f"Study: {len(CONTROLLERS)} controllers × {seeds} seeds × {ticks} ticks, 500 points × 8 facilities",
        [
            "one worker (s)",
            "two workers (s)",
            "speed-up",
            "nothing left to run (s)",
            "same results",
            "kB a run",
        ],
        [[one, two, one / two, again, "yes" if same else "NO", sum(sizes) / len(sizes) / 1000]],
    )
    released = in_tree(released_tree(), "benchmarks.studies:study_seconds", seeds, ticks, 2)
    header = "now (s)", f"{RELEASE} (s)", "times as fast"
    print_table("The same study on two workers", header, [[two, released, released / two]])


def _warmed_up(folder: Path, seeds: int, ticks: int) -> Path:
    """The study's file. One seed is run first, in full, since some code is first needed late in a run."""
    scenario = folder / "benchmark.toml"
    scenario.write_text(tomli_w.dumps(_scenario(seeds, ticks)))
    _study(scenario, folder / "compiled", "--set", "study.seeds=1")
    return scenario


def _scenario(seeds: int, ticks: int) -> dict:
    gyre = {"kind": "gyre", "center": [0, 0], "size": 30, "speed": 3, "period": 20}
    centers = [[-14, 5], [-5, -6], [12, -4], [18, 7]]
    return {
        "time": {"duration": ticks * DT, "dt": DT},
        "demand": [{"count": 125, "center": center, "spread": 2.2, "motion": gyre} for center in centers],
        "facilities": {
            "count": 8,
            "min_share": 0.08,
            "max_share": 0.16,
            "max_speed": 6,
            "min_separation": 1.5,
            "range": 7,
        },
        "study": {"controllers": CONTROLLERS, "seeds": seeds},
    }


def _study(scenario: Path, out: Path, *flags: str) -> None:
    command = [sys.executable, "-m", "simtrack", "study", str(scenario), "--out", str(out), *flags]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RuntimeError(done.stderr)


if __name__ == "__main__":
    run(main)
