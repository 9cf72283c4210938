"""Packed files, Parquet, workbooks, GPX and GeoJSON."""

import bz2
import gzip
import io
import json
import lzma
import os
import threading
import tracemalloc
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import shapely

from simtrack.base import sizes
from simtrack.base.errors import InputError
from simtrack.readers import read_points, unpack

CSV = b"x,y\n1,2\n3,4\n"
TIMES = ["2020-06-30T00:00:00Z", "2020-06-30T00:00:09Z"]
SECONDS = [1593475200, 1593475209]
LINE = [[8.5, 55.5], [8.75, 55.25]]


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def parquet(table):
    file = io.BytesIO()
    pyarrow.parquet.write_table(table, file)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def feature(kind, coordinates, **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"README.txt": "hello", "__MACOSX/._a.csv": "", "day/a.csv": data}),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_packed_files(points, monkeypatch, kind):
    packed = PACKERS[kind](CSV)
    assert points(packed).positions.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match="cannot be read"):
        points(packed[:-9])
    monkeypatch.setattr(unpack, "_HARMLESS_BYTES", 4)  # as for a large file, which is gone through twice
    assert points(packed).positions.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("kind", ["gzip", "zip"])
def test_a_bomb_is_refused_before_it_is_held(write, monkeypatch, kind):
    path = write(PACKERS[kind](b"1,2\n" * 2**23))
    monkeypatch.setattr(unpack, "_HARMLESS_BYTES", 2**16)
    monkeypatch.setattr(unpack, "_BLOCK", 2**16)
    tracemalloc.start()
    with pytest.raises(InputError, match="200 times its size"):
        read_points(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**21


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("MAX_FILE_BYTES", 10, CSV),
        ("MAX_UNPACKED_BYTES", 10, gzip.compress(CSV)),
        ("MAX_UNPACKED_BYTES", 9000, workbook(a=[[1, 2]])),
        ("MAX_UNPACKED_BYTES", 9000, parquet(pa.table({"x": [1] * 9000}))),
        ("MAX_POINTS", 1, CSV),
        ("MAX_POINTS", 1, parquet(pa.table({"x": [1, 2]}))),
        ("MAX_POINTS", 1, collection(feature("MultiPoint", LINE))),
        ("MAX_COLUMNS", 1, CSV),
        ("MAX_DIMENSION", 2, "1,2,3\n"),
    ],
    ids=range(9),
)
def test_limits(points, monkeypatch, limit, value, content):
    monkeypatch.setattr(sizes, limit, value)
    with pytest.raises(InputError, match=f"limit (is|of) {value:,}"):
        points(content)


def test_paths_that_are_not_one_table(tmp_path, write):
    two = write(zipped({"a.csv": CSV, "b.csv": CSV}))
    for path, cause in [(tmp_path, "folder"), (tmp_path / "no.csv", "no such file"), (two, "2 data files")]:
        with pytest.raises(InputError, match=cause):
            read_points(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_bytes, args=[CSV], daemon=True).start()
    assert read_points(path).positions.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime(TIMES).tz_convert("Asia/Tokyo"),
        pd.to_datetime(TIMES).tz_localize(None),
        pd.to_timedelta(SECONDS, unit="s"),
        TIMES,
    ],
)
def test_parquet_tracks(tracks, times):
    frame = pd.DataFrame(
        {"id": pd.Categorical(["a", "a"]), "t": times, "x": [1.125, 2], "y": 3, "tags": [[1], []]}
    )
    table = tracks(parquet(pa.Table.from_pandas(frame)))
    assert (table.names.tolist(), table.times.tolist()) == (["a"], SECONDS)
    assert table.positions.tolist() == [[1.125, 3], [2, 3]]


def test_geoparquet(points):
    geo = {"primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB"}}}
    shapes = [*shapely.to_wkb(shapely.points(LINE)), None]
    table = points(parquet(pa.table({"geometry": shapes}, metadata={"geo": json.dumps(geo)})))
    assert (table.geographic, table.positions.tolist(), table.dropped) == (True, LINE, {"no position": 1})


def test_a_workbook_with_titles_and_several_sheets(points):
    rows = [["Shops"], [], [None, "zip", "x", "y"], [None, "007", 1.125, 2], [], [None, "=1+1", 3, "4"]]
    table = points(workbook(About=[["Read me"]], Shops=rows, Old=[[1, 2]]))
    assert table.positions.tolist() == [[1.125, 2], [3, 4]]
    assert table.table["zip"].tolist() == ["007", "=1+1"] and list(table.table) == ["zip", "x", "y"]
    assert table.warnings == ["table.csv: only sheet 'Shops' is read, not 'Old'; set layer to choose"]


def test_a_workbook_of_dates_and_times(tracks):
    moments = [datetime(2020, 6, 30, 0, 0, second) for second in (0, 9)]
    joined = [["time", "x", "y"], *([moment, 1, 2] for moment in moments)]
    apart = [["date", "time", "x", "y"], *([moment.date(), moment.time(), 1, 2] for moment in moments)]
    assert [tracks(workbook(a=rows)).times.tolist() for rows in (joined, apart)] == [SECONDS, SECONDS]


