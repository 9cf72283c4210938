"""Shapefiles, GeoPackages and whatever else GDAL reads, through pyogrio."""

import warnings
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from simtrack.inputs.data.crs import parse_crs
from simtrack.inputs.data.reading import Reading

SUFFIXES = (".shp", ".gpkg", ".fgb", ".gdb", ".gml", ".tab", ".mif", ".sqlite", ".dxf")


def has_suffix(path: Path) -> bool:
    """Whether the name calls for GDAL. A .tab file may also be text between tabs."""
    suffix = path.suffix.lower()
    return suffix in SUFFIXES and path.exists() and (suffix != ".tab" or path.with_suffix(".map").exists())


def read_shapes(reading: Reading) -> tuple[Any, str | None]:
    """The geometries of a file of polygons, and their reference system."""
    import shapely

    table, crs = read_layer(reading, "Polygon")
    return shapely.from_wkb(table.columns[-1].to_pylist(), on_invalid="fix"), crs


def read_layer(reading: Reading, kind: str) -> tuple[pa.Table, str | None]:
    """The layer asked for, or the first with shapes of this `kind`. Its last column holds them as WKB."""
    try:
        import pyogrio
    except ImportError:
        raise reading.error("this format is read by GDAL; pip install 'simtrack[maps]' adds it") from None
    with reading.refusing("cannot be read by GDAL"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about measures and field types, which play no part here
        path = _dataset(reading.path.absolute())
        layers = {name: shape for name, shape in pyogrio.list_layers(path) if shape}
        if not layers:
            raise reading.error("holds no shapes")
        likely = [name for name in layers if kind in layers[name] or layers[name] == "Unknown"]
        # The layers of KML are only folders.
        merged = reading.path.suffix.lower() in (".kml", ".kmz") and not reading.layer and kind == "Polygon"
        tables = []
        for name in layers if merged else [reading.choose_layer("layer", list(layers), likely)]:
            meta, table = pyogrio.raw.read_arrow(path, layer=name, columns=[] if kind == "Polygon" else None)
            shapes = meta["geometry_name"] or "wkb_geometry"
            tables.append(table.drop_columns(shapes).append_column("geometry", table[shapes]))
        return pa.concat_tables(tables), parse_crs(meta["crs"], reading)


def _dataset(path: Path) -> str:
    """GDAL's name for the file. In an archive it does not look into folders by itself."""
    for member in map(PurePosixPath, zipfile.ZipFile(path).namelist() if zipfile.is_zipfile(path) else []):
        if member.suffix.lower() in (*SUFFIXES, ".kml") and not member.name.startswith("."):
            inner = member.parent if member.suffix.lower() == ".shp" else member
            return f"/vsizip/{{{path}}}/{inner}".removesuffix("/.")
    return str(path)
