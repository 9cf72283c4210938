"""The tracker against capacitated Lloyd and the other rivals: cost, travel and roughness, not time."""

import tempfile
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
from benchmarks.scenes import DT, Clouds, distance_from_minimum

TRACKS = "students", "football", "harbor", "airspace", "bottleneck"
HARD_CASES = "few-points", "heavy-points", "line", "unicycles", "delay", "failed-qp"
LLOYD = "capacitated-lloyd"
SCORES = "cost", "path_length", "acceleration"
# On a track, a "known" velocity comes from the next fix.
ESTIMATED = {"sensing.velocity": "estimated"}
# The leads that Lloyd's rule is tried with, in ticks.
LEADS = 1, 4, 8, 16, 32, 64
MOVE_COSTS = [0.3, 1, 3, 10]
# Added to both costs in a random scene, where a facility for each point can make them zero.
TINY = 0.01
DEAD_BANDS = [0, 0.05, 0.15, 0.3]
# The settings were chosen on seeds below 200.
UNSEEN = range(2000, 2200)


def _scores(scenario: Any, seeds: Iterable[int], overrides: dict[str, Any]) -> np.ndarray:
    """A row of `SCORES` for each seed."""
    with warnings.catch_warnings(action="ignore", category=simtrack.SimtrackWarning):
        runs = (simtrack.simulate(scenario, overrides=overrides | {"seed": seed}) for seed in seeds)
        return np.array([[each.summary[key] for key in SCORES] for each in runs])


def _lloyd(overrides: dict[str, Any], lead: float = 0.0) -> dict[str, Any]:
    return overrides | {"controller.kind": LLOYD, "controller.lead": lead}


def _best_lead(scenario: Path, seeds: Iterable[int], overrides: dict[str, Any]) -> tuple[float, np.ndarray]:
    """The lead, in seconds, with which Lloyd's rule is cheapest on these seeds, and its scores."""
    dt = simtrack.Simulation(scenario, overrides=overrides).scene.dt
    tried = {ticks * dt: _scores(scenario, seeds, _lloyd(overrides, ticks * dt)) for ticks in LEADS}
    return min(tried.items(), key=lambda pair: pair[1][:, 0].mean())


def _changes(ratios: Iterable[float]) -> list[str]:
    return [f"{ratio - 1:+.1%}" for ratio in ratios]


def compare(
    title: str, scenarios: Iterable[Path], seeds: range, overrides: dict[str, Any], lead: bool = False
) -> None:
    """Geometric means over the seeds. With `lead`, also Lloyd's gain from its best lead on the first."""

    def rows() -> Iterator[tuple[str, ...]]:
        every = []
        for path in scenarios:
            theirs = _scores(path, seeds, _lloyd(overrides))
            ratios, seconds = stats.gmean(_scores(path, seeds, overrides) / theirs), ""
            if lead:
                best, scores = _best_lead(path, seeds[:1], overrides)
                ratios, seconds = np.append(ratios, scores[0, :2] / theirs[0, :2]), f"{best:g} s"
            every.append(ratios)
            yield path.stem, *_changes(ratios), seconds
        yield "geometric mean", *_changes(stats.gmean(every)), ""

    header = "scenario", *SCORES, *(("Lloyd's cost with a lead", "its path length") * lead), "lead" * lead
    print_table(f"{title}, against {LLOYD}", header, rows())


def random_scenes(seeds: Iterable[int]) -> None:
    """How often, and by how much, the tracker is dearer."""
    ours, theirs = (
        pd.DataFrame({seed: _scores(random_scene(seed), [seed], overrides)[0] for seed in seeds}, SCORES).T
        for overrides in ({}, _lloyd({}))
    )
    costs = (ours.cost + TINY) / (theirs.cost + TINY)
    mean, worst, paths = _changes(
        [stats.gmean(costs), costs.max(), ours.path_length.sum() / theirs.path_length.sum()]
    )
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


def surveillance(seeds: range, changes: dict[str, Any]) -> None:
    """The change of the means, with 95% intervals. Lloyd's lead is chosen on the first two seeds."""
    path = ROOT / "scenarios/surveillance.toml"
    plain = _scores(path, seeds, _lloyd(changes))

    def row(name: str, overrides: dict[str, Any]) -> tuple[str, ...]:
        gaps = (_scores(path, seeds, overrides) - plain) / plain.mean(axis=0)
        widths = stats.sem(gaps) * stats.t.ppf(0.975, len(gaps) - 1)
        means = (f"{gap:+.1%} ± {width:.1%}" for gap, width in zip(gaps.mean(axis=0), widths, strict=True))
        return name, *means, f"{np.median(gaps[:, 0]):+.1%}"

    def rows() -> Iterator[tuple[str, ...]]:
        for forecast in ("velocity", "model"):
            overrides = changes | {"controller.forecast": forecast}
            yield row(f"clf-cbf, {forecast}", overrides)
            lead = _best_lead(path, seeds[:2], overrides)[0]
            yield row(f"{LLOYD}, {forecast}, lead {lead:g} s", _lloyd(overrides, lead))

    print_table(f"Surveillance, against {LLOYD}", ("controller", *SCORES, "median cost"), rows())


def clouds(seeds: Iterable[int], ticks: int) -> None:
    """The median distance from the minimum, which SciPy finds, as a share of the cell radius."""

    def median(seed: int, **settings: Any) -> str:
        scene = Clouds(500, 8, seed)
        samples = list(scene.ticks(ticks, round(2 / DT), **settings))[::25]
        found = [
            distance_from_minimum(points, fleet, each.beta, **scene.limits)
            for _, each, fleet, points in samples
        ]
        return f"{np.median([distance / radius for distance, radius in found]):.2%}"

    rows = (
        (seed, median(seed), median(seed, replan=False), median(seed, feedforward="none")) for seed in seeds
    )
    print_table("Clouds that circle, 500 × 8", ("seed", "default", "replan = false", "no feedforward"), rows)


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
    rows = ((name, row.cost, *_changes(row / means.loc["lloyd"])) for name, row in means.iterrows())
    print_table(
        "Two moving Gaussians at gain 1", ("controller", "cost", "against lloyd", "path length"), rows
    )


def main(quick: bool) -> None:
    short: dict[str, Any] = {"time.duration": 1} if quick else {}
    few = short | {"study.seeds": 2} if quick else {}
    out = Path(tempfile.mkdtemp(prefix="rivals-"))
    clouds(range(1 if quick else 5), 25 if quick else 350)
    if has_shared_data("Real tracks"):
        tracks = {name: SHARED / f"scenarios/{name}.toml" for name in (TRACKS[1:2] if quick else TRACKS)}
        compare("Real tracks", tracks.values(), UNSEEN[: 1 if quick else 3], ESTIMATED | short, lead=True)
        tradeoffs(out / "tracks", tracks, 1, ESTIMATED | short)
        compare("Hard cases", [SHARED / f"cases/{name}.toml" for name in HARD_CASES], range(1), short)
    smooth = [ROOT / f"scenarios/{name}.toml" for name in ("gyre", "density-moving")]
    compare("Smooth demand", smooth, UNSEEN[: 1 if quick else 5], short)
    surveillance(UNSEEN[: 2 if quick else 20], short)
    gaussians(out / "gaussians", few)
    random_scenes(UNSEEN[: 2 if quick else None])
    print(f"\nThe studies and their figures are in {out}.")


if __name__ == "__main__":
    run(main)
