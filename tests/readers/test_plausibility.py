"""Each doubt is raised on data that deserve it, and its advice, typed as it is printed, mends them."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from simtrack.base.errors import InputError
from simtrack.readers import read_events, read_points, read_tracks
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario

STEPS = np.arange(60)
DATES = (pd.Timestamp("2024-05-01") + pd.to_timedelta(10 * STEPS, "s")).astype(str)
WALK = {"lat": 52 + STEPS * 1e-4, "lon": np.full(60, 4.5)}
ROBOT = {"x": np.cos(STEPS / 20), "y": np.sin(STEPS / 20)}
TOWN = np.random.default_rng(0).normal(0, 1, (2, 60))


@pytest.fixture
def file(write):
    return lambda **columns: write(pd.DataFrame(columns).to_csv(index=False))


def advised(read, path, cause):
    """The file as read with the advice in the warning of this cause."""
    (warning,) = (warning for warning in read(path).warnings if cause in warning)
    table = read(path, **tomllib.loads(warning.rpartition(" set ")[2]))
    assert not table.warnings
    return table


def changed(values, rows, to):
    return np.where(np.isin(STEPS, rows), to, values)


@pytest.mark.parametrize(
    ("per_second", "start"),
    [(1e3, 52), (1e6, 45), (1e6, 900), (1e9, 0.2), (1e9, 30), (1e9, 900)],  # some look like times since 1970
)
def test_a_clock_in_a_finer_unit(file, per_second, start):
    path = file(timestamp=np.round((start + STEPS / 10) * per_second).astype(int), **ROBOT)
    assert np.ptp(advised(read_tracks, path, "units a second").times) == pytest.approx(5.9)


def test_a_clock_in_hours(file):
    path = file(time=STEPS / 3600, lat=52 + STEPS * 5e-5, lon=4.5)
    assert np.ptp(advised(read_tracks, path, "hours").times) == pytest.approx(59)


def test_spreadsheet_dates_are_taken_where_seconds_are_impossible(file):
    days, start = 45413.25 + STEPS / 100, pd.Timestamp("2024-05-01 06:00Z").timestamp()
    table = read_tracks(file(time=days, lat=52 + STEPS / 100, lon=4.5))
    assert table.dated and (table.times - start).tolist() == list(864 * STEPS)
    assert advised(read_events, file(time=days, **WALK), "count of days").times[0] == start
    table = read_tracks(file(time=days, lat=52 + STEPS * 1e-7, lon=4.5))
    assert not table.warnings and table.times[0] == days[0]


@pytest.mark.parametrize("rows", [[30], [0], [59], [20, 21, 22], [20, 22], [5, 40], list(range(8))])
@pytest.mark.parametrize("on_globe", [True, False])
def test_spikes(file, rows, on_globe):
    axis, sound = ("lat", WALK) if on_globe else ("y", ROBOT)
    path = file(time=DATES if on_globe else STEPS, **sound | {axis: changed(sound[axis], rows, 55)})
    table = advised(read_tracks, path, f"line {rows[0] + 2} (")
    assert table.positions[:, 1] == pytest.approx(np.delete(sound[axis], rows))
    assert table.dropped == {"outlier": len(rows)}


@pytest.mark.parametrize("read", [read_points, read_events])
def test_a_row_far_from_the_rest(file, read):
    path = file(time=DATES, lat=changed(52 + TOWN[0] / 100, [7], 50), lon=4 + TOWN[1] / 100, weight=STEPS)
    assert len(read(path).positions) == 60
    assert advised(read, path, "222 km from the rest").weights.tolist() == list(np.delete(STEPS, 7))


def test_a_whole_track_far_from_the_others(file):
    path = file(id=STEPS // 6, time=STEPS % 6, lat=52 + STEPS * 1e-5 + (STEPS < 6), lon=4.5)
    assert advised(read_tracks, path, "111 km from the rest").names.tolist() == list(range(1, 10))


def test_tracks_that_leave_most_of_the_run_empty(file):
    path = file(id=STEPS // 20, time=STEPS % 20 + 900 * (STEPS >= 40), **ROBOT)
    assert advised(read_tracks, path, "few tracks overlap").times.max() == 19


def test_a_run_that_is_refused_as_too_long_gives_the_doubt(file):
    path = file(time=10**10 + 10**8 * STEPS, **ROBOT)
    stated = {"demand": [{"tracks": str(path)}], "facilities": {"count": 1}, "time": {"dt": 0.1}}
    with pytest.raises(InputError, match=r"ticks.*set time_scale = 1e-09"):
        prepare(load_scenario(stated))


def test_a_time_far_from_the_rest(file):
    path = file(time=changed(DATES, [7], "2023-05-01 00:00:00"), **WALK)
    assert np.ptp(advised(read_events, path, "far from the other times").times) == 590


def test_the_origin_of_a_grid_is_no_position(file):
    x, y = (changed(middle + 900 * values, [7], 0) for middle, values in zip((5e5, 4e6), TOWN, strict=True))
    assert read_points(file(x=x, y=y)).dropped == {"sentinel position": 1}
    x, y = (changed(9e4 * turn(STEPS), [7], 0) for turn in (np.cos, np.sin))  # a depot amid its customers
    assert not read_points(file(x=x, y=y)).dropped


def test_tracks_with_clocks_of_their_own(file):
    path = file(id=STEPS // 20, time=STEPS % 20 + 700 * (STEPS // 20), **ROBOT)
    assert advised(read_tracks, path, "no tracks overlap").times.tolist() == list(STEPS % 20)


@pytest.mark.parametrize(
    ("x", "y", "time"),
    [
        (-30 + STEPS / 3, 45.5, 3600 * STEPS),
        (STEPS / 1e3 - 0.02, 5.25, DATES),
        (35.25, 139 + STEPS / 1e3, DATES),
    ],
)
def test_degrees_named_x_and_y(file, x, y, time):
    table = advised(read_tracks, file(time=time, x=x, y=y, weight=2), "look like degrees")
    assert table.geographic and (table.weights == 2).all()


def test_advice_that_does_not_mend_the_data_is_not_given(file):
    (warning,) = read_tracks(file(time=STEPS / 1e6, **WALK)).warnings
    assert "1.1e+07 m/s" in warning and "set time_scale = 86400" in warning
    warnings = read_tracks(file(time=STEPS / 1e9, **WALK)).warnings
    assert "1.1e+10 m/s" in warnings[0] and "time_scale" not in warnings[0]


@pytest.mark.parametrize("read", [read_events, read_tracks])
def test_a_span_of_months_in_steps_of_days_is_doubted_where_nothing_moves(file, read):
    path = file(timestamp=45_000_000 + 100_000 * STEPS, x=1, y=2)
    assert np.ptp(advised(read, path, "5,900,000 s long").times) == pytest.approx(5.9)


def test_a_step_that_nothing_could_make(file):
    (warning,) = read_tracks(file(time=DATES, lat=WALK["lat"] + 9 * (STEPS > 30), lon=4.5)).warnings
    assert "line 33" in warning and "100 km/s" in warning


@pytest.mark.parametrize(
    "columns",
    [
        {"time": STEPS / 10, **ROBOT},
        {"time": STEPS * 10, **WALK},
        {"time": STEPS / 10, "x": 52 + STEPS * 0.0311, "y": 30},  # too fast for degrees
        {"time": 1714550400 + STEPS * 600, "lat": 52 + TOWN[0] * 1e-5, "lon": 4 + TOWN[1] * 1e-5},  # moored
        {"time": DATES, "lat": 52 + TOWN[0] * 1e-6 + (STEPS - 56).clip(0) * 2e-3, "lon": 4},  # drives off
        {"time": STEPS, "x": TOWN[0] * 1e-3 + (STEPS - 56).clip(0), "y": 0},
    ],
)
def test_sound_tracks_raise_no_doubt(file, columns):
    assert not read_tracks(file(**columns)).warnings


def test_real_files_raise_no_doubt(shared):
    data = shared / "data"
    tables = [
        read_tracks(data / "tracks" / name, max_gap=60) for name in ("swiss-adsb.csv", "ny-harbor-ais.csv")
    ]
    tables += [read_events(data / "events/emergency-calls.csv"), *map(read_points, data.glob("maps/*.csv"))]
    assert not any(table.warnings for table in tables)
