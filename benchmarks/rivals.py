"""The tracker against capacitated Lloyd at its best gain, and against the oracle. Nothing here is timed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import simtrack
from benchmarks.harness import ROOT, SHARED, has_shared_data, print_table, run

# Gain × dt. Above 1 Lloyd's rule overshoots.
GAIN_STEPS = (0.1, 0.25, 0.5, 1.0)


def mean_scores(path: Path, seeds: int, **settings: Any) -> tuple[float, float]:
    """The cost and the path length, over seeds."""
    overrides = {f"controller.{key}": value for key, value in settings.items()}
    runs = [simtrack.simulate(path, overrides=overrides | {"seed": seed}).summary for seed in range(seeds)]
    return float(np.mean([one["cost"] for one in runs])), float(np.mean([one["path_length"] for one in runs]))


def _rows(paths: list[Path], seeds: int, steps: tuple[float, ...]) -> Iterator[tuple[Any, ...]]:
    for path in paths:
        dt = simtrack.simulate(path, overrides={"controller.kind": "static"}).scene.dt
        lloyd, lloyd_path = min(
            mean_scores(path, seeds, kind="capacitated-lloyd", gain=s / dt) for s in steps
        )
        (ours, our_path), local = mean_scores(path, seeds), mean_scores(path, seeds, replan=False)[0]
        oracle = mean_scores(path, seeds, kind="oracle")[0]
        changes = (
            f"{first / second - 1:+.1%}"
            for first, second in ((ours, lloyd), (local, lloyd), (our_path, lloyd_path), (ours, oracle))
        )
        yield path.stem, f"{lloyd:.4g}", f"{ours:.4g}", *changes


def main(quick: bool) -> None:
    header = (
        "scenario",
        "capacitated Lloyd",
        "clf-cbf",
        "cost",
        "cost without re-planning",
        "path length",
        "above oracle",
    )
    steps = GAIN_STEPS[-1:] if quick else GAIN_STEPS
    if has_shared_data("Real tracks"):
        names = ["football"] if quick else ["students", "football", "harbor"]
        print_table(
            "Real tracks, seed 0", header, _rows([SHARED / f"scenarios/{n}.toml" for n in names], 1, steps)
        )
    if not quick:
        shipped = [ROOT / f"scenarios/{name}.toml" for name in ("surveillance", "gyre", "flock", "obstacles")]
        print_table("Shipped scenarios, seed 0", header, _rows(shipped, 1, steps))
        print_table("Shipped scenarios, mean of 5 seeds", header, _rows(shipped, 5, steps[-2:]))


if __name__ == "__main__":
    run(main)