def gpx(*titles):
    fixes = [
        f'<trkpt lat="{y}" lon="{x}"><ele>3</ele><time>{t}</time></trkpt>'
        for (x, y), t in zip(LINE, TIMES, strict=True)
    ]
    segments = "".join(f"<trkseg>{fix}</trkseg>" for fix in fixes)
    body = "".join(f"<trk><name>{title}</name>{segments}</trk>" for title in titles)
    waypoint = '<wpt lat="1" lon="2"><name>Hut</name></wpt>'
    return f'<gpx xmlns="http://www.topografix.com/GPX/1/1">{waypoint}{body}</gpx>'


def test_gpx(tracks, points):
    table = tracks(gpx("A &amp; B", "Run", "Run"))
    assert table.names.tolist() == ["A & B", "Run (2)", "Run (3)"]
    assert (table.times.tolist(), table.positions.tolist()) == (SECONDS * 3, LINE * 3)
    assert points(gpx("Run")).table.to_dict("records") == [{"lat": "1", "lon": "2", "name": "Hut"}]


GEOJSON_TRACKS = {
    "times beside a line": collection(feature("LineString", LINE, name="a", coordTimes=TIMES)),
    "times beside several lines": json.dumps(
        feature(
            "MultiLineString",
            [LINE[:1], LINE[1:]],
            name="a",
            coordinateProperties={"times": [TIMES[:1], TIMES[1:]]},
        )
    ),
    "a fourth coordinate": collection(
        feature("LineString", [[*p, 0, t] for p, t in zip(LINE, SECONDS, strict=True)], name="a")
    ),
    "timed points": collection(
        *(feature("Point", p, id="a", time=t) for p, t in zip(LINE, TIMES, strict=True))
    ),
    "a feature a line": "\n".join(
        json.dumps(feature("Point", p, id="a", t=t)) for p, t in zip(LINE, TIMES, strict=True)
    ),
    "moving features": json.dumps(
        {"id": "a", "temporalGeometry": {"type": "MovingPoint", "coordinates": LINE, "datetimes": TIMES}}
    ),
    "plain records": json.dumps(
        [{"id": "a", "t": t, "lon": x, "lat": y} for (x, y), t in zip(LINE, TIMES, strict=True)]
    ),
}


@pytest.mark.parametrize("form", GEOJSON_TRACKS)
def test_geojson_tracks(tracks, form):
    table = tracks(GEOJSON_TRACKS[form])
    assert (table.names.tolist(), table.times.tolist(), table.positions.tolist()) == (["a"], SECONDS, LINE)
    assert table.geographic and not table.warnings


def test_geojson_points(points):
    features = [
        feature("Point", LINE[0], weight=2, lat="old"),
        {"geometry": None, "properties": {"weight": 1}},
    ]
    table = points(collection(*features))
    assert (table.positions.tolist(), table.weights.tolist(), table.kept.tolist()) == (
        [LINE[0]],
        [2],
        [True, False],
    )
    assert table.table["properties.lat"][0] == "old"
    assert not points(
        collection(*features, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::32633"}})
    ).geographic


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (gpx("Run")[:-9], "not well-formed"),
        (gpx(), "no times"),
        ('<!DOCTYPE gpx [<!ENTITY a "aa">]>' + gpx("&a;"), "entities"),
        (collection(feature("LineString", LINE)), "no lines with a time"),
        (collection(feature("LineString", LINE, times=TIMES[:1])), "feature 1 .* 2 positions but 1 times"),
        ('{"type": "FeatureCollection", "features": [{"geometry": {}}, ', "not valid GeoJSON"),
    ],
    ids=range(6),
)
def test_refused_tracks(tracks, text, cause):
    with pytest.raises(InputError, match=cause):
        tracks(text)


def test_an_array_formula_stands_for_its_saved_result(points):
    book = zipfile.ZipFile(io.BytesIO(workbook(a=[["x", "y"], [1, 2], [3, 77]])))
    saved = b'<f t="array" ref="B3">SUM(A2:A3)</f><v>4</v>'
    parts = {name: book.read(name).replace(b"<v>77</v>", saved) for name in book.namelist()}
    assert points(zipped(parts)).positions.tolist() == [[1, 2], [3, 4]]


def test_a_time_of_day_in_a_workbook_may_pass_midnight(tracks):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["time", "x", "y"], *([hours / 24, 1, 2] for hours in (23, 24, 49.5))]:
        book.active.append(row)
    for cell in book.active["A"]:
        cell.number_format = "h:mm:ss"
    book.save(file)
    assert (tracks(file.getvalue()).times / 3600).tolist() == [23, 24, 49.5]


def test_the_index_of_a_data_frame_is_no_coordinate(points):
    frame = pd.DataFrame({"a": [1, 3], "b": [2, 4]}, index=[7, 5])
    assert points(parquet(pa.Table.from_pandas(frame, preserve_index=True))).positions.tolist() == [
        [1, 2],
        [3, 4],
    ]


def test_xml_is_read_in_the_encoding_that_it_declares(tracks):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?>' + gpx("Łódź")
    assert tracks(text.encode("iso-8859-2")).names.tolist() == ["Łódź"]
