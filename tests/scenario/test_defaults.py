"""The clock that is fitted to recorded data."""

import numpy as np
import pandas as pd
import pytest

from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario

DAY = 86400


@pytest.fixture
def recording(prepared, tmp_path):
    def make(span, fixes, tracks=1, kind="tracks", **keys):
        seconds = np.tile(np.linspace(0, span, fixes), tracks)
        rows = {
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"),
            "x": seconds**0.5,
            "y": np.sin(seconds),
        }
        names = np.repeat(np.arange(tracks), fixes)
        pd.DataFrame(rows | {"id": names, "y": rows["y"] + names}).to_csv(tmp_path / "log.csv", index=False)
        return prepared({kind: "log.csv"} | keys.pop("group", {}), **keys)

    return make


@pytest.mark.parametrize(
    ("span", "fixes", "dt"),
    [(50 * DAY, 3, 3600), (60 * DAY, 1441, 600), (90 * DAY, 25921, 120), (3 * 3600, 11, 0.04)],
)
def test_a_long_recording_gets_a_dt_that_fits_its_fixes(recording, span, fixes, dt):
    run = recording(span, fixes)
    assert (run.scene.dt, run.scenario.time.dt, run.scene.duration, run.scene.every) == (dt, dt, span, 1)
    assert any("fitted to the data" in note for note in run.notes) == (dt != 0.04)
    assert run.scene.epoch == 1704067200


def test_a_recording_that_can_run_at_the_default_keeps_its_ticks_and_is_offered_a_dt(recording):
    run = recording(DAY, 1441)
    assert run.ticks == 2_160_000 and any("time.dt = 10 would fit" in note for note in run.notes)


def test_a_stated_dt_stays_and_events_are_resolved_by_their_lifetime(recording):
    assert recording(DAY, 3, time__dt=0.04).ticks == 2_160_000
    assert recording(DAY, 50, kind="events", group={"lifetime": 900}).scene.dt == 30


def test_a_recording_that_keeps_its_ticks_does_not_plan_a_huge_log(recording):
    run = recording(10 * 3600, 11, tracks=500)
    assert (run.ticks, run.scene.every) == (900_000, 19)
    assert recording(10 * 3600, 11, tracks=500, log__every=1).scene.every == 1


def test_the_written_scenario_repeats_the_clock_before_and_after_it_is_fitted(recording, tmp_path):
    run = recording(50 * DAY, 3)
    for scenario in (
        run.scenario,
        load_scenario(tmp_path / "scenario.toml", {"demand": [{"tracks": "log.csv"}]}),
    ):
        (tmp_path / "again.toml").write_text(scenario.to_toml(tmp_path))
        assert prepare(load_scenario(tmp_path / "again.toml")).ticks == run.ticks == 1200
