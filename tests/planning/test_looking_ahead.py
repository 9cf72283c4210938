"""What the planner does that following the near minimum cannot."""

import pickle

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import simtrack
from simtrack import Tracker
from simtrack.estimation.forecast import sensed
from simtrack.estimation.observation import Observer
from simtrack.estimation.velocity_forecast import VelocityForecast
from simtrack.model.control import Setup
from simtrack.planning.budget import Budget
from simtrack.planning.knots import Merger
from tests.loops import follow

CLOUD = np.random.default_rng(0).normal(size=(30, 2))
CLOUD -= CLOUD.mean(axis=0)
EAST = np.array([1.0, 0])


def test_a_facility_sets_out_before_a_convoy_arrives():
    def demand(t):
        return CLOUD if t < 4 else np.concatenate([CLOUD, CLOUD + 8 * EAST])

    def farthest_on_arrival(told):
        tracker, positions = Tracker(max_speed=2), np.array([[-0.7, 0], [0.7, 0]])
        for t in np.arange(20) * 0.2:
            forecast = (lambda ahead, t=t: demand(t + ahead)) if told else None
            positions = positions + 0.2 * tracker.step(positions, demand(t), 0.2, forecast=forecast).velocity
        return positions[:, 0].max()

    assert farthest_on_arrival(told=False) < 1.5
    assert farthest_on_arrival(told=True) > 5


@pytest.mark.parametrize(
    ("lasting", "move_cost", "goes"), [(np.inf, 1, True), (0.6, 1, False), (np.inf, 300, False)]
)
def test_a_trip_is_made_only_if_it_pays(lasting, move_cost, goes):
    """Two facilities share a small town while one serves two, which merge after `lasting` seconds."""

    def demand(t):
        return np.concatenate([0.2 * CLOUD + x * EAST for x in ((0, 10, 16) if t < lasting else (0, 13, 13))])

    tracker, positions, events = (
        Tracker(max_speed=5, move_cost=move_cost),
        np.array([[-0.15, 0], [0.15, 0], [13, 0]]),
        [],
    )
    for t in np.arange(25) * 0.2:
        command = tracker.step(positions, demand(t), 0.2, forecast=lambda ahead, t=t: demand(t + ahead))
        positions, events = positions + 0.2 * command.velocity, [*events, *command.events]
        if t >= lasting - 0.3:
            break
    if goes:
        assert_allclose(np.sort(positions[:, 0]), [0, 10, 16], atol=0.3)
        assert "replan" in [event.kind for event in events]
    else:
        assert positions[:2, 0].max() < 0.3


def test_a_plan_goes_round_a_wall_within_the_speed_limit():
    wall = shapely.box(-0.5, -4, 0.5, 3)
    trace = follow(
        Tracker(max_speed=2, obstacles=[wall], horizon=9), [[-3, 0]], 0.2 * CLOUD + 3 * EAST, 3, 0.1
    )
    plan = np.concatenate([trace.positions[-2], trace.commands[-1].plans[0]])
    assert np.linalg.norm(plan[1] - plan[0]) == pytest.approx(0.2, rel=0.01)
    assert plan[:, 1].max() > 2
    assert not shapely.contains_xy(wall, plan).any()
    assert_allclose(plan[-1], 3 * EAST, atol=0.7)


def test_a_way_round_is_taken_though_it_outlasts_the_horizon():
    tracker = Tracker(max_speed=2, obstacles=[shapely.box(-0.5, -6, 0.5, 5)], horizon=3)
    assert tracker.step([[-1, 0]], 0.2 * CLOUD + 4 * EAST, 0.1).velocity[0, 1] > 1


@pytest.mark.parametrize(
    "vehicle",
    [{"model": "unicycle", "max_turn_rate": 1}, {"model": "double-integrator", "max_acceleration": 0.3}],
)
def test_a_plan_allows_for_the_time_to_get_going(vehicle):
    def headway(**settings):
        tracker, state = Tracker(max_speed=1, horizon=4, **settings), {"facility_velocities": [[0, 0]]}
        state = {"headings": [np.pi]} if "max_turn_rate" in settings else state
        return tracker.step([[0, 0]], CLOUD + 20 * EAST, 0.1, **state).plans[0, -1, 0]

    assert 1 < headway(**vehicle) < headway() - 1.2


def test_few_points_are_served_as_well_as_by_capacitated_lloyd():
    demand = [{"count": 28, "spread": 3, "motion": {"kind": "constant", "velocity": [0.2, 0]}}]
    facilities = {"count": 7, "max_share": 0.175, "max_speed": 2}
    scenario = {"time": {"dt": 0.2, "duration": 5}, "demand": demand, "facilities": facilities}
    ours, near, lloyd = (
        simtrack.simulate(scenario | {"controller": controller}).summary["cost"]
        for controller in ({}, {"replan": False}, {"kind": "capacitated-lloyd"})
    )
    assert ours < 1.01 * lloyd < near


