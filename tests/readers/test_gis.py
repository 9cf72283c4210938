"""Reference systems, polygons, and the formats that GDAL reads."""

import json
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose

from simtrack.base.errors import InputError
from simtrack.readers import LONLAT, read_points, read_polygons, read_tracks

PLACES = np.array([[10.0, 60.0], [10.02, 60.01], [10.01, 60.03]])
ISLANDS = [
    shapely.box(9, 55, 10, 56).difference(shapely.box(9.2, 55.2, 9.4, 55.4)),
    shapely.box(12, 55, 13, 56),
]


def projected(degrees, crs):
    return np.column_stack(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees.T))


def geojson(shapes, crs=None):
    features = [{"type": "Feature", "geometry": shape.__geo_interface__} for shape in shapes]
    return json.dumps({"features": features} | ({"crs": {"properties": {"name": crs}}} if crs else {}))


def by_gdal(path, shapes, crs="EPSG:4326", layer=None, **fields):
    pyogrio = pytest.importorskip("pyogrio")
    options = {"layer": layer, "crs": crs, "driver": "KML" if path.suffix == ".kml" else None}
    columns, options["geometry_type"] = list(map(np.array, fields.values())), shapes[0].geom_type
    pyogrio.raw.write(path, shapely.to_wkb(shapes), columns, list(fields), **options)
    return path


def geoparquet(path, shapes, **column):
    geo = {"primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB", **column}}}
    table = pa.table({"geometry": shapely.to_wkb(shapes)}, metadata={"geo": json.dumps(geo)})
    pyarrow.parquet.write_table(table, path)
    return path


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:4807", "+proj=utm +zone=32 +datum=WGS84 +units=ft"])
def test_a_system_that_is_not_true_to_scale_becomes_degrees(points, crs):
    written = projected(PLACES, crs)
    text = "x,y\n" + "".join(f"{x},{y}\n" for x, y in written)
    for table in (points(geojson(shapely.points(written), crs)), points(text, crs=crs)):
        assert table.geographic and not table.warnings
        assert_allclose(table.positions, PLACES, atol=1e-6)


def test_true_metres_stay_as_written_and_name_their_system(points):
    written = projected(PLACES, "EPSG:32632")
    table = points(geojson(shapely.points(written), "urn:ogc:def:crs:EPSG::32632"))
    assert (table.crs, table.geographic, table.positions.tolist()) == ("EPSG:32632", False, written.tolist())


def test_a_null_system_in_geoparquet_is_a_plane(tmp_path):
    table = read_points(geoparquet(tmp_path / "a", shapely.points(PLACES), crs=None))
    assert (table.crs, table.positions.tolist()) == (None, PLACES.tolist())


@pytest.mark.parametrize("suffix", ["geojson", "parquet", "shp", "zip", "gpkg", "kml"])
def test_polygons_in_any_format(tmp_path, suffix):
    path = tmp_path / f"land.{suffix}"
    if suffix == "geojson":
        path.write_text(geojson([shapely.force_3d(shapely.MultiPolygon(ISLANDS))]), "utf-16")
    elif suffix == "parquet":
        geoparquet(path, ISLANDS)
    elif suffix == "zip":
        parts = list(by_gdal(tmp_path / "land.shp", ISLANDS).parent.iterdir())
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, f"coast/{part.name}")
    else:
        by_gdal(path, ISLANDS)
    land = read_polygons(path)
    assert land.crs == LONLAT and shapely.equals(land.shapes, ISLANDS).all() and not land.warnings
    assert not shapely.has_z(land.shapes).any()


def test_geojson_that_cannot_be_degrees_has_no_system(write):
    assert read_polygons(write(geojson([shapely.box(0, 0, 500, 500)]))).crs is None


def test_what_is_no_polygon_is_named(write):
    assert "1 other shape" in read_polygons(write(geojson([*ISLANDS, shapely.Point(1, 2)]))).warnings[0]
    with pytest.raises(InputError, match="no polygons, but a Point"):
        read_polygons(write(geojson([shapely.Point(1, 2)])))
    with pytest.raises(InputError, match="feature 1 is not valid"):
        read_polygons(write('{"type": "Polygon", "coordinates": [[[0, 0], [1, 1]]]}'))


def test_layers(tmp_path):
    path = by_gdal(tmp_path / "map.gpkg", shapely.points(PLACES), layer="ports")
    for layer, shape in zip(("west", "east"), ISLANDS, strict=True):
        by_gdal(path, [shape], layer=layer)
    assert "only layer 'west' is read, not 'east'" in read_polygons(path).warnings[0]
    assert read_polygons(path, layer="east").shapes == ISLANDS[1:]
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    with pytest.raises(InputError, match="no sheets or layers"):
        read_points(tmp_path / "a.csv", layer="east")


def test_without_gdal_the_extra_is_named_and_geojson_is_read(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert read_polygons(write(geojson(ISLANDS))).shapes == ISLANDS
    with pytest.raises(InputError, match=r"simtrack\[maps\]"):
        read_polygons(write("", "land.shp"))


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "fgb"])
def test_points_and_tracks_through_gdal(tmp_path, suffix):
    times = np.datetime64("2024-05-01T08:00:00", "ms") + np.array([0, 10_000, 30_000])
    fields = {
        "mmsi": [7] * 3,
        "demand": [1.125, 2, 3],
        "seen": times.astype(str) if suffix == "shp" else times,
    }
    path = by_gdal(tmp_path / f"a.{suffix}", shapely.points(projected(PLACES, 3857)), "EPSG:3857", **fields)
    table = read_tracks(path)
    assert_allclose(table.positions, PLACES)
    assert (table.names.tolist(), (table.times - 1714550400).tolist()) == ([7], [0, 10, 30])
    assert sorted(read_points(path).weights) == [1.125, 2, 3] and not table.warnings


def test_an_empty_point_is_dropped(tmp_path):
    table = read_points(geoparquet(tmp_path / "a", [*shapely.points(PLACES), shapely.Point()]))
    assert (table.positions.tolist(), table.dropped) == (PLACES.tolist(), {"no position": 1})
