"""Long runs: ten times the ticks should take at most 12 times the time, and no more memory."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import alone, print_table, run, timed
from simtrack import Simulation
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario

DT = 0.04
POINTS = 600
TICKS_PER_FIX = 25
FACILITIES = {"count": 6, "min_share": 0.1, "max_share": 0.2, "max_speed": 3, "min_separation": 0.5}
PERIOD = 30


def orbiting(folder: Path, ticks: int) -> list[dict]:
    """Three clouds on circles, so that every stretch of the run is as hard as any other."""
    motion = {"kind": "orbit", "period": PERIOD}
    return [
        {"count": POINTS // 3, "center": center, "motion": motion} for center in ([6, 0], [-5, 4], [0, -7])
    ]


def recorded(folder: Path, ticks: int) -> list[dict]:
    """Points on circles again, from a file of tracks that is as long as the run."""
    import pandas as pd

    starts = np.random.default_rng(0).normal(0, 3, (POINTS, 2)) @ [1, 1j]
    times = np.arange(0, ticks + TICKS_PER_FIX, TICKS_PER_FIX) * DT
    places = np.outer(np.exp(2j * np.pi * times / PERIOD), starts).ravel()
    fixes = {"id": np.tile(np.arange(POINTS), len(times)), "time": times.repeat(POINTS)}
    pd.DataFrame(fixes | {"x": places.real, "y": places.imag}).to_csv(folder / "tracks.csv", index=False)
    return [{"tracks": "tracks.csv"}]


def measure(demand, ticks: int) -> tuple[float, float]:
    """Seconds from the first frame to the closed log, and the log's MB."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "scenario.toml").touch()
        keys = {"time": {"dt": DT, "duration": ticks * DT}, "facilities": FACILITIES}
        prepared = prepare(load_scenario(folder / "scenario.toml", keys | {"demand": demand(folder, ticks)}))
        simulation = Simulation(prepared, out=folder / "run")
        frames = simulation.frames()
        next(frames)

        def finish() -> None:
            with simulation:
                for _ in frames:
                    pass

        seconds, _ = timed(finish)
        log = sum(path.stat().st_size for path in (folder / "run").rglob("*"))
    return seconds, log / 1e6


def main(quick: bool) -> None:
    ticks = 50 if quick else 1500

    def rows():
        # Otherwise the first run's memory could include the compiler's.
        alone(measure, orbiting, 1)
        for demand in (orbiting, recorded):
            (short, _), short_peak = alone(measure, demand, ticks)
            (long, log), long_peak = alone(measure, demand, 10 * ticks)
            yield demand.__name__, short, long, long / short, short_peak, long_peak, log

    print_table(
        f"{ticks:,} ticks against {10 * ticks:,}, at {POINTS} × {FACILITIES['count']} with the whole log",
        ["Demand", "Short, s", "Long, s", "Ratio", "Short, peak MB", "Long, peak MB", "Long, log MB"],
        rows(),
    )


if __name__ == "__main__":
    run(main)
