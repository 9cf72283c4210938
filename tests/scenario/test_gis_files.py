"""GeoTIFFs, layers of land, and the files that are read beside the one that is named."""

import sys

import numpy as np
import pyproj
import pytest
import shapely

from simtrack.base.errors import InputError
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario
from simtrack.studies.files import Inventory

EAST, NORTH = 400_000, 5_000_000


def scenario(demand, **tables):
    return load_scenario({"demand": [demand], "facilities": {"count": 1}, "time": {"duration": 0}, **tables})


@pytest.fixture
def raster(tmp_path):
    """Writes a square of 4 km in UTM zone 32, of which only the north-west quarter has data."""
    rasterio = pytest.importorskip("rasterio")

    def write(kind="float32", nodata=-1):
        pixels = np.full((1, 8, 8), nodata, kind)
        pixels[0, :4, :4] = 2
        place = {"crs": "EPSG:32632", "transform": rasterio.Affine(500, 0, EAST, 0, -500, NORTH + 4000)}
        with rasterio.open(
            tmp_path / "a.tif", "w", "GTiff", 8, 8, 1, dtype=kind, nodata=nodata, **place
        ) as file:
            file.write(pixels)
        return {"image": str(tmp_path / "a.tif"), "resolution": 40}

    return write


def centre_and_weight(prepared):
    demand = prepared.world().demand()
    return np.average(demand.positions, axis=0, weights=demand.weights), demand.weights.sum()


@pytest.mark.parametrize(
    ("kind", "nodata", "full"), [("uint16", 65535, 65535), ("float64", -9999, 1), ("float32", np.nan, 1)]
)
@pytest.mark.parametrize("margin", [0, 2500])
def test_a_geotiff_keeps_its_place_and_has_no_demand_where_it_has_no_data(raster, kind, nodata, full, margin):
    box = [[EAST - margin, NORTH], [EAST + 4000, NORTH + 4000 + margin]]
    prepared = prepare(scenario(raster(kind, nodata), domain={"box": box}))
    centre, weight = centre_and_weight(prepared)
    assert centre == pytest.approx([EAST + 1000, NORTH + 3000], abs=10) and not prepared.warnings
    assert weight == pytest.approx(2000**2 * 2 / full, rel=0.02)


def test_a_geotiff_is_carried_onto_the_map_of_the_run(raster):
    lon, lat = pyproj.Proj("EPSG:32632")(EAST + 1000, NORTH + 3000, inverse=True)
    domain = {"box": [[lon - 0.03, lat - 0.05], [lon + 0.06, lat + 0.02]]}
    prepared = prepare(scenario(raster(), domain=domain, map={"coordinates": "degrees"}))
    centre = prepared.scene.projection.to_degrees(centre_and_weight(prepared)[0][None])[0]
    assert centre == pytest.approx([lon, lat], abs=2e-4)
    with pytest.raises(InputError, match="outside the domain"):
        prepare(scenario(raster(), domain={"box": [[1, 1], [2, 2]]}, map={"coordinates": "degrees"}))


def test_a_geotiff_far_from_a_plane_domain_is_stretched_aloud(raster, monkeypatch):
    stated = scenario(raster(), domain={"box": [[0, 0], [4, 4]]})
    assert centre_and_weight(prepared := prepare(stated))[0] == pytest.approx([1, 3])
    assert "stretched" in prepared.warnings[0]
    monkeypatch.setitem(sys.modules, "rasterio.warp", None)
    with pytest.raises(InputError, match=r"simtrack\[maps\]"):
        prepare(stated)


def by_gdal(path, shapes, layer=None, **fields):
    options = {"layer": layer, "crs": "EPSG:32632", "geometry_type": shapes[0].geom_type}
    columns = list(map(np.array, fields.values()))
    pytest.importorskip("pyogrio").raw.write(path, shapely.to_wkb(shapes), columns, list(fields), **options)
    return str(path)


def test_a_layer_of_land_or_of_obstacles_can_be_chosen(tmp_path):
    for layer, side in (("parks", 1), ("land", 3)):
        path = by_gdal(tmp_path / "a.gpkg", [shapely.box(0, 0, side, side)], layer)
    tables = {"map": {"land": path, "layer": "land"}, "obstacles": [{"geojson": path, "layer": "land"}]}
    scene = prepare(scenario({"count": 2}, **tables)).scene
    assert [polygon.shape.area for polygon in (*scene.land, *scene.obstacles)] == [9, 9]


def test_every_part_of_a_shapefile_counts_and_reaches_a_cluster(tmp_path):
    seen = []
    for weights in ([1, 1], [1, 9]):
        stated = scenario(
            {"points": by_gdal(tmp_path / "a.shp", shapely.points([EAST, EAST + 9], NORTH), weight=weights)}
        )
        prepared, files = prepare(stated), Inventory([])
        assert prepared.world().demand().weights.tolist() == weights and prepared.scene.crs == "EPSG:32632"
        seen.append(
            (prepared.input_hashes["a.shp"], prepared.input_hashes["a.dbf"], files.fingerprint(stated))
        )
    assert np.equal(*seen).tolist() == [True, False, False]
    assert sorted(files.mirror().values()) == sorted(tmp_path.iterdir())


def test_what_a_script_imports_is_an_input_of_the_run(tmp_path):
    (tmp_path / "mine.py").write_text("from helper import law")
    (tmp_path / "helper.py").write_text("law = lambda t, x: 0 * x")
    motion = {"kind": "python", "function": f"{tmp_path / 'mine.py'}:law"}
    assert list(prepare(scenario({"count": 2, "motion": motion})).input_hashes) == ["mine.py", "helper.py"]
