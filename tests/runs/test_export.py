"""Exports are read back by GDAL, which shares no code with what writes three of the four."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.geometry.projection import Projection
from simtrack.runs.export import export_routes
from simtrack.runs.reader import Run

pyogrio = pytest.importorskip("pyogrio")

NAMES = ("Ada & <Co>", "Łódź")
START = pd.Timestamp("2020-06-30T23:59:00Z")
TIMES = np.array([0, 30.25, 60.5])
DATES = list(START + pd.to_timedelta(TIMES, "s"))
PLACES = np.array([[[-74.05, 40.66], [-74.04, 40.65], [-74.0, 40.6]], [[-73.9, 40.5]] * 3])


@pytest.fixture
def make_run(make_scene, make_frame):
    def make(places=PLACES, ticks=3, **changes):
        lon, lat = places[0, 0]
        globe = Projection(f"+proj=aeqd +lat_0={lat} +lon_0={lon} +datum=WGS84")
        scene = make_scene(
            **{"count": 2, "projection": globe, "names": NAMES, "epoch": START.timestamp()} | changes
        )
        frames = [make_frame(scene, tick + 5) for tick in range(ticks)]
        frames = [
            replace(frame, t=t, fleet=replace(frame.fleet, positions=globe.to_metres(now)))
            for frame, t, now in zip(frames, TIMES, places.swapaxes(0, 1), strict=False)
        ]
        return Run.from_frames(scene, frames, {})

    return make


def read(path, layer=None):
    meta, table = pyogrio.read_arrow(path, layer=layer)
    shapes = shapely.from_wkb(table[meta["geometry_name"] or "wkb_geometry"].to_pylist())
    return table.to_pandas().assign(shape=shapes), meta["crs"]


def assert_places(rows, places=PLACES):
    np.testing.assert_allclose(
        shapely.get_coordinates(rows["shape"].to_numpy()), places.reshape(-1, 2), atol=1e-8, rtol=0
    )


def dates(column):
    return list(pd.to_datetime(column, utc=True, format="ISO8601"))


@pytest.mark.parametrize("name", ["a.geojson", "a.GPKG"])
def test_a_gis_gets_a_line_for_each_facility_and_every_position_with_its_time(make_run, tmp_path, name):
    export_routes(make_run(), path := tmp_path / "new" / name)
    if name == "a.geojson":
        both, crs = read(path)
        routes, positions = both[:2], both[2:]
    else:
        (routes, crs), (positions, _) = read(path, "routes"), read(path, "positions")
    assert crs == "EPSG:4326" and tuple(routes["name"]) == tuple(positions["name"][::3]) == NAMES
    assert_places(routes)
    assert_places(positions)
    assert dates(positions["time"]) == DATES * 2 and list(positions["t"]) == [*TIMES] * 2
    assert (dates(routes["start"]), dates(routes["end"])) == (DATES[:1] * 2, DATES[-1:] * 2)
    geodesic = pyproj.Geod(ellps="WGS84").line_length(*PLACES[0].T)
    assert list(routes["distance"]) == pytest.approx([geodesic, 0], rel=1e-5)


def test_gpx_has_a_named_track_for_each_facility(make_run, tmp_path):
    export_routes(make_run(), path := tmp_path / "a.gpx")
    points = read(path, "track_points")[0]
    assert_places(points)
    assert dates(points["time"]) == DATES * 2 and tuple(read(path, "tracks")[0]["name"]) == NAMES


@pytest.mark.skipif("LIBKML" not in pyogrio.list_drivers(), reason="this GDAL cannot read KML tracks")
def test_kml_has_a_timed_track_for_each_facility(make_run, tmp_path):
    export_routes(make_run(), path := tmp_path / "a.kml")
    tracks = read(path)[0]
    assert_places(tracks)
    assert tuple(tracks["Name"]) == NAMES
    assert dates(tracks["begin"]) == DATES[:1] * 2 and dates(tracks["end"]) == DATES[-1:] * 2
    assert path.read_text(encoding="utf-8").count("<when>2020-06-30T23:59:30.250Z</when>") == 2


def test_a_route_is_cut_at_the_180th_meridian(make_run, tmp_path):
    places = np.array([[[179.9, 10], [-179.7, 14], [-179.6, 14]]] * 2)
    export_routes(make_run(places), tmp_path / "a.geojson")
    east, west = read(tmp_path / "a.geojson")[0]["shape"][0].geoms
    np.testing.assert_allclose(east.coords, [[179.9, 10], [180, 11]])
    np.testing.assert_allclose(west.coords, [[-180, 11], [-179.7, 14], [-179.6, 14]])


@pytest.mark.parametrize(
    ("name", "layer"), [("a.geojson", None), ("a.gpkg", None), ("a.kml", None), ("a.gpx", "track_points")]
)
def test_a_static_solve_gives_points(make_run, tmp_path, name, layer):
    export_routes(make_run(ticks=1, duration=0, epoch=None, names=None), tmp_path / name)
    assert_places(read(tmp_path / name, layer)[0], PLACES[:, 0])


def test_what_a_format_needs_and_the_run_lacks_is_said(make_run, tmp_path):
    with pytest.warns(SimtrackWarning, match="no dates"):
        export_routes(make_run(epoch=None), tmp_path / "a.gpx")
    with pytest.warns(SimtrackWarning, match="plane coordinates"):
        export_routes(plane := make_run(projection=None), tmp_path / "a.geojson")
    export_routes(plane, tmp_path / "a.gpkg")
    routes, crs = read(tmp_path / "a.gpkg", "routes")
    assert crs is None
    assert_places(routes, np.array([frame.fleet.positions for frame in plane.frames]).swapaxes(0, 1))


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("a.shp", {}, r"must end in one of \.geojson"),
        ("taken.kml", {}, "exists"),
        ("taken.kml/a.kml", {}, "cannot write"),
        ("a.kml", {"projection": None}, "needs lat/lon"),
        ("a.kml", {"ticks": 0}, "no frame"),
        ("a.gpkg", {"dimension": 3}, "not 3"),
        ("a.gpkg", {}, r"simtrack\[maps\]"),
    ],
)
def test_refusals_leave_nothing_behind(make_run, tmp_path, monkeypatch, name, changes, message):
    monkeypatch.setitem(sys.modules, "pyogrio.raw", None)
    (tmp_path / "taken.kml").write_text("mine")
    with pytest.raises(InputError, match=message):
        export_routes(make_run(**changes), tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("name", ["a.gpkg", "a.kml", "a.geojson"])
def test_a_run_on_a_grid_is_exported_in_its_place(make_scene, make_frame, tmp_path, name):
    scene, metres = make_scene(count=1, crs="EPSG:32632", epoch=0.0), np.array([[500_000.0, 0]])
    frame = make_frame(scene, 0)
    run = Run.from_frames(scene, [replace(frame, fleet=replace(frame.fleet, positions=metres))], {})
    export_routes(run, tmp_path / name)
    rows, crs = read(tmp_path / name)
    expected = ("EPSG:32632", metres.tolist()) if name == "a.gpkg" else ("EPSG:4326", [[9, 0]])
    assert (crs, shapely.get_coordinates(rows["shape"]).tolist()) == expected
