"""Vehicles, barriers, delay, drift, edits, local control and copies at once, judged from the run folder."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist, pdist

import simtrack
from tests.loops import VEHICLES

ZONE = """
import numpy as np, simtrack

class Zone(simtrack.Barrier):
    def value(self, t, facilities):
        return np.linalg.norm(facilities - [1.5, 0], axis=1) - 1
"""
ROCK, RADIO, DROPPED_AT = [-2, 1], 11, 2.0
KINDS = "clf-cbf", "local-clf-cbf", "capacitated-lloyd", "local-lloyd"


def crossed_scene(seed, folder):
    """All the demand lies where the fleet may not go. Every 20 seeds pair each vehicle and controller."""
    rng = np.random.default_rng(seed)
    (folder / "zone.py").write_text(ZONE)
    fleet = {"count": 3, "max_speed": 3, "min_separation": 1, "min_clearance": 0.2, "start": "random"}
    sensing = {"delay": rng.choice([0, 0.1, 0.3]), "position_noise": rng.choice([0, 0.01])}
    if seed % 3:
        fleet["drift"] = {"kind": "constant", "velocity": rng.uniform(-0.15, 0.15, 2).tolist()}
        sensing["drift"] = ("known", "bounded")[seed % 3 - 1]
    failing, other = rng.permutation(3)[:2].tolist()
    return {
        "seed": seed,
        "time": {"duration": 2.6, "dt": 0.1},
        "demand": [{"count": 8, "center": center, "spread": 0.4} for center in ([1.5, 0], ROCK)],
        "facilities": fleet | list(VEHICLES.values())[seed % 5],
        "domain": {"box": [[-6, -5], [6, 5]]},
        "obstacles": [{"center": ROCK, "radius": 0.5}],
        "barriers": [{"kind": f"{folder / 'zone.py'}:Zone"}],
        "sensing": sensing,
        "network": {"range": RADIO, "keep_connected": True},
        "controller": {"kind": KINDS[seed % 4]} | ({} if seed % 4 else {"replan": False}),
        "failures": [{"facility": failing, "at": 1.2, "until": 1.7}],
        "edits": [
            {"at": 0.8, "kind": "limit", "max_share": 0.6},
            {"at": 1.5, "kind": "controller", "controller": {"kind": KINDS[rng.integers(1, 4)]}},
            {"at": DROPPED_AT, "kind": "move", "facility": other, "to": [ROCK, [1.5, 0.3], [7, 0]][seed % 3]},
        ],
    }


def least_margin(rows):
    """Of one tick's rows in facilities.csv."""
    places = rows[["x", "y"]].to_numpy()
    working = places[rows["failed"] == 0]
    return min(
        pdist(places).min() - 1,
        cdist(places, [ROCK]).min() - 0.7,
        cdist(places, [[1.5, 0]]).min() - 1,
        ([6, 5] - np.abs(places)).min(),
        RADIO - minimum_spanning_tree(cdist(working, working)).max(),
    )


@pytest.mark.filterwarnings("error::simtrack.SimtrackWarning")
@pytest.mark.parametrize("seed", range(10))
def test_margins_hold_until_an_edit_breaks_one_and_the_log_says_just_when(seed, tmp_path):
    scene = crossed_scene(seed, tmp_path)
    run = simtrack.simulate(scene, out=tmp_path / "run")
    margins = np.array([least_margin(rows) for _, rows in run.facilities.groupby("t")])
    times, statuses = run.metrics["t"], run.metrics["status"]
    assert margins[times < DROPPED_AT].min() >= 0 > margins[times == DROPPED_AT]
    # The move may leave a QP with no answer, and that status comes first.
    solved = (statuses != "fallback") | (times < DROPPED_AT)
    assert list(statuses[solved]) == ["relaxed" if margin < 0 else "ok" for margin in margins[solved]]
    assert run.events.query("kind == 'relaxed'")["t"].min() == DROPPED_AT
    assert run.summary["relaxed_ticks"] == (margins[solved] < 0).sum()

    simulation = simtrack.Simulation(scene)
    for _ in range(10 + seed % 10):
        simulation.step()
    twin = pickle.loads(pickle.dumps(simulation)) if seed // 2 % 2 else copy.deepcopy(simulation)
    for frame, logged in zip(twin.frames(), list(run.frames)[10 + seed % 10 :], strict=True):
        assert_array_equal(frame.fleet.positions, logged.fleet.positions)
        assert frame.metrics.status == logged.metrics.status
