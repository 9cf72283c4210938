import numpy as np
import pytest

import simtrack

DRIFT = {"count": 200, "motion": {"kind": "constant", "velocity": [1, -2]}}


@pytest.fixture
def sensed(prepared, play):
    """Pairs of the truth and what is told, tick by tick."""

    def run(*demand, dt=0.05, duration=5, **sensing):
        scenario = prepared(*demand, time={"dt": dt, "duration": duration}, sensing=sensing)
        sensor = scenario.sensor()
        return [(truth, sensor.observe(truth, dt)) for truth in play(scenario)]

    return run


def error(pairs, field):
    return np.sqrt(np.mean([(getattr(told, field) - getattr(truth, field)) ** 2 for truth, told in pairs]))


def test_a_perfect_sensor_tells_the_truth(sensed):
    assert all(told is truth for truth, told in sensed(DRIFT, duration=0.1))


def test_noise_and_dropout_have_the_stated_size(sensed):
    pairs = sensed(DRIFT, noise=0.3, dropout=0.2)
    assert np.mean([len(told.ids) for _, told in pairs]) == pytest.approx(160, rel=0.02)
    errors = np.concatenate([told.positions - truth.positions[told.ids] for truth, told in pairs])
    assert errors.std() == pytest.approx(0.3, rel=0.02)


def test_steady_motion_is_estimated_nearly_as_well_as_by_least_squares(sensed):
    pairs = sensed(DRIFT, noise=0.3, velocity="estimated")
    n = len(pairs)
    assert error(pairs[-1:], "velocities") < 1.5 * 0.3 * np.sqrt(12 / n**3) / 0.05
    assert error(pairs[-1:], "positions") < 1.3 * 0.3 * np.sqrt(4 / n)


def test_noise_alone_gives_no_velocity_even_to_young_tracks(sensed):
    pairs = sensed({"count": 100}, {"count": 5, "enter": 1}, noise=0.5, velocity="estimated")
    # Plain differences would be off by 14.
    assert max(np.sqrt((told.velocities**2).mean()) for _, told in pairs) < 0.3


def test_a_sudden_start_is_followed_better_than_by_raw_detections(sensed):
    turning = {"count": 1, "motion": {"kind": "waypoints", "points": [[0, 0], [9, 0]], "times": [2, 5]}}
    pairs = sensed({"count": 1}, turning, noise=0.01, velocity="estimated")
    assert error(pairs, "positions") < 0.01
    assert error(pairs[40:100], "velocities") < np.sqrt(2) * 0.01 / 0.05


@pytest.mark.parametrize("noise", [0, 1e-9, 0.01])
def test_missed_points_are_carried_along_and_those_that_left_are_given_up(sensed, noise):
    pairs = sensed(DRIFT | {"leave": 3}, DRIFT | {"leave": 4}, noise=noise, dropout=0.3, velocity="estimated")
    truth, told = pairs[55]
    np.testing.assert_equal(told.ids, truth.ids)
    np.testing.assert_allclose(told.positions, truth.positions, atol=0.05)
    np.testing.assert_allclose(told.velocities, truth.velocities, atol=0.1)
    assert len(pairs[60][1].ids) > 390 and pairs[75][1].ids.tolist() == list(range(200, 400))
    assert pairs[-1][1].positions.shape == (0, 2)


def test_the_estimate_does_not_depend_on_units(sensed):
    def last(metre, second):
        group = {"count": 30, "spread": metre, "motion": {"kind": "orbit", "period": 9 * second}}
        told = sensed(group, dt=0.05 * second, duration=2 * second, noise=0.05 * metre, velocity="estimated")[
            -1
        ][1]
        return np.hstack([told.positions / metre, told.velocities * second / metre])

    np.testing.assert_allclose(last(1e-3, 1 / 60), last(1, 1), atol=1e-6)


def test_feedforward_from_noisy_estimates_lengthens_paths_by_under_a_tenth(tmp_path):
    (tmp_path / "s.toml").write_text("""
        time.duration = 8
        demand = [
            { count = 40, center = [8, 0], motion = { kind = "orbit", period = 40 } },
            { count = 40, center = [-8, 0], motion = { kind = "orbit", period = -90 } },
        ]
        facilities.count = 2
        sensing = { velocity = "estimated", noise = 0.3 }
        log.every = 50
    """)
    exact, none = (
        simtrack.simulate(tmp_path / "s.toml", overrides={"controller.feedforward": kind}).summary[
            "path_length"
        ]
        for kind in ("exact", "none")
    )
    assert exact < 1.1 * none
