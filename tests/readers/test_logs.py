"""The logs of robots, cameras and receivers, and other tools' own layouts."""

import json
import sys
from functools import reduce
from operator import xor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simtrack.base.errors import InputError
from simtrack.readers import read_points

MAY = 1714550400  # 2024-05-01 08:00 UTC
PATH = [[0.5, -1.25, 2], [1.5, -1, 2.5], [2.5, -0.75, 3]]


def axes(stem, letters="xyz", unit=""):
    return ",".join(stem + letter + unit for letter in letters)


POSE_LOGS = {
    "TUM": ("# ground truth\n# timestamp tx ty tz qx qy qz qw", "{t} {x} {y} {z} 0 0.6 0 0.8"),
    "TUM with no header": ("", "{t} {x} {y} {z} 0 0.6 0 0.8"),
    "EuRoC": (
        f"#timestamp [ns],{axes(' p_RS_R_', unit=' [m]')},{axes(' q_RS_', 'wxyz', ' []')},"
        f"{axes(' v_RS_R_', unit=' [m s^-1]')},{axes(' b_w_RS_S_', unit=' [rad s^-1]')}",
        "{t}000000000,{x},{y},{z},1,0,0,0,7,7,7,8,8,8",
    ),
    "rostopic": (
        f"%time,field.header.seq,field.header.frame_id,field.child_frame_id,{axes('field.pose.pose.position.')},"
        f"{axes('field.pose.pose.orientation.', 'xyzw')},{axes('field.twist.twist.linear.')}",
        "{t}000000000,{t},odom,base_link,{x},{y},{z},0,0,0,1,7,7,7",
    ),
    "PlotJuggler": (
        f"__time,{axes('/odom/pose/orientation/', 'wxyz')},{axes('/odom/pose/position/')}",
        "{t},1,0,0,0,{x},{y},{z}",
    ),
    "Crazyflie": (f"time_ms,{axes('acc.')},{axes('stateEstimate.')}", "{t}000,0.1,0.2,{x},{x},{y},{z}"),
}


@pytest.mark.parametrize("form", POSE_LOGS)
def test_a_log_of_poses(tracks, points, form):
    header, row = POSE_LOGS[form]
    text = "\n".join([header, *(row.format(t=t, x=x, y=y, z=z) for t, (x, y, z) in enumerate(PATH, 4))])
    table = tracks(text)
    assert (table.positions.tolist(), table.times.tolist(), table.warnings) == (PATH, [4, 5, 6], [])
    assert points(text).positions.tolist() == PATH


@pytest.mark.parametrize(
    ("header", "box", "columns"),
    [
        ("frame,id,bb_left,bb_top,bb_width,bb_height", "-10,50,4,8", None),
        ("frame,id,xmin,ymin,xmax,ymax", "-10,50,-6,58", None),
        ("frame,id,x,y,w,h", "-10,50,4,8", {"left": "x", "top": "y"}),
        ("", "-10,50,4,8", {"time": 0, "id": 1, "left": 2, "top": 3, "width": 4, "height": 5}),
    ],
)
def test_a_box_stands_at_its_centre(tracks, header, box, columns):
    table = tracks(f"{header}\n0,1,{box}\n1,1,{box}\n", columns=columns, time_scale=0.1)
    assert table.positions.tolist() == [[-8, 54]] * 2 and not table.warnings


@pytest.mark.parametrize("header", ["x,y,width,height", "bbox_x,bbox_y,bbox_w,bbox_h"])
def test_x_and_y_beside_a_size_may_be_a_corner(tracks, header):
    table = tracks(f"t,{header}\n0,1,2,4,4\n1,2,2,4,4\n")
    assert (
        table.positions[0].tolist() == [1, 2]
        and "corners of boxes, set columns = { left" in table.warnings[0]
    )


def sentence(text):
    return f"${text}*{reduce(xor, text.encode()):02X}"


