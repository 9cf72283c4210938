"""Routing instances, SUMO and KML, wide tables, times in parts, and columns checked against the data."""

import numpy as np
import pytest

from simtrack.base.errors import InputError
from simtrack.readers import read_events, read_points, read_tracks

MAY = 1714550400  # 2024-05-01 08:00 UTC
VRP = """NAME: t\nDIMENSION : 3\nEDGE_WEIGHT_TYPE : EUC_2D
NODE_COORD_SECTION\t\n 1\t5\t6\n 2 7.5 -1\n 3 1e2 2\nDEMAND_SECTION\n3 9\n2 4\nDEPOT_SECTION\n 1\n -1\nEOF"""
SOLOMON = """R9\n\nVEHICLE\nNUMBER CAPACITY\n 25 200\n\nCUSTOMER
CUST NO.   XCOORD.   YCOORD.   DEMAND   READY TIME   DUE DATE   SERVICE TIME\n
 0 5 6 0 0 230 0\n 1 7.5 -1 4 161 171 10\n 2 100 2 9 50 60 10\n"""


def said(table, words):
    return any(words in doubt for doubt in table.warnings)


@pytest.mark.parametrize(
    "text",
    [
        VRP,
        VRP.lower(),
        VRP.replace("\n 2 ", "\n# a comment\n 2 "),
        VRP.replace("NODE_COORD", "EDGE_WEIGHT_SECTION\n1 2 3\nDISPLAY_DATA"),
        SOLOMON,
    ],
)
def test_routing_instances(points, text):
    table = points(text)
    assert (table.positions.tolist(), table.weights.tolist()) == ([[5, 6], [7.5, -1], [100, 2]], [0, 4, 9])
    assert not table.warnings


def test_tsplib_on_the_globe_is_in_degrees_and_minutes(points):
    table = points("EDGE_WEIGHT_TYPE: GEO\nDIMENSION: 3\nNODE_COORD_SECTION\n1 38.24 20.45\n2 -9.30 -70.15\n")
    assert table.geographic and table.positions.ravel() == pytest.approx([20.75, 38.4, -70.25, -9.5])
    assert said(table, "DIMENSION is 3")
    with pytest.raises(InputError, match="no coordinates"):
        points("TYPE: TSP\nEDGE_WEIGHT_SECTION\n0 1\n1 0\n")


@pytest.mark.parametrize("geographic", [False, True])
def test_sumo(tracks, geographic):
    options = f'<!-- <configuration><fcd-output.geo value="{str(geographic).lower()}"/> -->'
    steps = "".join(
        f'<timestep time="{t}"><vehicle id="0" x="{t}" y="2" z="9"/><person id="0" x="3" y="{t}"/></timestep>'
        for t in (1, 4)
    )
    table = tracks(f'<?xml version="1.0"?>{options}<fcd-export><timestep time="0"/>{steps}</fcd-export>')
    assert (table.names.tolist(), table.times.tolist()) == (["person 0", "vehicle 0"], [1, 4, 1, 4])
    assert (table.positions.tolist(), table.geographic) == ([[3, 1], [3, 4], [1, 2], [4, 2]], geographic)


def test_kml(tracks, points):
    times, line = ["2024-05-01T08:00:00Z", "2024-05-01T10:00:20+02:00"], [[8.5, 47], [8.75, 48]]
    fixes = [
        f"<when>{t}</when><gx:coord>{x} {y} 400</gx:coord>" for t, (x, y) in zip(times, line, strict=True)
    ]
    track = "".join(f"<gx:Track>{fix}</gx:Track>" for fix in fixes)
    marks = "".join(
        f"<Placemark><name>P{x}</name><TimeStamp><when>{t}</when></TimeStamp>"
        "<ExtendedData><Data name='demand'><value>3</value></Data></ExtendedData>"
        f"<Point><coordinates> {x},{y},0 </coordinates></Point></Placemark>"
        for t, (x, y) in zip(times, line, strict=True)
    )
    for body in (f"<Placemark><name>Ada</name><gx:MultiTrack>{track}</gx:MultiTrack></Placemark>", marks):
        table = tracks(f"<kml><Document>{body}</Document></kml>")
        assert (table.times.tolist(), table.positions.tolist()) == (
            [MAY, MAY + 20],
            line,
        ) and table.geographic
    assert points(f"<kml>{marks}</kml>").weights.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("A,,D,", ["A", "D"]),
        ("A,Unnamed: 2,D,Unnamed: 4", ["A", "D"]),
        ("x1,y1,x2,y2", [1, 2]),
        ("x,y,x,y", [1, 2]),
        ("a_1_x (m),a_1_y (m),bX,bY", ["a_1", "b"]),
        ("Longitude A,Latitude A,B_lng,B_lat", ["A", "B"]),
    ],
)
def test_a_pair_of_columns_for_each_object(tracks, header, names):
    table = tracks(f"time,{header}\n0,1,2,NaN,NaN\n1,3,4,5,6\n2,3,5,7,8\n")
    assert (table.names.tolist(), table.times.tolist()) == (names, [0, 1, 2, 1, 2])
    assert table.positions.tolist() == [[1, 2], [3, 4], [3, 5], [5, 6], [7, 8]]
    assert table.geographic == ("lat" in header) and not table.warnings and not table.dropped


