"""Files that are easy to read wrongly. Each is read right, or the doubt is told."""

import numpy as np
import pytest

from simtrack.base.errors import InputError


def table_of(header, row, objects=4, times=20):
    """Objects that walk side by side, far apart."""
    rows = (row(n, t, f"{100 * n + t / 10},{7 * n}") for t in range(times) for n in range(objects))
    return "\n".join([header, *rows])


def said(table, words):
    return any(words in doubt for doubt in table.warnings)


@pytest.mark.parametrize(("first", "second"), [("$1200.50", "$20.00"), ("1.200,50 €", "20,00 €")])
def test_demand_in_money_is_the_weight(points, first, second):
    assert points(f"x;y;demand\n0;0;{first}\n1;1;{second}\n").weights.tolist() == [1200.5, 20]


def test_a_weight_column_that_is_passed_over_is_named(points):
    assert said(points("x,y,weight\n0,0,1 kg\n1,1,11 kg\n"), "'1 kg' is not a number")
    assert said(points("x,y,Demand (2023),Demand (2024)\n0,0,1,2\n1,1,3,4\n"), 'weight = "Demand (2024)"')


def test_angles_with_points_do_not_settle_a_german_sheet(points):
    text = "lat;lon;demand\n51.05;13.74;1.200\n52.53;13.38;950\n"
    assert said(points(text), "is read as 1.2, not 1200")
    table = points(text, decimal=",")
    assert (table.weights.tolist(), table.positions[0].tolist()) == ([1200, 950], [13.74, 51.05])


@pytest.mark.parametrize(
    ("text", "position"),
    [
        ("Latitude (°S),Longitude (°W)\n33.5,70.5", [-70.5, -33.5]),
        ("LAT_N,LONG_W\n33.5,70.5", [-70.5, 33.5]),
        ("LAT_N,LONG_W\n33.5,-70.5", [-70.5, 33.5]),
        ("Latitude (N/S),Longitude (E/W)\n33.5,70.5", [70.5, 33.5]),
        ("lat,lon,NS,EW\n33.5,70.5,S,W", [-70.5, -33.5]),
        ("GEOID\tALAND\tINTPTLAT\tINTPTLONG\n601\t1668\t33.5\t-70.5", [-70.5, 33.5]),
        ("# store_lat store_lon\n33.5 70.5", [70.5, 33.5]),
        ("#,Name,store_lat,store_lon\n1,A,33.5,70.5", [70.5, 33.5]),
    ],
)
def test_a_place_on_the_globe(points, text, position):
    table = points(text)
    assert table.geographic and table.positions.tolist() == [position]


def test_degrees_from_a_gis_are_doubted(points):
    text = "X,Y,OBJECTID\n-87.6312,41.8812,1\n-118.2437,34.0522,2\n-74.006,40.7128,3\n"
    assert said(points(text), "look like degrees")


@pytest.mark.parametrize("name", ['"Ta', '"Ta" Ko', '"'])
def test_a_stray_quote_between_tabs_is_text(points, name):
    table = points(f'name\tx\ty\nA\t0\t1\n{name}\t2\t3\n"B ""b"""\t4\t5\n')
    assert table.positions.tolist() == [[0, 1], [2, 3], [4, 5]]
    assert table.table["name"].tolist() == ["A", name, 'B "b"']


def test_nested_json_is_refused_as_such(points):
    with pytest.raises(InputError, match="list of flat records"):
        points('{"x": {"0": 1, "1": 2}, "y": {"0": 3, "1": 4}}')


@pytest.mark.parametrize(
    ("header", "ids"),
    [
        ("project_id,name", lambda n, t: f"7,{n}"),
        ("gameId,playId,nflId", lambda n, t: f"7,{t // 2},{n}"),
        ("point_id,segment_id", lambda n, t: f"{t},{n}"),
        ("track,icao24", lambda n, t: f"{90 + t % 3},{n}"),
    ],
)
def test_the_id_is_the_column_that_tells_objects_apart(tracks, header, ids):
    table = tracks(table_of(f"{header},t,x,y", lambda n, t, place: f"{ids(n, t)},{t},{place}"))
    assert table.names.tolist() == [0, 1, 2, 3] and not table.dropped
    assert said(table, "is used as the id")


def test_a_vague_id_is_doubted_beside_a_column_that_splits_it(tracks):
    text = table_of("status_id,unit,t,x,y", lambda n, t, place: f"{n // 2},U{n},{t + n / 10},{place}")
    assert said(tracks(text), 'id = "unit"')


@pytest.mark.parametrize(("stagger", "sign"), [(0.1, "leaps back and forth"), (0, "in two places")])
def test_two_objects_under_one_id_are_doubted(tracks, stagger, sign):
    text = table_of("player,t,x,y", lambda n, t, place: f"{min(n, 6)},{t + n * stagger},{place}", objects=8)
    assert said(tracks(text), "track '6' ") and said(tracks(text), sign)


def test_jitter_and_laps_are_no_mixup(tracks):
    noise = np.random.default_rng(0).normal(size=(300, 2)).round()
    moored = [f"moored,{t},{x},{y}" for t, (x, y) in enumerate(noise)]
    laps = [f"runner,{t},{900 * np.cos(t / 50)},{900 * np.sin(t / 50)}" for t in range(900)]
    assert not tracks("\n".join(["id,t,x,y", *moored, *laps])).warnings


DATES = "2023-01-15,2023-03-01,23:00:00,0,0\n2023-01-15,2023-03-02,01:00:00,1,1\n"


@pytest.mark.parametrize("header", ["UTC_Date,LMT_Date,LMT_Time", "Date_UTC,Date_Local,Time_Local"])
def test_a_time_of_day_is_joined_to_its_own_date(tracks, header):
    table = tracks(f"{header},x,y\n{DATES}", columns={"time": 2})
    assert np.diff(table.times).tolist() == [7200]


def test_two_dates_that_could_both_belong_are_refused(tracks):
    text = f"deploy_date,fix_date,time,x,y\n{DATES}"
    with pytest.raises(InputError, match=r"'deploy_date' or 'fix_date'; set columns = \{ date"):
        tracks(text)
    assert np.diff(tracks(text, columns={"date": "fix_date"}).times).tolist() == [7200]


def test_two_fields_with_no_date_are_hours_and_minutes_with_a_warning(tracks):
    table = tracks("id,time,x,y\n1,10:00,0,0\n1,10:01,1,0\n")
    assert table.times.tolist() == [36000, 36060] and said(table, "hours and minutes")


@pytest.mark.parametrize(
    ("first", "second", "form", "seconds"),
    [("44:05", "91:00", "%M:%S", [2645, 5460]), ("15930", "20000", "%H%M%S", [7170, 7200])],
)
def test_a_clock_that_could_be_misread_names_its_format(tracks, first, second, form, seconds):
    text = f"id,time,x,y\n1,{first},0,0\n1,{second},1,1\n"
    assert said(tracks(text), form)
    table = tracks(text, time_format=form)
    assert table.times.tolist() == seconds and not table.warnings