def test_heavy_points_are_not_planned_for_as_if_they_could_be_split():
    """Split, the town would fit three facilities and free one for the convoy. Whole, it needs four."""
    town = {"count": 10, "weight": 5, "center": [0], "spread": 1}
    convoy = {"count": 20, "center": [6], "spread": 3, "motion": {"kind": "constant", "velocity": [2]}}
    facilities = {"count": 6, "max_load": 18, "max_speed": 8}
    scenario = {"time": {"dt": 0.5, "duration": 12}, "demand": [town, convoy], "facilities": facilities}
    ours, lloyd = (
        simtrack.simulate(scenario | {"controller": controller}).summary["cost"]
        for controller in ({}, {"kind": "capacitated-lloyd"})
    )
    assert ours < 1.05 * lloyd


def test_a_facility_with_hardly_any_demand_still_heads_for_it():
    points, weights = np.concatenate([CLOUD, [9 * EAST]]), np.append(np.ones(30), 1e-3)
    command = Tracker(max_speed=2, horizon=0.5).step([[0, 0], 12 * EAST], points, 0.1, weights=weights)
    assert command.velocity[1, 0] < -1.9


def test_a_forecast_is_doubted_as_much_as_it_has_been_wrong():
    def scatters(jitter):
        observer, forecast, rng = Observer(Setup()), VelocityForecast("exact"), np.random.default_rng(0)
        for t in np.arange(40) * 0.1:
            points = CLOUD + t * EAST + jitter * rng.normal(size=CLOUD.shape)
            seen = observer.observe([[0, 0]], points, 0.1, 0 * CLOUD + EAST, None, None)
            forecast.horizon(seen, sensed(seen), 1.0, 2.0)
        demand = forecast.ahead(seen, sensed(seen), np.array([0.5]))
        places = Merger(100).knots(demand, np.zeros(1), Setup(), 1)[0].problem.points
        return demand[0].scatter, np.sqrt(
            max(places.var(axis=0).sum() - demand[0].points.var(axis=0).sum(), 0)
        )

    # Two draws of 0.2 along each of two axes make an error of 0.4, and half of that is the scatter.
    assert scatters(0.2) == pytest.approx((0.2, 0.2), rel=0.2)
    assert max(scatters(0)) < 0.02


def test_the_survivors_keep_their_plan_and_a_copy_goes_on_alike():
    points = np.concatenate([0.2 * CLOUD + x * EAST for x in (0, 10, 16, 40)])
    tracker, start = Tracker(max_speed=5, horizon=20), [[-0.15, 0], [0.15, 0], [13, 0], [40, 0]]
    trace = follow(tracker, start, points, 8, 0.05)
    assert trace.events("replan")
    tracker.reconfigure(Setup(max_speed=5, start_time=0.4), np.arange(3))
    ours, copied = (
        follow(each, trace.positions[-1, :3], points[:90], 2, 0.05)
        for each in (pickle.loads(pickle.dumps(tracker)), tracker)
    )
    assert (ours.positions == copied.positions).all()
    assert not ours.events("replan")
    assert_allclose(np.sort(ours.commands[0].plans[:, -1, 0]), [0, 10, 16], atol=0.5)


def forecast_error(motion, ahead, delay=0.0):
    """The forecast's error `ahead` seconds on, over that of a straight line; and the learnt horizon."""
    observer, forecast, rng = (
        Observer(Setup(delay=delay)),
        VelocityForecast("exact"),
        np.random.default_rng(0),
    )
    for t in np.arange(120) * 0.1:
        order = rng.permutation(30)
        points, velocities = (part[order] for part in motion(t))
        seen = observer.observe([[0, 0]], points, 0.1, velocities, None, None, ids=order.astype(str))
        horizon = forecast.horizon(seen, sensed(seen), 1.0, 4.0)
    truth, learnt = (
        motion(t + delay + ahead)[0][order],
        forecast.ahead(seen, sensed(seen), np.array([ahead]))[0].points,
    )
    return np.linalg.norm(learnt - truth) / np.linalg.norm(
        points + (delay + ahead) * velocities - truth
    ), horizon


@pytest.mark.parametrize("delay", [0, 0.5])
def test_the_forecast_learns_to_ignore_sway(delay):
    def sway(t):
        phases = 6 * t + 5 * CLOUD[::-1]
        return CLOUD + 0.1 * np.sin(phases) + 0.1 * t * EAST, 0.6 * np.cos(phases) + 0.1 * EAST

    assert forecast_error(sway, 2, delay)[0] < 0.25


def test_the_forecast_learns_a_turn_and_looks_further_ahead_when_it_is_right():
    def circling(rate):
        def motion(t):
            arm = 3 * np.exp(1j * (rate * t + np.arange(30)))
            return tuple(np.column_stack([z.real, z.imag]) for z in (arm, 1j * rate * arm))

        return motion

    error, horizon = forecast_error(circling(0.8), 1)
    assert error < 0.6
    assert forecast_error(circling(0.02), 1)[1] > 3 * horizon


