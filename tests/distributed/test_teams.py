"""Each robot for itself: locality, the radio, prices, separation and connectivity."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simtrack
from benchmarks.local import outcome
from simtrack.model.local import Message
from simtrack.world.network import Network

SCENE = {
    "time": {"duration": 3, "dt": 0.1},
    "demand": [
        {"count": 40, "center": [-3, 0], "spread": 1.5, "motion": {"kind": "constant", "velocity": [0.3, 0]}},
        {"count": 20, "center": [3, 1]},
    ],
    "facilities": {
        "count": 3,
        "max_load": 21,
        "max_speed": 3,
        "min_separation": 1,
        "start": [[-4, 1], [-2, -1], [3, 1]],
    },
    "sensing": {"range": 8},
    "network": {"range": 16, "loss": 0.3},
    "controller": {"kind": "local-clf-cbf"},
}
STILL = {"demand.0.motion": None, "sensing": None, "network": None}


def paths(frames):
    return np.array([frame.fleet.positions for frame in frames])


class Chatter(simtrack.LocalController):
    """Heads for the mean of what it senses, and counts its inbox."""

    def act(self, view):
        velocity = view.points.mean(axis=0) - view.position if len(view.points) else 0 * view.position
        ages = [view.t - message.content["sent"] for message in view.inbox]
        view.points[:] = 0
        metrics = {"heard": len(ages), "age": max(ages, default=0)}
        return simtrack.Command(velocity[None], metrics=metrics), {"sent": view.t}


@pytest.mark.parametrize("kind", ["local-clf-cbf", "local-lloyd"])
def test_nothing_that_a_robot_can_neither_sense_nor_hear_changes_its_commands(kind):
    def near_velocities(far_place, edits):
        scene = copy.deepcopy(SCENE)
        scene["demand"].append({"count": 20, "center": far_place, "motion": {"kind": "random-walk"}})
        scene["facilities"] |= {"count": 5, "start": [*SCENE["facilities"]["start"], far_place, [60, 3]]}
        overrides = {"controller.kind": kind, "sensing.noise": 0.05, "sensing.delay": 0.2, "edits": edits}
        run = simtrack.simulate(scene, overrides=overrides)
        return np.array([frame.fleet.velocities for frame in run.frames])

    edits = [
        {"at": 1, "kind": "fail", "facility": 4},
        {"at": 1.5, "kind": "limit", "facility": 3, "max_load": 5},
        {"at": 2, "kind": "move", "facility": 3, "to": [70, 0]},
    ]
    first, second = near_velocities([60, 0], []), near_velocities([57, -4], edits)
    assert first[:, :3].any() and (first[:, :3] == second[:, :3]).all()
    assert (first[:, 3] != second[:, 3]).any()


def test_with_unlimited_ranges_it_rests_where_the_central_tracker_does_with_the_same_prices():
    keys = STILL | {
        "controller.beta": 1.5,
        "controller.replan": False,
        "time.duration": 8,
        "facilities.max_load": 20.5,
    }
    local = simtrack.simulate(SCENE, overrides=keys | {"network": {"rounds": 5}}).frames[-1].fleet
    tracker, positions = simtrack.Tracker(max_load=20.5, beta=1.5, replan=False), local.positions + 0.1
    points = simtrack.Simulation(SCENE, overrides=keys).observe().points
    for _ in range(60):
        # A fractional weight keeps the tracker from rounding its limits to whole points.
        command = tracker.step(positions, points, 0.1, weights=1 + 1e-9 * np.arange(60))
        positions = positions + 0.1 * command.velocity
    assert np.abs(command.prices).max() > 0.1
    assert_allclose(local.positions, positions, atol=2e-3)
    assert_allclose(local.prices, command.prices, atol=2e-2)


@pytest.mark.parametrize("limit", [{}, {"facilities.max_load": None, "facilities.max_share": 0.35}])
def test_prices_keep_the_limits_that_lloyd_misses(limit):
    keys = limit | {"demand.0.count": 48, "demand.1.count": 12, "time.duration": 5}
    ours, lloyd = (
        simtrack.simulate(SCENE, overrides=keys | {"controller.kind": kind}).metrics.own_violation[20:].mean()
        for kind in ("local-clf-cbf", "local-lloyd")
    )
    assert ours < 0.015 < 0.04 < lloyd


def test_neighbours_split_a_cell_to_leave_a_poor_minimum():
    towns = [{"count": 30, "center": [x, 0], "spread": 0.2} for x in (0, 12, 17)]
    fleet = {"count": 3, "max_speed": 6, "start": [[-0.2, 0], [0.2, 0], [14.5, 0]]}
    scene = SCENE | {"demand": towns, "facilities": fleet, "time": {"duration": 8, "dt": 0.1}}
    stuck, freed = (simtrack.simulate(scene, overrides={"controller.replan": flag}) for flag in (False, True))
    assert stuck.metrics.cost.iloc[-1] > 4
    assert_allclose(np.sort(freed.frames[-1].fleet.positions[:, 0]), [0, 12, 17], atol=0.2)


def test_neighbours_with_unlike_limits_swap_cells():
    towns = [{"count": 45, "center": [0, 0], "spread": 0.3}, {"count": 15, "center": [6, 0], "spread": 0.3}]
    fleet = {
        "count": 2,
        "max_speed": 5,
        "max_load": [16, 46],
        "min_separation": 1,
        "start": [[0, 0], [6, 0.1]],
    }
    scene = SCENE | {"demand": towns, "facilities": fleet, "time": {"duration": 7, "dt": 0.1}}
    run = simtrack.simulate(scene)
    assert_allclose(run.frames[-1].fleet.positions[:, 0], [6, 0], atol=0.4)
    assert run.summary["separation"] >= 1


@pytest.mark.parametrize("place", [[-9, 7], [12]])
def test_a_robot_that_senses_nothing_searches_until_it_does(place):
    scene = {
        "time": {"duration": 40, "dt": 0.25},
        "demand": [{"count": 5, "center": place, "spread": 0.1}],
        "facilities": {"count": 1, "max_speed": 4, "start": [[0] * len(place)]},
        "sensing": {"range": 4},
        "controller": {"kind": "local-clf-cbf"},
    }
    run = simtrack.simulate(scene)
    assert run.metrics.unseen.iloc[[0, -1]].tolist() == [1, 0] and run.metrics.cost.iloc[-1] < 0.1


def test_the_radio_loses_its_share_and_reaches_only_its_range():
    network, positions = Network(5, 0.3, 2, seed=1), np.array([[0.0], [4], [20]])
    for exchange in range(500):
        network.broadcast(exchange, [Message(0, exchange, positions[0], positions[0])], positions)
    early, rest = network.deliver(12), network.deliver(600)
    assert max(message.t for message in early[1]) <= 9 < min(message.t for message in rest[1])
    assert len(early[1] + rest[1]) == pytest.approx(350, abs=35) and set(rest) == {1}


def test_a_controller_of_your_own_gets_copies_and_its_messages_come_late():
    overrides = {"network": {"range": 16, "latency": 0.2}, "controller": None}
    run = simtrack.simulate(SCENE, overrides=overrides, controller=Chatter)
    assert (
        run.metrics.heard.tolist()[:4] == [0, 0, 0, 2]
        and (run.metrics.messages == 3 * run.metrics.heard).all()
    )
    assert_allclose(run.metrics.age[3:], 0.3)
    assert 1 <= run.summary["separation"] < 1.3 and run.demand.x.abs().max() > 3


def test_it_runs_unchanged_in_a_loop_of_your_own():
    run = simtrack.simulate(
        SCENE, overrides={"network": None, "sensing": None, "controller": None}, controller=Chatter
    )
    robots, positions = (
        [Chatter(simtrack.Setup(max_speed=3, min_separation=1)) for _ in range(3)],
        paths(run.frames)[0],
    )
    for frame in run.frames[:-1]:
        velocities = []
        for j, robot in enumerate(robots):
            others = [k for k in range(3) if k != j]
            view = simtrack.LocalView(
                t=frame.t, dt=0.1, index=j, fleet_size=3, position=positions[j],
                points=frame.demand.positions.copy(), neighbours=positions[others], neighbour_indices=others,
            )  # fmt: skip
            velocities.append(robot.step(view)[0].velocity[0])
        positions = positions + 0.1 * np.array(velocities)
    assert_allclose(positions, paths(run.frames)[-1], atol=1e-9)


def test_a_faulty_local_controller_is_named():
    class Mute(simtrack.LocalController):
        def act(self, view):
            return view.position

    with pytest.raises(simtrack.InputError, match=r"Mute at t = 0, on robot 0.*a velocity and a message"):
        simtrack.simulate(SCENE, controller=Mute)
    with pytest.raises(simtrack.InputError, match="pass the class"):
        simtrack.simulate(SCENE, controller=Mute(simtrack.Setup()))


def test_the_logged_metrics_are_those_of_the_positions():
    run = simtrack.simulate(SCENE, overrides={"sensing.range": 2.5, "network.range": 5.5})
    for frame in run.frames:
        positions = frame.fleet.positions
        linked = np.linalg.norm(positions[:, None] - positions, axis=2) <= 5.5
        squares = ((frame.demand.positions[:, None] - positions) ** 2).sum(axis=2)
        seen = (squares <= 2.5**2).any(axis=1)
        cells = np.where(squares <= 2.5**2, squares + frame.fleet.prices, np.inf)[seen].argmin(axis=1)
        assert frame.metrics.connectivity == pytest.approx({3: 0, 5: 0, 7: 1, 9: 3}[linked.sum()])
        assert frame.metrics.unseen == pytest.approx(1 - seen.mean())
        assert frame.metrics.own_violation == pytest.approx(max(np.bincount(cells).max() - 21, 0) / 60)
    assert run.summary["unseen"] > 0


def test_a_central_controller_gets_the_union_of_what_is_sensed():
    sim = simtrack.Simulation(SCENE, overrides={"sensing.range": 2, "network": None, "controller": None})
    seen, frame = sim.observe(), sim.step()
    near = np.linalg.norm(frame.demand.positions[:, None] - seen.facilities, axis=2).min(axis=1) <= 2
    assert seen.ids.tolist() == frame.demand.ids[near].tolist() and not near.all()


@pytest.mark.parametrize("seed", range(8))
def test_random_scenes_keep_their_separation_and_stay_connected(seed):
    room, connected = outcome(seed)
    assert room >= 0 and connected is (None if seed < 4 else True)


@pytest.mark.parametrize(("kind", "loss"), [("clf-cbf", 0), ("local-lloyd", 0.5), ("local-clf-cbf", 1)])
def test_only_with_keep_connected_does_parting_demand_leave_the_fleet_connected(kind, loss):
    parting = {
        f"demand.{k}.motion": {"kind": "constant", "velocity": [speed, 0]} for k, speed in enumerate((-2, 2))
    }
    keys = parting | {"controller.kind": kind, "network": {"range": 9, "loss": loss}, "time.duration": 4}
    free, kept = (
        simtrack.simulate(SCENE, overrides=keys | {"network.keep_connected": flag}) for flag in (False, True)
    )
    assert free.metrics.connectivity.min() == 0 < kept.metrics.connectivity.min()
    assert np.ptp(kept.frames[-1].fleet.positions[:, 0]) > 7


def test_a_copy_goes_on_identically():
    sim = simtrack.Simulation(SCENE, overrides={"network.keep_connected": True, "network.latency": 0.1})
    for _ in range(14):
        sim.step()
    other = pickle.loads(pickle.dumps(sim))
    assert (paths(other.frames()) == paths(sim.frames())).all()


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (
            {"sensing.range": 1.1},
            r"1.1 is too short to stop in.*keep 1 apart.*up to 3.*need a range of 1\.\d",
        ),
        ({"facilities.max_speed": None}, "needs facilities.max_speed"),
        ({"network": {"keep_connected": True}}, "needs a range"),
        ({"network": {"keep_connected": True, "range": 0.9}}, "too short to keep connected"),
    ],
)
def test_what_cannot_be_safe_is_refused(overrides, words):
    with pytest.raises(simtrack.InputError, match=words):
        simtrack.Simulation(SCENE, overrides=overrides)


def test_a_robot_that_fails_out_of_sight_stops_counting_toward_shares():
    towns = [{"count": 30}, {"count": 60, "center": [14, 0], "spread": 0.3, "leave": 0.8}]
    fleet = {"count": 3, "max_share": 0.55, "max_speed": 0.1, "start": [[0, 0], [3, 0], [14, 0]]}
    keys = {
        "demand": towns,
        "facilities": fleet,
        "failures": [{"facility": 2, "at": 0.5}],
        "sensing.range": 7,
    }
    assert simtrack.simulate(SCENE, overrides=keys).metrics.own_violation.iloc[-1] < 0.05


def test_a_loop_of_your_own_takes_the_tracker_s_arguments_and_checks_its_view():
    robot = Chatter(Chatter.configure(max_speed=9, obstacles=[{"center": [1, 0], "radius": 0.9}]))
    known = {"t": 0, "dt": 0.1, "index": 0, "fleet_size": 2, "position": [0, 0]}
    assert robot.step(simtrack.LocalView(points=np.array([[5.0, 0]]), **known))[0].velocity[0, 0] < 0.41
    with pytest.raises(simtrack.InputError, match="weights must have shape"):
        robot.step(simtrack.LocalView(points=[[5, 0]], weights=[1, 2], **known))
    short = Chatter(Chatter.configure(max_speed=1, min_separation=1, sensing_range=0.5))
    with pytest.raises(simtrack.InputError, match="too short to stop in"):
        short.step(simtrack.LocalView(points=[], **known))