@pytest.mark.parametrize(
    "header", ["n,Max_x,Max_y,Ann_x,Ann_y", "id,x1,y1,x2,y2", "n,start_lat,start_lon,end_lat,end_lon"]
)
def test_pairs_that_are_not_objects_are_a_question(tracks, header):
    with pytest.raises(InputError, match="set columns"):
        tracks(f"time,{header}\n0,7,1,2,3,4\n1,7,1,2,3,4\n")


@pytest.mark.parametrize(
    ("header", "first", "second", "columns"),
    [
        ("year,month,day,hour", "2024,5,1,8", "2024,5,2,9.5", None),
        ("YY,MM,DD,hh,mm,ss", "24,05,01,08,00,00", "24,05,02,09,30,00", None),
        ("Year,Month,Day,Time", "2024.0,May,1,08:00", "2024.0,May,2,09:30", None),
        ("date,hour,minute", "2024-05-01,8,0", "2024-05-02,9,30", None),
        ("year,doy,hhmm", "2024,122,800", "2024,123,930", None),
        ("a,b,c,d", "1,5,2024,8", "2,5,2024,9.5", {"day": "a", "month": "b", "year": "c", "hour": "d"}),
        ("year,month,day,hour,timestamp", f"1999,1,1,1,{MAY}", f"1999,1,1,1,{MAY + 91800}", None),
        ("date,hour", "2024-05-01 08:00,8", "2024-05-02 09:30,9", None),
        ("date,hour,seconds", f"2024-05-01,8,{MAY}", f"2024-05-02,9,{MAY + 91800}", None),
        ("time", "2024-05-01\xa08:00\u202fAM", "2024-05-02 9:30\u202fAM", None),
        ("date,hour", "20240501,8", "20240502,9.5", None),
        ("date,time", "20240501,0800", "20240502,0930", None),
        ("year,month,day,time", "2024,5,1,080000", "2024,5,2,093000", None),
        ("day,time", "2024-05-01,08:00:00", "2024-05-02,09:30:00", None),
        ("Jahr,Monat,Tag,Stunde", "2024,5,1,8", "2024,5,2,9.5", None),
        ("gps_year,gps_month,gps_day,gps_hour,rain_mm", "2024,5,1,8,3", "2024,5,2,9.5,7", None),
        ("time", "2024-05-01_08-00-00", "2024-05-02 09.30.00", None),
        ("time", "2024:05:01 08:00:00", "2024:05:02 09:30:00", None),
        ("seen", "2024-5-1T8:0:0Z", "2024-5-2T9:30:0Z", None),
        ("logged_at", MAY, MAY + 91800, None),
        ("time", "2024-05-01 10:00:00 +0200 CEST", "2024-05-02 09:30:00.0 +0000 UTC m=+0.1", None),
        ("time", "Wed May  1 08:00:00 UTC 2024", "Thu May 02 09:30:00 +0000 2024", None),
    ],
)
def test_times_in_parts_or_under_any_name(tracks, header, first, second, columns):
    table = tracks(f"id,{header},x,y\na,{first},0,0\na,{second},1,1\n", columns=columns)
    assert (table.times - MAY).tolist() == [0, 91800] and table.dated and not table.warnings


def test_a_packed_time_of_day_beside_a_date_names_its_format(tracks):
    text = "id,year,month,day,time,x,y\na,2024,5,1,800,0,0\na,2024,5,2,30,1,1\n"
    assert said(tracks(text), '"%H%M"')
    assert (tracks(text, time_format="%H%M").times - MAY).tolist() == [0, 59400]


def test_a_pair_that_is_left_out_of_a_wide_table_is_named(tracks):
    table = tracks("t,a_x,a_y,b_x,b_y,a_vel_x,a_vel_y,c_x\n0,1,2,3,4,5,6,7\n1,1,2,3,4,5,6,7\n")
    assert table.names.tolist() == ["a", "b"] and said(table, "'a_vel', 'c'")


def test_a_name_over_three_columns_has_a_height(tracks):
    table = tracks("t,A,,,B,,\n0,1,2,3,4,5,6\n1,1,2,4,4,5,7\n")
    assert table.positions.tolist() == [[1, 2, 3], [1, 2, 4], [4, 5, 6], [4, 5, 7]]


@pytest.mark.parametrize("by_ship", [True, False])
def test_placemarks_are_grouped_by_folder_or_by_name_as_they_move(tracks, by_ship):
    def mark(folder, name):
        ship, step = (folder, name) if by_ship else (name, folder)
        when = f"<TimeStamp><when>2024-05-01T08:0{step}:0{ship}Z</when></TimeStamp>"
        point = f"<Point><coordinates>8.{step},4{ship}</coordinates></Point>"
        return f"<Placemark><name>{name}</name>{when}{point}</Placemark>"

    folders = (f"<Folder><name>{f}</name>{mark(f, 0)}{mark(f, 1)}{mark(f, 2)}</Folder>" for f in range(3))
    table = tracks(f"<kml><Folder><name>all</name>{''.join(folders)}</Folder></kml>")
    assert table.positions[:, 1].tolist() == (40 + table.track).tolist() == [40] * 3 + [41] * 3 + [42] * 3


