"""The tracker against capacitated Lloyd and the other rivals: cost and travel. Nothing here is timed."""

import tempfile
import tomllib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import simtrack
from benchmarks.harness import ROOT, SHARED, has_shared_data, print_table, run
from benchmarks.random_scenes import random_scene

TRACKS = "students", "football", "harbor", "airspace", "bottleneck"
HARD_CASES = "few-points", "heavy-points", "line", "unicycles", "delay", "failed-qp"
LLOYD = "capacitated-lloyd"
# Gain × dt. Above 1 Lloyd's rule overshoots.
GAIN_STEPS = 0.25, 0.5, 1.0
MOVE_COSTS = [0.3, 1, 3, 10]
# Added to both costs in a random scene, where a facility for each point can make them zero.
TINY = 0.01
DEAD_BANDS = [0, 0.05, 0.15, 0.3]
# The planner's settings were chosen on lower seeds.
UNSEEN = range(1000, 1200)


def against_lloyd(scenario: Any, steps: Iterable[float] = (1.0,)) -> tuple[dict[str, Any], dict[str, Any]]:
    """The summaries of the tracker, and of capacitated Lloyd at the cheapest of the gains `steps` / dt."""
    with warnings.catch_warnings(action="ignore", category=simtrack.SimtrackWarning):
        ours = simtrack.simulate(scenario)
        rivals = [
            simtrack.simulate(
                scenario, overrides={"controller.kind": LLOYD, "controller.gain": step / ours.scene.dt}
            )
            for step in steps
        ]
    return ours.summary, min((rival.summary for rival in rivals), key=lambda summary: summary["cost"])


def _ratios(ours: Any, rival: Any) -> np.ndarray:
    return np.array([ours[key] / rival[key] for key in ("cost", "path_length")])


def _changes(ratios: Iterable[float]) -> list[str]:
    return [f"{ratio - 1:+.1%}" for ratio in ratios]


def tracks(names: Iterable[str]) -> None:
    """Each recording, and the geometric mean."""

    def rows() -> Iterator[tuple[str, ...]]:
        ratios = []
        for name in names:
            ratios.append(_ratios(*against_lloyd(SHARED / f"scenarios/{name}.toml", GAIN_STEPS)))
            yield name, *_changes(ratios[-1])
        yield "geometric mean", *_changes(stats.gmean(ratios))

    print_table("Real tracks, against Lloyd at its best gain", ("scenario", "cost", "path length"), rows())


def hard_cases(names: Iterable[str]) -> None:
    """Small scenes that have gone wrong before."""
    pairs = ((name, against_lloyd(SHARED / f"cases/{name}.toml")) for name in names)
    rows = ((name, *_changes(_ratios(*pair)), pair[0]["fallbacks"]) for name, pair in pairs)
    print_table("Hard cases", ("case", "cost", "path length", "failed QPs"), rows)


def random_scenes(seeds: Iterable[int]) -> None:
    """How often, and by how much, the tracker is dearer."""
    pairs = {seed: against_lloyd(random_scene(seed)) for seed in seeds}
    costs = pd.Series(
        {seed: (ours["cost"] + TINY) / (rival["cost"] + TINY) for seed, (ours, rival) in pairs.items()}
    )
    travel = sum(ours["path_length"] for ours, _ in pairs.values()) / sum(
        rival["path_length"] for _, rival in pairs.values()
    )
    mean, worst, paths = _changes([stats.gmean(costs), costs.max(), travel])
    row = (
        len(costs),
        mean,
        paths,
        (costs > 1.05).sum(),
        (costs > 1.15).sum(),
        f"{worst}, seed {costs.idxmax()}",
    )
    header = "scenes", "cost", "total path length", "over 5% dearer", "over 15% dearer", "worst"
    print_table("Random scenes", header, [row])


