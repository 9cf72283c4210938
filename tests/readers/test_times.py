import re
from datetime import UTC, datetime, timedelta

import pytest

from simtrack.base.errors import InputError

START = datetime(2020, 6, 30, 23, 59, 30, tzinfo=UTC)
MOMENTS = [START, START + timedelta(seconds=45), START + timedelta(hours=13)]
SECONDS = [moment.timestamp() for moment in MOMENTS]


def track(*times, name="time"):
    return f"id\t{name}\tx\ty\n" + "".join(f"1\t{time}\t{n}\t0\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.000",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S%z",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%d/%m/%Y %H:%M:%S",
        "%d.%m.%y %H:%M:%S,0",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%B %d, %Y %H:%M:%S",
    ],
)
def test_forms_of_date(tracks, form):
    table = tracks(track(*(moment.strftime(form) for moment in MOMENTS)))
    assert (table.times.tolist(), table.dated, table.warnings) == (SECONDS, True, [])


def test_zones_and_fractions(tracks):
    table = tracks(track("2020-07-01T01:59:30.25+02:00", "30/06/2020 20:00:15,5 EDT", "2020-07-01 12:59:30"))
    assert table.times.tolist() == [SECONDS[0] + 0.25, SECONDS[1] + 0.5, SECONDS[2]]
    assert "line 4" in table.warnings[0] and "no zone" in table.warnings[0]


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_epoch_numbers(tracks, per_second):
    table = tracks(track(*(int(seconds) * per_second for seconds in SECONDS)))
    assert table.times == pytest.approx(SECONDS, abs=1e-6, rel=0) and table.dated
    assert bool(table.warnings) == (per_second > 1)


@pytest.mark.parametrize(
    ("text", "options", "seconds"),
    [
        (track(10, 20), {"time_scale": 0.5}, [5, 10]),
        (track("0,5", "1,5"), {}, [0.5, 1.5]),
        (track(500, 1500, name="time (ms)"), {}, [0.5, 1.5]),
        (track("10:00", "10:01"), {"time_format": "%H:%M"}, [36000, 36060]),
        (track("00:01.5", "01:02.5"), {}, [1.5, 62.5]),
        (track("0 days 00:00:01", "1 days 00:00:02"), {}, [1, 86402]),
        (track("00:01", "01:02"), {"time_format": "%M:%S"}, [1, 62]),
    ],
)
def test_times_with_no_date(tracks, text, options, seconds):
    table = tracks(text, **options)
    assert (table.times.tolist(), table.dated, table.warnings) == (seconds, False, [])


@pytest.mark.parametrize(
    "text",
    [
        "id,Date,Time,x,y\n1,30/06/2020,23:59:30,0,0\n1,01/07/2020,00:00:15,1,1\n",
        "id,date,hour,x,y\n1,2020-06-30,23:59:30,0,0\n1,2020-07-01,00:00:15,1,1\n",
        "id time x y\n1 2020-06-30 23:59:30 0 0\n1 2020-07-01 00:00:15 1 1\n",
    ],
)
def test_date_and_time_in_two_fields(tracks, text):
    assert tracks(text).times.tolist() == SECONDS[:2]


def test_a_stated_date_may_be_the_first_column(tracks):
    text = "sold,x,y,paid\n2024-01-01,0,0,2024-03-01\n2024-01-02,1,0,2024-03-05\n"
    sold = [datetime(2024, 1, day, tzinfo=UTC).timestamp() for day in (1, 2)]
    assert tracks(text, columns={"date": "sold"}).times.tolist() == sold


@pytest.mark.parametrize("clock", ["", " 10:00", " 10:00:00.5", " 1:00:00 PM", "T10:00:00+02:00"])
def test_day_and_month_that_cannot_be_told_apart(tracks, clock):
    text = track(f"01/02/2024{clock}", f"02/02/2024{clock}")
    with pytest.raises(InputError, match=r"line 2.*day first or month first") as refusal:
        tracks(text)
    offered = re.findall(r'time_format = "(.*?)"', str(refusal.value))
    spans = [tracks(text, time_format=form).times @ [-1, 1] for form in offered]
    assert spans == [86400, 31 * 86400]


def test_on_a_single_day_their_order_does_not_matter(tracks):
    table = tracks(track("01/02/2024 10:00", "01/02/2024 10:05"))
    assert table.times @ [-1, 1] == 300 and any("same intervals" in note for note in table.notes)


def test_a_clock_that_was_never_set_is_dropped(tracks):
    assert tracks(track(*SECONDS, 0)).dropped == {"sentinel time": 1}