def test_nmea(tracks, monkeypatch):
    pytest.importorskip("pynmea2")
    lines = [
        sentence("GPRMC,000001.00,V,,,,,,,060180,,,N"),
        sentence("GNGGA,235958.00,3330.000,S,07015.000,W,1,08,1.0,5.0,M,4.0,M,,"),
        sentence("GPGSV,1,1,00"),
        sentence("GNRMC,235959.50,A,3330.006,S,07015.000,W,2.7,0.0,300424,,,A"),
        sentence("GNGGA,235959.50,3330.006,S,07015.000,W,1,08,1.0,5.0,M,4.0,M,,"),
        sentence("GNGGA,000000.00,3330.009,S,07015.000,W,1,08,1.0,5.0,M,4.0,M,,").replace("3330", "3930"),
        "NMEA," + sentence("GNGGA,000001.00,3330.012,S,07015.000,W,1,08,1.0,5.0,M,4.0,M,,") + ",17",
    ]
    table = tracks("\r\n".join(lines))
    assert (table.times - MAY + 8 * 3600).tolist() == [-2, -0.5, 1] and not table.warnings
    assert_allclose(table.positions, [[-70.25, -33.5], [-70.25, -33.5001], [-70.25, -33.5002]])
    assert table.dropped == {"sentence with no fix": 1, "damaged sentence": 1}
    assert np.diff(tracks("\n".join(line for line in lines if "RMC" not in line)).times).tolist() == [
        1.5,
        1.5,
    ]
    monkeypatch.setitem(sys.modules, "pynmea2", None)
    with pytest.raises(InputError, match=r"simtrack\[maps\]"):
        tracks("\n".join(lines))


@pytest.mark.parametrize(
    ("header", "row"), [("lat,lon", "-335000000,702500000"), ("latitudeE6,longitudeE6", "-33500000,70250000")]
)
def test_degrees_as_whole_numbers(points, header, row):
    assert points(f"{header}\n{row}\n").positions.tolist() == [[70.25, -33.5]]


def test_a_trip_in_each_row(tracks):
    trips = ["[[-8.5,41],[-8.25,41.5]]", "[]", "[(-8, 41), (-8, 41.25), (-8, 41.5)]"]
    rows = "".join(f'{7 + n},20,{MAY + n},"{trip}"\n' for n, trip in enumerate(trips))
    text = "TRIP_ID,TAXI_ID,TIMESTAMP,POLYLINE\n" + rows
    table = tracks(text, interval=15)
    assert (table.names.tolist(), (table.times - MAY).tolist()) == ([7, 9], [0, 15, 2, 17, 32])
    assert table.geographic and table.positions[:3].tolist() == [[-8.5, 41], [-8.25, 41.5], [-8, 41]]
    assert "set interval" in tracks(text).warnings[0]


def test_a_list_of_records_within_json(points):
    stations = [{"name": "a", "location": {"lat": 1, "lon": 2}}, {"location": {"lat": 3, "lon": 4}}]
    text = json.dumps({"ttl": 5, "data": {"depots": [{"x": 5, "y": 6}], "stations": stations}})
    table = points(text)
    assert table.positions.tolist() == [[2, 1], [4, 3]] and "not 'data.depots'" in table.warnings[0]
    assert points(text, layer="data.depots").positions.tolist() == [[5, 6]]


def test_or_library_problems(points):
    first, second = " 1 300\n 2 1 80\n 1 30 56 14\n 2 62 4 8\n", " 2 70\n 1 1 80\n 1 5 6 7"
    table = points(first)
    assert (table.positions.tolist(), table.weights.tolist()) == ([[30, 56], [62, 4]], [14, 8])
    assert not table.warnings and points(f"2\n{first}{second}", layer="2").weights.tolist() == [7]


def test_features_within_json_and_esri_json(points, write):
    features = [{"geometry": {"type": "Point", "coordinates": [11, 48]}}]
    assert points(json.dumps({"result": {"features": features}})).positions.tolist() == [[11, 48]]
    pytest.importorskip("pyogrio")
    esri = {"geometryType": "esriGeometryPoint", "spatialReference": {"wkid": 4326}, "fields": []}
    text = json.dumps(esri | {"features": [{"attributes": {}, "geometry": {"x": 11, "y": 48}}]})
    assert read_points(write(text, "a.json")).positions.tolist() == [[11, 48]]


def test_polygons_in_well_known_text(points):
    table = points('the_geom,demand\n"POLYGON ((0 0, 600 0, 0 300, 0 0))",7\n,1\n')
    assert (table.positions.tolist(), table.weights.tolist()) == ([[200, 100]], [7])


def test_a_pose_on_the_floor_is_in_two_dimensions(tracks):
    assert tracks("t,pose.x,pose.y,pose.z\n0,1,2,0\n1,3,4,0\n").positions.tolist() == [[1, 2], [3, 4]]


def test_a_table_that_also_keeps_its_sentences_is_a_table(points):
    assert points('lat,lon,raw\n1,2,"$GPGLL,4800.0,N,01100.0,E,100000,A"\n').positions.tolist() == [[2, 1]]