def test_the_forecast_is_asked_across_the_delay():
    asked = []
    Tracker(delay=0.5).step(CLOUD[:2], CLOUD, 0.1, forecast=lambda ahead: asked.append(ahead) or CLOUD)
    assert asked[0] == pytest.approx(0.6)


@pytest.mark.parametrize(
    "answer", [CLOUD[:0], (CLOUD, np.zeros(30)), (CLOUD[:5], 2, np.zeros(5)), CLOUD.tolist()]
)
def test_a_forecast_may_be_empty_or_weightless(answer):
    command = Tracker(max_share=0.6).step(CLOUD[:2], CLOUD, 0.1, forecast=lambda ahead: answer)
    assert np.isfinite(command.velocity).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"forecast": CLOUD}, "must be a function"),
        ({"forecast": lambda ahead: 1 / 0}, r"forecast\(0.1\) at t = 0 raised ZeroDivisionError"),
        ({"forecast": lambda ahead: None}, "must give points"),
        (
            {"forecast": lambda ahead: CLOUD[:, :1]},
            r"forecast\(0.1\) at t = 0: points must have shape \(count, 2\)",
        ),
        ({"forecast": lambda ahead: CLOUD * np.nan}, "finite"),
        ({"forecast": lambda ahead: (CLOUD, -np.ones(30))}, "weights must not be negative"),
        ({"forecast": lambda ahead: (CLOUD, None, np.ones(3))}, "consumption must have shape"),
        ({"weight_rates": np.ones(3)}, "weight_rates must have shape"),
        ({"ids": [1, 2]}, "ids must have shape"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(simtrack.InputError, match=words):
        Tracker().step(CLOUD[:2], CLOUD, 0.1, **arguments)


def test_a_share_above_one_is_refused_unless_points_consume_more_than_they_weigh():
    with pytest.raises(simtrack.InputError, match="use max_load"):
        Tracker(max_share=25).step(CLOUD[:2], CLOUD, 0.1)
    assert Tracker(max_share=2).step(CLOUD[:2], CLOUD, 0.1, consumption=3).soft_loads.max() <= 60.001


def test_a_fleet_too_large_to_plan_for_says_what_it_ignores():
    points = np.random.default_rng(0).normal(size=(300, 1))
    with pytest.warns(simtrack.SimtrackWarning, match="ignored for over 100 facilities"):
        assert Tracker(move_cost=2).step(points[:101], points, 0.1).plans is None


def test_a_horizon_beyond_all_use_is_cut():
    asked = []
    with pytest.warns(simtrack.SimtrackWarning, match="cut to 10,000 ticks, 1000 s"):
        Tracker(horizon=1e6).step(CLOUD[:2], CLOUD, 0.1, forecast=lambda ahead: asked.append(ahead) or CLOUD)
    assert max(asked) == pytest.approx(1000, rel=0.15)


def test_the_plan_reaches_further_once_the_forecast_has_proved_right():
    wind = 0 * CLOUD + 0.5 * EAST
    trace = follow(Tracker(max_speed=2), [[0, 0]], lambda t: (CLOUD + t * wind, wind), 60, 0.2)
    first, last = (trace.commands[k].plans[0, -1, 0] - trace.positions[k, 0, 0] for k in (0, 59))
    assert last > 2 * first > 0


def test_the_forecast_learns_that_demand_turns_back_at_the_edge_of_its_region():
    observer, forecast = Observer(Setup()), VelocityForecast("exact")
    for t in np.arange(150) * 0.1:
        phases = (0.5 * t + np.arange(60)[:, None] / 15) % 4
        points, velocities = np.abs(phases - 2) - 1, 0.5 * np.sign(phases - 2)
        seen = observer.observe([[0]], points, 0.1, velocities, None, None)
        forecast.horizon(seen, sensed(seen), 1.0, 2.0)
    assert np.abs(forecast.ahead(seen, sensed(seen), np.array([1.0]))[0].points).max() < 1.02


def test_short_ticks_get_less_work_unless_points_have_just_come_or_gone():
    def earned(points, followed=True):
        budget = Budget(100.0, 5)
        budget.earn(0.0, 0.01, 30, True)
        budget.renewed(0.0, 50.0, 1.0, 2.5)
        budget.earn(5.0, 0.01, points, followed)
        return budget.descent

    assert earned(30, followed=False) < earned(30) < earned(31) == 50


def test_among_islands_the_plan_does_not_lose_to_the_near_minimum(shared):
    ours, near = (
        simtrack.simulate(shared / "scenarios/denmark.toml", overrides={"controller.replan": on}).summary[
            "cost"
        ]
        for on in (True, False)
    )
    assert ours < 1.005 * near