def test_bad_times_are_dropped_and_counted(tracks):
    table = tracks(track("2020-06-30T23:59:30", "", "2020-02-30T00:00:00", "2020-07-01T00:00:15"))
    assert (table.times.tolist(), table.dropped) == (SECONDS[:2], {"unreadable time": 1, "no time": 1})


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        (track(1, 2, name="frame"), {}, "one frame a second"),
        (track(43985.416667, 43985.417361), {}, "time_scale = 86400"),
        (
            track("2020-06-30", "2020-07-01", *(f"2020-07-{day}" for day in range(10, 19)), "2002-07-01"),
            {},
            "far from the other",
        ),
        ("date,time,x,y\n2020-06-30,1800,0,0\n2020-07-01,600,1,1\n", {}, "'date' is not used"),
        (track("22:59:00", "01:01:00"), {}, "midnight"),
        (track(20200630, 20200701), {}, "year, month and day"),
        (track("2020-06-30", "2020-07-01"), {"time_scale": 2}, "not applied"),
    ],
)
def test_doubtful_times_get_a_warning(tracks, text, options, doubt):
    assert doubt in tracks(text, **options).warnings[0]


@pytest.mark.parametrize(
    ("text", "time_format", "cause"),
    [
        (
            track("13/01/2024", "01/14/2024", "15/01/2024", "01/02/2024"),
            None,
            "line 3.*not written day first",
        ),
        (track("noon", "dusk"), None, "'noon' is not a time.*time_format"),
        (track("2020-06-30", "2020-07-01"), "%d/%m/%Y", "does not match time_format"),
        (track("2020-06-30", "2020-07-01"), "%Q", "not a format"),
        (track("2020-06-30", "2020-07-01"), "dd/mm/yyyy", "not a format"),
    ],
)
def test_refusals(tracks, text, time_format, cause):
    with pytest.raises(InputError, match=cause):
        tracks(text, time_format=time_format)


def test_dates_in_two_orders_are_read_if_each_fits_only_one(tracks):
    table = tracks(track("13/01/2024", "01/14/2024", "15/01/2024"))
    assert (table.times - table.times[0]).tolist() == [0, 86400, 172800] and "only one" in table.warnings[0]


@pytest.mark.parametrize(
    ("clocks", "hours"),
    [
        (["23:30:00", "00:00:00", "00:15:00"], [23.5, 24, 24.25]),
        (["00:15:00", "00:00:00", "23:30:00"], [23.5, 24, 24.25]),
        (["06:00:00", "20:00:00", "07:00:00"], [6, 7, 20]),
    ],
)
def test_times_of_day_run_on_past_midnight(tracks, clocks, hours):
    table = tracks(track(*clocks))
    assert (table.times / 3600).tolist() == hours and not table.warnings


@pytest.mark.parametrize("weeks", [-1024, 1024])
def test_a_gps_week_rollover_is_mended(tracks, weeks):
    table = tracks(track(SECONDS[0] + weeks * 7 * 86400, *SECONDS[1:]))
    assert table.times.tolist() == SECONDS and "rollover (1 such time" in table.warnings[0]


@pytest.mark.parametrize(
    ("header", "half"),
    [
        ("sec,nanosec", 5 * 10**8),
        ("timestamp,nsec", 5 * 10**8),
        ("secs,nsecs", 5 * 10**8),
        ("header.stamp.sec,header.stamp.nanosec", 5 * 10**8),
        ("tv_sec,tv_usec", 500_000),
    ],
)
def test_seconds_and_their_fraction_in_two_columns(tracks, header, half):
    table = tracks(f"{header},frame_id,x,y\n7,0,map,0,0\n7,{half},map,1,0\n8,0,map,2,0\n")
    assert table.times.tolist() == [7, 7.5, 8] and not table.warnings


@pytest.mark.parametrize(
    ("name", "form"),
    [(name, "{}") for name in ("sim_seconds", "simtime", "stamp", "clock")]
    + [("clock", "10:00:0{}"), ("date", "2024-05-01 10:00:0{}"), ("logged", "2024-05-01 10:00:0{}")],
)
def test_a_count_of_steps_gives_way_to_a_time_unless_its_scale_is_given(tracks, name, form):
    text = f"timestep,{name},x,y\n" + "".join(f"{n},{form.format(n / 4)},{n},0\n" for n in range(9))
    assert [tracks(text, time_scale=scale).times @ [-1, *[0] * 7, 1] for scale in (1, 3)] == [2, 24]


def test_one_log_may_pass_many_midnights(tracks):
    table = tracks("time,x,y\n" + "".join(f"{hour % 24}:00:00,{hour},0\n" for hour in range(20, 80, 3)))
    assert (table.times / 3600).tolist() == list(range(20, 80, 3))


def test_a_header_behind_a_sign_with_one_name_for_date_and_time(tracks):
    rows = "".join(f"{moment:%Y/%m/%d %H:%M:%S}   48.5   11.5\n" for moment in MOMENTS)
    assert tracks("% by RTKPOST\n%  GPST   latitude(deg) longitude(deg)\n" + rows).times.tolist() == SECONDS
