import numpy as np
import pytest

from simtrack.world.forecast import Forecaster

CALLS = (
    "time,x,y,weight,kind\n100,0,0,1,fire\n104.5,3,0,2,fire\n102,1,0,3,flood\n102,2,0,4,fire\n{},9,9,5,fire\n"
)


@pytest.fixture
def calls(prepared, tmp_path):
    def make(last=110, **keys):
        (tmp_path / "calls.csv").write_text(CALLS.format(last))
        return prepared({"count": 1}, {"events": "calls.csv", "lifetime": 3} | keys, time__dt=1)

    return make


def test_an_event_is_present_from_its_arrival_for_its_lifetime(calls, play):
    run = calls()
    states = play(run)
    assert [state.ids[1:].tolist() for state in states] == [
        *([1], [1], [1, 2, 3], [2, 3], [2, 3]),
        *([4], [4], [4], [], [], [5]),
    ]
    assert states[2].weights[1:].tolist() == [1, 3, 4] and states[5].positions[1].tolist() == [3, 0]
    assert (run.scene.event_groups, run.most_points, run.scene.epoch) == ((1,), 4, None)


def test_filters_short_lifetimes_and_the_timetable(calls, play):
    def seen(run):
        return [(tick, w) for tick, state in enumerate(play(run)) for w in state.weights[1:]]

    short = calls(lifetime=0.1, where="kind == 'fire'")
    assert seen(short) == [(0, 1), (2, 4), (5, 2), (10, 5)] and "for one tick" in short.warnings[0]
    assert seen(calls(enter=4, leave=6)) == [(4, 3), (4, 4), (5, 2)]
    assert any("each event stays for 1 s" in note for note in calls(lifetime=None).notes)


def test_the_run_lasts_until_the_last_event_has_arrived(calls, play):
    assert play(calls(110.2))[-1].weights.tolist() == [1, 5]


def test_only_a_perfect_forecast_knows_an_event_before_it_arrives(calls):
    def forecast(run, kind):
        world = run.world()
        return Forecaster(world, kind).update(world.demand())(8)[1].tolist()

    assert forecast(calls(108), "model") == forecast(calls(120), "model") == [1, 1]
    assert [forecast(calls(108), "perfect"), forecast(calls(120), "perfect")] == [[1, 5], [1]]


def test_weights_in_tracks_hold_between_fixes_and_have_the_slope_ahead_as_their_rate(
    prepared, play, tmp_path
):
    (tmp_path / "tracks.csv").write_text("id,time,x,y,weight\na,0,0,0,1\na,2,1,0,5\na,4,1,1,5\n")
    states = play(prepared({"tracks": "tracks.csv"}, time__dt=1))
    np.testing.assert_equal([state.weights[0] for state in states], [1, 1, 5, 5, 5])
    np.testing.assert_equal([state.weight_rates for state in states], [[2], [2], None, None, None])
