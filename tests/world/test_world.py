import numpy as np
import pandas as pd
import pytest

WANDER = {"count": 5, "motion": {"kind": "random-walk"}}


def test_a_group_is_present_from_enter_until_leave_and_starts_at_its_centre(prepared, play):
    late = {"count": 2, "center": [5], "spread": 0, "weight": 3, "enter": 0.3, "leave": 0.6}
    late["motion"] = {"kind": "constant", "velocity": [10]}
    run = prepared({"count": 1, "center": [0], "leave": 0.8}, late, time={"dt": 0.1, "duration": 0.9})
    states = play(run)
    assert [len(state.ids) for state in states] == [1, 1, 1, 3, 3, 3, 1, 1, 0, 0]
    assert run.most_points == 3 and states[-1].positions.shape == states[-1].velocities.shape == (0, 1)
    assert [state.positions[2, 0] for state in states[3:6]] == pytest.approx([5, 6, 7])
    np.testing.assert_equal(
        [states[4].ids, states[4].groups, states[4].weights], [[0, 1, 2], [0, 1, 1], [1, 3, 3]]
    )
    for name in ("weights", "consumption", "ids", "groups"):
        assert getattr(states[3], name) is getattr(states[5], name)


def test_groups_draw_from_streams_of_their_own(prepared, play):
    def last(*demand, **keys):
        return play(prepared(*demand, time__duration=1, **keys))[-1].positions

    both = last(WANDER, WANDER)
    assert not np.allclose(both[:5], both[5:])
    np.testing.assert_equal(
        last({"count": 99}, WANDER, sensing__noise=1, controller__kind="lloyd")[-5:], both[5:]
    )
    assert not np.allclose(last(WANDER, WANDER, seed=1), both)


@pytest.mark.parametrize("max_gap", [None, 0.5])
def test_tracks_agree_with_plain_interpolation(prepared, play, tmp_path, max_gap):
    random = np.random.default_rng(0)
    fixes = pd.DataFrame({"id": random.integers(10, 30, 200), "time": random.integers(100, 180, 200) / 10})
    fixes = fixes.drop_duplicates().sort_values("time")
    fixes[["x", "y"]] = random.normal(size=(len(fixes), 2))
    fixes.to_csv(tmp_path / "tracks.csv", index=False)
    run = prepared({"tracks": "tracks.csv", "max_gap": max_gap}, time__dt=0.25)
    states = play(run)
    assert run.most_points == max(len(state.ids) for state in states)
    for tick, state in enumerate(states):
        t, expected = round(fixes.time.min() + tick / 4, 6), {}
        for name, track in fixes.groupby("id"):
            times, places = track.time.to_numpy(), track[["x", "y"]].to_numpy()
            legs = (times[:-1] <= t) & (t <= times[1:]) & (np.diff(times).round(6) <= (max_gap or np.inf))
            for k in np.flatnonzero(legs)[-1:]:
                slope = (places[k + 1] - places[k]) / (times[k + 1] - times[k])
                expected[name] = [np.interp(t, times, axis) for axis in places.T] + slope.tolist()
        assert run.scene.point_names[state.ids].tolist() == list(expected)
        found = np.hstack([state.positions, state.velocities])
        np.testing.assert_allclose(found, np.reshape(list(expected.values()), (-1, 4)), atol=1e-9)


def test_time_starts_at_the_first_fix_of_all_files(prepared, play, tmp_path):
    (tmp_path / "a.csv").write_text("id,time,x,y\n7,102,0,0\n7,104,2,0\n7,106,2,8\n")
    (tmp_path / "b.csv").write_text("id,time,x,y\n7,100,5,5\n7,101,5,6\n")
    states = play(prepared({"tracks": "a.csv", "leave": 6}, {"tracks": "b.csv"}, time__dt=1))
    assert [state.ids.tolist() for state in states] == [[1], [1], [0], [0], [0], [0], []]
    assert states[4].velocities.tolist() == [[0, 4]] and states[2].ids is states[5].ids