def surveillance(out: Path, changes: dict[str, Any]) -> None:
    """The shipped study, against whichever gain of Lloyd's is cheapest on the mean, with 95% intervals."""
    tables = tomllib.loads((ROOT / "scenarios/study.toml").read_text())
    slower = [
        {"name": f"{LLOYD} {s}", "kind": LLOYD, "gain": s / tables["time"]["dt"]} for s in GAIN_STEPS[:-1]
    ]
    overrides = {"study.controllers": tables["study"]["controllers"] + slower} | changes
    results = simtrack.study(tables, out=out, overrides=overrides).results
    runs = {
        name: part.set_index("seed")[["cost", "path_length"]] for name, part in results.groupby("controller")
    }
    best = min((name for name in runs if name.startswith(LLOYD)), key=lambda name: runs[name].cost.mean())

    def change(name: str, key: str) -> str:
        gaps = (runs[name][key] - runs[best][key]) / runs[best][key].mean()
        return f"{gaps.mean():+.1%} ± {gaps.sem() * stats.t.ppf(0.975, len(gaps) - 1):.1%}"

    rows = ((name, change(name, "cost"), change(name, "path_length")) for name in runs if name != best)
    print_table(f"Surveillance, against {best}", ("controller", "cost", "path length"), rows)


def tradeoffs(out: Path, cases: dict[str, Path], seeds: int, changes: dict[str, Any]) -> None:
    """Cost against travel. The study draws the curves in `out`/figures/tradeoff.png."""
    study = {
        "controllers": ["clf-cbf", LLOYD],
        "reference": LLOYD,
        "seeds": seeds,
        "sweep": {"controller.move_cost": MOVE_COSTS, "controller.dead_band": DEAD_BANDS},
        "tradeoff": ["path_length", "cost"],
        "cases": [{"name": name, "scenario": str(path), "set": changes} for name, path in cases.items()],
    }
    results = simtrack.study(ROOT / "scenarios/study.toml", out=out, overrides={"study": study}).results

    def rows() -> Iterator[tuple[str, ...]]:
        for name, part in results.groupby("case", sort=False):
            ours, theirs = (
                part[part.controller == kind].groupby(f"controller.{key}")[["path_length", "cost"]].mean()
                for kind, key in (("clf-cbf", "move_cost"), (LLOYD, "dead_band"))
            )
            theirs = theirs.sort_values("path_length")
            # Lloyd's least cost on paths no longer than ours; it is unknown left of its curve.
            level = np.interp(ours.path_length, theirs.path_length, theirs.cost.cummin(), left=np.nan)
            yield str(name), *(text.replace("+nan%", "") for text in _changes(ours.cost / level))

    header = "scenario", *(f"move_cost {price}" for price in MOVE_COSTS)
    print_table("Cost against dead-band Lloyd's at the same path length", header, rows())


def gaussians(out: Path, changes: dict[str, Any]) -> None:
    """Two moving Gaussians at gain 1, where following the density takes a feedforward."""
    near = {"name": "clf-cbf, replan = false", "kind": "clf-cbf", "replan": False}
    study = {"controllers": ["lloyd", "tvd-c", "tvd-d1", "ot-tracking", near, "clf-cbf"], "seeds": 5}
    overrides = {"study": study, "controller.gain": 1} | changes
    results = simtrack.study(ROOT / "scenarios/density-moving.toml", out=out, overrides=overrides).results
    means = results.groupby("controller", sort=False)[["cost", "path_length"]].mean()
    rows = ((name, row.cost, *_changes(_ratios(row, means.loc["lloyd"]))) for name, row in means.iterrows())
    print_table(
        "Two moving Gaussians at gain 1", ("controller", "cost", "against lloyd", "path length"), rows
    )


def main(quick: bool) -> None:
    short: dict[str, Any] = {"time.duration": 1} if quick else {}
    few = short | {"study.seeds": 2} if quick else {}
    names = TRACKS[1:2] if quick else TRACKS
    out = Path(tempfile.mkdtemp(prefix="rivals-"))
    if has_shared_data("Real tracks"):
        tracks(names)
        tradeoffs(out / "tracks", {name: SHARED / f"scenarios/{name}.toml" for name in names}, 1, short)
        hard_cases(HARD_CASES[:1] if quick else HARD_CASES)
    surveillance(out / "surveillance", few)
    if not quick:
        tradeoffs(
            out / "convoys", {"surveillance": ROOT / "scenarios/surveillance.toml"}, 10, {"time.dt": 0.15}
        )
    gaussians(out / "gaussians", few)
    random_scenes(UNSEEN[: 2 if quick else None])
    print(f"\nThe studies and their figures are in {out}.")


if __name__ == "__main__":
    run(main)
