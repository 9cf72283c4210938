"""Reference systems, polygons, and the formats that GDAL reads."""

import json
import sqlite3
import struct
import sys
import zipfile
from contextlib import closing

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
    options = {"layer": layer, "crs": crs, "driver": {".kml": "KML", ".gdb": "OpenFileGDB"}.get(path.suffix)}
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


def zipped(path, *folders):
    with zipfile.ZipFile(path, "w") as archive:
        for part in (part for folder in folders for part in folder.rglob("*")):
            archive.write(part, part.relative_to(path.parent))
    return path


@pytest.mark.parametrize("suffix", ["fgb", "gml", "gdb", "gpkg"])
def test_what_gdal_reads_may_be_zipped(tmp_path, suffix):
    (folder := tmp_path / "data").mkdir()
    by_gdal(folder / f"a.{suffix}", shapely.points(PLACES), demand=[1.5, 2, 3])
    table = read_points(zipped(tmp_path / "a.zip", folder))
    assert_allclose(table.positions[np.argsort(table.weights)], PLACES)


def test_an_archive_with_shapefiles_in_two_folders(tmp_path):
    for name, count in (("north", 1), ("south", 3)):
        (tmp_path / name).mkdir()
        by_gdal(tmp_path / name / f"{name}.shp", shapely.points(PLACES[:count]))
    path = zipped(tmp_path / "a.zip", tmp_path / "north", tmp_path / "south")
    assert "only layer 'north' is read, not 'south'" in read_points(path).warnings[0]
    assert read_points(path, layer="south").positions.tolist() == PLACES.tolist()


@pytest.mark.parametrize("name", ["a!b.gpkg", "a!b/p.shp", "a;b.gpkg"])
def test_signs_in_a_path_are_no_address(tmp_path, name):
    path = tmp_path / name
    by_gdal(tmp_path / f"p{path.suffix}", shapely.points(PLACES))
    path.parent.mkdir(exist_ok=True)
    for part in tmp_path.glob("p.*"):
        part.rename(path.with_suffix(part.suffix))
    assert read_points(path).positions.tolist() == PLACES.tolist()


@pytest.mark.parametrize("suffix", ["fgb", "gml", "sqlite", "gpkg"])
def test_a_time_from_gdal_keeps_its_offset(tmp_path, suffix):
    times = np.datetime64("2024-05-01T10:00:00", "ms") + np.array([0, 10_000, 30_000])
    pytest.importorskip("pyogrio").raw.write(
        path := tmp_path / f"a.{suffix}",
        *(shapely.to_wkb(shapely.points(PLACES)), [times, np.ones(3, int)], ["time", "track_id"]),
        crs="EPSG:4326",
        geometry_type="Point",
        gdal_tz_offsets={"time": np.full(3, 108)},
    )
    assert (read_tracks(path).times - 1714550400).tolist() == [0, 10, 30]


def test_an_undefined_system_is_a_plane(tmp_path):
    path = by_gdal(tmp_path / "a.gpkg", shapely.points([[0, 0], [10, 20]]))
    with closing(sqlite3.connect(path)) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"update {table} set srs_id = 0")
    table = read_points(path)
    assert table.crs is None and "undefined" in table.warnings[0]
    assert read_points(path, crs="EPSG:4326").geographic


def test_a_curved_surface_is_a_polygon(tmp_path):
    circle = struct.pack("<" + "BII" * 3 + "10d", 1, 12, 1, 1, 10, 1, 1, 8, 5, 1, 0, 0, 1, -1, 0, 0, -1, 1, 0)
    write = pytest.importorskip("pyogrio").raw.write
    write(
        path := tmp_path / "a.gpkg",
        np.array([circle], object),
        [],
        [],
        crs="EPSG:4326",
        geometry_type="Unknown",
    )
    assert shapely.area(read_polygons(path).shapes) == pytest.approx([np.pi], rel=0.01)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_a_shapefile_that_declares_no_encoding(tmp_path, encoding):
    path = by_gdal(tmp_path / "a.shp", shapely.points(PLACES), name=["Caf__", "b", "c"])
    path.with_suffix(".cpg").unlink()
    fields = path.with_suffix(".dbf")
    fields.write_bytes(fields.read_bytes().replace(b"Caf__", "Café".encode(encoding).ljust(5)))
    table = read_points(path)
    assert (table.table["name"][0], bool(table.warnings)) == ("Café", encoding != "utf-8")
    assert read_points(path, encoding=encoding).table["name"][0] == "Café"


@pytest.mark.parametrize("interleaved", [False, True])
def test_geoarrow(tmp_path, interleaved):
    def nested(values):
        if isinstance(values[0], float):
            return values if interleaved else dict(zip("xy", values, strict=True))
        return list(map(nested, values))

    kind = pa.list_(pa.float64(), 2) if interleaved else pa.struct({"x": pa.float64(), "y": pa.float64()})
    for encoding, shapes, depth in [("point", shapely.points(PLACES), 0), ("polygon", ISLANDS, 2)]:
        cells = [nested(shape.__geo_interface__["coordinates"]) for shape in shapes]
        cells += [None] * (not interleaved)  # pyarrow 17 cannot read back a null list of fixed size
        column = pa.array(cells, pa.list_(pa.list_(kind)) if depth else kind)
        geo = {"primary_column": "geometry", "columns": {"geometry": {"encoding": encoding}}}
        pyarrow.parquet.write_table(
            pa.table({"geometry": column}, metadata={"geo": json.dumps(geo)}), tmp_path / encoding
        )
    assert read_points(tmp_path / "point").positions.tolist() == PLACES.tolist()
    assert read_polygons(tmp_path / "polygon").shapes == ISLANDS


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_polygons_are_demand_at_their_centroids(tmp_path, suffix):
    split = shapely.MultiPolygon([shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -178, 1)])
    shapes = [shapely.MultiPolygon([shapely.box(170, 2, 172, 6)]), split]
    table = read_points(
        by_gdal(tmp_path / f"a.{suffix}", shapes, people=[3, 9]), columns={"weight": "people"}
    )
    assert (table.positions.tolist(), table.weights.tolist()) == ([[171, 4], [-179.5, 0.5]], [3, 9])