def test_an_aircrafts_track_is_its_heading(tracks):
    rows = [f"{t},{name},{90 + t // 2},{t},{y}" for t in range(4) for name, y in (("A", 0), ("B", 50))]
    assert tracks("\n".join(["t,callsign,track,x,y", *rows])).names.tolist() == ["A", "B"]
    assert not tracks("t,icao24,track,x,y\n0,a,9.5,0,0\n1,a,9.6,2,0\n0,b,9.5,0,7\n1,b,9.5,2,7\n").warnings


@pytest.mark.parametrize("number", ["{}.0", "10{}", "{}.000e+00"])
def test_node_numbers_are_doubted_however_they_are_written(points, number):
    text = "".join(f"{number.format(n)} {n * 7 % 5} {n * 3 % 7}\n" for n in range(1, 7))
    assert said(points(text), "may count the rows")


def test_a_heart_rate_is_no_hour(tracks):
    assert np.diff(tracks("date,hr,x,y\n2024-05-01,72,0,0\n2024-05-02,95,1,1\n").times).tolist() == [86400]


def test_two_unnamed_columns_of_dates_are_a_question(tracks):
    with pytest.raises(InputError, match="time may be 'seen' or 'saved'"):
        tracks("seen,saved,x,y\n2024-05-01 08:00,2024-05-01 09:00,0,0\n")


def walk(header, cells, speed=1):
    """Two objects with a fix every 25 s, for five minutes."""
    rows = (
        f"{name},{cells(t)},2024-05-01 08:{t // 60:02}:{t % 60:02},{t * speed},{t * speed + 9 * name}"
        for t in range(0, 300, 25)
        for name in (1, 2)
    )
    return "\n".join([f"id,{header},x,y", *rows])


@pytest.mark.parametrize("speed", [0, 1])
@pytest.mark.parametrize("cells", [lambda t: t % 60, lambda t: "2024-06-01"], ids=["seconds", "constant"])
def test_a_time_that_fits_the_fixes_better_is_taken(write, cells, speed):
    path = write(walk("Timestamp,received", cells, speed))
    for table in (read_tracks(path), read_events(path)):
        assert np.ptp(table.times) == 275 and len(table.times) == 24 and said(table, "'received' is the time")


def test_a_time_that_agrees_with_its_rival_or_is_stated_stays(tracks):
    table = tracks(walk("t,received", lambda t: t / 5))
    assert table.times.max() == 55 and not table.warnings
    table = tracks(walk("t,received", lambda t: t % 60), columns={"time": "t"})
    assert table.times.max() == 55 and said(table, "out of the order")
    assert said(tracks(walk("t,received", lambda t: t * t)), 'time = "received"')


def test_a_long_gap_names_max_gap_until_it_is_set(tracks):
    text = "id,t,x,y\n" + "".join(f"a,{t},{t},0\n" for t in (0, 10, 20, 5000, 5010))
    assert said(tracks(text), "max_gap = 300") and not tracks(text, max_gap=300).warnings


def test_a_height_that_never_changes_is_doubted_and_the_frame_rate_is_read(tracks):
    rows = "".join(f"{n} {t} {t} {n} 1.{n}\n" for n in (6, 8) for t in (0, 5))
    table = tracks("# framerate: 10 fps\n# id frame x y z\n" + rows)
    assert table.times.tolist() == [0, 0.5] * 2 and said(
        table, 'never changes; if that is wrong, set columns = { x = "x"'
    )


def test_a_coordinate_that_counts_the_rows_is_doubted(points):
    assert said(points("X,easting,northing\n1,50,7\n2,30,9\n3,40,8\n"), 'x = "easting"')


@pytest.mark.parametrize(
    ("name", "tracks", "span", "doubt"),
    [
        ("second-of-minute.csv", 1, 121, "'time_utc' is the time"),
        ("two-flights.csv", 2, 43220, "max_gap"),
        ("split-date.csv", 1, 30 * 3600, None),
        ("wide.csv", 3, 0.04, None),
        ("wide-xy.csv", 3, 0.04, None),
        ("tracked-at.csv", 1, 20, None),
        ("go-time.csv", 1, 10.376543, None),
        ("track.kml", 1, 20, None),
        ("sumo-fcd.xml", 1, 2, None),
        ("height-as-z.txt", 2, 0.04, "never changes"),
    ],
)
def test_shared_tracks(shared, name, tracks, span, doubt):
    table = read_tracks(shared / "cases" / name)
    assert (len(table.names), np.ptp(table.times)) == (tracks, pytest.approx(span))
    assert said(table, doubt) if doubt else not table.warnings


@pytest.mark.parametrize(("name", "count", "demand"), [("nodes.vrp", 6, 50), ("solomon.txt", 4, 40)])
def test_shared_instances(shared, name, count, demand):
    table = read_points(shared / "cases" / name)
    assert (table.positions.shape, table.weights.sum(), table.warnings) == ((count, 2), demand, [])
